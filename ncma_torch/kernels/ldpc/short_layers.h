/* The iterations of the LDPC decoder on 16-bit integers. The lanes are the checks of one layer.
 *
 * An edge writes its column's totals twice in a row, in the order of its own checks, so that the
 * next edge's cyclic shift is one unaligned load. The edges of a column take turns on three such
 * buffers. Inputs and messages are limited so that no total overflows.
 */
#define SHORT_CORE 4      /* The last layers, which are the first rows of the graph. */
#define SHORT_INPUT 8191
#define SHORT_UNIT 64     /* An LLR of 1, for the sum-product rule. */
#define SHORT_SUREST 928  /* 2 artanh(LDPC_SUREST) */
#define SHORT_REACH 215   /* ln(1 + e^-x) is about (3.36 - x)^2 / 16, and 0 beyond that. */

/* Offsets into the totals. `from` is for the first iteration, and for the others. `to` is -1
 * where nothing would read the result. */
typedef struct {
    int32_t from[2], to, last;
} Route;

typedef struct {
    Shorts tail; /* The lanes of a column's last vector that are in use. */
    const LdpcJob *job;
    int64_t vectors;
    int most; /* Of a message. */
    Shorts *messages;
    int16_t *totals;
    Route *routes;
    int32_t homes[LDPC_COLUMNS], results[LDPC_COLUMNS]; /* Each column before, and after. */
} ShortLayers;

INLINE int sum_ints(Ints v) {
    int sum = 0;
    for (int lane = 0; lane < LANES; lane++) sum += v[lane];
    return sum;
}

/* Only the first `kept` columns need a result. */
INLINE void plan_routes(ShortLayers *s, int kept) {
    const LdpcJob *job = s->job;
    const int z = job->z, edges = job->starts[job->rows], pitch = 2 * (int)s->vectors * SHORTS;
    int last[LDPC_COLUMNS], latest[LDPC_COLUMNS], seen[LDPC_COLUMNS] = {0}, degree = 1;
    for (int c = 0; c < job->columns; c++) s->homes[c] = s->results[c] = c * pitch;
    for (int e = 0; e < edges; e++) last[job->edges[e].column] = latest[job->edges[e].column] = e;
    for (int e = 0; e < edges; e++) {
        const int c = job->edges[e].column, shift = job->edges[e].shift;
        const int before = latest[c], turn = job->edges[last[c]].shift, home = s->homes[c];
        const int source = seen[c] ? s->routes[before].to : home;
        const int from = source + (shift + z - job->edges[before].shift) % z;
        /* An only edge must not shift a column within its own buffer, so it starts from another. */
        if (e == last[c] && !seen[c] && shift) s->homes[c] += job->columns * pitch;
        s->routes[e] = (Route){
            .from = {seen[c] ? from : s->homes[c] + shift, from},
            .to = home + (e == last[c] ? 0 : 1 + seen[c] % 2) * job->columns * pitch,
            .last = home + (shift + z - turn) % z};
        s->results[c] = home + (z - turn) % z, latest[c] = e;
        if (++seen[c] > degree) degree = seen[c];
    }
    for (int row = 0; row < job->rows - SHORT_CORE; row++) {
        const int e = job->starts[row + 1] - 1;
        if (e < 0 || job->edges[e].column < kept || seen[job->edges[e].column] > 1) continue;
        s->routes[e].to = -1, s->routes[e].from[1] = s->routes[e].from[0];
    }
    s->most = (INT16_MAX - SHORT_INPUT) / (degree > 6 ? degree : 7); /* Times 16, it fits too. */
    for (int i = 0; i < SHORTS; i++) s->tail[i] = (s->vectors - 1) * SHORTS + i < z ? 0xFFFF : 0;
}

/* Call it on a column's vectors backwards: the second copy replaces the first's lanes beyond z. */
INLINE void store_twice(int16_t *target, int64_t z, Shorts v) {
    memcpy(target, &v, WIDTH);
    memcpy(target + z, &v, WIDTH);
}

/* The size of the XOR's LLR, given the sizes of two bits' LLRs. */
INLINE Shorts box_plus(Shorts a, Shorts b) {
    const Shorts low = min_shorts(a, b), reach = splat_short(SHORT_REACH);
    const Shorts near = excess(reach, abs_shorts(a - b)), far = excess(reach, a + b);
    return low - ((near * near - far * far) >> 10);
}

/* These replace each input's size by its message, which still lacks the input's own sign. */
INLINE void short_sum_product(Shorts *sizes, int degree, Shorts signs, Shorts most) {
    Shorts earlier[LDPC_COLUMNS], later = min_shorts(sizes[degree - 1], most);
    earlier[0] = min_shorts(sizes[0], most);
    UNROLL for (int e = 1; e < degree - 1; e++) earlier[e] = box_plus(earlier[e - 1], sizes[e]);
    sizes[degree - 1] = earlier[degree - 2];
    UNROLL for (int e = degree - 2; e > 0; e--) {
        const Shorts own = sizes[e];
        sizes[e] = box_plus(earlier[e - 1], later);
        later = box_plus(later, own);
    }
    sizes[0] = later;
    UNROLL for (int e = 0; e < degree; e++) sizes[e] = negate_where(signs, sizes[e]);
}

INLINE void short_min_sum(Shorts *sizes, int degree, Shorts signs, Shorts most, Shorts sixteenths) {
    Shorts low = min_shorts(sizes[0], sizes[1]), next = max_shorts(sizes[0], sizes[1]);
    UNROLL for (int e = 2; e < degree; e++) {
        next = min_shorts(next, max_shorts(low, sizes[e]));
        low = min_shorts(low, sizes[e]);
    }
    const Shorts usual = negate_where(signs, (min_shorts(low, most) * sixteenths + 7) >> 4);
    const Shorts other = negate_where(signs, (min_shorts(next, most) * sixteenths + 7) >> 4);
    UNROLL for (int e = 0; e < degree; e++) sizes[e] = pick_equal(sizes[e], low, other, usual);
}

INLINE void short_layer(const ShortLayers *s, int first, int degree, int later, int exact) {
    const int64_t z = s->job->z;
    const Route *routes = s->routes + first;
    const Shorts most = splat_short(exact && s->most > SHORT_SUREST ? SHORT_SUREST : s->most);
    const Shorts sixteenths = splat_short((int)(16 * s->job->scale));
    Shorts *messages = s->messages + first * s->vectors;
    for (int64_t v = s->vectors; v--; messages += degree) {
        int16_t *const totals = s->totals + v * SHORTS;
        Shorts inputs[LDPC_COLUMNS], sizes[LDPC_COLUMNS], signs = {0};
        UNROLL for (int e = 0; e < degree; e++) {
            inputs[e] = load_shorts(totals + routes[e].from[later]) - messages[e];
            sizes[e] = abs_shorts(inputs[e]), signs ^= inputs[e];
        }
        if (exact) short_sum_product(sizes, degree, signs, most);
        else short_min_sum(sizes, degree, signs, most, sixteenths);
        UNROLL for (int e = 0; e < degree; e++) {
            if (e == degree - 1 && routes[e].to < 0) break;
            const Shorts message = negate_where(inputs[e], sizes[e]);
            messages[e] = message;
            store_twice(totals + routes[e].to, z, inputs[e] + message);
        }
    }
}

/* A layer of a known degree stays in registers. */
INLINE void short_iteration(const ShortLayers *s, int later, int exact) {
    for (int row = 0; row < s->job->rows; row++) {
        const int first = s->job->starts[row], degree = s->job->starts[row + 1] - first;
#define DEGREE(d) case d: short_layer(s, first, d, later, exact); break;
        switch (degree) {
            DEGREE(3) DEGREE(4) DEGREE(5) DEGREE(6) DEGREE(7) DEGREE(8) DEGREE(9) DEGREE(10)
            default: if (degree > 1) short_layer(s, first, degree, later, exact);
        }
#undef DEGREE
    }
}

/* In 5G, each other row only adds a parity bit of its own, which may still be wrong. */
INLINE int core_holds(const ShortLayers *s) {
    const int rows = s->job->rows;
    for (int row = rows > SHORT_CORE ? rows - SHORT_CORE : 0; row < rows; row++) {
        Shorts failed = {0}, live = s->tail;
        for (int64_t v = s->vectors; v--; live = splat_short(-1)) {
            Shorts odd = {0};
            for (int e = s->job->starts[row]; e < s->job->starts[row + 1]; e++)
                odd ^= load_shorts(s->totals + s->routes[e].last + v * SHORTS);
            failed |= odd & live;
        }
        if (any_lane((Ints)(failed >> 15) != 0)) return 0;
    }
    return 1;
}

/* The mean size of the first two columns' totals. In 5G they are not sent, so it shows progress. */
INLINE float confidence(const ShortLayers *s) {
    Ints sums = {0};
    for (int c = 0; c < 2 && c < s->job->columns; c++) {
        Shorts live = s->tail;
        for (int64_t v = s->vectors; v--; live = splat_short(-1)) {
            const Shorts sizes = abs_shorts(load_shorts(s->totals + s->results[c] + v * SHORTS));
            sums += ((Ints)(sizes & live) & 0xFFFF) + ((Ints)(sizes & live) >> 16);
        }
    }
    return (float)sum_ints(sums) / (float)(2 * s->job->z);
}
