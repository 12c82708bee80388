/* What the module and the kernels of every instruction set share. */
#ifndef NCMA_KERNELS_H
#define NCMA_KERNELS_H

#include <math.h>
#include <stdatomic.h>
#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#if __BYTE_ORDER__ != __ORDER_LITTLE_ENDIAN__
#error "The kernels need a little-endian machine."
#endif

#define MAX_STREAMS 12
#define MAX_USERS 26 /* As in modulation/scheme.py. */

enum { STATUS_OK, STATUS_NAN, STATUS_NO_MEMORY };

/* Every thread runs the same worker on a job, and claims items until none is left. */
typedef struct {
    int64_t items;
    _Atomic int64_t claimed;
    _Atomic int status;
} Queue;

/* Claims up to `most` items, from `*first` on, and returns how many there were. */
static inline int64_t claim(Queue *queue, int64_t most, int64_t *first) {
    *first = atomic_fetch_add_explicit(&queue->claimed, most, memory_order_relaxed);
    int64_t left = queue->status == STATUS_OK ? queue->items - *first : 0;
    return left < 0 ? 0 : left < most ? left : most;
}

/* Scratch memory aligned for any vector; on failure the job is marked. */
static inline void *scratch(Queue *queue, size_t bytes) {
    void *memory = NULL;
    if (posix_memalign(&memory, 64, bytes + 64) == 0) return memory;
    queue->status = STATUS_NO_MEMORY;
    return NULL;
}

/* Items are frames. */
typedef struct {
    Queue queue;
    const float *llr; /* [frames, 2 steps] */
    uint8_t *bits;    /* [frames, steps - 6] */
    int64_t steps;
    int64_t share; /* frames for each thread */
    _Atomic int64_t wide_frames;
} ViterbiJob;

/* Items are codewords. */
typedef struct {
    Queue queue;
    const float *llr;      /* [slots, values] */
    const int32_t *places; /* [rows, 2 (8 bytes + 6)]; a complemented place flips the sign */
    const uint8_t *wanted; /* [slots, rows] */
    uint8_t *packets;      /* [slots, rows, bytes] */
    int64_t values, rows, bytes;
    int64_t share; /* codewords for each thread */
} PacketsJob;

/* Items are codewords. */
typedef struct {
    PacketsJob words;
    float *extrinsic; /* as `words.llr` */
} ExtrinsicJob;

#define MAX_LIST_SIZE 256

/* Items are codewords. */
typedef struct {
    PacketsJob words;
    const uint64_t *syndromes; /* [8 bytes] */
    const uint64_t *targets;   /* [rows] */
    int64_t *ranks;            /* [slots, rows] */
    int size;
} ListJob;

/* Items are rows. */
typedef struct {
    Queue queue;
    const uint8_t *data;  /* [rows, bytes] */
    const int32_t *table; /* [bytes, 256] */
    int32_t *sums;        /* [rows] */
    int64_t bytes;
} CrcJob;

/* An array with strides in bytes. */
typedef struct {
    const char *data;
    int64_t stride[5];
} Strided;

/* An observation. */
typedef struct {
    Strided y, h, noise; /* [slots, symbols, subcarriers, antennas], and users for h */
    int64_t slots, symbols, subcarriers, antennas, users;
} Cells;

#define DEMAP_SPAN 48 /* An item is this many subcarriers of one slot, over all its symbols. */

typedef struct {
    Queue queue;
    Cells cells;
    int64_t streams, equations, prior_rows;
    const float *points;         /* complex: each user's constellation in turn */
    const int64_t *user_streams; /* [users] */
    const int64_t *masks;        /* [equations] */
    const float *prior;          /* [slots, prior_rows, symbols, subcarriers] */
    const int64_t *prior_masks;  /* [slots, prior_rows] */
    float *llr;                  /* [slots, equations, symbols, subcarriers] */
    int exact;
    const float *gain, *level; /* [slots, users], if there is a distortion */
    Strided rest;              /* as the noise */
} DemapJob;

/* `forward.llr` holds the LLRs' gradient. Each other gradient is shaped as its input in full, but
 * one that has a single symbol takes the sum over them. */
typedef struct {
    DemapJob forward;
    float *to_y, *to_h, *to_noise, *to_prior;
    float *to_points; /* complex [slots, each user's points, subcarriers] */
    int64_t h_symbols, noise_symbols;
} DemapGradientJob;

/* A row for each frame. One that is absent has a width of 0. */
typedef struct {
    float *data;
    int64_t width;
} Matrix;

typedef struct {
    Matrix coded, input; /* [frames, 2 steps] and [frames, steps - 6] */
} StepMatrices;

/* Items are frames. For a gradient, `outer` is that of the decisions and `result` that of `llr`. */
typedef struct {
    Queue queue;
    StepMatrices llr, outer, result;
    int64_t steps;
    int exact, gradient;
} BcjrJob;

#include "encode_job.h"
#include "front_end_jobs.h"
#include "grid_jobs.h"
#include "host_jobs.h"
#include "ldpc_job.h"
#include "noise_jobs.h"
#include "radio_jobs.h"
#include "wiener_job.h"
#include "estimated_job.h"
#include "round_jobs.h"

typedef void (*Worker)(void *job);

/* Every function of the module, with the worker that runs its job. */
#define EACH_KERNEL(X)                                                                          \
    X(digest, digest) X(channels, channels) X(snr, snr)                                         \
    X(viterbi, viterbi) X(packets, packets) X(list_viterbi, list) X(crc, crc) X(ldpc, ldpc)     \
    X(extrinsic, extrinsic)                                                                     \
    X(bridge, bridge) X(settle, settle) X(means, means) X(still_scores, still)                  \
    X(ldpc_bits, placed_ldpc) X(ldpc_extrinsic, placed_ldpc)                                    \
    X(bcjr, bcjr) X(bcjr_backward, bcjr) X(demap, demap) X(demap_backward, demap_backward)      \
    X(demap_search, demap_search)                                                               \
    X(formula, formula) X(moments, moments) X(moments_backward, moments)                        \
    X(renew_channel, renew) X(find_frequency, retrack) X(smooth_phase, retrack)                 \
    X(network, network) X(network_backward, network)                                            \
    X(compress, compress) X(whiten, whiten) X(equalise, equalise) X(distortion, distortion)     \
    X(look, look)                                                                               \
    X(detect, detect) X(verify, verify) X(estimate, estimate) X(motion, motion)                 \
    X(follow, follow) X(repeat_errors, repeat_errors) X(training_errors, training_errors)       \
    X(data_channel, data_channel) X(moving_scores, moving_scores)                               \
    X(spread_terms, spread_terms) X(unexplained, unexplained)                                   \
    X(gaussian, gaussian) X(arrive, arrive) X(sample, sample) X(map_bits, map_bits)             \
    X(build_frames, build_frames) X(encode, encode)

#define NUMBER(name, worker) KERNEL_##name,
enum { EACH_KERNEL(NUMBER) KERNEL_COUNT };
#undef NUMBER

typedef struct {
    const char *name;
    Worker workers[KERNEL_COUNT];
} Kernels;

extern const Kernels kernels_avx512, kernels_avx2, kernels_neon, kernels_generic;

/* Fills `found` with the kernels that this processor can run, best first; returns their number. */
int supported_kernels(const Kernels *found[3]);

void run_threads(Worker worker, void *job, int threads);

#endif
