/* Linear equalisation, one subcarrier to a vector lane. Its twin is reference.py. */

#define FORCING 1e6f

/* `v` holds what `read_cells` gives, with the wanted user first; `w` gets the filter. */
INLINE void find_filter(const Phasors *v, int64_t users, int64_t antennas, int forcing,
                        Phasors *directions, Phasors *w) {
    Floats weights[MAX_USERS];
    const Floats level = forcing ? FORCING / (energy(v, users * antennas) + TINY) : splat(1);
    UNROLL_4 EACH(a, antennas) w[a] = v[a];
    UNROLL_4 EACH(u, users - 1) {
        Phasors *g = directions + u * antennas;
        UNROLL_4 EACH(a, antennas) g[a] = v[(u + 1) * antennas + a];
        UNROLL_4 EACH(i, u) shrink(g, directions + i * antennas, weights[i], antennas);
        weights[u] = shrinking(g, level, antennas);
        shrink(w, g, weights[u], antennas);
    }
    UNROLL_4 for (int64_t u = users - 2; u >= 0; u--)
        shrink(w, directions + u * antennas, weights[u], antennas);
    Floats variance = energy(w, antennas) + 1e-36f;
    UNROLL_4 EACH(u, users - 1) variance += power(inner(w, v + (u + 1) * antennas, antennas));
    const Floats scale = 1 / sqrt_floats(variance);
    UNROLL_4 EACH(a, antennas) w[a] = scaled(w[a], scale);
}

/* `order` lists the wanted user and those who interfere. `v` has room for 2 users + 1 vectors. */
INLINE void equalise_slot(const EqualiseJob *job, int64_t item, const int64_t *order, int64_t users,
                          int64_t antennas, Phasors *v) {
    const int64_t width = job->cells.subcarriers, symbols = job->cells.symbols;
    Phasors *y = v + users * antennas, *w = y + antennas;
    EACH(t, symbols) for (int64_t k = 0; k < width; k += LANES) {
        const int count = width - k < LANES ? (int)(width - k) : LANES;
        const int64_t place = 2 * ((item * symbols + t) * width + k);
        read_cells(&job->cells, order, users, antennas, job->slots[item], t, k, count, v);
        prefetch_cells(&job->cells, order, users, antennas, job->slots[item], t + 2, k);
        find_filter(v, users, antennas, job->forcing, w + antennas, w);
        store_complex(job->y + place, inner(w, y, antennas), count);
        store_complex(job->h + place, inner(w, v, antennas), count);
    }
}

static void equalise_worker(void *argument) {
    EqualiseJob *job = argument;
    const int64_t all = job->cells.users, antennas = job->cells.antennas;
    Phasors few[14];
    Phasors *many = scratch(&job->queue, (size_t)((2 * all + 1) * antennas) * sizeof *many);
    int64_t item, order[MAX_USERS] = {job->user};
    while (claim(&job->queue, 1, &item)) {
        int64_t users = 1;
        EACH(u, all) if (u != job->user && job->others[item * all + u]) order[users++] = u;
        /* The usual sizes get their own unrolled copies. */
        if (antennas == 2 && users == 1) equalise_slot(job, item, order, 1, 2, few);
        else if (antennas == 2 && users == 2) equalise_slot(job, item, order, 2, 2, few);
        else if (antennas == 2 && users == 3) equalise_slot(job, item, order, 3, 2, few);
        else equalise_slot(job, item, order, users, antennas, many);
    }
    free(many);
}
