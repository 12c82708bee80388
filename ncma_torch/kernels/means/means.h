/* Each user's mean symbol and its variance, given LLRs of independent bits: the constellation is
 * averaged over one bit after another. Each vector lane holds a cell. The twin is reference.py. */

#define SUREST 20

/* `moments` has room for I, Q and the energy of each of the user's points. */
INLINE void average_points(const float *llr, int64_t pitch, int count, int64_t bits,
                           const float *points, Floats (*moments)[3]) {
    EACH(p, INT64_C(1) << bits) {
        const Phasors point = splat_pair(points + 2 * p);
        moments[p][0] = point.re, moments[p][1] = point.im, moments[p][2] = power(point);
    }
    EACH(bit, bits) {
        const Floats belief = gather_floats((const char *)(llr + bit * pitch), 4, count);
        const Floats one = 1 / (1 + exp_floats(min_floats(splat(SUREST), belief)));
        EACH(p, INT64_C(1) << (bits - bit - 1))
            UNROLL for (int i = 0; i < 3; i++)
                moments[p][i] =
                    moments[2 * p][i] + one * (moments[2 * p + 1][i] - moments[2 * p][i]);
    }
}

static void means_worker(void *argument) {
    MeansJob *job = argument;
    Floats(*moments)[3] = scratch(&job->queue, (size_t)job->most_points * sizeof *moments);
    if (!moments) return;
    const int64_t cells = job->cells;
    int64_t slot;
    while (claim(&job->queue, 1, &slot)) {
        const float *llr = job->llr + slot * job->streams * cells, *points = job->points;
        EACH(user, job->users) {
            const int64_t bits = job->user_streams[user], row = (slot * job->users + user) * cells;
            for (int64_t k = 0; k < cells; k += LANES) {
                const int count = cells - k < LANES ? (int)(cells - k) : LANES;
                average_points(llr + k, cells, count, bits, points, moments);
                const Phasors mean = {moments[0][0], moments[0][1]};
                const Floats variance = max_floats(splat(0), moments[0][2] - power(mean));
                store_complex(job->mean + 2 * (row + k), mean, count);
                store_floats(job->variance + row + k, variance, count);
            }
            llr += bits * cells, points += 2 << bits;
        }
    }
    free(moments);
}
