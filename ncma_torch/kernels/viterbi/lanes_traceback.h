/* Follows the survivors of all lanes back at once, on words that have a bit for each frame.
 *
 * Only the last KEPT steps' decisions are held. When they are full, a trace starts from any state,
 * and has met the true path within DEPTH steps, as a rule. The next trace checks that. */

#define KEPT 768 /* Both are multiples of MEMORY and of 8. */
#define DEPTH 192

typedef struct {
    Bytes of_states[8];
} Decisions;

typedef struct {
    Decisions *decisions; /* Step t is at t % KEPT. */
    Bytes *octets;        /* The bits of eight steps each; see `octet_place`. */
    int64_t settled;      /* The steps before this one are decoded, */
    Bytes state[MEMORY];  /* if the path comes through this state. */
    Bytes astray;         /* The frames whose path did not. */
} Trail;

INLINE Bytes choose_bits(Bytes mask, Bytes yes, Bytes no) { return (mask & yes) | (~mask & no); }

/* Each frame's decision in its own state, whose six bits are words like the decisions. Those, and
 * the result, are repeated eight times in their vectors. */
INLINE Bytes decision_in(const Decisions *decisions, const Bytes state[MEMORY]) {
    Bytes v[8];
    UNROLL for (int i = 0; i < 8; i++) v[i] = decisions->of_states[i];
    UNROLL for (int bit = 2; bit >= 0; bit--)
        UNROLL for (int i = 0; i < 1 << bit; i++)
            v[i] = choose_bits(state[3 + bit], v[i + (1 << bit)], v[i]);
    UNROLL for (int bit = 0; bit < 3; bit++) {
        const int distance = WIDTH / 8 << bit;
        const Bytes own = (Bytes)((BYTE_INDEX & (uint8_t)distance) != 0);
        v[0] = choose_bits(state[bit] ^ own, swap_bytes(v[0], distance), v[0]);
    }
    return v[0];
}

/* From state 0 after so many `steps`. */
static void trace_lanes(Trail *trail, int64_t steps) {
    const Bytes own_bit = splat_word(0x01010101) << BYTE_INDEX / (WIDTH / 8);
    const int64_t settled = trail->settled;
    Bytes state[MEMORY] = {{0}}, met[MEMORY] = {{0}}, octet = {0}, *octets = trail->octets;
    for (int64_t first = (steps - 1) / MEMORY * MEMORY; first >= settled; first -= MEMORY) {
        const Decisions *decisions = trail->decisions + first % KEPT;
        UNROLL for (int phase = MEMORY - 1; phase >= 0; phase--) {
            if (first + phase >= steps) continue;
            octet = octet + octet - (Bytes)((state[phase] & own_bit) != 0);
            octets[(first + phase) >> 3] = octet;
            state[phase] ^= ~decision_in(decisions + phase, state);
        }
        if (first == steps - DEPTH) UNROLL for (int i = 0; i < MEMORY; i++) met[i] = state[i];
    }
    UNROLL for (int i = 0; i < MEMORY; i++) {
        if (settled) trail->astray |= state[i] ^ trail->state[i];
        trail->state[i] = met[i];
    }
    trail->settled = steps - DEPTH;
}

/* Where a lane's byte is in each of `octets`. */
INLINE int64_t octet_place(int64_t lane) { return lane % 8 * (WIDTH / 8) + lane / 8; }
