/* Finds where raw samples x repeat after one FFT size N, as a frame's training does. For each
 * block of N / 4 samples, without the DC around it and averaged over the antennas:
 *
 *     similarity = sum of conj(x(n)) x(n + N) / sum of (|x(n)|^2 + |x(n + N)|^2) / 2
 *
 * A template of weights then adds up the blocks that the training would fill. The twin is
 * reference.py. */

#define DETECT_TILE (4 * LANES)
#define DETECT_FLAT 1e-7f /* As in reference.py. */
#define DETECT_AHEAD 1024 /* Floats that are fetched before their turn. */

/* The sums of four vectors, in each four lanes. */
INLINE Floats four_sums(const Floats v[4]) {
    const Floats low = unzip_floats(v[0], v[1], 0) + unzip_floats(v[0], v[1], 1);
    const Floats high = unzip_floats(v[2], v[3], 0) + unzip_floats(v[2], v[3], 1);
    Floats sums = unzip_floats(low, high, 0) + unzip_floats(low, high, 1);
    UNROLL for (int half = LANES / 2; half >= 4; half /= 2) sums += swap_floats(sums, half);
    return sums;
}

/* Cleans four blocks of `hop` floats, of which those after the `last` repeat it. Each lane of
 * `sums` gets a block's sum on its rail. */
INLINE void clean_blocks(const float *x, int64_t hop, int64_t last, Floats offset,
                         float *restrict clean, Floats sums[4]) {
    UNROLL EACH(b, 4) sums[b] = splat(0);
    for (int64_t i = 0; i < hop; i += LANES) UNROLL EACH(b, 4) {
        const float *source = x + (b < last ? b : last) * hop + i;
        const Floats v = cleaned(load(source), offset);
        __builtin_prefetch(source + DETECT_AHEAD);
        memcpy(clean + b * hop + i, &v, WIDTH);
        sums[b] += v;
    }
    UNROLL for (int half = LANES / 2; half > 1; half /= 2)
        UNROLL EACH(b, 4) sums[b] += swap_floats(sums[b], half);
}

/* Adds one antenna's share of the similarity in `count` blocks, four at a time. `ring` holds those
 * and their repeats, so that each is cleaned once. */
static void add_similarity(const DetectJob *job, int64_t line, int64_t first, int64_t count,
                           float *ring, float *restrict re, float *restrict im) {
    const Signal *signal = &job->signal;
    const int64_t lag = 2 * job->size, hop = lag / 4;
    const float *x = signal->samples + 2 * line * signal->count + first * hop;
    const float share = 1 / (float)signal->antennas, each = 1 / (float)job->size;
    Floats offset = {0}, sign = {0}, number = {0}, sums[8];
    EACH(lane, LANES) {
        offset[lane] = signal->offset[2 * line + lane % 2];
        sign[lane] = lane % 2 ? 1 : -1, number[lane] = (float)lane;
    }
    clean_blocks(x, hop, 3, offset, ring, sums + 4);
    for (int64_t block = 0; block < count; block += 4) {
        const float *earlier = ring + (block & 4) * hop;
        float *later = ring + (~block & 4) * hop;
        Floats mean[4], along[4] = {0}, across[4] = {0}, energy[4];
        UNROLL EACH(b, 4) sums[b] = sums[b + 4];
        clean_blocks(x + block * hop + lag, hop, count - 1 - block, offset, later, sums + 4);
        UNROLL EACH(b, 4) {
            mean[b] = ((sums[b] + sums[b + 1]) + (sums[b + 2] + sums[b + 3])) * each;
            energy[b] = mean[b] * mean[b] * (4 * DETECT_FLAT / LANES);
        }
        for (int64_t i = 0; i < hop; i += LANES) UNROLL EACH(b, 4) {
            const Floats one = load(earlier + b * hop + i) - mean[b];
            const Floats other = load(later + b * hop + i) - mean[b];
            along[b] += one * other;
            across[b] += swap_floats(one, 1) * other;
            energy[b] = energy[b] + one * one + other * other;
        }
        UNROLL EACH(b, 4) across[b] *= sign;
        const Floats gain = choose(number < (float)(count - block),
                                   share / (four_sums(energy) / 2 + TINY), splat(0));
        const Floats real = four_sums(along) * gain, imaginary = four_sums(across) * gain;
        UNROLL EACH(b, 4) re[block + b] += real[b], im[block + b] += imaginary[b];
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
    float *re = scratch(&job->queue, 2 * (size_t)(room + 2 * job->size) * sizeof *re);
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
