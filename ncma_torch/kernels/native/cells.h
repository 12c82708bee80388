/* Reading and writing an observation's cells, one subcarrier to a vector lane. */

INLINE Floats gather_floats(const char *source, int64_t stride, int count) {
    if (stride == 0) return splat(*(const float *)source);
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

INLINE Phasors gather_complex(const char *source, int64_t stride, int count) {
    if (count < LANES)
        return (Phasors){gather_floats(source, stride, count),
                         gather_floats(source + 4, stride, count)};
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
    UNROLL for (int i = 0; i < LANES; i++) {
        pairs[0][i] = i % 2 ? v.im[i / 2] : v.re[i / 2];
        pairs[1][i] = i % 2 ? v.im[(LANES + i) / 2] : v.re[(LANES + i) / 2];
    }
    if (count == LANES)
        memcpy(target, pairs, 2 * WIDTH);
    else
        memcpy(target, pairs, (size_t)count * 8);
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
            vectors[u * antennas + a] = scaled(gather_complex(source, c->h.stride[2], count), scale);
        }
        vectors[users * antennas + a] =
            scaled(gather_complex(y + a * c->y.stride[3], c->y.stride[2], count), scale);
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
