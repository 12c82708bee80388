/* Layered min-sum, and sum-product for what that leaves. The lanes are the checks of one layer,
 * so each frame stops by itself.
 *
 * A column's totals are stored twice in a row, turned as the last layer left them. Any cyclic shift
 * is then one unaligned load.
 */
#define LDPC_LIMIT 1e30f
#define LDPC_HOPELESS 3
#define LDPC_SUREST 0.999999f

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

/* Where a layer reads and writes each of its columns. */
INLINE void open_layer(Layers *s, int row, const float **from, float **to) {
    const LdpcJob *job = s->job;
    for (int e = job->starts[row]; e < job->starts[row + 1]; e++) {
        const LdpcEdge edge = job->edges[e];
        *from++ = edge_totals(s, edge), *to++ = s->totals + edge.column * s->pitch;
        s->turns[edge.column] = edge.shift;
    }
}

INLINE void min_sum_layer(Layers *s, int row) {
    const LdpcJob *job = s->job;
    const int first = job->starts[row], degree = job->starts[row + 1] - first;
    const int64_t vectors = s->vectors, z = job->z;
    const Floats scale = splat(job->scale), limit = splat(LDPC_LIMIT);
    Floats *const messages = s->messages + first * vectors;
    Floats least[vectors], second[vectors];
    Ints signs[vectors];
    const float *from[LDPC_COLUMNS];
    float *to[LDPC_COLUMNS];
    open_layer(s, row, from, to);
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

/* tanh(x / 2) */
INLINE Floats soft_bit(Floats x) {
    const Floats e = exp_floats(-min_floats(magnitude(x), splat(30)));
    return (Floats)((Ints)((1 - e) / (1 + e)) | ((Ints)x & INT32_MIN));
}

INLINE void sum_product_layer(Layers *s, int row) {
    const int first = s->job->starts[row], degree = s->job->starts[row + 1] - first;
    const int64_t vectors = s->vectors;
    Floats *const messages = s->messages + first * vectors;
    const float *from[LDPC_COLUMNS];
    float *to[LDPC_COLUMNS];
    open_layer(s, row, from, to);
    for (int64_t v = 0; v < vectors; v++)
        for (int e = 0; e < degree; e++)
            messages[e * vectors + v] = load(from[e] + v * LANES) - messages[e * vectors + v];
    for (int64_t v = vectors; v--;) {
        Floats bits[LDPC_COLUMNS], earlier[LDPC_COLUMNS], product = splat(LDPC_SUREST);
        for (int e = 0; e < degree; e++) {
            bits[e] = soft_bit(messages[e * vectors + v]), earlier[e] = product;
            product *= bits[e];
        }
        product = splat(1);
        for (int e = degree; e--; product *= bits[e]) {
            const Floats others = earlier[e] * product, input = messages[e * vectors + v];
            const Floats message = log_floats((1 + others) / (1 - others));
            messages[e * vectors + v] = message;
            store_vector(to[e] + v * LANES, input + message);
            store_vector(to[e] + v * LANES + s->job->z, input + message);
        }
    }
}

/* The sum of the inputs' squared soft bits, just after `start_layers`. */
INLINE float reliability(const Layers *s) {
    const int64_t z = s->job->z;
    float sum = 0;
    for (int c = 0; c < s->job->columns; c++)
        for (int64_t i = 0; i < z; i += LANES) {
            const Floats bit = soft_bit(load(s->totals + c * s->pitch + i));
            for (int lane = 0; lane < LANES && i + lane < z; lane++) sum += bit[lane] * bit[lane];
        }
    return sum;
}

INLINE int checks_hold(const Layers *s) {
    const LdpcJob *job = s->job;
    const Ints lane = places_from(0);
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
            store_vector(column + i,
                         max_floats(min_floats(v, splat(LDPC_LIMIT)), splat(-LDPC_LIMIT)));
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
        int solved = 0;
        for (int done = 0; done < job->iterations && !solved; done++) {
            for (int row = 0; row < job->rows; row++) min_sum_layer(&s, row);
            solved = checks_hold(&s);
        }
        if (!solved && job->retries) {
            start_layers(&s, job->llr + frame * size);
            const int most = reliability(&s) >= job->promising ? job->retries : LDPC_HOPELESS;
            for (int done = 0; done < most && !solved; done++) {
                for (int row = 0; row < job->rows; row++) sum_product_layer(&s, row);
                solved = checks_hold(&s);
            }
        }
        sum_messages(&s, job->extrinsic + frame * size);
    }
    free(s.messages);
}
