/* Add-compare-select for the [133, 171] code, with the 64 states across the vector lanes.
 *
 * The input of step t is kept in bit t % 6 of the lane number, where it replaces the bit that
 * leaves the encoder. So a state is entered from its own lane ("stay") or from the lane that
 * differs in that one bit, and a step needs a single swap of lanes. Both generators tap the
 * newest and the oldest bit, so the two branches send opposite bits.
 *
 * A metric is the sum of the LLR magnitudes that a path contradicts. The best path pays little,
 * which lets 8 bits suffice, and keeps floats exact beside huge LLRs.
 */
#define MEMORY 6
#define ROUND 12 /* Steps between two renormalisations of bytes; a multiple of MEMORY. */
#define WIDE_VECTORS (64 / LANES)

/* What a set bit `bit` of the lane number adds to the two bits that the staying branch sends. */
INLINE int tap(int bit, int phase) {
    int delay = (phase - bit + MEMORY) % MEMORY;
    return delay ? (0133 >> (MEMORY - delay) & 1) | (0171 >> (MEMORY - delay) & 1) << 1 : 0;
}

INLINE int sent_by(int lane, int phase) {
    int sent = 0;
    UNROLL for (int bit = 0; bit < MEMORY; bit++) sent ^= (lane >> bit & 1) * tap(bit, phase);
    return sent;
}

INLINE Bytes sent_by_lanes(Bytes lane, int phase) {
    Bytes sent = {0};
    UNROLL for (int bit = 0; bit < MEMORY; bit++)
        sent ^= (Bytes)((lane & (uint8_t)(1 << bit)) != 0) & (uint8_t)tap(bit, phase);
    return sent;
}

/* One step on floats. `margins`, unless NULL, takes how much more each losing branch costs. */
INLINE void wide_step(Floats metric[WIDE_VECTORS], float first, float second, int phase,
                      uint64_t *stayed, Floats *margins) {
    const int distance = 1 << phase;
    const Ints sent = (Ints)sent_by_lanes(BYTE_INDEX >> 2, phase);
    Floats cost[4], next[WIDE_VECTORS];
    UNROLL for (int flip = 0; flip < 4; flip++) {
        Ints sends_zero = ~(sent ^ flip);
        Floats a = (Floats)((Ints)splat(first) ^ (((sends_zero & 1) != 0) & INT32_MIN));
        Floats b = (Floats)((Ints)splat(second) ^ (((sends_zero & 2) != 0) & INT32_MIN));
        cost[flip] = max_floats(a, splat(0)) + max_floats(b, splat(0));
    }
    uint64_t mask = 0;
    UNROLL for (int v = 0; v < WIDE_VECTORS; v++) {
        int flip = sent_by(v * LANES, phase);
        Floats other =
            distance < LANES ? swap_floats(metric[v], distance) : metric[v ^ distance / LANES];
        Floats stay = metric[v] + cost[flip], cross = other + cost[flip ^ 3];
        next[v] = min_floats(stay, cross);
        if (margins) margins[v] = magnitude(stay - cross);
        const int shift = v * LANES % 8; /* With four lanes, two vectors fill a byte. */
        mask = (shift ? mask : 0) | equal_floats(next[v], stay) << shift;
        if (shift + LANES >= 8) memcpy((char *)stayed + v * LANES / 8, &mask, (LANES + 7) / 8);
    }
    UNROLL for (int v = 0; v < WIDE_VECTORS; v++) metric[v] = next[v];
}

INLINE void renormalise_floats(Floats metric[WIDE_VECTORS]) {
    Floats least = metric[0];
    UNROLL for (int v = 1; v < WIDE_VECTORS; v++) least = min_floats(least, metric[v]);
    UNROLL for (int half = LANES / 2; half; half /= 2)
        least = min_floats(least, swap_floats(least, half));
    UNROLL for (int v = 0; v < WIDE_VECTORS; v++) metric[v] -= least;
}

#define HUGE_LLR (3.4028234e38f / 1024)

/* Returns 0 if the frame holds a NaN. */
static int wide_pass(const float *llr, int64_t steps, uint64_t *stayed) {
    Ints spoilt = {0};
    Floats metric[WIDE_VECTORS];
    UNROLL for (int v = 0; v < WIDE_VECTORS; v++) metric[v] = splat(INFINITY);
    metric[0][0] = 0;
    for (int64_t t = 0; t < steps; t += MEMORY) {
        float values[16] = {0};
        if (t + 8 <= steps)
            memcpy(values, llr + 2 * t, sizeof values);
        else
            memcpy(values, llr + 2 * t, (size_t)(steps - t) * 2 * sizeof *llr);
        UNROLL for (int i = 0; i < 16; i += LANES) {
            Floats v = load(values + i);
            spoilt |= v != v;
            v = max_floats(min_floats(v, splat(HUGE_LLR)), splat(-HUGE_LLR));
            memcpy(values + i, &v, WIDTH);
        }
        UNROLL for (int i = 0; i < MEMORY; i++)
            wide_step(metric, values[2 * i], values[2 * i + 1], i, stayed + t + i, NULL);
        renormalise_floats(metric);
    }
    return !any_lane(spoilt);
}
