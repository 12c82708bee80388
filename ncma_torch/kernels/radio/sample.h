/* The base station's receiver: an inverse FFT of an antenna's spectrum, then noise, DC and the
 * converter. The twin is in stages.py. */

/* Copies `count` rails, through a converter of 2 `top` steps unless that is 0. */
static void digitise(const float *x, int64_t count, float step, float top, float *out) {
    if (!top) {
        memcpy(out, x, (size_t)count * 4);
        return;
    }
    const Floats most = splat(top);
    EACH_VECTOR(count, {
        const Floats v = gather_floats((const char *)(x + i), 4, n) / step;
        const Floats bounded = max_floats(min_floats(choose(v == v, v, most), most), -most);
        const Ints whole = __builtin_convertvector(bounded, Ints);
        const Floats below = min_floats(as_floats(whole + (as_floats(whole) > bounded)), most - 1);
        store_floats(out + i, choose(v == v, (below + 0.5f) * step, v), n);
    });
}

static void sample_worker(void *argument) {
    SampleJob *job = argument;
    const int64_t count = job->count, size = count / LANES, length = job->length, kept = job->kept;
    const int64_t before = (count - length) / 2;
    const Floats scale = splat(1 / sqrtf((float)count));
    Phasors *x = scratch(&job->queue, (size_t)size * 3 * sizeof *x);
    if (!x) return;
    const LongFourier plan = plan_long_fourier(&job->queue, size, x + size);
    float *samples = (float *)(x + 2 * size), top = (float)job->top;
    int64_t row;
    while (claim(&job->queue, 1, &row)) {
        const float *noise = job->noise + 2 * row * count;
        const Phasors dc = splat_pair(job->dc + 2 * row);
        const Rows spectrum = {job->spectrum + 2 * row * count, 2 * size, LANES};
        read_lanes(spectrum, 0, 2 * size, (Floats *)x);
        to_samples(&plan, x);
        Floats energy = {0};
        EACH(k, size) {
            const Phasors heard = scaled(sample_at(&plan.rows, x, k), scale);
            const Phasors v = plus(plus(heard, load_complex(noise + 2 * k * LANES, LANES)), dc);
            const Unsigned in_frame = (Unsigned)places_from(k * LANES - before);
            energy += (Floats)((Ints)power(v) & (in_frame < (uint32_t)length));
            store_complex(samples + 2 * k * LANES, v, LANES);
        }
        const float step = 4 * sqrtf(lane_sum(energy) / (float)length / 2) / (top ? top : 1) + TINY;
        const int64_t first = (before - job->start[row / job->antennas] + count) % count;
        const int64_t some = count - first < kept ? count - first : kept;
        float *out = job->out + 2 * row * kept;
        digitise(samples + 2 * first, 2 * some, step, top, out);
        digitise(samples, 2 * (kept - some), step, top, out + 2 * some);
    }
    free(plan.rows.spare), free(x);
}
