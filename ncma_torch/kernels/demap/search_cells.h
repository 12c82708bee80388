/* From a vector of cells to the tables of the search. */

/* Givens rotations, which keep all distances, make the channel upper triangular. Row r then holds
 * only the users from r on, and the first diagonal entry is real. */
static void triangulate(Phasors *columns, int users, int64_t antennas) {
    EACH(u, users) for (int64_t a = u + (antennas > 1); a < antennas; a++) {
        Phasors *v = columns + u * antennas;
        const Phasors low = a > u ? v[a] : (Phasors){{0}}; /* A lone antenna is only turned. */
        const Floats total = power(v[u]) + power(low);
        const Ints empty = total < 1e-36f;
        const Floats scale = choose(empty, splat(0), 1 / sqrt_floats(total));
        const Phasors c = {choose(empty, splat(1), v[u].re * scale), v[u].im * scale};
        const Phasors s = scaled(low, scale);
        for (; v <= columns + users * antennas; v += antennas) {
            const Phasors top = v[u], bottom = v[a];
            v[a] = minus(times(bottom, c), times(top, s));
            v[u] = plus(times_conjugate(top, c), times_conjugate(bottom, s));
        }
    }
}

static void fade_users(Search *s, int64_t antennas, int apart) {
    const Phasors *columns = s->columns;
    EACH(row, s->rows) s->user[s->users].rest[row] = columns[s->users * antennas + row];
    for (int u = s->inner_users; u < s->users; u++) {
        const SearchUser *user = s->user + u;
        for (int row = 0; row <= u && row < s->rows; row++) EACH(m, 1 << user->streams)
            user->faded[m * s->rows + row] =
                times(columns[u * antennas + row], splat_pair(user->points + 2 * m));
    }
    if (apart) {
        const int half = s->inner_streams / 2;
        const float *x = s->user[0].points;
        EACH(m, 1 << half)
            s->inner[m] = (Phasors){columns->re * x[2 * m], columns->re * x[(2 * m << half) + 1]};
        return;
    }
    EACH(row, s->inner_rows) {
        Phasors *sums = s->inner + (row << s->inner_streams);
        sums[0] = (Phasors){{0}};
        EACH(u, s->inner_users) {
            const SearchUser *user = s->user + u;
            const Phasors gain = u < row ? (Phasors){{0}} : columns[u * antennas + row];
            for (int m = (1 << user->streams) - 1; m >= 0; m--) {
                const Phasors x = times(gain, splat_pair(user->points + 2 * m));
                EACH(i, 1 << user->first) sums[(m << user->first) + i] = plus(sums[i], x);
            }
        }
    }
}

INLINE int lies_within(unsigned mask, int first, int streams) {
    return !(mask & ~(((1u << streams) - 1) << first));
}

/* Whether the inner user's I and Q can be searched one after the other in this slot. */
static int rails_apart(const DemapJob *job, const Search *s, int64_t slot) {
    const int half = s->inner_streams / 2;
    int apart = s->square && s->singles;
    EACH(row, job->prior_rows) {
        const unsigned mask = sorted_mask(s, job->prior_masks[slot * job->prior_rows + row]);
        apart &= !(mask % (1u << 2 * half)) || lies_within(mask, 0, half) ||
                 lies_within(mask, half, half);
    }
    return apart;
}

/* Adds a prior to the costs of some streams' points, if it is about those streams alone. */
static int charge(const SearchPrior *prior, int first, int streams, Floats *cost) {
    if (!lies_within(prior->mask, first, streams)) return 0;
    EACH(m, 1 << streams) cost[m] += prior->cost[__builtin_parity(prior->mask >> first & m)];
    return 1;
}

static void charge_priors(const DemapJob *job, Search *s, int64_t slot, int64_t place, int count,
                          int apart) {
    const int half = s->inner_streams / 2;
    memset(s->inner_cost, 0, (size_t)WIDTH << (apart ? half + 1 : s->inner_streams));
    for (int u = s->inner_users; u < s->users; u++)
        memset(s->user[u].cost, 0, (size_t)WIDTH << s->user[u].streams);
    s->across = 0;
    for (int64_t row = slot * job->prior_rows; row < (slot + 1) * job->prior_rows; row++) {
        SearchPrior *prior = s->priors + s->across;
        if (!(prior->mask = sorted_mask(s, job->prior_masks[row]))) continue;
        read_prior(job, row, place, count, prior->cost);
        const SearchUser *user = s->user + s->owner[__builtin_ctz(prior->mask)];
        if (user >= s->user + s->inner_users)
            s->across += !charge(prior, user->first, user->streams, user->cost);
        else if (!apart)
            s->across += !charge(prior, 0, s->inner_streams, s->inner_cost);
        else if (!charge(prior, 0, half, s->inner_cost))
            charge(prior, half, half, s->inner_cost + (1 << half));
    }
}
