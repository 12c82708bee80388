/* A quick test of raw samples, before the costly searches for tones and clicks. For each line,
 * which is one antenna's signal, it finds the DC as a median of short means; whether the
 * spectrum of a short stretch, or probe, has a lone peak; and whether some I or Q value is far
 * above the blocks around it. The twin is looking.py, and cpu.py has it confirm each peak. */

#define CLICK_RAIL 6.4f /* Both as in clicks.py. */
#define CLICK_SIDE 4
#define TONE_AROUND 24 /* As in tones.py. */

typedef struct {
    Phasors *spectrum; /* [size] */
    Floats *powers;    /* [size] */
    int64_t *places;   /* [size]: where the FFT leaves each bin */
    float *inverses;   /* [size]: of the shares */
    float *sorted;     /* [2, windows] */
    float *means;      /* [blocks + 2 CLICK_SIDE] */
    float *peaks;      /* [blocks] */
    float *top, *total; /* [LANES, tone probes] */
} Looker;

static void lay_out_looker(Looker *l, const LookJob *job, Arena *arena) {
    const int64_t blocks = 2 * job->click_size / job->block;
    TAKE(l->spectrum, job->size), TAKE(l->places, job->size), TAKE(l->sorted, 2 * job->windows);
    TAKE(l->means, blocks + 2 * CLICK_SIDE), TAKE(l->peaks, blocks);
    TAKE(l->top, LANES * job->tone_probes), TAKE(l->total, LANES * job->tone_probes);
    TAKE(l->inverses, job->size), TAKE(l->powers, job->size);
    if (arena->memory) EACH(k, job->size)
        l->places[k] = reversed(k, job->size), l->inverses[k] = 1 / job->shares[k];
}

/* The lower median of the windows' means on each rail, without those that are NaN. */
static void find_dc(Looker *l, const LookJob *job, const float *x, float *dc) {
    int64_t known[2] = {0};
    EACH(w, job->windows) {
        const float *window = x + 2 * w * job->window_step;
        Floats sum = {0};
        for (int64_t i = 0; i < 2 * job->window_size; i += LANES) {
            __builtin_prefetch(window + 2 * job->window_step + i);
            sum += load(window + i);
        }
        UNROLL for (int half = LANES / 2; half > 1; half /= 2) sum += swap_floats(sum, half);
        EACH(rail, 2) {
            const float mean = sum[rail] / (float)job->window_size;
            float *sorted = l->sorted + rail * job->windows;
            if (isnan(mean)) continue;
            int64_t i = known[rail]++;
            for (; i && sorted[i - 1] > mean; i--) sorted[i] = sorted[i - 1];
            sorted[i] = mean;
        }
    }
    EACH(rail, 2) {
        const float *median = l->sorted + rail * job->windows + (known[rail] - 1) / 2;
        dc[rail] = known[rail] && isfinite(*median) ? *median : 0;
    }
}

static int has_click(Looker *l, const LookJob *job, const float *x, const float *dc) {
    const int64_t blocks = 2 * job->click_size / job->block;
    float *means = l->means + CLICK_SIDE, all = 0;
    Floats offset = {0};
    EACH(i, LANES) offset[i] = dc[i % 2];
    EACH(b, blocks) {
        Floats sum = {0}, peak = {0};
        for (int64_t i = 0; i < job->block; i += LANES) {
            const Floats size = magnitude(load(x + b * job->block + i) - offset);
            sum += size, peak = max_floats(peak, size);
        }
        UNROLL for (int half = LANES / 2; half; half /= 2)
            sum += swap_floats(sum, half), peak = max_floats(peak, swap_floats(peak, half));
        all += means[b] = isfinite(sum[0]) ? sum[0] / (float)job->block : 0;
        l->peaks[b] = isnan(sum[0]) ? 0 : peak[0];
    }
    const float beyond = job->click_size == job->count ? all / (float)blocks : INFINITY;
    EACH(i, CLICK_SIDE) means[-1 - i] = means[blocks + i] = beyond;
    int found = 0;
    EACH(b, blocks) {
        int loud = 1;
        for (int apart = 2; apart <= CLICK_SIDE; apart++)
            loud &= (l->peaks[b] > CLICK_RAIL * means[b - apart]) &
                    (l->peaks[b] > CLICK_RAIL * means[b + apart]);
        found |= loud;
    }
    return found;
}

/* The power of probes, and the most that a lone pair of bins has over its share, with one probe to
 * a lane. They are counted from the first of the `line`. */
static void measure_probes(Looker *l, const LookJob *job, int64_t line, int64_t first,
                           int64_t count) {
    const float *sources[LANES];
    float dc[2][LANES];
    EACH(lane, LANES) {
        const int64_t probe = first + (lane < count ? lane : 0), probes = job->tone_probes;
        const int64_t own = line + probe / probes;
        sources[lane] = job->samples + 2 * (own * job->count + job->tone_starts[probe % probes]);
        EACH(rail, 2) dc[rail][lane] = job->dc[2 * own + rail];
    }
    const Phasors offset = {load(dc[0]), load(dc[1])};
    const int64_t length = (job->count < job->size ? job->count : job->size) / 8 * 8;
    memset(l->spectrum + length, 0, (size_t)(job->size - length) * sizeof *l->spectrum);
    for (int64_t at = 0; at < length; at += LANES / 2) {
        Floats tile[LANES];
        UNROLL EACH(lane, LANES) tile[lane] = load(sources[lane] + 2 * at);
        transpose_lanes(tile);
        UNROLL EACH(i, LANES / 2) l->spectrum[at + i] =
            (Phasors){cleaned(tile[2 * i], offset.re), cleaned(tile[2 * i + 1], offset.im)};
    }
    fft(l->spectrum, job->size, job->twiddles);
    const int64_t wrap = job->size - 1;
    Floats *bins = l->powers, top = {0}, total = {0}, around = {0};
    EACH(k, job->size) total += bins[k] = power(l->spectrum[l->places[k]]);
    EACH(k, 2 * TONE_AROUND) around += bins[(k - TONE_AROUND) & wrap];
    EACH(k, job->size) {
        const Floats pair = bins[k] + bins[(k + 1) & wrap];
        top = max_floats(top, choose(pair > job->alone * around, pair * l->inverses[k], splat(0)));
        around += bins[(k + TONE_AROUND) & wrap] - bins[(k - TONE_AROUND) & wrap];
    }
    EACH(lane, count) l->top[first + lane] = top[lane], l->total[first + lane] = total[lane];
}

static void look_at_lines(Looker *l, const LookJob *job, int64_t first, int64_t count) {
    const int64_t probes = job->tone_probes;
    for (int64_t line = first; line < first + count; line++) {
        const float *x = job->samples + 2 * line * job->count;
        float *dc = job->dc + 2 * line;
        find_dc(l, job, x, dc);
        job->clicked[line] = 0;
        EACH(p, job->click_probes)
            job->clicked[line] |= has_click(l, job, x + 2 * job->click_starts[p], dc);
    }
    for (int64_t left = count * probes; left > 0; left -= LANES)
        measure_probes(l, job, first, count * probes - left, left < LANES ? left : LANES);
    EACH(i, count) {
        const float *top = l->top + i * probes, *total = l->total + i * probes;
        float mean = 0;
        EACH(p, probes) mean += total[p] / (float)probes;
        job->peaked[first + i] = 0;
        EACH(p, probes) job->peaked[first + i] |= top[p] > total[p] && top[p] > mean;
    }
}

static void look_worker(void *argument) {
    LookJob *job = argument;
    Looker l;
    const Arena arena = LAY_OUT(&job->queue, lay_out_looker, &l, job);
    if (!arena.memory) return;
    for (int64_t first, count; (count = claim(&job->queue, LANES, &first));)
        look_at_lines(&l, job, first, count);
    free(arena.memory);
}
