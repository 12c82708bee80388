/* Smooths one user's least-squares channel across the subcarriers. It takes the mean delay out,
 * and expands each band in orthonormal polynomials. A Wiener filter then multiplies each
 * coefficient by SNR / (1 + SNR), averaged over the delay spreads by how well each explains the
 * coefficients. The twin is smoothing/reference.py. */

#define MOST_WEIGHT 1.3f
#define LOUD 1.5f
#define QUIETER 1.2f

/* Sets `shrink`, the Wiener filter's gain for each polynomial, from `coefficients`. */
static void wiener(Estimator *e, const EstimateJob *job) {
    const int64_t width = job->width, antennas = job->frames.signal.antennas;
    Floats *energy = e->shrink;
    EACH(k, width) e->ratio[k] = splat(0);
    EACH(a, antennas) {
        const Phasors *coefficients = e->coefficients + a * job->bands * width;
        EACH(k, width) energy[k] = splat(0);
        EACH(b, job->bands) EACH(k, width) energy[k] += power(coefficients[b * width + k]);
        EACH(k, width) energy[k] *= 1 / (float)job->bands;
        Floats error = 1e-9f * mean_of(energy, width);
        EACH(k, width) error += energy[k] * job->beyond[k];
        const Floats inverse = 1 / ((error + TINY) * (float)antennas);
        EACH(k, width) e->ratio[k] += energy[k] * inverse;
    }
    const Floats strength = max_floats(mean_of(e->ratio, width) - 1, splat(0.01f));
    EACH(s, job->spreads) {
        const float *shape = job->shapes + s * width;
        Floats *kept = e->kept + s * width, misfit = {0};
        for (int64_t k = 0; k < width; k += 2) { /* One logarithm serves two. */
            Floats product = splat(1);
            for (int64_t i = k; i < k + 2 && i < width; i++) {
                const Floats expected = 1 + shape[i] * strength;
                misfit += e->ratio[i] * (kept[i] = 1 / expected);
                product *= expected;
            }
            misfit += log_floats(product);
        }
        e->scores[s] = misfit * (float)-(antennas * job->bands);
    }
    softmax(e->scores, job->spreads);
    EACH(k, width) {
        Floats sum = {0};
        EACH(s, job->spreads) sum += e->scores[s] * e->kept[s * width + k];
        e->shrink[k] = 1 - sum;
    }
}

/* The coefficients of `channel`, once `raw` has been mixed into it and `ramp` taken out. */
static void to_coefficients(Estimator *e, const EstimateJob *job, const Phasors *channel,
                            const Phasors *ramp, Phasors *coefficients) {
    const int64_t used = job->frames.used, bands = job->bands, width = job->width;
    EACH(a, job->frames.signal.antennas) EACH(b, bands) {
        EACH(k, width) {
            const int64_t place = job->band_firsts[b] + k, i = a * used + place;
            const Phasors change = scaled(minus(e->raw[i], channel[i]), e->weight[i]);
            e->row[k] = times_conjugate(plus(channel[i], change), ramp[place]);
        }
        transform(job->bases + b * width * width, width, width, e->row,
                  coefficients + (a * bands + b) * width);
    }
}

/* From `coefficients`, times `shrink`, back to a channel with its `ramp`. */
static void to_channel(Estimator *e, const EstimateJob *job, Phasors *channel) {
    const int64_t used = job->frames.used, bands = job->bands, width = job->width;
    EACH(a, job->frames.signal.antennas) {
        Phasors *own = channel + a * used;
        EACH(b, bands) {
            const Phasors *coefficients = e->coefficients + (a * bands + b) * width;
            EACH(k, width) e->row[k] = scaled(coefficients[k], e->shrink[k]);
            transform(job->bases + (bands + b) * width * width, width, width, e->row,
                      own + job->band_firsts[b]);
        }
        EACH(k, used) own[k] = times(own[k], e->ramp[k]);
    }
}

/* The outer polynomials' mean power over the error's. */
static Floats outer_power(Estimator *e, const EstimateJob *job, const Phasors *coefficients) {
    const int64_t antennas = job->frames.signal.antennas;
    Floats total = {0};
    EACH(a, antennas) {
        Floats sum = {0};
        EACH(b, job->bands) EACH(k, job->width) sum += power(*coefficients++) * job->outer[k];
        total += sum * e->trust[a];
    }
    return total / (float)(antennas * job->bands);
}

static void take_lanes(Ints which, const Phasors *from, Phasors *to, int64_t count) {
    EACH(i, count)
        to[i] = (Phasors){choose(which, from[i].re, to[i].re), choose(which, from[i].im, to[i].im)};
}

/* Takes the middle of the prefix for the mean delay, where that leaves clearly less outside. */
static void try_middle(Estimator *e, const EstimateJob *job, const Phasors *channel) {
    const Floats left = outer_power(e, job, e->coefficients);
    if (!any_lane(left > LOUD)) return;
    to_coefficients(e, job, channel, e->middle, e->centred);
    const Ints moved = (left > LOUD) & (left > QUIETER * outer_power(e, job, e->centred));
    take_lanes(moved, e->middle, e->ramp, job->frames.used);
    take_lanes(moved, e->centred, e->coefficients,
               job->frames.signal.antennas * job->bands * job->width);
}

/* Turns down the values of one antenna that are not to be trusted. */
static void turn_down(Estimator *e, Phasors *raw, const Floats *precision, const Floats *weight) {
    const int64_t used = e->group.frames->used;
    Floats level = {0}, *worth = e->shrink;
    EACH(k, used) level += weight[k] * power(raw[k]);
    level /= (float)used;
    EACH(k, used) {
        const Floats snr = precision[k] * level + TINY;
        worth[k] = snr / (1 + snr);
    }
    const Floats inverse = 1 / mean_of(worth, used);
    EACH(k, used) raw[k] = scaled(raw[k], min_floats(worth[k] * inverse, splat(1)));
}

/* Finds a user's channel, given its phase. With `again`, the channel so far is the guess. */
static void find_channel(Estimator *e, const EstimateJob *job, int64_t user, int again) {
    const Frames *f = &job->frames;
    const int64_t used = f->used, antennas = f->signal.antennas;
    const float *energy = job->energy + user * used;
    Phasors *channel = e->channel + user * antennas * used, slope = {0};
    channel_sums(&e->group, user, e->phase + user * f->symbols, e->raw);
    EACH(a, antennas) {
        Phasors *raw = e->raw + a * used, *guess = channel + a * used, steps = {0};
        Floats *precision = e->ratio, *weight = e->weight + a * used;
        EACH(k, used) {
            raw[k] = scaled(raw[k], splat(1 / energy[k]));
            precision[k] = energy[k] / e->noise[a * used + k];
        }
        const Floats mean = e->trust[a] = mean_of(precision, used), inverse = 1 / mean;
        EACH(k, used) weight[k] = min_floats(precision[k] * inverse, splat(MOST_WEIGHT));
        if (!again) {
            turn_down(e, raw, precision, weight);
            memcpy(guess, raw, (size_t)used * sizeof *raw);
        }
        EACH(k, used - 1)
            if (job->numbers[k + 1] - job->numbers[k] == 1)
                steps = plus(steps, times_conjugate(guess[k + 1], guess[k]));
        slope = plus(slope, scaled(steps, mean));
    }
    const Floats delay = cycles_of(slope);
    EACH(k, used) e->ramp[k] = rotation(delay * job->numbers[k]);
    EACH(round, 1 + again) {
        to_coefficients(e, job, channel, e->ramp, e->coefficients);
        if (!round) try_middle(e, job, channel), wiener(e, job);
        to_channel(e, job, channel);
    }
    Floats there = {0};
    EACH(lane, LANES) there[lane] = !!job->present[frame_of(&e->group, lane) * f->users + user];
    EACH(i, antennas * used) channel[i] = scaled(channel[i], there);
}
