/* Joint LLRs of XORs of streams, one subcarrier to a vector lane.
 *
 * Bit i of a joint point's number is the bit of stream i. The working memory is a few vectors for
 * each joint point, whatever the batch.
 */
#include "reading.h"

#define HUGE_PRIOR 1e30f

typedef struct {
    Floats zero, one;
} Halves;

typedef struct {
    Phasors *faded;    /* [antennas, each user's points]: channel times point */
    Phasors *residual; /* [joint points] */
    Floats *distance;  /* [joint points] */
    Halves *least;     /* [XORs]: the least distance where the XOR is 0, and where it is 1 */
    Halves *total;     /* [XORs]: likewise the sum of e^-distance, relative to the nearest point */
    Phasors *white;    /* [users + 1, antennas]: whitened cells */
} DemapMemory;

/* The streams of each user. Where this is a constant, the loops over points unroll. */
typedef struct {
    int users, streams;
    const int64_t *user_streams;
} Mix;

INLINE void fade_points(const DemapJob *job, Mix mix, const char *h, int count,
                        Phasors *restrict faded) {
    const int64_t *stride = job->cells.h.stride;
    for (int64_t antenna = 0; antenna < job->cells.antennas; antenna++, h += stride[3]) {
        const float *x = job->points;
        UNROLL_4 for (int user = 0; user < mix.users; user++) {
            const Phasors g = gather_complex(h + user * stride[4], stride[2], count);
            const int points = 1 << mix.user_streams[user];
            UNROLL_4 for (int m = 0; m < points; m++, x += 2)
                *faded++ = (Phasors){g.re * x[0] - g.im * x[1], g.re * x[1] + g.im * x[0]};
        }
    }
}

/* Adds one antenna's distances, and returns the faded points of the next. It subtracts one user
 * after another, so that joint points share their partial sums. */
INLINE const Phasors *add_distances(Mix mix, Phasors y, Floats precision, const Phasors *faded,
                                    int first, Phasors *restrict residual,
                                    Floats *restrict distance) {
    int size = 1;
    residual[0] = y;
    UNROLL_4 for (int user = 0; user < mix.users - 1; user++) {
        const int points = 1 << mix.user_streams[user];
        UNROLL_4 for (int m = points - 1; m >= 0; m--) {
            const Phasors x = faded[m];
            UNROLL_4 for (int i = 0; i < size; i++)
                residual[m * size + i] = (Phasors){residual[i].re - x.re, residual[i].im - x.im};
        }
        faded += points;
        size *= points;
    }
    const int points = 1 << mix.user_streams[mix.users - 1];
    UNROLL_4 for (int m = 0; m < points; m++) {
        const Phasors x = *faded++;
        UNROLL_4 for (int i = 0; i < size; i++) {
            Floats re = residual[i].re - x.re, im = residual[i].im - x.im;
            Floats term = (re * re + im * im) * precision;
            distance[m * size + i] = first ? term : distance[m * size + i] + term;
        }
    }
    return faded;
}

INLINE void measure_distances(const DemapJob *job, Mix mix, const char *y, const char *noise,
                              int count, DemapMemory memory) {
    const Phasors *faded = memory.faded;
    for (int64_t antenna = 0; antenna < job->cells.antennas; antenna++) {
        Phasors value =
            gather_complex(y + antenna * job->cells.y.stride[3], job->cells.y.stride[2], count);
        Floats precision =
            1 / gather_floats(noise + antenna * job->cells.noise.stride[3],
                              job->cells.noise.stride[2], count);
        if (antenna == 0)
            faded = add_distances(mix, value, precision, faded, 1, memory.residual,
                                  memory.distance);
        else
            faded = add_distances(mix, value, precision, faded, 0, memory.residual,
                                  memory.distance);
    }
}

/* Both of those steps, from whitened cells. */
INLINE void measure_white(const DemapJob *job, Mix mix, DemapMemory memory) {
    const int64_t antennas = job->cells.antennas;
    UNROLL for (int p = 0; p < 1 << mix.streams; p++) memory.distance[p] = splat(0);
    EACH(a, antennas) {
        Phasors *faded = memory.faded;
        const float *x = job->points;
        UNROLL_4 EACH(u, mix.users)
            UNROLL_4 for (int m = 0; m < 1 << mix.user_streams[u]; m++, x += 2)
            *faded++ = times(memory.white[u * antennas + a], splat_pair(x));
        add_distances(mix, memory.white[mix.users * antennas + a], splat(1), memory.faded, 0,
                      memory.residual, memory.distance);
    }
}

/* A point pays for each prior that it contradicts: this much if the XOR is 0, and if it is 1. */
INLINE void read_prior(const DemapJob *job, int64_t row, int64_t place, int count, Floats cost[2]) {
    const float *source = job->prior + row * job->cells.symbols * job->cells.subcarriers + place;
    Floats prior = gather_floats((const char *)source, 4, count);
    prior = max_floats(splat(-HUGE_PRIOR), min_floats(splat(HUGE_PRIOR), prior));
    cost[0] = max_floats(splat(0), -prior), cost[1] = max_floats(splat(0), prior);
}

INLINE void add_priors(const DemapJob *job, int64_t slot, int64_t place, int count, int points,
                       Floats *distance) {
    for (int64_t row = slot * job->prior_rows; row < (slot + 1) * job->prior_rows; row++) {
        const unsigned mask = (unsigned)job->prior_masks[row];
        if (!mask) continue;
        Floats cost[2];
        read_prior(job, row, place, count, cost);
        for (int p = 0; p < points; p++) distance[p] += cost[__builtin_parity(mask & (unsigned)p)];
    }
}

enum { LEAST, SUM, SOFT_LEAST }; /* The last is -ln(e^-a + e^-b). */

INLINE Floats merge(Floats a, Floats b, int how) {
    if (how == SOFT_LEAST) return min_floats(a, b) - log_floats(1 + exp_floats(-magnitude(a - b)));
    return how == SUM ? a + b : min_floats(a, b);
}

/* Joins two neighbouring groups of `size` XORs that differ in one more stream. For the empty XOR,
 * which comes first, `one` is unused. */
INLINE void join_groups(Halves *group, int size, int how) {
    group[size].one = group[size].zero;
    group[size].zero = group[0].zero;
    group[0].zero = merge(group[0].zero, group[size].one, how);
    UNROLL for (int i = 1; i < size; i++) {
        const Halves a = group[i], b = group[size + i];
        group[i] = (Halves){merge(a.zero, b.zero, how), merge(a.one, b.one, how)};
        group[size + i] = (Halves){merge(a.zero, b.one, how), merge(a.one, b.zero, how)};
    }
}

/* From a value for each point, in `zero`, to the least value or the sum over each half of every
 * XOR. The XORs share their work in the butterflies of a Walsh transform. */
INLINE void reduce_halves(Halves *halves, int streams, int how) {
    const int early = streams < 4 ? streams : 4, points = 1 << streams;
    for (Halves *block = halves; block < halves + points; block += 1 << early)
        UNROLL for (int stage = 0; stage < 4; stage++)
            UNROLL for (int i = 0; i < 16; i += 2 << stage)
                if (stage < early && i < 1 << early) join_groups(block + i, 1 << stage, how);
    for (int size = 16; size < points; size *= 2)
        for (int i = 0; i < points; i += 2 * size) join_groups(halves + i, size, how);
}

/* ln of the sum of e^-distance over each half of the points, as a difference. */
INLINE Floats exact_llr(DemapMemory memory, int points, unsigned mask) {
    const Halves least = memory.least[mask];
    const Floats max_log = least.one - least.zero;
    if (!any_lane(magnitude(max_log) > 60)) /* The last term passes on a NaN. */
        return log_floats(memory.total[mask].zero / memory.total[mask].one) + 0 * max_log;
    Floats zero = splat(0), one = splat(0); /* The shared sums have run out of range. */
    for (int p = 0; p < points; p++)
        if (__builtin_parity(mask & (unsigned)p))
            one += exp_floats(least.one - memory.distance[p]);
        else
            zero += exp_floats(least.zero - memory.distance[p]);
    return max_log + log_floats(zero / one);
}

INLINE void write_llrs(const DemapJob *job, int streams, DemapMemory memory, int count,
                       float *out) {
    const int64_t pitch = job->cells.symbols * job->cells.subcarriers, *mask = job->masks;
    const int64_t *const end = mask + job->equations;
    const int points = 1 << streams;
    UNROLL for (int p = 0; p < points; p++) memory.least[p].zero = memory.distance[p];
    reduce_halves(memory.least, streams, LEAST);
    if (!job->exact) {
        for (; mask < end; mask++, out += pitch)
            store_floats(out, memory.least[*mask].one - memory.least[*mask].zero, count);
        return;
    }
    for (int p = 0; p < points; p++)
        memory.total[p].zero = exp_floats(memory.least[0].zero - memory.distance[p]);
    reduce_halves(memory.total, streams, SUM);
    for (; mask < end; mask++, out += pitch)
        store_floats(out, exact_llr(memory, points, (unsigned)*mask), count);
}

/* Demaps one span of subcarriers of a slot, in the order of memory. */
INLINE void demap_span(const DemapJob *job, Mix mix, DemapMemory memory, int64_t faded_size,
                       int64_t slot, int64_t start) {
    const int64_t width = job->cells.subcarriers;
    const int64_t stop = start + DEMAP_SPAN < width ? start + DEMAP_SPAN : width;
    float *const out = job->llr + slot * job->equations * job->cells.symbols * width;
    static const int64_t order[] = {COUNT_16(0)};
    const int distorted = is_distorted(job, slot, start, stop);
    Phasors *const faded = memory.faded;
    for (int64_t t = 0; t < job->cells.symbols; t++) {
        memory.faded = faded;
        for (int64_t k = start; k < stop; k += LANES, memory.faded += faded_size) {
            const int count = stop - k < LANES ? (int)(stop - k) : LANES;
            if (job->cells.h.stride[1]) look_ahead(&job->cells, order, mix.users, slot, t, k);
            if (distorted) {
                read_whitened(job, order, slot, t, k, count, memory.white);
                measure_white(job, mix, memory);
            } else {
                if (t == 0 || job->cells.h.stride[1])
                    fade_points(job, mix, cell(&job->cells.h, slot, t, k), count, memory.faded);
                measure_distances(job, mix, cell(&job->cells.y, slot, t, k),
                                  cell(&job->cells.noise, slot, t, k), count, memory);
            }
            add_priors(job, slot, t * width + k, count, 1 << mix.streams, memory.distance);
            write_llrs(job, mix.streams, memory, count, out + t * width + k);
        }
    }
}

INLINE void demap_items(DemapJob *job, Mix mix, DemapMemory memory, int64_t faded_size) {
    const int64_t spans = (job->cells.subcarriers + DEMAP_SPAN - 1) / DEMAP_SPAN;
    int64_t first, count;
    while ((count = claim(&job->queue, 1 + 64 / job->cells.symbols, &first)))
        for (int64_t item = first; item < first + count; item++)
            demap_span(job, mix, memory, faded_size, item / spans, item % spans * DEMAP_SPAN);
}

/* Two BPSK users and a QPSK user get their own unrolled copy. */
static void demap_two_and_one(DemapJob *job, DemapMemory any, int64_t faded_size) {
    static const int64_t user_streams[] = {1, 1, 2};
    Phasors residual[4];
    Floats distance[16];
    Halves least[16], total[16];
    const DemapMemory memory = {any.faded, residual, distance, least, total, any.white};
    demap_items(job, (Mix){3, 4, user_streams}, memory, faded_size);
}

/* So does a lone BPSK or QPSK user, as behind a linear filter. */
static void demap_alone(DemapJob *job, DemapMemory any, int64_t faded_size) {
    static const int64_t one[] = {1}, two[] = {2};
    Phasors residual[1];
    Floats distance[4] = {0};
    Halves least[4], total[4];
    const DemapMemory memory = {any.faded, residual, distance, least, total, any.white};
    if (job->streams == 1)
        demap_items(job, (Mix){1, 1, one}, memory, faded_size);
    else
        demap_items(job, (Mix){1, 2, two}, memory, faded_size);
}

static void demap_worker(void *argument) {
    DemapJob *job = argument;
    const int64_t points = 1 << job->streams;
    int64_t faded_size = 0;
    for (int64_t user = 0; user < job->cells.users; user++)
        faded_size += job->cells.antennas << job->user_streams[user];
    const int64_t faded = DEMAP_SPAN / LANES * faded_size;
    const int64_t white = (job->cells.users + 1) * job->cells.antennas;
    DemapMemory memory = {scratch(&job->queue, (size_t)(2 * (faded + white) + 7 * points) * WIDTH)};
    if (!memory.faded) return;
    memory.residual = memory.faded + faded;
    memory.distance = (Floats *)(memory.residual + points);
    memory.least = (Halves *)(memory.distance + points);
    memory.total = memory.least + points;
    memory.white = (Phasors *)(memory.total + points);
    if (job->cells.users == 3 && job->streams == 4 && job->user_streams[2] == 2)
        demap_two_and_one(job, memory, faded_size);
    else if (job->cells.users == 1 && job->streams <= 2)
        demap_alone(job, memory, faded_size);
    else
        demap_items(job, (Mix){(int)job->cells.users, (int)job->streams, job->user_streams}, memory,
                    faded_size);
    free(memory.faded);
}
