/* Complex numbers, one to a vector lane. An array of them is laid out as `read_lanes` fills it. */

#define PI 3.14159265f
#define TINY 1e-24f /* As in phasors.py. */

typedef struct {
    Floats re, im;
} Phasors;

INLINE Phasors splat_pair(const float *pair) { return (Phasors){splat(pair[0]), splat(pair[1])}; }
INLINE Phasors conjugated(Phasors a) { return (Phasors){a.re, -a.im}; }
INLINE Phasors plus(Phasors a, Phasors b) { return (Phasors){a.re + b.re, a.im + b.im}; }
INLINE Phasors minus(Phasors a, Phasors b) { return (Phasors){a.re - b.re, a.im - b.im}; }
INLINE Phasors scaled(Phasors a, Floats gain) { return (Phasors){a.re * gain, a.im * gain}; }
INLINE Phasors times(Phasors a, Phasors b) {
    return (Phasors){a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re};
}
INLINE Phasors times_conjugate(Phasors a, Phasors b) {
    return (Phasors){a.re * b.re + a.im * b.im, a.im * b.re - a.re * b.im};
}
INLINE Floats power(Phasors a) { return a.re * a.re + a.im * a.im; }
INLINE Phasors unit(Phasors a) { return scaled(a, 1 / sqrt_floats(power(a) + TINY)); }

/* e^(2 pi j cycles), from the series of the half angle. */
INLINE Phasors rotation(Floats cycles) {
    const float shifter = 12582912.0f; /* 1.5 * 2^23 */
    const Floats x = (cycles - (cycles + shifter - shifter)) * PI, q = x * x;
    Floats s = (q * (-1 / 39916800.0f) + 1 / 362880.0f) * q - 1 / 5040.0f;
    Floats c = (q * (1 / 479001600.0f) - 1 / 3628800.0f) * q + 1 / 40320.0f;
    s = ((s * q + 1 / 120.0f) * q - 1 / 6.0f) * q * x + x;
    c = (((c * q - 1 / 720.0f) * q + 1 / 24.0f) * q - 0.5f) * q + 1;
    return (Phasors){c * c - s * s, 2 * s * c};
}

/* The angle in cycles. */
static Floats cycles_of(Phasors a) {
    Floats angle = {0};
    for (int lane = 0; lane < LANES; lane++) angle[lane] = atan2f(a.im[lane], a.re[lane]);
    return angle * (0.5f / PI);
}

/* out = matrix in, for a real matrix [rows, columns]. */
static void transform(const float *matrix, int64_t rows, int64_t columns, const Phasors *in,
                      Phasors *out) {
    for (int64_t first = 0; first < rows; first += 4) {
        Phasors sums[4] = {0};
        const float *row[4];
        UNROLL for (int i = 0; i < 4; i++)
            row[i] = matrix + (first + i < rows ? first + i : first) * columns;
        UNROLL_4 for (int64_t k = 0; k < columns; k++)
            UNROLL for (int i = 0; i < 4; i++)
                sums[i] = plus(sums[i], scaled(in[k], splat(row[i][k])));
        UNROLL for (int i = 0; i < 4; i++)
            if (first + i < rows) out[first + i] = sums[i];
    }
}

/* Turns scores into weights that add up to one. */
static void softmax(Floats *scores, int64_t count) {
    Floats top = scores[0], sum = {0};
    for (int64_t i = 1; i < count; i++) top = max_floats(top, scores[i]);
    for (int64_t i = 0; i < count; i++)
        sum += scores[i] = exp_floats(max_floats(scores[i] - top, splat(-40)));
    for (int64_t i = 0; i < count; i++) scores[i] /= sum;
}

/* An FFT in place, whose size is a power of two. Bin k ends up at `reversed(k, size)`.
 * `twiddles` holds e^(-2 pi j i / size) for each i below the size. */
static void fft(Phasors *x, int64_t size, const float *twiddles) {
    int64_t length = size;
    for (int64_t step = 2; length >= 4; length /= 4, step *= 4) {
        const int64_t q = length / 4;
        for (Phasors *part = x; part < x + size; part += length)
            for (int64_t j = 0; j < q; j++) {
                Phasors *v = part + j;
                const Phasors even = plus(v[0], v[2 * q]), odd = plus(v[q], v[3 * q]);
                const Phasors a = minus(v[0], v[2 * q]), b = minus(v[q], v[3 * q]);
                Phasors one = {a.re + b.im, a.im - b.re}, three = {a.re - b.im, a.im + b.re};
                Phasors two = minus(even, odd);
                if (j) {
                    one = times(one, splat_pair(twiddles + j * step));
                    two = times(two, splat_pair(twiddles + 2 * j * step));
                    three = times(three, splat_pair(twiddles + 3 * j * step));
                }
                v[0] = plus(even, odd), v[q] = two, v[2 * q] = one, v[3 * q] = three;
            }
    }
    for (Phasors *v = x; length == 2 && v < x + size; v += 2) {
        const Phasors sum = plus(v[0], v[1]);
        v[1] = minus(v[0], v[1]), v[0] = sum;
    }
}

INLINE int64_t reversed(int64_t bin, int64_t size) {
    int64_t place = 0;
    for (; size > 1; size /= 2, bin /= 2) place = 2 * place + bin % 2;
    return place;
}
