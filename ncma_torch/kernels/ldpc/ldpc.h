/* Layered min-sum. The lanes are the checks of one layer, so each frame stops by itself.
 *
 * A column's totals are stored twice in a row, turned as the last layer left them. Any cyclic shift
 * is then one unaligned load.
 */
#define LDPC_LIMIT 1e30f

typedef struct {
    const LdpcJob *job;
    int64_t vectors, pitch; /* Vectors that hold z values; floats between columns. */
    float *totals;
    Floats *messages; /* [edges, vectors] */
    int32_t turns[LDPC_COLUMNS];
} Layers;

INLINE void store_vector(float *target, Floats v) { memcpy(target, &v, WIDTH); }

/* The totals of an edge's column, in the order of its row's checks. */
INLINE const float *edge_totals(const Layers *s, LdpcEdge edge) {
    const int32_t ahead = edge.shift - s->turns[edge.column];
    return s->totals + edge.column * s->pitch + (ahead < 0 ? ahead + s->job->z : ahead);
}

INLINE void update_layer(Layers *s, int row) {
    const LdpcJob *job = s->job;
    const int first = job->starts[row], degree = job->starts[row + 1] - first;
    const int64_t vectors = s->vectors, z = job->z;
    const Floats scale = splat(job->scales[row]), limit = splat(LDPC_LIMIT);
    Floats *const messages = s->messages + first * vectors;
    Floats least[vectors], second[vectors];
    Ints signs[vectors];
    const float *from[LDPC_COLUMNS];
    float *to[LDPC_COLUMNS];
    for (int e = 0; e < degree; e++) {
        const LdpcEdge edge = job->edges[first + e];
        from[e] = edge_totals(s, edge), to[e] = s->totals + edge.column * s->pitch;
        s->turns[edge.column] = edge.shift;
    }
    for (int64_t v = 0; v < vectors; v++) {
        Floats low = splat(INFINITY), next = low;
        Ints sign = {0};
        for (int e = 0; e < degree; e++) {
            const Floats input = load(from[e] + v * LANES) - messages[e * vectors + v];
            messages[e * vectors + v] = input;
            next = min_floats(next, max_floats(low, magnitude(input)));
            low = min_floats(low, magnitude(input));
            sign ^= (Ints)input;
        }
        least[v] = low, second[v] = next, signs[v] = sign;
    }
    /* Backwards, so that the second copy replaces the lanes beyond z of the first. */
    for (int64_t v = vectors; v--;) {
        const Floats low = least[v], usual = min_floats(scale * low, limit);
        const Floats other = min_floats(scale * second[v], limit);
        const Ints sign = signs[v];
        for (int e = 0; e < degree; e++) {
            const Floats input = messages[e * vectors + v];
            const Floats size = choose(magnitude(input) == low, other, usual);
            const Floats message = (Floats)((Ints)size | ((sign ^ (Ints)input) & INT32_MIN));
            messages[e * vectors + v] = message;
            store_vector(to[e] + v * LANES, input + message);
            store_vector(to[e] + v * LANES + z, input + message);
        }
    }
}

INLINE int checks_hold(const Layers *s) {
    const LdpcJob *job = s->job;
    Ints lane;
    for (int i = 0; i < LANES; i++) lane[i] = i;
    for (int row = 0; row < job->rows; row++)
        for (int32_t i = 0; i < job->z; i += LANES) {
            Ints odd = {0};
            for (int e = job->starts[row]; e < job->starts[row + 1]; e++)
                odd ^= load(edge_totals(s, job->edges[e]) + i) < splat(0);
            if (any_lane(odd & (lane < job->z - i))) return 0;
        }
    return 1;
}

/* Returns 0 if the frame holds NaN. */
INLINE int start_layers(Layers *s, const float *llr) {
    const LdpcJob *job = s->job;
    const int64_t z = job->z;
    Ints nan = {0};
    for (int c = 0; c < job->columns; c++) {
        float *column = s->totals + c * s->pitch;
        memcpy(column, llr + c * z, (size_t)z * 4);
        for (int64_t i = 0; i < z; i += LANES) {
            const Floats v = load(column + i);
            nan |= v != v;
            store_vector(column + i, max_floats(min_floats(v, splat(LDPC_LIMIT)), splat(-LDPC_LIMIT)));
        }
        memcpy(column + z, column, (size_t)z * 4);
        s->turns[c] = 0;
    }
    memset(s->messages, 0, (size_t)(job->starts[job->rows] * s->vectors) * WIDTH);
    return !any_lane(nan);
}

/* The total less the input would lose a small message beside a huge LLR. */
INLINE void sum_messages(const Layers *s, float *restrict extrinsic) {
    const LdpcJob *job = s->job;
    const int64_t z = job->z;
    memset(extrinsic, 0, (size_t)(job->columns * z) * 4);
    for (int e = 0; e < job->starts[job->rows]; e++) {
        const float *message = (const float *)(s->messages + e * s->vectors);
        float *column = extrinsic + job->edges[e].column * z;
        const int64_t shift = job->edges[e].shift;
        for (int64_t i = shift; i < z; i++) column[i] += message[i - shift];
        for (int64_t i = 0; i < shift; i++) column[i] += message[i + z - shift];
    }
}

static void ldpc_worker(void *argument) {
    LdpcJob *job = argument;
    const int64_t vectors = (job->z + LANES - 1) / LANES, size = job->columns * job->z;
    const int64_t messages = job->starts[job->rows] * vectors, totals = 2 * job->columns * vectors;
    Layers s = {.job = job, .vectors = vectors, .pitch = 2 * vectors * LANES};
    s.messages = scratch(&job->queue, (size_t)(messages + totals) * WIDTH);
    if (!s.messages) return;
    s.totals = memset(s.messages + messages, 0, (size_t)totals * WIDTH);
    for (int64_t frame; claim(&job->queue, 1, &frame);) {
        if (!start_layers(&s, job->llr + frame * size)) {
            job->queue.status = STATUS_NAN;
            break;
        }
        for (int done = 0; done < job->iterations && !(done && checks_hold(&s)); done++)
            for (int row = 0; row < job->rows; row++) update_layer(&s, row);
        sum_messages(&s, job->extrinsic + frame * size);
    }
    free(s.messages);
}
