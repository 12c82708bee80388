/* The joint LLRs of many streams, without a table of all joint points. Nothing is approximated.
 *
 * With a triangular channel, the distance is a sum with one term for each user. The search walks
 * the tree of the outer users' points, and takes all points of the inner users at each leaf. As
 * soon as two neighbouring groups of points are done, it joins them, for the wanted XORs only.
 */
#include "search_plan.h"
#include "search_cells.h"
#include "search_rails.h"

/* Goes down the tree to user `u`'s part of joint point `p`. Returns what its own priors cost. */
INLINE Floats descend(Search *s, int u, unsigned p) {
    SearchUser *user = s->user + u;
    const int m = p >> user->first & ((1u << user->streams) - 1), rows = s->rows;
    const Phasors *faded = user->faded + m * rows;
    Floats distance = user[1].distance + user->cost[m];
    if (u < rows) distance += power(minus(user[1].rest[u], faded[u]));
    user->distance = distance;
    user->rest[0] = minus(user[1].rest[0], faded[0]);
    for (int row = 1; row < u && row < rows; row++)
        user->rest[row] = minus(user[1].rest[row], faded[row]);
    return user->cost[m];
}

/* Any block of points, from `p` on. The level takes `size` of its XORs. */
INLINE void search_block(const Search *s, unsigned p, int size, int how, Halves *out) {
    const SearchUser *above = s->user + s->inner_users;
    const unsigned first = p % (1u << s->inner_streams);
    Floats distance[LEAF];
    UNROLL for (int m = 0; m < LEAF; m++) distance[m] = above->distance + s->inner_cost[first + m];
    EACH(row, s->inner_rows) {
        const Phasors *faded = s->inner + (row << s->inner_streams) + first;
        UNROLL for (int m = 0; m < LEAF; m++) {
            const Phasors error = minus(above->rest[row], faded[m]);
            distance[m] = distance[m] + error.re * error.re + error.im * error.im;
        }
    }
    for (const SearchPrior *prior = s->priors; prior < s->priors + s->across; prior++) {
        const int odd = __builtin_parity(prior->mask & p);
        UNROLL for (int m = 0; m < LEAF; m++) /* The constant holds the parities of 0 to 15. */
            distance[m] += prior->cost[odd ^ (0x6996 >> (prior->mask & m) & 1)];
    }
    Halves halves[LEAF];
    UNROLL for (int m = 0; m < LEAF; m++) halves[m].zero = distance[m];
    reduce_halves(halves, LEAF_STREAMS, how);
    out[0].zero = halves[0].zero;
    UNROLL for (int i = 1; i < size; i++) out[i] = halves[LEAF_XORS[i]];
}

/* From the two groups of level `n` to one of the next. */
INLINE void join_level(const SearchLevel *level, int n, int how, Halves *restrict out) {
    const Floats *a = (const Floats *)level->halves[0], *b = (const Floats *)level->halves[1];
    out[0].zero = merge(a[0], b[0], how);
    out[n + 1] = (Halves){a[0], b[0]};
    for (int i = 1; i <= n; i++)
        out[i] = (Halves){merge(a[2 * i], b[2 * i], how), merge(a[2 * i + 1], b[2 * i + 1], how)};
    const int16_t *source = level[1].source;
    for (int i = n + 2, size = level[1].size; i < size; i++) {
        const int64_t j = source[i];
        out[i] = (Halves){merge(a[j & ~1], b[j], how), merge(a[j | 1], b[j ^ 1], how)};
    }
}

/* Fills the top level. A branch that contradicts a known bit in every lane is not entered. */
INLINE void search_points(Search *s, int apart, int priors, int how) {
    const int leaf = apart ? s->inner_streams + s->twig : LEAF_STREAMS;
    const int lowest = apart ? 2 : s->inner_users;
    const unsigned points = 1u << s->streams;
    for (unsigned p = 0; p < points;) {
        int u = s->owner[__builtin_ctz(p | points)];
        for (; u >= lowest; u--) {
            const Floats cost = descend(s, u, p);
            if (priors && u > s->inner_users && !any_lane(cost < HUGE_PRIOR)) break;
        }
        int n = u >= lowest ? s->user[u].first : leaf;
        Halves *out = s->level[n].halves[p >> n & 1];
        if (u >= lowest)
            EACH(i, s->level[n].size) out[i] = (Halves){s->user[u].distance, s->user[u].distance};
        else if (apart)
            search_twig(s, p, how, out);
        else if (s->singles)
            search_block(s, p, LEAF_STREAMS + 1, how, out);
        else
            search_block(s, p, LEAF, how, out);
        const unsigned done = p;
        for (p += 1u << n; done >> n & 1; n++)
            join_level(s->level + n, n, how, s->level[n + 1].halves[done >> (n + 1) & 1]);
    }
}

static void search_span(const DemapJob *job, Search *s, int64_t slot, int64_t start) {
    const Cells *c = &job->cells;
    const int64_t width = c->subcarriers, pitch = c->symbols * width;
    const int64_t stop = start + DEMAP_SPAN < width ? start + DEMAP_SPAN : width;
    const int apart = rails_apart(job, s, slot), priors = job->prior_rows > 0;
    const int distorted = is_distorted(job, slot, start, stop);
    const Halves *top = s->level[s->streams].halves[0];
    EACH(t, c->symbols) for (int64_t k = start; k < stop; k += LANES) {
        const int count = stop - k < LANES ? (int)(stop - k) : LANES;
        float *out = job->llr + slot * job->equations * pitch + t * width + k;
        if (distorted)
            read_whitened(job, s->order, slot, t, k, count, s->columns);
        else
            read_cells(c, s->order, s->users, c->antennas, slot, t, k, count, s->columns);
        look_ahead(c, s->order, s->users, slot, t, k);
        triangulate(s->columns, s->users, c->antennas);
        fade_users(s, c->antennas, apart);
        if (priors || (t == 0 && k == start))
            charge_priors(job, s, slot, t * width + k, count, apart);
        if (job->exact)
            search_points(s, apart, priors, SOFT_LEAST);
        else
            search_points(s, apart, priors, LEAST);
        EACH(e, job->equations)
            store_floats(out + e * pitch, top[s->wanted[e]].one - top[s->wanted[e]].zero, count);
    }
}

static void demap_search_worker(void *argument) {
    DemapJob *job = argument;
    Search *s = scratch(&job->queue, sizeof *s + (size_t)job->equations * sizeof *s->wanted);
    if (!s) return;
    memset(s, 0, sizeof *s);
    s->wanted = (int16_t *)(s + 1);
    sort_users(job, s);
    plan_levels(job, s);
    const Arena arena = LAY_OUT(&job->queue, lay_out_search, s, job);
    const int64_t spans = (job->cells.subcarriers + DEMAP_SPAN - 1) / DEMAP_SPAN;
    int64_t item;
    while (claim(&job->queue, 1, &item))
        search_span(job, s, item / spans, item % spans * DEMAP_SPAN);
    free(arena.memory), free(s);
}
