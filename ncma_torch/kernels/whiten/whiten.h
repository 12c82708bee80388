/* Multiplies y and h by W, where W^H W is the inverse of diag(noise) + the sum of level h h^H
 * over the users. Each vector lane holds a subcarrier. The twin is reference.py. */

/* With this weight, `shrink` applies (I + level g g^H)^(-1/2). */
INLINE Floats shrinking(const Phasors *g, Floats level, int64_t antennas) {
    const Floats root = sqrt_floats(1 + level * energy(g, antennas));
    return level / (root * (1 + root));
}

/* `v` may be `g` itself. */
INLINE void shrink(Phasors *v, const Phasors *g, Floats weight, int64_t antennas) {
    const Phasors along = scaled(inner(g, v, antennas), weight);
    UNROLL_4 EACH(a, antennas) v[a] = minus(v[a], times(g[a], along));
}

/* `v` is what `read_cells` gives for this `order`, and the levels and gains are one slot's. */
INLINE void whiten_vectors(Phasors *v, const int64_t *order, int64_t users, int64_t antennas,
                           const float *levels, const float *gains) {
    UNROLL_4 EACH(u, users) {
        const float level = levels[order ? order[u] : u];
        if (!(level > 0)) continue;
        Phasors *g = v + u * antennas;
        const Floats weight = shrinking(g, splat(level), antennas);
        UNROLL_4 EACH(i, users + 1) if (i != u) shrink(v + i * antennas, g, weight, antennas);
        shrink(g, g, weight, antennas);
    }
    UNROLL_4 EACH(u, users) UNROLL_4 EACH(a, antennas)
        v[u * antennas + a] = scaled(v[u * antennas + a], splat(gains[order ? order[u] : u]));
}

INLINE void whiten_items(WhitenJob *job, int64_t users, int64_t antennas, Phasors *v) {
    const int64_t width = job->cells.subcarriers, grid = job->cells.symbols * width;
    int64_t slot;
    while (claim(&job->queue, 1, &slot)) EACH(t, job->cells.symbols)
        for (int64_t k = 0; k < width; k += LANES) {
            const int count = width - k < LANES ? (int)(width - k) : LANES;
            read_cells(&job->cells, NULL, users, antennas, slot, t, k, count, v);
            whiten_vectors(v, NULL, users, antennas, job->level + slot * users,
                           job->gain + slot * users);
            UNROLL_4 EACH(a, antennas) {
                float *y = job->y + 2 * ((slot * antennas + a) * grid + t * width + k);
                store_complex(y, v[users * antennas + a], count);
                UNROLL_4 EACH(u, users) {
                    const int64_t sender = slot * users + u;
                    float *h = job->h + 2 * ((sender * antennas + a) * grid + t * width + k);
                    store_complex(h, v[u * antennas + a], count);
                }
            }
        }
}

static void whiten_worker(void *argument) {
    WhitenJob *job = argument;
    const int64_t users = job->cells.users, antennas = job->cells.antennas;
    if (users == 3 && antennas == 2) { /* The usual size gets its own unrolled copy. */
        Phasors few[8];
        whiten_items(job, 3, 2, few);
        return;
    }
    Phasors *v = scratch(&job->queue, (size_t)((users + 1) * antennas) * sizeof *v);
    if (v) whiten_items(job, users, antennas, v);
    free(v);
}
