/* One user's frequency offset and clock drift, from a measurement of its phase on each symbol:
 *
 *     measured(t) = sum over the known cells and antennas of conj(h x) y / noise
 *
 * The offset is the peak of that sequence's spectrum, and the drift is a mean of trial values,
 * weighted by their likelihood. The twins are tracking/reference.py and measurement.py. */

#define TRIALS_AT_ONCE 3 /* Their sums fit into 16 registers. */

INLINE Wander wander_of(const EstimateJob *job) {
    const Frames *f = &job->frames;
    return (Wander){f->times, job->decays, job->prior, f->symbols, f->training, job->memories};
}

INLINE int sends(const EstimateJob *job, int64_t user, int64_t symbol, int64_t pilot) {
    const int64_t data = job->frames.symbols - job->frames.training;
    const float *sent = job->sent_tones + 2 * ((user * data + symbol) * job->pilot_count + pilot);
    return sent[0] != 0 || sent[1] != 0;
}

/* The cycles by which a drift of 1 turns a cell. */
INLINE float drift_cycles(const EstimateJob *job, int64_t symbol, int64_t place) {
    return job->frames.times[symbol] / (float)job->frames.size * job->numbers[place];
}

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
            if (!sends(job, user, t, p)) continue;
            Phasors sum = {0};
            EACH(a, antennas) {
                const Phasors cell = e->tones[(a * data + t) * pilots + p];
                sum = plus(sum, times_conjugate(cell, matched[a * used + job->pilots[p]]));
            }
            e->on_pilots[t * pilots + p] = times_conjugate(sum, splat_pair(sent));
            total = plus(total, e->on_pilots[t * pilots + p]);
        }
        e->measured[f->training + t] = total;
    }
}

/* A phasor for each trial and term, so many floats apart. The trials after the middle one are the
 * conjugates of those before it, and are not read. */
typedef struct {
    const float *turns;
    int64_t count, trial_stride, term_stride;
} Trials;

/* Adds to each trial's score the magnitude of the sum of the terms, as it turns them. */
static void add_fits(const Phasors *terms, int64_t count, Trials trials, Floats *scores) {
    const int64_t middle = trials.count / 2;
    for (int64_t first = 0; first <= middle; first += TRIALS_AT_ONCE) {
        Phasors cosines[TRIALS_AT_ONCE] = {0}, sines[TRIALS_AT_ONCE] = {0};
        const float *turns[TRIALS_AT_ONCE];
        UNROLL EACH(i, TRIALS_AT_ONCE)
            turns[i] = trials.turns + (first + i <= middle ? first + i : 0) * trials.trial_stride;
        EACH(t, count) UNROLL EACH(i, TRIALS_AT_ONCE) {
            const Phasors turn = splat_pair(turns[i] + t * trials.term_stride);
            cosines[i] = plus(cosines[i], scaled(terms[t], turn.re));
            sines[i] = plus(sines[i], scaled(terms[t], turn.im));
        }
        UNROLL EACH(i, TRIALS_AT_ONCE) {
            const int64_t j = first + i, mirrored = 2 * middle - j;
            const Phasors along = cosines[i], across = {-sines[i].im, sines[i].re};
            if (j <= middle) scores[j] += sqrt_floats(power(plus(along, across)) + TINY);
            if (j < middle) scores[mirrored] += sqrt_floats(power(minus(along, across)) + TINY);
        }
    }
}

static Floats find_frequency(Estimator *e, const EstimateJob *job, Floats guess) {
    const int64_t symbols = job->frames.symbols;
    Floats *spectrum = e->scores;
    EACH(t, symbols) e->steady[t] = times(e->measured[t], rotation(-guess * job->frames.times[t]));
    EACH(j, job->trials) spectrum[j] = splat(0);
    add_fits(e->steady, symbols, (Trials){job->trial_tones, job->trials, 2 * symbols, 2}, spectrum);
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

static Floats find_drift(Estimator *e, const EstimateJob *job, int64_t user, Floats frequency) {
    const Frames *f = &job->frames;
    const int64_t data = f->symbols - f->training, trials = job->drift_count;
    const int64_t vectors = drift_vectors(job);
    const Trials table = {e->drift_turns, trials, 2, 2 * vectors * LANES};
    EACH(d, trials) e->scores[d] = splat(0);
    for (int64_t first = 0; first < data; first += DRIFT_BLOCK) {
        int64_t count = 0;
        for (int64_t t = first; t < first + DRIFT_BLOCK && t < data; t++) {
            const Phasors undone = rotation(-frequency * f->times[f->training + t]);
            EACH(p, job->pilot_count) {
                if (!sends(job, user, t, p)) continue;
                const float cycles = drift_cycles(job, f->training + t, job->pilots[p]);
                EACH(i, vectors)
                    store_complex(e->drift_turns + 2 * (count * vectors + i) * LANES,
                                  rotation(e->drifts[i] * -cycles), LANES);
                e->terms[count++] = times(e->on_pilots[t * job->pilot_count + p], undone);
            }
        }
        add_fits(e->terms, count, table, e->scores);
    }
    EACH(d, trials)
        e->scores[d] = 2 * e->scores[d] - job->drifts[d] * job->drifts[d] / (2 * DRIFT * DRIFT);
    softmax(e->scores, trials);
    Floats drift = {0};
    EACH(d, trials) drift += e->scores[d] * job->drifts[d];
    return drift;
}

/* Takes a user's drift out of its measurements on the data symbols, and out of its training. */
static void undo_drift(Estimator *e, const EstimateJob *job, int64_t user, Floats drift) {
    const Frames *f = &job->frames;
    EACH(t, f->symbols - f->training) {
        Phasors total = {0};
        EACH(p, job->pilot_count) {
            if (!sends(job, user, t, p)) continue;
            const Floats cycles = -drift * drift_cycles(job, f->training + t, job->pilots[p]);
            total = plus(total, times(e->on_pilots[t * job->pilot_count + p], rotation(cycles)));
        }
        e->measured[f->training + t] = total;
    }
    EACH(t, f->training) EACH(k, f->used) {
        if (f->owner[t * f->used + k] != user) continue;
        const Phasors turn = rotation(-drift * drift_cycles(job, t, k));
        EACH(a, f->signal.antennas) {
            Phasors *cell = training_at(&e->group, a, t) + k;
            *cell = times(*cell, turn);
        }
    }
}
