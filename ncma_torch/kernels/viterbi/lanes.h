/* The 8-bit pass for large batches, with one frame in each byte lane and one vector for each state.
 *
 * It needs no shuffles, and does the arithmetic of narrow.h, so the bits are the same. A step's
 * decisions are a word for each state, with a bit for each frame. It serves AVX-512 alone: without
 * mask registers, and with half as many others, it is slower than narrow.h. */
#include "lanes_traceback.h"

#define TILE 16   /* LLRs that are transposed together. */
#define TURNED 24 /* Steps whose LLRs are held in lanes: whole tiles, and whole ROUNDs. */
#define FUSED 3   /* Steps that eight states take in registers. */
#define FETCHED (8 * WIDTH) /* Floats prefetched meanwhile: a third more than they use up. */

typedef struct {
    int64_t frames[WIDTH], count;
    uint8_t fits[WIDTH];
    uint8_t *llr; /* A row of `pitch` quantised LLRs for each frame. */
    int64_t pitch;
} Quantised;

typedef struct {
    Bytes metric[64], drift, llr[2 * TURNED];
    const Quantised *given;
    int64_t done; /* steps */
    Trail trail;
} Lanes;

/* Quantises a frame into its row. Returns whether 8 bits can hold it. */
static int fill_row(uint8_t *row, const float *llr, int64_t count) {
    const float scale = narrow_scale(llr, count);
    if (!scale) return 0;
    Levels levels = {{0}, {0}};
    for (int64_t i = 0; i < count; i += WIDTH)
        *(Bytes *)(row + i) = quantise_vector(llr + i, count - i, scale, &levels);
    const int64_t faint = count_faint(levels);
    return faint >= 0 && !too_many_faint(llr, count, faint);
}

INLINE void start_lanes(Lanes *lanes, const Quantised *given) {
    EACH(state, 64) lanes->metric[state] = splat_word(state ? UINT32_MAX : 0);
    lanes->drift = lanes->trail.astray = (Bytes){0};
    lanes->done = lanes->trail.settled = 0;
    lanes->given = given;
}

/* From TILE bytes of each row to as many vectors. */
INLINE void transpose_tile(const uint8_t *rows, int64_t pitch, Bytes *tile) {
    Native v[2][TILE];
    UNROLL for (int i = 0; i < TILE; i++)
        v[0][i] = load_rows((const uint64_t *)(rows + i * pitch), TILE * pitch / 8);
    UNROLL for (int round = 0; round < 4; round++)
        UNROLL for (int i = 0; i < TILE / 2; i++) {
            const Native a = v[round & 1][i], b = v[round & 1][i + TILE / 2];
            v[~round & 1][2 * i] = _mm512_unpacklo_epi8(a, b);
            v[~round & 1][2 * i + 1] = _mm512_unpackhi_epi8(a, b);
        }
    UNROLL for (int i = 0; i < TILE; i++) tile[i] = (Bytes)v[0][i];
}

/* A Xeon has one port for minima and saturating sums, but two for blends. */
INLINE Bytes better_branch(Bytes stay, Bytes cross, char *decision) {
    const uint64_t stayed = _mm512_cmple_epu8_mask((Native)stay, (Native)cross);
    memcpy(decision, &stayed, 8);
    return (Bytes)_mm512_mask_blend_epi8(stayed, (Native)cross, (Native)stay);
}

/* FUSED steps from the phase `first`, after which `floor` is taken off, if there is one. */
INLINE void fused_steps(Bytes *metrics, const Bytes *llr, int first, const Bytes *floor,
                        Decisions *decisions, const float *upcoming) {
    Bytes costs[FUSED][4];
    UNROLL for (int t = 0; t < FUSED; t++)
        UNROLL for (int sent = 0; sent < 4; sent++)
            costs[t][sent] =
                add_bytes(against(llr[2 * t], sent & 1), against(llr[2 * t + 1], sent >> 1));
    UNROLL for (int group = 0; group < 8; group++) {
        const int base = group << (FUSED - first);
        Bytes metric[8], next[8];
        UNROLL for (int i = 0; i < FETCHED / 8; i += 16)
            __builtin_prefetch(upcoming + group * (FETCHED / 8) + i, 0, 2);
        UNROLL for (int i = 0; i < 8; i++) metric[i] = metrics[base + (i << first)];
        UNROLL for (int t = 0; t < FUSED; t++) {
            UNROLL for (int i = 0; i < 8; i++) {
                const int state = base + (i << first), sent = sent_by(state, first + t);
                next[i] = better_branch(add_bytes(metric[i], costs[t][sent]),
                                        add_bytes(metric[i ^ 1 << t], costs[t][sent ^ 3]),
                                        (char *)(decisions + t) + 8 * state);
            }
            UNROLL for (int i = 0; i < 8; i++) metric[i] = next[i];
        }
        UNROLL for (int i = 0; i < 8; i++)
            metrics[base + (i << first)] = floor ? metric[i] - *floor : metric[i];
    }
}

/* Goes on to at least step `last`, and meanwhile fetches `size` floats from `upcoming`. */
static void advance_lanes(Lanes *lanes, int64_t last, const float *upcoming, int64_t size) {
    const int64_t pitch = lanes->given->pitch;
    int64_t t = lanes->done, fetched = 0;
    for (; t < last; t += MEMORY) {
        if (t == lanes->trail.settled + KEPT) trace_lanes(&lanes->trail, t);
        for (int64_t i = 0; t % TURNED == 0 && i < 2 * TURNED; i += TILE)
            transpose_tile(lanes->given->llr + 2 * t + i, pitch, lanes->llr + i);
        const uint8_t *rows = lanes->given->llr + t % TURNED / MEMORY * TILE * pitch + 2 * t;
        UNROLL EACH(i, TILE) __builtin_prefetch(rows + i * pitch + 2 * WIDTH, 0, 2);
        Bytes floor = {0};
        if (t % ROUND == 0) {
            Bytes least[4] = {~floor, ~floor, ~floor, ~floor};
            UNROLL for (int i = 0; i < 64; i++)
                least[i % 4] = min_bytes(least[i % 4], lanes->metric[i]);
            floor = min_bytes(min_bytes(least[0], least[1]), min_bytes(least[2], least[3]));
            lanes->drift |= floor;
        }
        UNROLL for (int phase = 0; phase < MEMORY; phase += FUSED) {
            fused_steps(lanes->metric, lanes->llr + 2 * (t % TURNED + phase), phase,
                        phase ? &floor : NULL, lanes->trail.decisions + t % KEPT + phase,
                        upcoming + (fetched < size ? fetched : 0));
            fetched += FETCHED;
        }
    }
    lanes->done = t;
}
