/* The mean squared error of the training on each antenna and subcarrier, which tells the noise.
 * Before the Wiener filter it is measured between repeated symbols, and afterwards against the
 * new gains. The twin is `follow_pilots` of reference.py. */

static void repeat_errors_worker(void *argument) {
    EstimatedJob *job = argument;
    Phasors *turns = scratch(&job->queue, (size_t)job->users * sizeof *turns);
    int64_t slot;
    while (claim(&job->queue, 1, &slot))
        job->more[slot] =
            errors_of_repeats(job, slot, turns, job->out + slot * job->antennas * job->used);
    free(turns);
}

static void training_errors_worker(void *argument) {
    EstimatedJob *job = argument;
    const int64_t used = job->used, trained = job->trained;
    int64_t slot;
    while (claim(&job->queue, 1, &slot)) EACH(a, job->antennas) EACH_TILE(k, count, used) {
        const int64_t line = slot * job->antennas + a;
        Floats sum = {0};
        EACH(t, trained) {
            Phasors left = pairs_at(job->training, (line * trained + t) * used + k, count);
            EACH(u, job->users) {
                const int64_t sender = slot * job->users + u;
                const int64_t cell = (u * trained + t) * used + k;
                const Phasors sent = times(pairs_at(job->sent_training, cell, count),
                                           cell_turn(job, sender, t, k, count));
                left = minus(left, times(cell_gain(job, sender, a, t, k, count), sent));
            }
            sum += power(left);
        }
        store_floats(job->out + line * used + k, sum / (float)trained, (int)count);
    }
}
