/* The gain of each data cell: (channel + variation) times the turns of phase and clock drift.
 * The twin is reference.py. */

static void data_channel_worker(void *argument) {
    EstimatedJob *job = argument;
    const int64_t later = job->symbols - job->trained, data = job->data;
    const int64_t *places = job->data_places;
    float *row = scratch(&job->queue, (size_t)job->used * 8);
    int64_t slot;
    while (claim(&job->queue, 1, &slot)) EACH(u, job->users) EACH(a, job->antennas) EACH(t, later) {
        const int64_t sender = slot * job->users + u, symbol = job->trained + t;
        EACH_TILE(k, count, job->used) {
            const Phasors gain = cell_gain(job, sender, a, symbol, k, count);
            store_complex(row + 2 * k, times(gain, cell_turn(job, sender, symbol, k, count)),
                          (int)count);
        }
        float *out = job->out + 2 * ((sender * job->antennas + a) * later + t) * data;
        UNROLL_4 EACH(d, data) memcpy(out + 2 * d, row + 2 * places[d], 8);
    }
    free(row);
}
