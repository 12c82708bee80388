/* Sums of products over any axes. The last axis lies along the vectors, with the real and the
 * imaginary parts interleaved as in memory. */
#define PAIRS (LANES / 2)

/* How a factor runs along the last axis. */
enum { COMPLEX_ROW, REAL_ROW, COMPLEX_POINT, REAL_POINT, ANY_ROW };

INLINE int row_kind(const Factor *factor, int64_t width) {
    const int64_t stride = factor->array.stride[4];
    if (width < PAIRS || (stride && stride != (factor->real ? 4 : 8))) return ANY_ROW;
    return (stride ? COMPLEX_ROW : COMPLEX_POINT) + factor->real;
}

static Floats gather_pairs(const Factor *factor, const char *source, int64_t width) {
    Floats v = splat(0);
    for (int i = 0; i < PAIRS && i < width; i++, source += factor->array.stride[4]) {
        v[2 * i] = ((const float *)source)[0];
        v[2 * i + 1] = factor->real ? 0 : ((const float *)source)[1];
    }
    return v;
}

INLINE Floats read_pairs(const Factor *factor, int kind, const char *source, int64_t width) {
    typedef uint32_t Half __attribute__((vector_size(WIDTH / 2), aligned(4), may_alias));
    if (kind == COMPLEX_ROW) return load((const float *)source);
    if (kind == ANY_ROW) return gather_pairs(factor, source, width);
    if (kind == REAL_ROW) return (Floats)__builtin_convertvector(*(const Half *)source, Words);
    uint64_t pair = 0;
    if (kind == REAL_POINT)
        memcpy(&pair, source, 4);
    else
        memcpy(&pair, source, 8);
    return (Floats)((Words){0} + pair);
}

/* One row of `out`. `terms` holds each term's offsets in a and b. */
INLINE void contract_row(const ContractJob *job, int kind_a, int kind_b, const char *a,
                         const char *b, const int64_t *terms, int64_t count, float *out) {
    typedef uint32_t Half __attribute__((vector_size(WIDTH / 2), aligned(4), may_alias));
    const int64_t width = job->shape[4], last = width < PAIRS ? 0 : width - PAIRS;
    const int64_t step_a = job->a.array.stride[4], step_b = job->b.array.stride[4];
    const int real = job->real, summed = job->kept[4] < width;
    const int narrow = kind_a == ANY_ROW && width < PAIRS;
    Ints lane;
    UNROLL for (int i = 0; i < LANES; i++) lane[i] = i;
    const Ints odd = (lane & 1) != 0;
    const Floats sign = choose(odd, splat(1), splat(-1)) * (job->conjugate ? -1.0f : 1.0f);
    Floats total = splat(0);
    for (int64_t start = 0; start < width; start += PAIRS) {
        const int64_t k = start < last ? start : last; /* The last vector overlaps. */
        Floats direct = splat(0), crossed = splat(0);
        const int64_t *term = terms;
        do {
            const Floats x = read_pairs(&job->a, kind_a, a + term[0] + k * step_a, width);
            const Floats y = read_pairs(&job->b, kind_b, b + term[1] + k * step_b, width);
            direct += x * y, crossed += x * swap_floats(y, 1);
        } while ((term += 2) < terms + 2 * count);
        const Floats v = choose(odd, swap_floats(crossed, 1), direct) +
                         sign * choose(odd, crossed, swap_floats(direct, 1));
        if (summed)
            total += choose(lane >= (int)(2 * (start - k)), v, splat(0));
        else if (narrow)
            EACH(i, width * (2 - real)) out[i] = v[i << real];
        else if (real)
            *(Half *)(out + k) = __builtin_convertvector((Words)v, Half);
        else
            memcpy(out + 2 * k, &v, WIDTH);
    }
    if (!summed) return;
    UNROLL for (int distance = PAIRS; distance > 1; distance /= 2) total += swap_floats(total, distance);
    out[0] = total[0];
    if (!real) out[1] = total[1];
}

INLINE void contract_items(ContractJob *job, int kind_a, int kind_b, const int64_t *terms,
                           int64_t count) {
    const ContractJob own = {.a = job->a, .b = job->b, .conjugate = job->conjugate, .real = job->real,
                             .shape[4] = job->shape[4], .kept[4] = job->kept[4]};
    const int64_t *kept = job->kept, pitch = kept[4] * (2 - job->real);
    for (int64_t first, many; (many = claim(&job->queue, 8, &first));)
        for (int64_t item = first; item < first + many; item++) {
            float *out = job->out + item * kept[2] * kept[3] * pitch;
            const int64_t i = item / kept[1], j = item % kept[1];
            EACH(m, kept[2]) {
                const char *a = cell(&own.a.array, i, j, m), *b = cell(&own.b.array, i, j, m);
                EACH(n, kept[3]) {
                    contract_row(&own, kind_a, kind_b, a, b, terms, count, out);
                    a += own.a.array.stride[3], b += own.b.array.stride[3], out += pitch;
                }
            }
        }
}

static void contract_worker(void *argument) {
    ContractJob *job = argument;
    int64_t count = 1;
    EACH(i, 4) count *= job->shape[i] / job->kept[i];
    int64_t *terms = scratch(&job->queue, (size_t)count * 16);
    if (!terms) return;
    terms[0] = terms[1] = 0, count = 1;
    for (int axis = 3; axis >= 0; axis--) {
        const int64_t before = count;
        count *= job->shape[axis] / job->kept[axis];
        for (int64_t i = before; i < count; i++) {
            terms[2 * i] = terms[2 * (i - before)] + job->a.array.stride[axis];
            terms[2 * i + 1] = terms[2 * (i - before) + 1] + job->b.array.stride[axis];
        }
    }
    const int a = row_kind(&job->a, job->shape[4]), b = row_kind(&job->b, job->shape[4]);
    static const int64_t single[2] = {0, 0};
#define OWN_COPY(kind_a, kind_b)                                     \
    if (a == kind_a && b == kind_b) {                                \
        if (count == 1)                                              \
            contract_items(job, kind_a, kind_b, single, 1);          \
        else                                                         \
            contract_items(job, kind_a, kind_b, terms, count);       \
    } else
    OWN_COPY(COMPLEX_ROW, COMPLEX_ROW)
    OWN_COPY(REAL_ROW, COMPLEX_ROW)
    OWN_COPY(COMPLEX_POINT, COMPLEX_ROW)
    OWN_COPY(REAL_POINT, COMPLEX_ROW)
    OWN_COPY(COMPLEX_ROW, REAL_ROW)
    OWN_COPY(COMPLEX_ROW, COMPLEX_POINT)
    OWN_COPY(COMPLEX_ROW, REAL_POINT)
        contract_items(job, a, b, terms, count);
#undef OWN_COPY
    free(terms);
}
