/* The search for repeats in training, straight from raw samples. Its twin is reference.py. */

#define DETECT_TILE (4 * LANES)
#define DETECT_FLAT 1e-7f /* As in reference.py. */

INLINE float sum_lanes(Floats v) {
    UNROLL for (int half = LANES / 2; half; half /= 2) v += swap_floats(v, half);
    return v[0];
}

/* Adds one antenna's share of the similarity in `count` blocks. `ring` keeps the four that lie
 * between a block and its repeat, so that each is cleaned once. */
static void add_similarity(const DetectJob *job, int64_t line, int64_t first, int64_t count,
                           float *restrict ring, float *re, float *im) {
    const Signal *signal = &job->signal;
    const int64_t lag = 2 * job->size, hop = lag / 4;
    const float *x = signal->samples + 2 * line * signal->count + first * hop;
    const float share = 1 / (float)signal->antennas, each = 1 / (float)job->size;
    Floats offset = {0}, sign = {0}, sums[4] = {0};
    EACH(lane, LANES) {
        offset[lane] = signal->offset[2 * line + lane % 2];
        sign[lane] = lane % 2 ? 1 : -1;
    }
    for (int64_t i = 0; i < lag; i += LANES) {
        const Floats b = cleaned(load(x + i), offset);
        memcpy(ring + i, &b, WIDTH);
        sums[i / hop] += b;
    }
    Floats oldest = sums[0], older = sums[1], newer = sums[2], newest = sums[3];
    for (int64_t block = 0; block < count; block++, x += hop) {
        Floats mean = ((oldest + older) + (newer + newest)) * each;
        UNROLL for (int half = LANES / 2; half > 1; half /= 2) mean += swap_floats(mean, half);
        oldest = older, older = newer, newer = newest, newest = (Floats){0};
        Floats along = {0}, across = {0}, energy = mean * mean * (4 * DETECT_FLAT / LANES);
        float *kept = ring + (block & 3) * hop;
        for (int64_t i = 0; i < hop; i += LANES) {
            const Floats later = cleaned(load(x + lag + i), offset);
            const Floats a = load(kept + i) - mean, b = later - mean;
            memcpy(kept + i, &later, WIDTH);
            newest += later;
            along += a * b;
            across += swap_floats(a, 1) * b;
            energy += a * a + b * b;
        }
        const float gain = share / (sum_lanes(energy) / 2 + TINY);
        re[block] += sum_lanes(along) * gain;
        im[block] += sum_lanes(across * sign) * gain;
    }
}

/* Applies the template at up to DETECT_TILE places. */
static void match_template(const DetectJob *job, const float *re, const float *im, int64_t place,
                           int64_t count) {
    Floats level[4] = {0};
    Phasors total[4] = {0};
    EACH(row, job->template_rows) {
        Phasors sums[4] = {0};
        EACH(tap, job->taps) {
            const float weight = job->weights[row * job->taps + tap];
            if (weight == 0) continue;
            UNROLL for (int v = 0; v < 4; v++) {
                sums[v].re += load(re + tap + v * LANES) * weight;
                sums[v].im += load(im + tap + v * LANES) * weight;
            }
        }
        UNROLL for (int v = 0; v < 4; v++) {
            level[v] += sqrt_floats(power(sums[v])) * (row ? 1.0f : -1.0f);
            if (row) total[v] = plus(total[v], sums[v]);
        }
    }
    UNROLL for (int v = 0; v < 4; v++) level[v] = max_floats(level[v], splat(0));
    memcpy(job->level + place, level, (size_t)count * sizeof(float));
    EACH(i, count) {
        job->similarity[2 * (place + i)] = total[i / LANES].re[i % LANES];
        job->similarity[2 * (place + i) + 1] = total[i / LANES].im[i % LANES];
    }
}

static void detect_worker(void *argument) {
    DetectJob *job = argument;
    const int64_t room = job->span + job->taps + DETECT_TILE, antennas = job->signal.antennas;
    const int64_t spans = (job->places + job->span - 1) / job->span;
    float *re = scratch(&job->queue, 2 * (size_t)(room + job->size) * sizeof *re);
    if (!re) return;
    float *im = re + room, *ring = im + room;
    for (int64_t item; claim(&job->queue, 1, &item);) {
        const int64_t row = item / spans, place = item % spans * job->span;
        const int64_t count = job->places - place < job->span ? job->places - place : job->span;
        const int64_t origin = place - job->lead, first = origin < 0 ? 0 : origin;
        const int64_t end = origin + count + job->taps;
        const int64_t blocks = (end < job->blocks ? end : job->blocks) - first;
        memset(re, 0, 2 * (size_t)room * sizeof *re);
        if (blocks > 0)
            EACH(a, antennas)
                add_similarity(job, row * antennas + a, first, blocks, ring, re + (first - origin),
                               im + (first - origin));
        for (int64_t i = 0; i < count; i += DETECT_TILE)
            match_template(job, re + i, im + i, row * job->places + place + i,
                           count - i < DETECT_TILE ? count - i : DETECT_TILE);
    }
    free(re);
}
