/* FFTs of any size: of a signal in each lane, and of one long signal that fills all lanes. */

/* For a signal in each lane. The transform leaves bin k at `place[k]`. */
typedef struct {
    int64_t size, even; /* The latter is the power of two in the former. */
    float *roots, *even_roots;
    int64_t *place;
    Phasors *spare;
} Fourier;

INLINE int64_t least_factor(int64_t odd) {
    int64_t factor = 3;
    while (odd % factor) factor += 2;
    return factor;
}

/* `roots` gets e^(-2 pi j i / size) for each i below the size. */
static void unit_roots(float *roots, int64_t size) {
    EACH_VECTOR(size, {
        store_complex(roots + 2 * i, rotation(as_floats(places_from(i)) / -(float)size), n);
    });
}

/* The caller frees `spare`, which is NULL if memory ran out. */
static Fourier plan_fourier(Queue *queue, int64_t size) {
    Fourier plan = {size, size & -size};
    const int64_t odd = size / plan.even;
    plan.spare = scratch(queue, (size_t)odd * sizeof(Phasors) + (size_t)size * 24);
    if (!plan.spare) return plan;
    plan.place = (int64_t *)(plan.spare + odd);
    plan.roots = (float *)(plan.place + size), plan.even_roots = plan.roots + 2 * size;
    unit_roots(plan.roots, size), unit_roots(plan.even_roots, plan.even);
    EACH(k, odd) {
        int64_t first = 0, rest = k;
        for (int64_t length = size, radix; length > plan.even; rest /= radix) {
            radix = least_factor(length / plan.even);
            length /= radix, first += rest % radix * length;
        }
        EACH(i, plan.even) plan.place[k + odd * i] = first + reversed(i, plan.even);
    }
    return plan;
}

/* Splits each transform of `length` into `radix` shorter ones, with up to four pairs of outputs
 * `together`. `pairs` has room for `radix`. */
INLINE void odd_pass(const Fourier *plan, Phasors *x, int64_t length, int64_t radix, int together,
                     Phasors *pairs) {
    const int64_t q = length / radix, half = radix / 2, size = plan->size;
    const int64_t step = 2 * (size / length), turn = 2 * (size / radix);
    const float *roots = plan->roots;
    for (Phasors *part = x; part < x + size; part += length)
        EACH(j, q) {
            Phasors *v = part + j;
            const Phasors first = v[0];
            Phasors total = first;
            for (int64_t i = 1; i <= half; i++) {
                pairs[i] = plus(v[i * q], v[(radix - i) * q]), total = plus(total, pairs[i]);
                pairs[half + i] = minus(v[i * q], v[(radix - i) * q]);
            }
            v[0] = total;
            for (int64_t from = 1; from <= half; from += together) {
                Phasors a[4] = {first, first, first, first}, b[4] = {0};
                int64_t at[4] = {0};
                for (int64_t i = 1; i <= half; i++)
                    UNROLL for (int n = 0; n < together; n++) {
                        at[n] += at[n] + from + n < radix ? from + n : from + n - radix;
                        a[n] = plus(a[n], scaled(pairs[i], splat(roots[at[n] * turn])));
                        b[n] = plus(b[n], scaled(pairs[half + i], splat(roots[at[n] * turn + 1])));
                    }
                UNROLL for (int n = 0; n < together; n++) {
                    const int64_t k = from + n;
                    if (k > half) break;
                    const Phasors turned = {-b[n].im, b[n].re};
                    v[k * q] = times(plus(a[n], turned), splat_pair(roots + j * k * step));
                    v[(radix - k) * q] =
                        times(minus(a[n], turned), splat_pair(roots + j * (radix - k) * step));
                }
            }
        }
}

static void fourier(const Fourier *plan, Phasors *x) {
    for (int64_t length = plan->size, radix; length > plan->even; length /= radix) {
        Phasors pairs[5];
        radix = least_factor(length / plan->even);
        if (radix == 3) odd_pass(plan, x, length, 3, 1, pairs);
        else if (radix == 5) odd_pass(plan, x, length, 5, 2, pairs);
        else odd_pass(plan, x, length, radix, 4, plan->spare);
    }
    for (int64_t i = 0; i < plan->size; i += plan->even) fft(x + i, plan->even, plan->even_roots);
}

/* Exchanging the rails before and after a transform makes it the inverse one. */
INLINE Phasors exchanged(Phasors v) { return (Phasors){v.im, v.re}; }

INLINE Floats permuted(Floats v, Ints lanes) {
#if defined(ISA_AVX512)
    return _mm512_permutexvar_ps((Native)lanes, v);
#elif defined(ISA_AVX2)
    return _mm256_permutevar8x32_ps(v, (Native)lanes);
#else
    return (Floats){v[lanes[0]], v[lanes[1]], v[lanes[2]], v[lanes[3]]};
#endif
}

/* For one signal in `rows.size` vectors. Its samples run along the lanes and then from vector to
 * vector; its bins run from vector to vector, so that each lane holds a band. */
typedef struct {
    Fourier rows;
    Phasors *twiddles, across[4];
} LongFourier;

/* `twiddles` has room for the signal. */
static LongFourier plan_long_fourier(Queue *queue, int64_t vectors, Phasors *twiddles) {
    LongFourier plan = {plan_fourier(queue, vectors), twiddles};
    const Floats lanes = as_floats(places_from(0));
    EACH(k, vectors) twiddles[k] = rotation(lanes * (float)k / -(float)(vectors * LANES));
    EACH(stage, 4) plan.across[stage] = rotation(lanes / -(float)(2 << stage));
    return plan;
}

/* The transform along the lanes, in Stockham's order, which needs no sorting. */
INLINE Phasors across_lanes(Phasors v, const Phasors turns[4]) {
    const Ints lanes = places_from(0);
    UNROLL for (int stage = 0; stage < __builtin_ctz(LANES); stage++) {
        const Ints low = (lanes >> (stage + 1) << stage) + (lanes & ((1 << stage) - 1));
        const Ints high = low + LANES / 2;
        const Phasors a = {permuted(v.re, low), permuted(v.im, low)}, w = turns[stage];
        const Phasors b = {permuted(v.re, high), permuted(v.im, high)};
        v = (Phasors){a.re + w.re * b.re, a.im + w.re * b.im};
        if (stage) v = (Phasors){v.re - w.im * b.im, v.im + w.im * b.re};
    }
    return v;
}

/* It spoils the samples, and does not scale. */
static void to_bins(const LongFourier *plan, Phasors *restrict samples, Phasors *restrict bins) {
    fourier(&plan->rows, samples);
    const LongFourier own = *plan;
    EACH(k, own.rows.size)
        bins[k] = across_lanes(times(samples[own.rows.place[k]], own.twiddles[k]), own.across);
}

/* In place and without scaling. Read the result with `sample_at`. */
static void to_samples(const LongFourier *plan, Phasors *restrict x) {
    const LongFourier own = *plan;
    EACH(k, own.rows.size) x[k] = times(across_lanes(exchanged(x[k]), own.across), own.twiddles[k]);
    fourier(&plan->rows, x);
}

INLINE Phasors sample_at(const Fourier *plan, const Phasors *x, int64_t k) {
    return exchanged(x[plan->place[k]]);
}
