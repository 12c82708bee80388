/* One user's channel across subcarriers. Its twin is smoothing.py. */

#define MOST_WEIGHT 1.3f

/* Sets `shrink` from `coefficients`. */
static void wiener(Estimator *e, const EstimateJob *job) {
    const int64_t used = job->frames.used, antennas = job->frames.signal.antennas, tail = used / 3;
    Floats *energy = e->shrink;
    EACH(k, used) e->ratio[k] = splat(0);
    EACH(a, antennas) {
        EACH(k, used) energy[k] = power(e->coefficients[a * used + k]);
        const Floats error = mean_of(energy + used - tail, tail) + 1e-9f * mean_of(energy, used);
        const Floats inverse = 1 / ((error + TINY) * (float)antennas);
        EACH(k, used) e->ratio[k] += energy[k] * inverse;
    }
    const Floats strength = max_floats(mean_of(e->ratio, used) - 1, splat(0.01f));
    EACH(s, job->spreads) {
        const float *shape = job->shapes + s * used;
        Floats *kept = e->kept + s * used, misfit = {0};
        for (int64_t k = 0; k < used; k += 2) { /* One logarithm serves two. */
            Floats product = splat(1);
            for (int64_t i = k; i < k + 2 && i < used; i++) {
                const Floats expected = 1 + shape[i] * strength;
                misfit += e->ratio[i] * (kept[i] = 1 / expected);
                product *= expected;
            }
            misfit += log_floats(product);
        }
        e->scores[s] = misfit * (float)-antennas;
    }
    softmax(e->scores, job->spreads);
    EACH(k, used) {
        Floats sum = {0};
        EACH(s, job->spreads) sum += e->scores[s] * e->kept[s * used + k];
        e->shrink[k] = 1 - sum;
    }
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
        const Floats mean = mean_of(precision, used), inverse = 1 / mean;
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
    EACH(a, antennas) EACH(k, used) {
        e->raw[a * used + k] = times_conjugate(e->raw[a * used + k], e->ramp[k]);
        channel[a * used + k] = times_conjugate(channel[a * used + k], e->ramp[k]);
    }
    EACH(round, 1 + again) {
        EACH(a, antennas) {
            EACH(k, used) {
                const int64_t i = a * used + k;
                e->row[k] = plus(channel[i], scaled(minus(e->raw[i], channel[i]), e->weight[i]));
            }
            transform(job->bases, used, used, e->row, e->coefficients + a * used);
        }
        if (!round) wiener(e, job);
        EACH(a, antennas) {
            EACH(k, used) e->row[k] = scaled(e->coefficients[a * used + k], e->shrink[k]);
            transform(job->bases + used * used, used, used, e->row, channel + a * used);
        }
    }
    Floats there = {0};
    EACH(lane, LANES) there[lane] = !!job->present[frame_of(&e->group, lane) * f->users + user];
    EACH(a, antennas) EACH(k, used)
        channel[a * used + k] = scaled(times(channel[a * used + k], e->ramp[k]), there);
}
