/* The leaves of the search for a square inner user, whose I and Q do not interfere.
 *
 * A twig is that user with the first few streams of the next one.
 */
#define RAIL_VALUES 13 /* All points, and then both halves of each of up to six streams. */

/* The values for each point of the next user, with `half` streams on each rail. */
INLINE void search_rails(const Search *s, unsigned p, int half, int how,
                         Floats values[restrict RAIL_VALUES][LEAF]) {
    const SearchUser *next = s->user + 1;
    const Phasors nothing = {{0}}, *faded = &nothing;
    const Floats *cost = &nothing.re;
    const int rows = s->rows, levels = 1 << half;
    if (s->users > 1) {
        const unsigned first = p >> 2 * half & ((1u << next->streams) - 1);
        faded = next->faded + first * rows, cost = next->cost + first;
    }
    const SearchUser *above = next + (s->users > 1);
    for (int m = 0; m < 1 << s->twig; m++, faded += rows, p += 1u << 2 * half) {
        Floats distance = above->distance + cost[m];
        if (rows > 1) distance += power(minus(above->rest[1], faded[1]));
        EACH(i, s->across) distance += s->priors[i].cost[__builtin_parity(s->priors[i].mask & p)];
        const Phasors rest = minus(above->rest[0], faded[0]);
        Halves re[8], im[8];
        UNROLL for (int i = 0; i < levels; i++) {
            const Phasors error = minus(rest, s->inner[i]);
            re[i].zero = error.re * error.re + s->inner_cost[i];
            im[i].zero = error.im * error.im + s->inner_cost[levels + i];
        }
        reduce_halves(re, half, how), reduce_halves(im, half, how);
        const Floats best_re = distance + re[0].zero, best_im = distance + im[0].zero;
        values[0][m] = best_re + im[0].zero;
        UNROLL for (int i = 0; i < half; i++) {
            values[2 * i + 1][m] = re[1 << i].zero + best_im;
            values[2 * i + 2][m] = re[1 << i].one + best_im;
            values[2 * (half + i) + 1][m] = im[1 << i].zero + best_re;
            values[2 * (half + i) + 2][m] = im[1 << i].one + best_re;
        }
    }
}

/* Merges values over all points of some streams, and over the halves of the first `kept`. */
INLINE void merge_points(const Floats *values, int streams, int kept, int how, Halves *out) {
    Halves halves[LEAF];
    UNROLL for (int m = 0; m < 1 << streams; m++) halves[m].zero = values[m];
    reduce_halves(halves, streams, how);
    out[0].zero = halves[0].zero;
    UNROLL for (int i = 0; i < kept; i++) out[1 + i] = halves[1 << i];
}

INLINE void search_twig(const Search *s, unsigned p, int how, Halves *restrict out) {
    const int inner = s->inner_streams, twig = s->twig;
    Floats values[RAIL_VALUES][LEAF];
    Halves merged[RAIL_VALUES][LEAF_STREAMS + 1];
    if (inner == 4)
        search_rails(s, p, 2, how, values);
    else
        search_rails(s, p, 3, how, values);
    EACH(v, 2 * inner + 1) {
        if (twig == 4 && v && !s->mixed) merge_points(values[v], 4, 0, how, merged[v]);
        else if (twig == 4) merge_points(values[v], 4, 4, how, merged[v]);
        else if (twig == 2) merge_points(values[v], 2, 2, how, merged[v]);
        else if (twig == 1) merge_points(values[v], 1, 1, how, merged[v]);
        else merged[v][0].zero = values[v][0];
    }
    const int16_t *place = s->level[inner + twig].place;
    EACH(i, inner) {
        const Halves *a = merged[2 * i + 1], *b = merged[2 * i + 2];
        out[1 + i] = (Halves){a[0].zero, b[0].zero};
        for (int j = 1; s->mixed && j <= twig; j++) /* An unwanted XOR has place 0. */
            out[place[1 << i | 1 << (inner + j - 1)]] =
                (Halves){merge(a[j].zero, b[j].one, how), merge(a[j].one, b[j].zero, how)};
    }
    out[0].zero = merged[0][0].zero;
    EACH(j, twig) out[1 + inner + j] = merged[0][1 + j];
}
