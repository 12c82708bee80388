/* A finished estimate's gains in each cell, with one subcarrier to a vector lane. */

/* Goes through a row by `count` subcarriers from `k` on. The last tile overlaps the one before. */
#define EACH_TILE(k, count, used)                                                       \
    for (int64_t tile_start = 0, count = (used) < LANES ? (used) : LANES, k = 0;        \
         tile_start < (used); tile_start += LANES,                                      \
         k = tile_start + count < (used) ? tile_start : (used) - count)

INLINE Phasors pairs_at(const float *array, int64_t place, int64_t count) {
    return gather_complex((const char *)(array + 2 * place), 8, (int)count);
}

INLINE Floats floats_at(const float *array, int64_t place, int64_t count) {
    return gather_floats((const char *)(array + place), 4, (int)count);
}

static float mean_of_floats(const float *values, int64_t count, int squared) {
    Floats sums = {0};
    int64_t i = 0;
    for (; i + LANES <= count; i += LANES)
        sums += load(values + i) * (squared ? load(values + i) : splat(1));
    float sum = lane_sum(sums);
    for (; i < count; i++) sum += values[i] * (squared ? values[i] : 1);
    return sum / (float)count;
}

/* Phase and drift together. A sender is a user in one slot. */
INLINE Phasors cell_turn(const EstimatedJob *job, int64_t sender, int64_t t, int64_t k,
                         int64_t count) {
    const Phasors phase = splat_pair(job->phase + 2 * (sender * job->symbols + t));
    if (!job->drift || job->drift[sender] == 0) return phase;
    const float slope = job->drift[sender] * job->times[t] / (float)job->fft_size;
    return times(phase, rotation(floats_at(job->numbers, k, count) * slope));
}

/* Channel plus variation, without that turn. */
INLINE Phasors cell_gain(const EstimatedJob *job, int64_t sender, int64_t antenna, int64_t t,
                         int64_t k, int64_t count) {
    const int64_t line = sender * job->antennas + antenna;
    const Phasors gain = pairs_at(job->channel, line * job->used + k, count);
    if (!job->variation) return gain;
    return plus(gain, pairs_at(job->variation, (line * job->symbols + t) * job->used + k, count));
}

/* Sets the noise [antennas, used] that the repeats show, and returns the training's power. Its
 * twin is `repeat_errors` of frames/training.py. `turns` has room for each user. */
static float errors_of_repeats(const EstimatedJob *job, int64_t slot, Phasors *turns,
                               float *errors) {
    const int64_t used = job->used, cells = job->trained * used;
    const float *training = job->training + 2 * slot * job->antennas * cells;
    EACH(u, job->users)
        turns[u] = rotation(splat(job->frequency[slot * job->users + u] * (float)job->fft_size));
    EACH(a, job->antennas) EACH_TILE(k, count, used) {
        Floats sum = {0};
        EACH(r, job->repeat_count) {
            const int64_t cell = job->repeats[r] * used + k;
            Phasors turn = {splat(1)};
            EACH(u, job->users) {
                const Ints sends = power(pairs_at(job->sent_training, u * cells + cell, count)) > 0;
                turn = (Phasors){choose(sends, turns[u].re, turn.re),
                                 choose(sends, turns[u].im, turn.im)};
            }
            const Phasors first = times(pairs_at(training, a * cells + cell, count), turn);
            sum += power(minus(pairs_at(training, a * cells + cell + used, count), first));
        }
        store_floats(errors + a * used + k, sum / (float)(2 * job->repeat_count), (int)count);
    }
    return 2 * mean_of_floats(training, 2 * job->antennas * cells, 1);
}
