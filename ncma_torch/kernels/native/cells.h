/* Reading and writing an observation's cells, one subcarrier to a vector lane. */

INLINE Floats gather_floats(const char *source, int64_t stride, int count) {
    if (stride == 0) return splat(*(const float *)source);
    if (stride == 4 && count == LANES) return load((const float *)source);
    Floats v;
    if (count == LANES) {
        UNROLL for (int i = 0; i < LANES; i++) v[i] = *(const float *)(source + i * stride);
    } else {
        float values[LANES];
        for (int i = 0; i < LANES; i++)
            values[i] = *(const float *)(source + (i < count ? i : 0) * stride);
        v = load(values);
    }
    return v;
}

/* From the order that unzipping within each 16 bytes leaves. */
INLINE Floats in_order(Floats v) {
#if defined(ISA_AVX512)
    return (Floats)_mm512_permutexvar_epi64((Native)(Words){0, 2, 4, 6, 1, 3, 5, 7}, (Native)v);
#elif defined(ISA_AVX2)
    return (Floats)order_for_zip((Bytes)v);
#else
    return v;
#endif
}

INLINE Phasors gather_complex(const char *source, int64_t stride, int count) {
    if (count < LANES)
        return (Phasors){gather_floats(source, stride, count),
                         gather_floats(source + 4, stride, count)};
    if (stride == 8) {
        const Floats low = load((const float *)source), high = load((const float *)source + LANES);
        return (Phasors){in_order(unzip_floats(low, high, 0)),
                         in_order(unzip_floats(low, high, 1))};
    }
    typedef double Pairs __attribute__((vector_size(WIDTH)));
    typedef double Pair __attribute__((aligned(4), may_alias));
    Pairs low, high;
    UNROLL for (int i = 0; i < LANES / 2; i++) {
        low[i] = *(const Pair *)(source + (i / 2 * 4 + i % 2) * stride);
        high[i] = *(const Pair *)(source + (i / 2 * 4 + i % 2 + 2) * stride);
    }
    return (Phasors){unzip_floats((Floats)low, (Floats)high, 0),
                     unzip_floats((Floats)low, (Floats)high, 1)};
}

INLINE const char *cell(const Strided *array, int64_t slot, int64_t symbol, int64_t subcarrier) {
    return array->data + slot * array->stride[0] + symbol * array->stride[1] +
           subcarrier * array->stride[2];
}

INLINE void store_floats(float *target, Floats v, int count) {
    if (count == LANES)
        memcpy(target, &v, WIDTH);
    else
        for (int i = 0; i < count; i++) target[i] = v[i];
}

INLINE void store_complex(float *target, Phasors v, int count) {
    Floats pairs[2];
#if defined(ISA_AVX512) || defined(ISA_AVX2)
    const Floats re = (Floats)order_for_zip((Bytes)v.re), im = (Floats)order_for_zip((Bytes)v.im);
    pairs[0] = MM(unpacklo_ps)(re, im), pairs[1] = MM(unpackhi_ps)(re, im);
#else
    pairs[0] = (Floats){v.re[0], v.im[0], v.re[1], v.im[1]};
    pairs[1] = (Floats){v.re[2], v.im[2], v.re[3], v.im[3]};
#endif
    if (count == LANES) {
        memcpy(target, &pairs[0], WIDTH), memcpy(target + LANES, &pairs[1], WIDTH);
        return;
    }
    const Floats rest[2] = {pairs[0], pairs[1]};
    memcpy(target, rest, (size_t)count * 8);
}

/* The channels of the users in `order`, or else of the first ones, and then y: [users + 1,
 * antennas], in units of the noise. */
INLINE void read_cells(const Cells *c, const int64_t *order, int64_t users, int64_t antennas,
                       int64_t slot, int64_t t, int64_t k, int count, Phasors *vectors) {
    const char *h = cell(&c->h, slot, t, k), *y = cell(&c->y, slot, t, k);
    const char *noise = cell(&c->noise, slot, t, k);
    UNROLL_4 EACH(a, antennas) {
        const Floats scale = 1 / sqrt_floats(gather_floats(noise + a * c->noise.stride[3],
                                                           c->noise.stride[2], count));
        UNROLL_4 EACH(u, users) {
            const char *source = h + a * c->h.stride[3] + (order ? order[u] : u) * c->h.stride[4];
            vectors[u * antennas + a] =
                scaled(gather_complex(source, c->h.stride[2], count), scale);
        }
        vectors[users * antennas + a] =
            scaled(gather_complex(y + a * c->y.stride[3], c->y.stride[2], count), scale);
    }
}

/* So many rows at once are more than a processor's own prefetching follows. */
INLINE void prefetch_cells(const Cells *c, const int64_t *order, int64_t users, int64_t antennas,
                           int64_t slot, int64_t t, int64_t k) {
    if (t >= c->symbols) return;
    UNROLL_4 EACH(a, antennas) {
        __builtin_prefetch(cell(&c->y, slot, t, k) + a * c->y.stride[3]);
        UNROLL_4 EACH(u, users)
            __builtin_prefetch(cell(&c->h, slot, t, k) + a * c->h.stride[3] +
                               order[u] * c->h.stride[4]);
    }
}

/* The sum of conj(a) b, and of |a|^2. */
INLINE Phasors inner(const Phasors *a, const Phasors *b, int64_t count) {
    Phasors sum = times_conjugate(b[0], a[0]);
    UNROLL_4 for (int64_t i = 1; i < count; i++) sum = plus(sum, times_conjugate(b[i], a[i]));
    return sum;
}

INLINE Floats energy(const Phasors *a, int64_t count) {
    Floats sum = power(a[0]);
    UNROLL_4 for (int64_t i = 1; i < count; i++) sum += power(a[i]);
    return sum;
}
