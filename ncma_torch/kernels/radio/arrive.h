/* The waveform link up to the antennas. Each user's waveform passes its radio's IQ imbalance,
 * amplifier, frequency offset, phase noise and clock, and then its channel; the users' spectra
 * add up at each antenna. One slot at a time stays within the cache. The twin is in arrival.py. */

typedef struct {
    LongFourier plan;
    int64_t size, knots;  /* Vectors in a signal, and in a response before it is interpolated. */
    Phasors *sent;        /* [users, size] spectra */
    Phasors *paths;       /* [knots, taps] */
    Phasors *at_knots;    /* [knots] */
    Phasors *signal, *work, *other; /* [size] each */
} Arrival;

INLINE float within(double limit, float share) { return (float)(2 * limit) * share - (float)limit; }

/* `out` gets the vectors of `x` after IQ imbalance and the amplifier, but for the gain that is
 * returned. `linear` gets the linear gain, with that one. */
static float amplified(const ArriveJob *job, int64_t row, Phasors *out, float linear[2]) {
    const int64_t length = job->length, vectors = (length + LANES - 1) / LANES;
    const float *x = job->x + 2 * row * length;
    float leak = 0, gain = 1;
    if (job->draws > 1) {
        const float size = powf(10, within(job->iq_db, job->shares[row]) / 20);
        const float skew = within(job->iq_degrees, job->shares[job->rows + row]) * (PI / 180);
        leak = size * sinf(skew), gain = size * cosf(skew);
    }
    Floats sent = {0}, skewed = {0}, left = {0};
    EACH_VECTOR(length, {
        const Phasors v = out[i / LANES] = load_complex(x + 2 * i, n);
        sent += power(v), skewed += power((Phasors){v.re - leak * v.im, gain * v.im});
    });
    linear[0] = lane_sum(sent) > 0, linear[1] = 0;
    if (job->draws == 1) return 1;
    const float drive = (float)job->drive / (lane_sum(skewed) / (float)length + TINY);
    Phasors along = {0};
    EACH(k, vectors) {
        const Phasors v = out[k];
        Phasors w = {v.re - leak * v.im, gain * v.im};
        const Floats driven = power(w) * drive;
        out[k] = w = scaled(w, 1 / sqrt_floats(sqrt_floats(1 + driven * driven)));
        left += power(w), along = plus(along, times_conjugate(w, v));
    }
    const float energy = lane_sum(sent) + TINY, scale = sqrtf(energy / (lane_sum(left) + TINY));
    linear[0] = lane_sum(along.re) * scale / energy;
    linear[1] = lane_sum(along.im) * scale / energy;
    return scale;
}

INLINE Floats running_sum(Floats v) {
    const Ints lanes = places_from(0);
    UNROLL for (int shift = 1; shift < LANES; shift *= 2)
        v += (Floats)((Ints)permuted(v, (lanes - shift) & (LANES - 1)) & (lanes >= shift));
    return v;
}

/* Fills `signal` with what a radio sends, and writes its carrier. */
static void radiate(const ArriveJob *job, const Arrival *a, int64_t row) {
    const int64_t length = job->length, count = job->count, lead = (count - length) / 2;
    float linear[2], *re = (float *)a->other, *im = re + count;
    const Phasors *x = a->work;
    const Floats scale = splat(amplified(job, row, a->work, linear));
    const Phasors gain = splat_pair(linear);
    const float offset = within(job->offset, job->shares[(job->draws - 1) * job->rows + row]);
    const float deviation = (float)job->deviation;
    float start = offset * (float)lead, *carrier = job->carrier + 2 * row * length;
    if (job->earlier) start += deviation * (job->earlier[row] * sqrtf((float)lead));
    const float *steps = job->steps ? job->steps + row * length : NULL;
    Floats walked = {0}, *cycles = (Floats *)a->signal;
    EACH_VECTOR(length, {
        Floats walk = {0};
        if (steps) walk = running_sum(gather_floats((const char *)(steps + i), 4, n));
        cycles[i / LANES] =
            start + offset * as_floats(places_from(i)) + deviation * (walked + walk);
        walked += walk[LANES - 1];
    });
    /* The second stretch of zeros runs on into `im`. */
    memset(re, 0, (size_t)lead * 4), memset(re + lead + length, 0, (size_t)(count - length) * 4);
    memset(im + lead + length, 0, (size_t)(count - length - lead) * 4);
    EACH_VECTOR(length, {
        const Phasors turn = rotation(cycles[i / LANES]);
        const Phasors v = times(scaled(x[i / LANES], scale), turn);
        store_complex(carrier + 2 * i, times(turn, gain), n);
        store_floats(re + lead + i, v.re, n), store_floats(im + lead + i, v.im, n);
    });
    EACH(k, a->size) a->signal[k] = (Phasors){load(re + k * LANES), load(im + k * LANES)};
}

/* The spectrum of `signal` with a radio's clock, delay and gain. */
static void send_spectrum(const ArriveJob *job, const Arrival *a, int64_t row, Phasors *sent) {
    const int64_t size = a->size, terms = job->terms;
    const float error = job->error[row], step = 1 / (float)job->count;
    const Ints lanes = places_from(0);
    const Floats bands = as_floats(lanes - ((lanes >= LANES / 2) & LANES)) * (float)size;
    Phasors *restrict work = a->work, *restrict other = a->other;
    const Phasors *restrict signal = a->signal;
    for (int64_t order = terms - 1; order >= 0; order--) {
        EACH(k, size) {
            const Floats time = as_floats(places_from(k * LANES)) * step - 0.5f;
            Floats weight = splat(1);
            EACH(i, order) weight *= time;
            work[k] = scaled(signal[k], weight);
        }
        to_bins(&a->plan, work, order == terms - 1 ? sent : other);
        const float stretch = 2 * PI * error / (1 + error) / (float)(order + 1);
        if (order < terms - 1) EACH(k, size) {
            const Floats weight = (bands + (float)k) * stretch;
            sent[k] =
                (Phasors){other[k].re - weight * sent[k].im, other[k].im + weight * sent[k].re};
        }
    }
    const float late = -job->delay[row] * step;
    const Phasors path = scaled(rotation(bands * late), splat(job->gain[row] / (1 + error)));
    for (int64_t k = 0; k < size; k += LANES) { /* The delay turns all bands alike. */
        const Phasors turns = rotation(as_floats(places_from(k)) * late);
        for (int64_t i = 0; i < LANES && k + i < size; i++) {
            const Phasors turn = {splat(turns.re[i]), splat(turns.im[i])};
            sent[k + i] = times(sent[k + i], times(path, turn));
        }
    }
}

/* One user's response on all bins, from its row of `channel`. */
static const Phasors *response_of(const ArriveJob *job, const Arrival *a, float *channel) {
    const int64_t knots = a->knots, taps = job->width;
    Phasors *restrict h = a->at_knots;
    if (job->paths) {
        const Phasors *restrict paths = a->paths;
        EACH(k, knots) {
            Phasors real = {0}, imaginary = {0};
            EACH(tap, taps) {
                const Phasors path = paths[k * taps + tap], gain = splat_pair(channel + 2 * tap);
                real = plus(real, scaled(path, gain.re));
                imaginary = plus(imaginary, scaled(path, gain.im));
            }
            h[k] = (Phasors){real.re - imaginary.im, real.im + imaginary.re};
        }
    } else if (taps == 1) {
        EACH(k, knots) h[k] = splat_pair(channel);
    } else {
        read_lanes((Rows){channel, 2 * knots, LANES}, 0, 2 * knots, (Floats *)h);
    }
    if (!job->across) return h;
    EACH(band, knots / job->points)
        transform(job->across, job->band, job->points, h + band * job->points,
                  a->other + band * job->band);
    return a->other;
}

/* Fills `work` with the spectrum of all users at one antenna and node, which `row` counts. */
static void superpose(const ArriveJob *job, const Arrival *a, int64_t row) {
    const int64_t size = a->size;
    Phasors *restrict sum = a->work;
    EACH(user, job->users) {
        float *channel = job->channel + 2 * (row * job->users + user) * job->width;
        const Phasors *h = response_of(job, a, channel), *sent = a->sent + user * size;
        EACH(k, size) sum[k] = user ? plus(sum[k], times(h[k], sent[k])) : times(h[k], sent[k]);
    }
}

/* The same for a moving channel, whose nodes are weighted in time. */
static void superpose_nodes(const ArriveJob *job, const Arrival *a, int64_t row) {
    const int64_t size = a->size;
    const float scale = 1 / (float)job->count;
    Phasors *restrict total = a->signal;
    EACH(node, job->nodes) {
        const float *weights = job->weights + node * job->count;
        superpose(job, a, row * job->nodes + node);
        to_samples(&a->plan, a->work);
        EACH(k, size) {
            const Floats weight = load(weights + k * LANES) * scale;
            const Phasors v = scaled(sample_at(&a->plan.rows, a->work, k), weight);
            total[k] = node ? plus(total[k], v) : v;
        }
    }
    to_bins(&a->plan, total, a->work);
}

static void arrive_worker(void *argument) {
    ArriveJob *job = argument;
    const int64_t size = job->count / LANES, users = job->users, taps = job->paths ? job->width : 0;
    const int64_t knots = job->across ? size / job->band * job->points : size;
    const int64_t vectors = (4 + users) * size + (1 + taps) * knots;
    Phasors *memory = scratch(&job->queue, (size_t)vectors * sizeof(Phasors));
    if (!memory) return;
    Arrival a = {plan_long_fourier(&job->queue, size, memory), size, knots};
    a.signal = memory + size, a.work = a.signal + size, a.other = a.work + size;
    a.sent = a.other + size, a.at_knots = a.sent + users * size, a.paths = a.at_knots + knots;
    EACH(tap, taps) {
        const Rows path = {job->paths + 2 * tap * knots * LANES, 2 * knots, LANES};
        read_lanes(path, 0, 2 * knots, (Floats *)a.at_knots);
        EACH(k, knots) a.paths[k * taps + tap] = a.at_knots[k];
    }
    int64_t slot;
    while (claim(&job->queue, 1, &slot)) {
        EACH(user, users) {
            radiate(job, &a, slot * users + user);
            send_spectrum(job, &a, slot * users + user, a.sent + user * size);
        }
        for (int64_t row = slot * job->antennas; row < (slot + 1) * job->antennas; row++) {
            (job->weights ? superpose_nodes : superpose)(job, &a, row);
            const Rows out = {job->out + 2 * row * job->count, 2 * size, LANES};
            write_lanes(out, 0, 2 * size, (Floats *)a.work);
        }
    }
    free(a.plan.rows.spare), free(memory);
}
