/* How the demappers read an observation: ahead of its use, and whitened where that matters. */

/* Fetches the cells two symbols on, which may be in the next slot. */
INLINE void look_ahead(const Cells *c, const int64_t *order, int64_t users, int64_t slot, int64_t t,
                       int64_t k) {
    if ((t += 2) >= c->symbols) t -= c->symbols, slot++;
    for (int i = 0; slot < c->slots && i < LANES; i += 8)
        prefetch_cells(c, order, users, c->antennas, slot, t, k + i);
}

static int is_distorted(const DemapJob *job, int64_t slot, int64_t start, int64_t stop) {
    const Cells *c = &job->cells;
    if (!job->gain) return 0;
    int found = 0;
    for (int64_t u = slot * c->users; u < (slot + 1) * c->users; u++)
        found |= job->level[u] > 0 || job->gain[u] != 1;
    for (int64_t k = start; k < (job->rest.stride[2] ? stop : start + 1); k++)
        EACH(a, c->antennas) EACH(t, c->symbols)
            found |= *(const float *)(cell(&job->rest, slot, t, k) + a * job->rest.stride[3]) != 1;
    return found;
}

INLINE void whiten_cells(const DemapJob *job, const int64_t *order, int64_t users, int64_t antennas,
                         int64_t slot, int64_t t, int64_t k, int count, Phasors *restrict v) {
    read_cells(&job->cells, order, users, antennas, slot, t, k, count, v);
    UNROLL_4 EACH(a, antennas) {
        const char *rest = cell(&job->rest, slot, t, k) + a * job->rest.stride[3];
        const Floats scale = 1 / sqrt_floats(gather_floats(rest, job->rest.stride[2], count));
        UNROLL_4 EACH(u, users + 1) v[u * antennas + a] = scaled(v[u * antennas + a], scale);
    }
    whiten_vectors(v, order, users, antennas, job->level + slot * users, job->gain + slot * users);
}

/* `read_cells` for a distorted slot. The usual size gets its own unrolled copy. */
static __attribute__((noinline)) void read_whitened(const DemapJob *job, const int64_t *order,
                                                    int64_t slot, int64_t t, int64_t k, int count,
                                                    Phasors *restrict v) {
    if (job->cells.users == 3 && job->cells.antennas == 2)
        whiten_cells(job, order, 3, 2, slot, t, k, count, v);
    else
        whiten_cells(job, order, job->cells.users, job->cells.antennas, slot, t, k, count, v);
}
