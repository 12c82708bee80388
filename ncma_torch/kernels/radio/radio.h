/* The waveform link's passes over its signals, one sample to a vector lane. The twins are in
 * reference.py. */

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

INLINE Ints places_from(int64_t first) {
    Ints lanes;
    UNROLL for (int i = 0; i < LANES; i++) lanes[i] = i;
    return lanes + (int32_t)first;
}

INLINE Floats as_floats(Ints v) { return __builtin_convertvector(v, Floats); }

INLINE float lane_sum(Floats v) {
    float sum = 0;
    EACH(lane, LANES) sum += v[lane];
    return sum;
}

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

static void amplify_worker(void *argument) {
    AmplifyJob *job = argument;
    const int64_t count = job->count;
    int64_t row;
    while (claim(&job->queue, 1, &row)) {
        const float *x = job->x + 2 * row * count;
        const float leak = job->q[2 * row + 1], gain = job->q[2 * row];
        float *out = job->out + 2 * row * count;
        Floats sent = {0}, skewed = {0}, left = {0};
        Phasors along = {0};
        EACH_VECTOR(count, {
            const Phasors v = load_complex(x + 2 * i, n);
            sent += power(v), skewed += power((Phasors){v.re - leak * v.im, gain * v.im});
        });
        const float drive = (float)job->drive / (lane_sum(skewed) / (float)count + TINY);
        EACH_VECTOR(count, {
            const Phasors v = load_complex(x + 2 * i, n);
            Phasors w = {v.re - leak * v.im, gain * v.im};
            const Floats driven = power(w) * drive;
            w = scaled(w, 1 / sqrt_floats(sqrt_floats(1 + driven * driven)));
            left += power(w), along = plus(along, times_conjugate(w, v));
            store_complex(out + 2 * i, w, n);
        });
        const float scale = sqrtf((lane_sum(sent) + TINY) / (lane_sum(left) + TINY));
        EACH(i, 2 * count) out[i] *= scale;
        job->linear[2 * row] = lane_sum(along.re) * scale / (lane_sum(sent) + TINY);
        job->linear[2 * row + 1] = lane_sum(along.im) * scale / (lane_sum(sent) + TINY);
    }
}

static void oscillate_worker(void *argument) {
    OscillateJob *job = argument;
    const int64_t count = job->count;
    int64_t row;
    float *walk = scratch(&job->queue, (size_t)(count + LANES) * sizeof *walk);
    if (!walk) return;
    memset(walk + count, 0, WIDTH);
    while (claim(&job->queue, 1, &row)) {
        const float *steps = job->steps + row * count;
        const float start = job->start[row], offset = job->offset[row];
        const float deviation = (float)job->deviation;
        float *out = job->out + 2 * row * count, sum = 0;
        int64_t k = 0;
        for (; k + 4 <= count; k += 4) { /* Only one addition in four waits for the sum. */
            const float two = steps[k] + steps[k + 1], three = two + steps[k + 2];
            walk[k] = sum + steps[k], walk[k + 1] = sum + two, walk[k + 2] = sum + three;
            walk[k + 3] = sum += three + steps[k + 3];
        }
        for (; k < count; k++) walk[k] = sum += steps[k];
        EACH_VECTOR(count, {
            const Floats steady = start + offset * as_floats(places_from(i));
            store_complex(out + 2 * i, rotation(steady + deviation * load(walk + i)), n);
        });
    }
    free(walk);
}

static void time_powers_worker(void *argument) {
    TimePowersJob *job = argument;
    const int64_t length = job->length, count = job->count, terms = job->terms;
    const int64_t before = (count - length) / 2, after = count - length - before;
    const float first = (float)before - (float)count / 2, step = 1 / (float)count;
    int64_t row;
    while (claim(&job->queue, 1, &row)) {
        const float *x = job->x + 2 * row * length, *carrier = job->carrier + 2 * row * length;
        float *out = job->out + 2 * (row * terms * count + before);
        EACH(k, terms) {
            memset(out + 2 * (k * count - before), 0, (size_t)before * 8);
            memset(out + 2 * (k * count + length), 0, (size_t)after * 8);
        }
        EACH_VECTOR(length, {
            Phasors v = times(load_complex(x + 2 * i, n), load_complex(carrier + 2 * i, n));
            const Floats time = (as_floats(places_from(i)) + first) * step;
            EACH(k, terms) store_complex(out + 2 * (k * count + i), v, n), v = scaled(v, time);
        });
    }
}

INLINE void add_user(const SuperposeJob *job, int64_t slot, int64_t user) {
    const int64_t count = job->count, terms = job->terms, users = job->users, width = job->width;
    const int64_t sender = slot * users + user, antennas = job->antennas;
    const float *spectra = job->spectra + 2 * sender * terms * count;
    const float *response = job->response + 2 * (slot * antennas * users + user) * width;
    const float error = job->error[sender], delay = job->delay[sender], step = 1 / (float)count;
    const float stretch = 2 * PI * error / (1 + error), gain = job->gain[sender] / (1 + error);
    float *out = job->out + 2 * slot * antennas * count;
    EACH_VECTOR(count, {
        const Ints place = places_from(i);
        const Floats bin = as_floats(place - ((place >= (int32_t)(count + 1) / 2) & (int32_t)count));
        Phasors v = load_complex(spectra + 2 * ((terms - 1) * count + i), n);
        for (int64_t k = terms - 1; k; k--) {
            const Phasors lower = load_complex(spectra + 2 * ((k - 1) * count + i), n);
            const Floats weight = bin * (stretch / (float)k);
            v = (Phasors){lower.re - weight * v.im, lower.im + weight * v.re};
        }
        v = times(v, scaled(rotation(bin * (-delay * step)), splat(gain)));
        EACH(a, antennas) {
            const float *h = response + 2 * a * users * width;
            float *sum = out + 2 * (a * count + i);
            const Phasors heard = times(v, width == 1 ? splat_pair(h) : load_complex(h + 2 * i, n));
            store_complex(sum, user ? plus(heard, load_complex(sum, n)) : heard, n);
        }
    });
}

static void superpose_worker(void *argument) {
    SuperposeJob *job = argument;
    int64_t slot;
    while (claim(&job->queue, 1, &slot)) EACH(user, job->users) add_user(job, slot, user);
}

static void digitise_worker(void *argument) {
    DigitiseJob *job = argument;
    const int64_t count = 2 * job->count;
    const Floats top = splat((float)job->top);
    int64_t row;
    while (claim(&job->queue, 1, &row)) {
        const float *x = job->x + row * count, step = job->step[row];
        EACH_VECTOR(count, {
            const Floats v = gather_floats((const char *)(x + i), 4, n) / step;
            const Floats bounded = max_floats(min_floats(choose(v == v, v, top), top), -top);
            const Ints whole = __builtin_convertvector(bounded, Ints);
            const Floats below = min_floats(as_floats(whole + (as_floats(whole) > bounded)), top - 1);
            store_floats(job->out + row * count + i, choose(v == v, (below + 0.5f) * step, v), n);
        });
    }
}
