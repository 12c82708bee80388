/* Follows the survivors back from state 0. At every sixth step the lane number is six decoded
 * bits, a "sextet". `stayed` has a row of `pitch` steps for each frame. */
#define TRACED 8 /* Frames traced back together, one to a vector lane. */
#define ROWS (WIDTH / 8)

INLINE void trace_one(const uint64_t *stayed, int64_t pitch, uint64_t *sextets) {
    uint64_t lane = 0;
    for (int64_t group = pitch / MEMORY - 1; group >= 0; group--) {
        sextets[group] = lane;
        UNROLL for (int i = MEMORY - 1; i >= 0; i--)
            lane ^= (~stayed[group * MEMORY + i] >> lane & 1) << i;
    }
}

/* `sextets` is [groups, TRACED]. */
INLINE void trace_together(const uint64_t *stayed, int64_t pitch, uint64_t *sextets) {
    Words lane[TRACED / ROWS] = {{0}};
    for (int64_t group = pitch / MEMORY - 1; group >= 0; group--)
        UNROLL for (int v = 0; v < TRACED / ROWS; v++) {
            memcpy(sextets + group * TRACED + v * ROWS, &lane[v], WIDTH);
            UNROLL for (int i = MEMORY - 2; i >= 0; i -= 2) {
                Words step[2];
                load_columns(stayed + v * ROWS * pitch + group * MEMORY + i, pitch, step);
                lane[v] ^= (~(step[1] >> lane[v]) & 1) << (i + 1);
                lane[v] ^= (~(step[0] >> lane[v]) & 1) << i;
            }
        }
}

/* Writes up to seven bytes more than the sextets fill. */
INLINE void pack_sextets(const uint64_t *sextets, int stride, int64_t count, uint8_t *packed) {
    for (int64_t first = 0; first < count; first += 8, packed += MEMORY) {
        uint64_t word = 0;
        UNROLL for (int i = 0; i < 8; i++)
            if (first + i < count) word |= sextets[(first + i) * stride] << MEMORY * i;
        memcpy(packed, &word, 8);
    }
}
