/* From float LLRs to 8-bit branch costs, and the test of whether 8 bits can hold a frame. */

#define MEAN_LEVEL 24  /* The mean magnitude after scaling. */
#define FAINT_LEVEL 3  /* At or below this, rounding has taken much of an LLR's worth. */
#define FAINT_OCTET 18 /* Eight in a row that sum to less can hide a whole error event. */

/* The sum of magnitudes, added in the same order for every vector width. */
INLINE float sum_magnitudes(const float *llr, int64_t count) {
    Floats sums[64 / LANES] = {{0}};
    int64_t i = 0;
    for (; i + 64 <= count; i += 64)
        UNROLL for (int v = 0; v < 64 / LANES; v++) sums[v] += magnitude(load(llr + i + v * LANES));
    UNROLL for (int half = 32 / LANES; half; half /= 2)
        UNROLL for (int v = 0; v < half; v++) sums[v] += sums[v + half];
    UNROLL for (int half = LANES / 2; half; half /= 2) sums[0] += swap_floats(sums[0], half);
    float rest = 0;
    for (; i < count; i++) rest += fabsf(llr[i]);
    return sums[0][0] + rest;
}

/* What brings a frame to MEAN_LEVEL, or 0 if it needs floats, as it does with a NaN. */
INLINE float narrow_scale(const float *llr, int64_t count) {
    const float mean = sum_magnitudes(llr, count) / (float)count;
    return mean > 1e-30f && mean < 1e30f && count <= 1 << 26 ? MEAN_LEVEL / mean : 0;
}

typedef struct {
    Words faint;  /* Counts of faint LLRs. */
    Words holes;  /* The top bit is set once a faint octet was seen. */
} Levels;

/* What it costs to send `bit`, given LLRs as bytes with 128 for zero. */
INLINE Bytes against(Bytes biased, int bit) {
    const Bytes middle = splat_word(0x80808080);
    return bit ? sub_bytes(biased, middle) : sub_bytes(middle, biased);
}

/* WIDTH LLRs as such bytes, of which `left` or more are there. */
INLINE Bytes quantise_vector(const float *llr, int64_t left, float scale, Levels *levels) {
    float last[WIDTH];
    if (__builtin_expect(left < WIDTH, 0)) {
        for (int j = 0; j < WIDTH; j++) last[j] = MEAN_LEVEL / scale;
        llr = memcpy(last, llr, (size_t)left * sizeof *llr);
    }
    Floats scaled[4];
    UNROLL for (int v = 0; v < 4; v++) scaled[v] = load(llr + v * LANES) * scale;
    const Bytes biased = (Bytes)round_to_bytes(scaled) ^ splat_word(0x80808080);
    const Bytes level = against(biased, 0) | against(biased, 1);
    levels->faint += sum_octets((Bytes)(level <= FAINT_LEVEL) & 1);
    levels->holes |= sum_octets(level) - FAINT_OCTET;
    return biased;
}

/* How many LLRs were faint, or -1 if a whole stretch was. */
INLINE int64_t count_faint(Levels levels) {
    uint64_t faint = 0, holes = 0;
    for (int lane = 0; lane < WIDTH / 8; lane++)
        faint += levels.faint[lane], holes |= levels.holes[lane];
    return holes >> 63 ? -1 : (int64_t)faint;
}

/* Writes each step's four costs for `count` LLRs, rounded up to a vector. Returns `count_faint`. */
INLINE int64_t quantise(const float *llr, int64_t count, float scale, uint32_t *costs) {
    const Bytes step = BYTE_INDEX & 12;
    Levels levels = {{0}, {0}};
    for (int64_t i = 0; i < count; i += WIDTH) {
        const Bytes biased = quantise_vector(llr + i, count - i, scale, &levels);
        Bytes pairs[2];
        zip_bytes(against(biased, 0), against(biased, 1), pairs);
        UNROLL for (int v = 0; v < 2; v++) {
            Bytes sums = add_bytes(lookup(pairs[v], step + splat_word(0x01000100)),
                                   lookup(pairs[v], step + splat_word(0x03030202)));
            memcpy(costs + i / 2 + v * LANES, &sums, WIDTH);
        }
    }
    return count_faint(levels);
}

/* Punctured bits are faint but lose nothing; they only leave less room for other faint ones. */
INLINE int too_many_faint(const float *llr, int64_t count, int64_t faint) {
    if (faint <= count / 4) return 0;
    int64_t zeros = 0;
    for (int64_t i = 0; i < count; i++) zeros += llr[i] == 0;
    return faint - zeros > count / 4 - zeros / 2;
}
