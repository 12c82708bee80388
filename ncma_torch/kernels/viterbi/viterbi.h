/* Viterbi decoding of the [133, 171] code: on 8-bit metrics, or on floats for a frame whose LLRs
 * span more than 8 bits can hold. */
#include "trellis.h"
#include "traceback.h"
#ifndef FLOATS_ONLY
#include "narrow.h"
#endif

#define LONG_FRAME 16384 /* Longer ones go alone, to keep their decisions in the cache. */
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

/* Writes the decisions of up to TRACED frames; returns a bit for each one that needs floats. */
static unsigned try_narrow(const ViterbiJob *job, int64_t first, int frames, int64_t pitch,
                           uint64_t *stayed) {
    unsigned left = (1u << frames) - 1;
#ifndef FLOATS_ONLY
    const int64_t length = 2 * job->steps;
    Narrow narrow[INTERLEAVED];
    for (int f = 0; f < frames; f += INTERLEAVED) {
        const int count = frames - f < INTERLEAVED ? frames - f : INTERLEAVED;
        for (int i = 0; i < count; i++) {
            const float *llr = job->llr + (first + f + i) * length;
            const int64_t ahead = first + f + i + count < job->queue.items ? count * length : 0;
            narrow_start(narrow + i, llr, llr + ahead, job->steps, stayed + (f + i) * pitch);
        }
        narrow_pass(narrow, count, job->steps);
        for (int i = 0; i < count; i++) left ^= (unsigned)narrow[i].fits << (f + i);
    }
#endif
    return left;
}

static void decode_frames(ViterbiJob *job, int64_t first, int frames, int64_t pitch,
                          uint64_t *stayed, uint64_t *sextets) {
    const int64_t steps = job->steps, bits = steps - MEMORY;
    const unsigned left = try_narrow(job, first, frames, pitch, stayed);
    for (int f = 0; f < frames; f++) {
        uint64_t *row = stayed + f * pitch;
        if (left >> f & 1) {
            job->wide_frames++;
            if (!wide_pass(job->llr + (first + f) * 2 * steps, steps, row)) {
                job->queue.status = STATUS_NAN;
                return;
            }
        }
        memset(row + steps, 0xFF, (size_t)(pitch - steps) * sizeof *row);
    }
    if (frames == 1) {
        trace_one(stayed, pitch, sextets);
        write_bits(sextets, 1, bits, job->bits + first * bits);
        return;
    }
    memset(stayed + frames * pitch, 0, (size_t)((TRACED - frames) * pitch) * sizeof *stayed);
    trace_together(stayed, pitch, sextets);
    for (int f = 0; f < frames; f++)
        write_bits(sextets + f, TRACED, bits, job->bits + (first + f) * bits);
}

static void viterbi_worker(void *argument) {
    ViterbiJob *job = argument;
    const int64_t pitch = (job->steps + ROUND - 1) / ROUND * ROUND;
    const int together = job->steps > LONG_FRAME ? 1 : TRACED;
    uint64_t *stayed = scratch(&job->queue, (size_t)(together * (pitch + pitch / MEMORY)) * 8);
    if (!stayed) return;
    uint64_t *sextets = stayed + together * pitch;
    int64_t first, count;
    while ((count = claim(&job->queue, job->steps > 2048 ? together : 2 * TRACED, &first)))
        for (int64_t f = 0; f < count; f += together) {
            int frames = count - f < together ? (int)(count - f) : together;
            decode_frames(job, first + f, frames, pitch, stayed, sextets);
        }
    free(stayed);
}
