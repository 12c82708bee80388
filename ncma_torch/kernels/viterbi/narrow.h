/* The forward pass on 8-bit metrics. It gives up on a frame that 8 bits cannot hold. */
#include "quantise.h"

#define NARROW_VECTORS (64 / WIDTH)
#define BLOCK 1152     /* Steps quantised at a time; a multiple of ROUND and of any vector. */
#define MOST_DRIFT 128 /* If the best metric passes this, its rivals may have saturated. */

/* Each step waits for the one before, so several frames take their steps in turn. */
#if defined(ISA_AVX512)
#define INTERLEAVED 4
#else
#define INTERLEAVED 2
#endif

/* One step on bytes. `costs` holds a byte for each pair of sent bits. */
INLINE void narrow_step(Bytes metric[NARROW_VECTORS], uint32_t costs, int phase, uint64_t *stayed) {
    const int distance = 1 << phase;
    Bytes table = splat_word(costs), sent = sent_by_lanes(BYTE_INDEX, phase), next[NARROW_VECTORS];
    UNROLL for (int v = 0; v < NARROW_VECTORS; v++) {
        uint8_t flip = (uint8_t)sent_by(v * WIDTH, phase);
        Bytes other =
            distance < WIDTH ? swap_bytes(metric[v], distance) : metric[v ^ distance / WIDTH];
        Bytes stay = add_bytes(metric[v], lookup(table, sent ^ flip));
        Bytes cross = add_bytes(other, lookup(table, sent ^ (uint8_t)(flip ^ 3)));
        next[v] = min_bytes(stay, cross);
        uint64_t mask = equal_bytes(next[v], stay);
        memcpy((char *)stayed + v * WIDTH / 8, &mask, WIDTH / 8);
    }
    UNROLL for (int v = 0; v < NARROW_VECTORS; v++) metric[v] = next[v];
}

/* A frame on its way through the 8-bit pass. */
typedef struct {
    Bytes metric[NARROW_VECTORS];
    uint32_t costs[BLOCK + ROUND];
    const float *llr;
    const float *upcoming; /* Memory worth fetching meanwhile. */
    uint64_t *stayed;
    float scale;
    int64_t faint;
    int fits; /* Cleared once the frame turns out to need floats. */
} Narrow;

INLINE void narrow_steps(Narrow *const *live, int frames, int64_t first, int64_t count) {
    Bytes metric[INTERLEAVED][NARROW_VECTORS];
    const uint32_t *costs[INTERLEAVED];
    const float *upcoming[INTERLEAVED];
    uint64_t *stayed[INTERLEAVED];
    uint8_t floor[INTERLEAVED], drift[INTERLEAVED] = {0};
    UNROLL for (int f = 0; f < frames; f++) {
        UNROLL for (int v = 0; v < NARROW_VECTORS; v++) metric[f][v] = live[f]->metric[v];
        costs[f] = live[f]->costs;
        upcoming[f] = live[f]->upcoming + 2 * first;
        stayed[f] = live[f]->stayed + first;
    }
    for (int64_t t = 0; t < count; t += ROUND) {
        UNROLL for (int f = 0; f < frames; f++) {
            __builtin_prefetch(upcoming[f] + 2 * t, 0, 2);
            __builtin_prefetch(upcoming[f] + 2 * t + ROUND, 0, 2);
            /* Metrics never fall, so the least one can be taken off late, when it is ready. */
            Bytes least = metric[f][0];
            UNROLL for (int v = 1; v < NARROW_VECTORS; v++) least = min_bytes(least, metric[f][v]);
            floor[f] = least_byte(least);
            drift[f] |= floor[f];
        }
        UNROLL for (int i = 0; i < ROUND; i++)
            UNROLL for (int f = 0; f < frames; f++) {
                narrow_step(metric[f], costs[f][t + i], i % MEMORY, stayed[f] + t + i);
                if (i == MEMORY - 1)
                    UNROLL for (int v = 0; v < NARROW_VECTORS; v++) metric[f][v] -= floor[f];
            }
    }
    UNROLL for (int f = 0; f < frames; f++) {
        UNROLL for (int v = 0; v < NARROW_VECTORS; v++) live[f]->metric[v] = metric[f][v];
        live[f]->fits = drift[f] < MOST_DRIFT;
    }
}

INLINE void narrow_start(Narrow *frame, const float *llr, const float *upcoming, int64_t steps,
                         uint64_t *stayed) {
    UNROLL for (int v = 0; v < NARROW_VECTORS; v++) frame->metric[v] = splat_word(UINT32_MAX);
    frame->metric[0][0] = 0;
    frame->llr = llr;
    frame->upcoming = upcoming;
    frame->stayed = stayed;
    frame->scale = narrow_scale(llr, 2 * steps);
    frame->faint = 0;
    frame->fits = frame->scale != 0;
}

static void narrow_pass(Narrow *narrow, int frames, int64_t steps) {
    for (int64_t first = 0; first < steps; first += BLOCK) {
        const int64_t count = steps - first < BLOCK ? steps - first : BLOCK;
        Narrow *live[INTERLEAVED];
        int alive = 0;
        for (Narrow *frame = narrow; frame < narrow + frames; frame++) {
            if (!frame->fits) continue;
            int64_t faint = quantise(frame->llr + 2 * first, 2 * count, frame->scale, frame->costs);
            memset(frame->costs + count, 0, ROUND * sizeof *frame->costs);
            frame->faint += faint;
            frame->fits = faint >= 0 && !(first + count == steps &&
                                          too_many_faint(frame->llr, 2 * steps, frame->faint));
            if (frame->fits) live[alive++] = frame;
        }
        if (alive == INTERLEAVED)
            narrow_steps(live, INTERLEAVED, first, count);
        else
            for (int f = 0; f < alive; f++) narrow_steps(live + f, 1, first, count);
    }
}
