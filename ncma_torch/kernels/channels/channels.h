/* Takes interleaved channels apart. With a constant count, the compiler shuffles whole vectors. */

INLINE void take_apart(const ChannelsJob *job, int64_t first, int64_t count, int64_t channels) {
    for (int64_t channel = 0; channel < channels; channel++) {
        const char *restrict from = job->frames + 8 * (first * channels + channel);
        char *restrict to = job->rows + channel * job->pitch + 8 * first;
        for (int64_t i = 0; i < count; i++) memcpy(to + 8 * i, from + 8 * channels * i, 8);
    }
}

static void channels_worker(void *argument) {
    ChannelsJob *job = argument;
    int64_t first, count;
    while ((count = claim(&job->queue, 1024, &first)))
        if (job->channels == 2) take_apart(job, first, count, 2);
        else if (job->channels == 4) take_apart(job, first, count, 4);
        else take_apart(job, first, count, job->channels);
}
