/* Viterbi decoding of the [133, 171] code: on 8-bit metrics, or on floats for a frame whose LLRs
 * span more than 8 bits can hold. */
#include "trellis.h"
#include "traceback.h"
#ifndef FLOATS_ONLY
#include "narrow.h"
#endif
#ifdef ISA_AVX512
#include "lanes.h"
#endif
#include "batch.h"

static const float *frame_start(const void *argument, int64_t frame) {
    const ViterbiJob *job = argument;
    return job->llr + frame * 2 * job->steps;
}

static void unpack_frame(const void *argument, int64_t frame, const uint8_t *packed) {
    const ViterbiJob *job = argument;
    const int64_t count = job->steps - MEMORY;
    uint8_t *bits = job->bits + frame * count;
    int64_t i = 0;
#ifndef FLOATS_ONLY
    for (; i + WIDTH <= count; i += WIDTH) {
        uint64_t word = 0;
        memcpy(&word, packed + i / 8, WIDTH / 8);
        const Bytes spread = lookup((Bytes)((Words){0} + word), BYTE_INDEX >> 3);
        const Bytes own = spread & (Bytes)((Words){0} + UINT64_C(0x8040201008040201));
        const Bytes ones = min_bytes(own, splat_word(0x01010101));
        memcpy(bits + i, &ones, WIDTH);
    }
#endif
    for (; i < count; i++) bits[i] = packed[i >> 3] >> (i & 7) & 1;
}

static void viterbi_worker(void *argument) {
    ViterbiJob *job = argument;
    const Source source = {job, &job->queue, job->steps, job->share, .start = frame_start,
                           .deliver = unpack_frame};
    job->wide_frames += decode_all(&source);
}
