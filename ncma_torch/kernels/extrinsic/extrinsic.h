/* Max-log BCJR on scattered codewords, one at a time with its states across the lanes, since few
 * are wanted as a rule. In the lanes of viterbi/trellis.h a step backward is the same as one
 * forward. A branch's label is its first coded bit plus twice its second. */

typedef Floats StateMetrics[WIDE_VECTORS];

INLINE void start_in_zero(StateMetrics metric) {
    UNROLL for (int v = 0; v < WIDE_VECTORS; v++) metric[v] = splat(UNREACHABLE);
    metric[0][0] = 0;
}

/* The lesser of two lanes that are `distance` apart: of `a` in the first, of `b` in the other. */
INLINE Floats fold_lanes(Floats a, Floats b, int distance) {
    const Ints second = ((Ints)(BYTE_INDEX >> 2) & distance) != 0;
    return min_floats(choose(second, b, a), swap_floats(choose(second, a, b), distance));
}

/* The cost of the best path through a branch of each label, apart from the step's own LLRs. */
INLINE void best_by_label(const StateMetrics alpha, const StateMetrics beta, int phase,
                          float best[4]) {
    const int distance = 1 << phase;
    const Ints sent = (Ints)sent_by_lanes(BYTE_INDEX >> 2, phase);
    Floats path[4], other[4]; /* At first, that of label `sent ^ i`. */
    UNROLL for (int i = 0; i < 4; i++) path[i] = splat(INFINITY);
    UNROLL for (int v = 0; v < WIDE_VECTORS; v++) {
        const int flip = sent_by(v * LANES, phase);
        const Floats across =
            distance < LANES ? swap_floats(alpha[v], distance) : alpha[v ^ distance / LANES];
        path[flip] = min_floats(path[flip], alpha[v] + beta[v]);
        path[flip ^ 3] = min_floats(path[flip ^ 3], across + beta[v]);
    }
    UNROLL for (int i = 0; i < 4; i++) other[i] = choose((sent & 1) != 0, path[i ^ 1], path[i]);
    UNROLL for (int i = 0; i < 4; i++) path[i] = choose((sent & 2) != 0, other[i ^ 2], other[i]);
    Floats all = fold_lanes(fold_lanes(path[0], path[1], 1), fold_lanes(path[2], path[3], 1), 2);
    UNROLL for (int half = 4; half < LANES; half *= 2)
        all = min_floats(all, swap_floats(all, half));
    memcpy(best, &all, 4 * sizeof *best);
}

/* Fills `best`, [steps, 4]. */
static void weigh_branches(const float *llr, int64_t steps, StateMetrics *alpha, float *best) {
    StateMetrics metric;
    uint64_t unused;
    start_in_zero(metric);
    for (int64_t first = 0; first < steps; first += MEMORY, renormalise_floats(metric))
        UNROLL for (int phase = 0; phase < MEMORY; phase++) {
            const int64_t t = first + phase;
            if (t >= steps) continue;
            UNROLL for (int v = 0; v < WIDE_VECTORS; v++) alpha[t][v] = metric[v];
            wide_step(metric, llr[2 * t], llr[2 * t + 1], phase, &unused, NULL);
        }
    start_in_zero(metric);
    for (int64_t first = (steps - 1) / MEMORY * MEMORY; first >= 0; first -= MEMORY) {
        UNROLL for (int phase = MEMORY - 1; phase >= 0; phase--) {
            const int64_t t = first + phase;
            if (t >= steps) continue;
            best_by_label(alpha[t], metric, phase, best + 4 * t);
            wide_step(metric, llr[2 * t], llr[2 * t + 1], phase, &unused, NULL);
        }
        renormalise_floats(metric);
    }
}

/* Replaces the LLRs of LANES / 2 steps by the extrinsic ones. */
INLINE void extrinsic_vector(float *llr, const float *best) {
    const Ints second = ((Ints)(BYTE_INDEX >> 2) & 1) != 0;
    const Floats low = load(best), high = load(best + LANES), partner = swap_floats(load(llr), 1);
    const Floats even = in_order(unzip_floats(low, high, 0)); /* labels 0 and 2 of each step */
    const Floats odd = in_order(unzip_floats(low, high, 1));
    const Floats neither = choose(second, swap_floats(even, 1), even);
    const Floats both = choose(second, odd, swap_floats(odd, 1));
    const Floats own = choose(second, even, odd), others = swap_floats(own, 1);
    const Floats one = max_floats(splat(0), partner), zero = one - partner;
    const Floats found =
        clamp_known(min_floats(own + zero, both + one) - min_floats(neither + zero, others + one));
    memcpy(llr, &found, WIDTH);
}

static void answer_codeword(ExtrinsicJob *job, int64_t frame, StateMetrics *alpha) {
    const PacketsJob *words = &job->words;
    const int64_t steps = 8 * words->bytes + MEMORY, start = frame / words->rows * words->values;
    const int32_t *places = words->places + frame % words->rows * 2 * steps;
    float *llr = (float *)(alpha + steps), *best = llr + 2 * steps + LANES;
    Ints spoilt = {0};
    collect(words->llr + start, places, 2 * steps, llr);
    memset(llr + 2 * steps, 0, WIDTH), memset(best + 4 * steps, 0, 2 * WIDTH);
    for (int64_t i = 0; i < 2 * steps; i += LANES) {
        const Floats given = load(llr + i);
        spoilt |= given != given;
        store_floats(llr + i, clamp_known(given), LANES);
    }
    if (any_lane(spoilt)) job->words.queue.status = STATUS_NAN;
    weigh_branches(llr, steps, alpha, best);
    for (int64_t i = 0; i < 2 * steps; i += LANES) extrinsic_vector(llr + i, best + 2 * i);
    EACH(i, 2 * steps) {
        const int32_t flipped = places[i] >> 31;
        job->extrinsic[start + (places[i] ^ flipped)] = llr[i] * (float)(flipped | 1);
    }
}

static void extrinsic_worker(void *argument) {
    ExtrinsicJob *job = argument;
    const size_t steps = (size_t)(8 * job->words.bytes + MEMORY);
    StateMetrics *alpha = scratch(&job->words.queue, steps * (sizeof *alpha + 24) + 3 * WIDTH);
    if (!alpha) return;
    int64_t frame;
    while (claim(&job->words.queue, 1, &frame))
        if (job->words.wanted[frame]) answer_codeword(job, frame, alpha);
    free(alpha);
}
