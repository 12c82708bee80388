/* One user's frequency offset and phase. The twins are tracking.py and measurement.py. */

static void measure_phase(Estimator *e, const EstimateJob *job, int64_t user) {
    const Frames *f = &job->frames;
    const int64_t used = f->used, antennas = f->signal.antennas, pilots = job->pilot_count;
    const int64_t data = f->symbols - f->training;
    const Phasors *channel = e->channel + user * antennas * used;
    Phasors *matched = e->raw;
    EACH(i, antennas * used) matched[i] = scaled(channel[i], 1 / e->noise[i]);
    EACH(t, f->training) {
        Phasors total = {0};
        EACH(k, used) {
            if (f->owner[t * used + k] != user) continue;
            Phasors sum = {0};
            EACH(a, antennas) {
                const Phasors cell = training_at(&e->group, a, t)[k];
                sum = plus(sum, times_conjugate(cell, matched[a * used + k]));
            }
            total = plus(total, times_conjugate(sum, splat_pair(f->sent + 2 * (t * used + k))));
        }
        e->measured[t] = total;
    }
    EACH(t, data) {
        Phasors total = {0};
        EACH(p, pilots) {
            const float *sent = job->sent_tones + 2 * ((user * data + t) * pilots + p);
            if (sent[0] == 0 && sent[1] == 0) continue;
            Phasors sum = {0};
            EACH(a, antennas) {
                const Phasors cell = e->tones[(a * data + t) * pilots + p];
                sum = plus(sum, times_conjugate(cell, matched[a * used + job->pilots[p]]));
            }
            total = plus(total, times_conjugate(sum, splat_pair(sent)));
        }
        e->measured[f->training + t] = total;
    }
}

static Floats find_frequency(Estimator *e, const EstimateJob *job, Floats guess) {
    const int64_t symbols = job->frames.symbols;
    Floats *spectrum = e->scores;
    EACH(t, symbols) e->steady[t] = times(e->measured[t], rotation(-guess * job->frames.times[t]));
    EACH(j, job->trials) {
        const float *tone = job->trial_tones + 2 * j * symbols;
        Phasors sum = {0};
        EACH(t, symbols) sum = plus(sum, times(e->steady[t], splat_pair(tone + 2 * t)));
        spectrum[j] = sqrt_floats(power(sum) + TINY);
    }
    Floats below = spectrum[0], top = spectrum[1], above = spectrum[2], peak = splat(1);
    for (int64_t j = 2; j + 1 < job->trials; j++) {
        const Ints better = spectrum[j] > top;
        below = choose(better, spectrum[j - 1], below);
        top = choose(better, spectrum[j], top);
        above = choose(better, spectrum[j + 1], above);
        peak = choose(better, splat((float)j), peak);
    }
    Floats between = (above - below) / (4 * top - 2 * above - 2 * below + TINY);
    between = max_floats(min_floats(between, splat(1)), splat(-1));
    return guess + job->step * (peak + between - (float)(job->trials / 2));
}

static void smooth_phase(Estimator *e, const EstimateJob *job, Floats frequency, Phasors *phase) {
    const Frames *f = &job->frames;
    const int64_t symbols = f->symbols;
    EACH(t, symbols) {
        phase[t] = rotation(frequency * f->times[t]);
        e->steady[t] = times_conjugate(e->measured[t], phase[t]);
    }
    transform(job->filters, job->memories * symbols, symbols, e->steady, e->others);
    EACH(m, job->memories) {
        Floats fit = {0};
        for (int64_t t = f->training; t < symbols; t++)
            fit += times_conjugate(e->steady[t], unit(e->others[m * symbols + t])).re;
        e->scores[m] = 2 * fit + job->prior[m];
    }
    softmax(e->scores, job->memories);
    EACH(t, symbols) {
        Phasors sum = {0};
        EACH(m, job->memories) {
            const Phasors filtered = unit(plus(e->others[m * symbols + t], e->steady[t]));
            sum = plus(sum, scaled(filtered, e->scores[m]));
        }
        phase[t] = times(unit(sum), phase[t]);
    }
}
