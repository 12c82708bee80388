/* Takes interleaved channels apart, two at a time: the compiler then shuffles whole vectors. */

typedef uint64_t Sample __attribute__((aligned(4), may_alias));

INLINE void take_two(const Sample *restrict from, Sample *restrict one, Sample *restrict other,
                     int64_t count, int64_t channels) {
    EACH(i, count) one[i] = from[channels * i], other[i] = from[channels * i + 1];
}

static void channels_worker(void *argument) {
    ChannelsJob *job = argument;
    const int64_t channels = job->channels;
    int64_t first, count;
    while ((count = claim(&job->queue, 1 + (1 << 16) / channels, &first)))
        for (int64_t channel = 0; channel < channels; channel += 2) {
            const int64_t row = channel - (channel + 1 == channels); /* An odd one comes twice. */
            const Sample *from = (const Sample *)job->frames + first * channels + row;
            Sample *one = (Sample *)(job->rows + row * job->pitch) + first;
            Sample *other = (Sample *)(job->rows + (row + 1) * job->pitch) + first;
            if (channels == 2) take_two(from, one, other, count, 2);
            else take_two(from, one, other, count, channels);
        }
}
