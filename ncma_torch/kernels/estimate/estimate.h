/* Demodulates frames from raw samples, and estimates each user's channel, frequency offset,
 * clock drift and phase, and the noise. Channel and phase each need the other, so they are found
 * in turn. The gain on symbol t and subcarrier k is then
 *
 *     h(t, k) = channel(k) phase(t) exp(2 pi j drift time(t) k / FFT size)
 *
 * Each vector lane holds a slot. The twin is reference.py, which also serves shared pilots and
 * training that does not repeat. */
#include "estimator.h"
#include "noise.h"
#include "smoothing.h"
#include "tracking.h"

/* Keeps one antenna's training and pilots, and writes out its training and data. */
static void read_antenna(Estimator *e, const EstimateJob *job, int64_t antenna) {
    Group *g = &e->group;
    const Frames *f = g->frames;
    const int64_t data = f->symbols - f->training, width = job->data_count;
    read_training(g, antenna);
    const int64_t known = 2 * f->training * f->used;
    write_group(g, job->training, f->signal.antennas * known, antenna * known, known,
                training_at(g, antenna, 0));
    EACH(t, data) {
        const Phasors *spectrum = demodulate(g, f->training + t);
        const int64_t line = antenna * data + t;
        EACH(p, job->pilot_count)
            e->tones[line * job->pilot_count + p] = spectrum[g->places[job->pilots[p]]];
        EACH(k, width) e->row[k] = spectrum[g->places[job->data[k]]];
        write_group(g, job->y, 2 * f->signal.antennas * data * width, 2 * line * width, 2 * width,
                    e->row);
    }
}

/* Multiplies out one slot's channel, phase and drift, which have been written, into its `h`. */
static void write_h(Estimator *e, const EstimateJob *job, int64_t slot) {
    const Frames *f = &job->frames;
    const int64_t antennas = f->signal.antennas, data = f->symbols - f->training;
    const int64_t width = job->data_count, vectors = (width + LANES - 1) / LANES;
    Phasors *gains = e->raw, *turns = e->row; /* [antennas, vectors] and [vectors] */
    memset(gains, 0, (size_t)(antennas * vectors) * sizeof *gains);
    EACH(user, f->users) {
        const int64_t sender = slot * f->users + user;
        const float *channel = job->channel + 2 * sender * antennas * f->used;
        const float *phase = job->phase + 2 * (sender * f->symbols + f->training);
        EACH(a, antennas) EACH(k, width) {
            const float *value = channel + 2 * (a * f->used + job->data[k]);
            float *gain = (float *)(gains + a * vectors + k / LANES) + k % LANES;
            gain[0] = value[0], gain[LANES] = value[1];
        }
        EACH(t, data) {
            const Phasors common = splat_pair(phase + 2 * t);
            const float slope = job->drift[sender] * f->times[f->training + t] / (float)f->size;
            EACH(i, vectors)
                turns[i] = slope != 0 ? times(common, rotation(e->numbers[i] * slope)) : common;
            EACH(a, antennas) {
                float *out = job->h + 2 * ((sender * antennas + a) * data + t) * width;
                EACH(i, vectors) {
                    const int64_t left = width - i * LANES;
                    store_complex(out + 2 * i * LANES, times(gains[a * vectors + i], turns[i]),
                                  left < LANES ? (int)left : LANES);
                }
            }
        }
    }
}

static void estimate_group(Estimator *e, const EstimateJob *job) {
    Group *g = &e->group;
    const Frames *f = g->frames;
    const int64_t antennas = f->signal.antennas, cells = antennas * f->used;
    const Wander wander = wander_of(job);
    EACH(a, antennas) read_antenna(e, job, a);
    Floats signal = {0};
    EACH(i, cells * f->training) signal += power(g->training[i]);
    signal /= (float)(cells * f->training);
    repeat_frequency(g);
    noise_from_repeats(e, signal);
    EACH(user, f->users) {
        Phasors *phase = e->phase + user * f->symbols;
        EACH(t, f->training) phase[t] = rotation(g->frequency[user] * f->times[t]);
        find_channel(e, job, user, 0);
        measure_phase(e, job, user);
        g->frequency[user] = find_frequency(e, job, g->frequency[user]);
        e->drift[user] = splat(0);
        if (job->drift_count) {
            e->drift[user] = find_drift(e, job, user, g->frequency[user]);
            undo_drift(e, job, user, e->drift[user]);
            g->frequency[user] = find_frequency(e, job, g->frequency[user]);
        }
        smooth_wander(&wander, e->measured, g->frequency[user], e->others, phase);
        find_channel(e, job, user, 1);
    }
    noise_from_residuals(e, signal);

#define WRITE(matrix, width, vectors) write_group(g, matrix, width, 0, width, vectors)
    WRITE(job->tones, 2 * antennas * (f->symbols - f->training) * job->pilot_count, e->tones);
    WRITE(job->channel, 2 * f->users * cells, e->channel);
    WRITE(job->phase, 2 * f->users * f->symbols, e->phase);
    WRITE(job->frequency, f->users, g->frequency);
    WRITE(job->drift, f->users, e->drift);
    WRITE(job->noise, cells, e->noise);
#undef WRITE
    EACH(lane, g->count) write_h(e, job, g->first + lane);
}

static void estimate_worker(void *argument) {
    EstimateJob *job = argument;
    Estimator e;
    const Arena arena = LAY_OUT(&job->queue, lay_out_estimator, &e, job);
    if (!arena.memory) return;
    while (next_group(&e.group, &job->queue)) estimate_group(&e, job);
    free(arena.memory);
}
