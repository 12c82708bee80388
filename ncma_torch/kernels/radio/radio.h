/* The waveform link's noise, whose twin is in reference.py, and what its kernels share. */

#define DRAWN 16 /* Vectors of noise at a time. */

typedef uint32_t Unsigned __attribute__((vector_size(WIDTH)));

/* Steps through `count` values, of which `n` are in the vector at `i`. */
#define EACH_VECTOR(count, ...)                                     \
    do {                                                            \
        int64_t i = 0;                                              \
        for (const int n = LANES; i + LANES <= (count); i += LANES) \
            __VA_ARGS__                                             \
        const int n = (int)((count) - i);                           \
        if (n) __VA_ARGS__                                          \
    } while (0)

/* Spare lanes are zero. */
INLINE Phasors load_complex(const float *source, int count) {
    if (count == LANES) return gather_complex((const char *)source, 8, LANES);
    Phasors v = {0};
    EACH(i, count) v.re[i] = source[2 * i], v.im[i] = source[2 * i + 1];
    return v;
}

INLINE Unsigned scrambled(Unsigned v) {
    v = (v ^ v >> 16) * 0x21f0aaadu;
    v = (v ^ v >> 15) * 0x735a2d97u;
    return v ^ v >> 15;
}

INLINE Floats uniform_at(Unsigned places, const int64_t *key) {
    const Unsigned bits = scrambled(scrambled(places + (uint32_t)key[0]) ^ (uint32_t)key[1]);
    return (as_floats((Ints)(bits >> 1)) + 0.5f) * 0x1p-31f;
}

static void gaussian_worker(void *argument) {
    GaussianJob *job = argument;
    const int64_t count = job->count;
    int64_t row;
    while (claim(&job->queue, 1, &row)) {
        const int64_t key[2] = {job->keys[2 * row], job->keys[2 * row + 1]};
        float *out = job->out + 2 * row * count;
        for (int64_t first = 0; first < count; first += DRAWN * LANES) {
            const int64_t some = count - first < DRAWN * LANES ? count - first : DRAWN * LANES;
            Floats size[DRAWN], cycles[DRAWN]; /* Short loops overlap better than one long one. */
            EACH(k, DRAWN) {
                const Unsigned places = (Unsigned)places_from(first + k * LANES) * 2;
                size[k] = uniform_at(places, key), cycles[k] = uniform_at(places + 1, key);
            }
            EACH(k, DRAWN) size[k] = sqrt_floats(magnitude(log_floats(size[k])));
            EACH_VECTOR(some, {
                const Phasors v = scaled(rotation(cycles[i / LANES]), size[i / LANES]);
                store_complex(out + 2 * (first + i), v, n);
            });
        }
    }
}

#include "fourier.h"

#include "arrive.h"
#include "sample.h"
