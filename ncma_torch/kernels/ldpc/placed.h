/* Collects each wanted frame from its slot's LLRs, and decodes it on 16-bit integers. */
#include "short_layers.h"

/* Nearly all frames that decode gain confidence faster than this. See `solve_short`. */
#define MIN_SUM_GROWTH 8.0f /* Times the share of parity columns. */
#define SUM_PRODUCT_GROWTH (0.05f * SHORT_UNIT) /* Less for a small z, which is noisy. */

/* Whole vectors of places, and of where to read for each: any LLR will do for a bit not sent. */
INLINE void plan_reads(const PlacedLdpcJob *job, int size, int pitch, int32_t *places) {
    for (int64_t word = 0; word < job->words; word++, places += 2 * pitch) {
        memcpy(places, job->places + word * size, (size_t)size * 4);
        for (int i = size; i < pitch; i++) places[i] = job->values;
        for (int i = 0, values = job->values; i < pitch; i++) {
            const int32_t index = places[i] ^ places[i] >> 31;
            places[pitch + i] = index < values ? index : 0;
        }
    }
}

/* Returns 0 if the frame holds NaN. */
INLINE int collect_frame(const PlacedLdpcJob *job, const float *llr, const int32_t *places,
                         int pitch, float *frame) {
    const int z = job->code.z, values = job->values;
    const Ints lanes = places_from(0);
    Ints nan = {0};
    for (int i = 0; i < pitch; i += LANES) {
        const int32_t *reads = places + pitch + i;
        const Ints place = *(const Ints *)(places + i), sent = (place ^ place >> 31) < values;
        Floats v = {0};
        if (!any_lane(*(const Ints *)reads - lanes != reads[0])) v = load(llr + reads[0]);
        else if (any_lane(sent))
            UNROLL for (int lane = 0; lane < LANES; lane++) v[lane] = llr[reads[lane]];
        v = (Floats)(((Ints)v ^ (place & INT32_MIN)) & sent);
        nan |= v != v;
        store_vector(frame + i, v);
    }
    for (int i = job->k, end = (job->k + z - 1) / z * z; i < end; i++) frame[i] = INFINITY;
    return !any_lane(nan);
}

INLINE int count_above(const float *frame, int size, float level) {
    Ints counts = {0};
    for (int i = 0; i < size; i += LANES) counts -= magnitude(load(frame + i)) > level;
    return sum_ints(counts);
}

/* The power of two that suits min-sum. Half of the LLRs that the frame can spare may end below 16,
 * so neither a fade nor huge LLRs take the resolution from those that decide. For subnormal LLRs
 * it is too large for a float. */
INLINE double min_sum_gain(const float *frame, int size, int needed) {
    const int given = count_above(frame, size, 0);
    const int kept = given > needed ? (given + needed) / 2 : given;
    double level = 1;
    while (level > 0x1p-149 && count_above(frame, size, level) < kept) level /= 2;
    if (level == 1)
        while (level < 1e36 && count_above(frame, size, 2 * level) >= kept) level *= 2;
    return 16 / level;
}

INLINE float frame_reliability(const float *frame, int size) {
    Floats sums = {0};
    for (int i = 0; i < size; i += LANES) {
        const Floats bit = soft_bit(load(frame + i));
        sums += bit * bit;
    }
    return lane_sum(sums);
}

INLINE void start_short_layers(const ShortLayers *s, const float *frame, double gain,
                               int16_t *given) {
    const LdpcJob *job = s->job;
    const float boost = gain > 0x1p64 ? 0x1p64f : 1, rest = (float)(gain / boost);
    for (int i = 0; i < job->columns * job->z; i += LANES) {
        const Floats v = load(frame + i);
        const Floats size = min_floats(magnitude(v) * boost * rest + 0.5f, splat(SHORT_INPUT));
        const Floats scaled = (Floats)((Ints)size | ((Ints)v & INT32_MIN));
        const Ints whole = __builtin_convertvector(scaled, Ints);
        const HalfShorts narrow = __builtin_convertvector(whole, HalfShorts);
        memcpy(given + i, &narrow, WIDTH / 2);
    }
    for (int c = 0; c < job->columns; c++)
        for (int64_t i = (s->vectors - 1) * SHORTS; i >= 0; i -= SHORTS)
            store_twice(s->totals + s->homes[c] + i, job->z, load_shorts(given + c * job->z + i));
    memset(s->messages, 0, (size_t)(job->starts[job->rows] * s->vectors) * WIDTH);
}

/* Goes on after `done` iterations. Returns -1 once the checks hold, and else the iterations done.
 * From the sixth on it gives up, unless the confidence has risen by `growth` for each of the first
 * 32. Allowing more iterations than by default stretches that schedule. */
static int solve_short(const ShortLayers *s, int exact, int done, int most, float growth) {
    const int usual = exact ? 60 : 20;
    const float pace = most > usual ? (float)usual / (float)most : 1;
    for (float reached = 0; done < most;) {
        if (exact) short_iteration(s, done++ > 0, 1);
        else short_iteration(s, done++ > 0, 0);
        if (core_holds(s)) return -1;
        const float spent = pace * (float)done, due = growth * (spent < 32 ? spent : 32);
        if (spent >= 6 && reached < due && (reached = confidence(s)) < due) break;
    }
    return done;
}

/* Returns the gain of the integers that it leaves. */
INLINE double decode_frame(const ShortLayers *s, const float *frame, int needed, int16_t *given) {
    const LdpcJob *job = s->job;
    const int size = job->columns * job->z;
    const double gain = min_sum_gain(frame, size, needed);
    const float growth = job->retries ? MIN_SUM_GROWTH * (float)job->rows / (float)job->columns : 0;
    start_short_layers(s, frame, gain, given);
    const int done = solve_short(s, 0, 0, job->iterations, growth);
    if (done < 0 || !job->retries) return gain;
    const int promising = frame_reliability(frame, size) >= job->promising;
    if (!promising) {
        /* Its LLRs may only be scaled too low. Then min-sum is its one chance, so that goes on. */
        if (solve_short(s, 0, done, job->iterations, 0) < 0) return gain;
        /* Very faint ones would lose even their signs to the unit. */
        if (count_above(frame, size, 1.0f / SHORT_UNIT) < job->z + needed / 8) return gain;
    }
    start_short_layers(s, frame, SHORT_UNIT, given);
    solve_short(s, 1, 0, promising ? job->retries : LDPC_HOPELESS,
                SUM_PRODUCT_GROWTH * (float)job->z / (float)(job->z + 12));
    return SHORT_UNIT;
}

INLINE void write_signs(const ShortLayers *s, int k, uint8_t *restrict bits) {
    for (int c = 0, z = s->job->z; c * z < k; c++) {
        const int16_t *restrict totals = s->totals + s->results[c];
        const int count = k - c * z < z ? k - c * z : z;
        uint8_t *restrict own = bits + c * z;
        for (int64_t i = 0; i < count; i++) own[i] = (uint8_t)((uint16_t)totals[i] >> 15);
    }
}

INLINE void place_extrinsic(const ShortLayers *s, const int16_t *given, double step,
                            const int32_t *places, int32_t values, float *answer) {
    for (int c = 0, z = s->job->z; c < s->job->columns; c++, given += z, places += z)
        for (int i = 0; i < z; i++) {
            const int32_t flip = places[i] >> 31, index = places[i] ^ flip;
            const int sum = s->totals[s->results[c] + i] - given[i];
            if (index < values) answer[index] = (float)(((sum ^ flip) - flip) * step);
        }
}

static void placed_ldpc_worker(void *argument) {
    PlacedLdpcJob *job = argument;
    LdpcJob *code = &job->code;
    const int size = code->columns * code->z, edges = code->starts[code->rows];
    const int needed = (job->k + code->z - 1) / code->z * code->z;
    const int64_t vectors = (code->z + SHORTS - 1) / SHORTS;
    const int64_t column_vectors = code->columns * vectors;
    const int pitch = (size + LANES - 1) / LANES * LANES;
    /* The messages, three double buffers of totals, the frame as integers and as floats. */
    const size_t bytes = (size_t)(edges * vectors + 9 * column_vectors) * WIDTH;
    ShortLayers s = {.job = code, .vectors = vectors};
    const size_t tables = (size_t)job->words * 8 * pitch + (size_t)edges * sizeof(Route);
    s.messages = scratch(&code->queue, bytes + tables);
    if (!s.messages) return;
    memset(s.messages, 0, bytes);
    s.totals = (int16_t *)(s.messages + edges * vectors);
    int16_t *given = s.totals + 6 * column_vectors * SHORTS;
    float *frame = (float *)(given + column_vectors * SHORTS);
    int32_t *plans = (int32_t *)(frame + column_vectors * SHORTS);
    s.routes = (Route *)(plans + (int64_t)job->words * 2 * pitch);
    plan_reads(job, size, pitch, plans);
    plan_routes(&s, job->bits ? needed / code->z : code->columns);
    for (int64_t item; claim(&code->queue, 1, &item);) {
        if (!job->wanted[item]) continue;
        const int64_t slot = item / job->words * job->values;
        const int32_t *places = plans + item % job->words * 2 * pitch;
        if (!collect_frame(job, code->llr + slot, places, pitch, frame)) {
            code->queue.status = STATUS_NAN;
            break;
        }
        if (item + job->words < code->queue.items) /* Each word fetches a part of the next slot. */
            for (int64_t i = item % job->words * 16; i < job->values; i += 16 * job->words)
                __builtin_prefetch(code->llr + slot + job->values + i, 0, 2);
        const double step = fmin(1 / decode_frame(&s, frame, needed, given), LDPC_LIMIT / 32768);
        if (job->bits) write_signs(&s, job->k, job->bits + item * job->k);
        else place_extrinsic(&s, given, step, places, job->values, code->extrinsic + slot);
    }
    free(s.messages);
}
