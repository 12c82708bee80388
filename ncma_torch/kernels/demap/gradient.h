/* The gradients of demap.h's inputs. It measures the distances again, so nothing is stored. */

typedef struct {
    DemapMemory forward;
    Floats *to_distance; /* [joint points] */
    Halves *to_total;    /* [XORs] */
    Phasors *to_error;   /* [joint points] */
    Phasors *to_h;       /* [antennas, users], */
    Floats *to_noise;    /* [antennas] and */
    Phasors *to_points;  /* [each user's points]: sums that are not written yet */
} GradientMemory;

/* e^x for x <= 0, and zero where exp_floats stops falling. */
INLINE Floats exp_or_zero(Floats x) { return choose(x < -79, splat(0), exp_floats(x)); }

/* The transpose of reduce_halves' sums: each point's `zero` gets the sum of the halves it is in. */
INLINE void spread_halves(Halves *halves, int streams) {
    UNROLL_4 for (int stage = streams - 1; stage >= 0; stage--) {
        const int size = 1 << stage;
        UNROLL for (int pair = 0; pair < 1 << (streams - 1); pair++) {
            Halves *low = halves + pair + (pair & -size);
            const Halves a = low[0], b = low[size];
            low[0] = (Halves){a.zero + b.zero, a.one + b.one};
            low[size] = (Halves){a.zero + b.one, a.one + b.zero};
        }
    }
}

/* One XOR by itself: each point takes its share of its half, and ties share alike. */
static void share_out(GradientMemory memory, int points, unsigned mask, int exact, Floats outer) {
    const Floats *distance = memory.forward.distance;
    const Floats least[2] = {memory.forward.least[mask].zero, memory.forward.least[mask].one};
    Floats *share = (Floats *)memory.to_error, ones = splat(0), zeros = splat(0);
    for (int p = 0; p < points; p++) {
        const int odd = __builtin_parity(mask & (unsigned)p);
        const Floats gap = least[odd] - distance[p];
        share[p] = exact ? exp_or_zero(gap) : choose(gap == 0, splat(1), splat(0));
        if (odd)
            ones += share[p];
        else
            zeros += share[p];
    }
    const Floats each[2] = {-outer / zeros, outer / ones};
    for (int p = 0; p < points; p++)
        memory.to_distance[p] += share[p] * each[__builtin_parity(mask & (unsigned)p)];
}

INLINE void weigh_points(const DemapJob *job, int streams, GradientMemory memory, int count,
                         const float *outer) {
    const DemapMemory m = memory.forward;
    const int points = 1 << streams;
    Floats *weight = (Floats *)m.residual;
    UNROLL for (int p = 0; p < points; p++) {
        m.least[p].zero = m.distance[p];
        memory.to_distance[p] = splat(0);
        memory.to_total[p] = (Halves){splat(0), splat(0)};
    }
    reduce_halves(m.least, streams, 0);
    if (job->exact) {
        for (int p = 0; p < points; p++)
            m.total[p].zero = weight[p] = exp_or_zero(m.least[0].zero - m.distance[p]);
        reduce_halves(m.total, streams, 1);
    }
    for (int64_t e = 0; e < job->equations; e++) {
        const unsigned mask = (unsigned)job->masks[e];
        const float *source = outer + e * job->cells.symbols * job->cells.subcarriers;
        const Floats g =
            count == LANES ? load(source) : gather_floats((const char *)source, 4, count);
        /* The shared sums serve while they, and g over them, are in range. */
        if (job->exact && !any_lane((magnitude(m.least[mask].one - m.least[mask].zero) > 60) |
                                    (magnitude(g) > 1e10f))) {
            memory.to_total[mask].zero -= g / m.total[mask].zero;
            memory.to_total[mask].one += g / m.total[mask].one;
        } else {
            share_out(memory, points, mask, job->exact, g);
        }
    }
    if (!job->exact) return;
    spread_halves(memory.to_total, streams);
    UNROLL for (int p = 0; p < points; p++)
        memory.to_distance[p] += weight[p] * memory.to_total[p].zero;
}

INLINE void scatter_complex(float *target, int64_t pitch, Phasors v, int count) {
    float pairs[2 * LANES];
    store_complex(pairs, v, LANES);
    UNROLL for (int i = 0; i < LANES; i++)
        if (i < count) memcpy(target + 2 * i * pitch, pairs + 2 * i, 8);
}

/* Adds one antenna's part to the sums, and returns the gradient of y. `faded` is that antenna's,
 * and has `size` points. */
INLINE Phasors pull_antenna(const DemapJob *job, Mix mix, GradientMemory memory, int64_t antenna,
                            const char *h, Phasors y, Floats precision, const Phasors *faded,
                            int size, int count) {
    Phasors *restrict error = memory.to_error;
    int joint = 1;
    error[0] = y;
    UNROLL_4 for (int user = 0; user < mix.users; user++) {
        const int points = 1 << mix.user_streams[user];
        UNROLL_4 for (int m = points - 1; m >= 0; m--)
            UNROLL_4 for (int i = 0; i < joint; i++)
                error[m * joint + i] = minus(error[i], faded[m]);
        faded += points, joint *= points;
    }
    Floats squares = splat(0);
    UNROLL for (int p = 0; p < joint; p++) {
        squares += memory.to_distance[p] * (power(error[p]) * precision);
        error[p] = scaled(error[p], memory.to_distance[p]);
    }
    memory.to_noise[antenna] -= squares * precision;
    precision += precision;
    UNROLL_4 for (int user = mix.users - 1; user >= 0; user--) {
        const int points = 1 << mix.user_streams[user];
        const Phasors gain =
            gather_complex(h + user * job->cells.h.stride[4], job->cells.h.stride[2], count);
        Phasors to_gain = memory.to_h[antenna * mix.users + user];
        size -= points, joint /= points;
        UNROLL_4 for (int m = 0; m < points; m++) {
            Phasors sum = error[m * joint];
            UNROLL_4 for (int i = 1; i < joint; i++) sum = plus(sum, error[m * joint + i]);
            UNROLL_4 for (int i = 0; m && i < joint; i++)
                error[i] = plus(error[i], error[m * joint + i]);
            sum = scaled(sum, precision);
            to_gain =
                minus(to_gain, times_conjugate(sum, splat_pair(job->points + 2 * (size + m))));
            memory.to_points[size + m] =
                minus(memory.to_points[size + m], times_conjugate(sum, gain));
        }
        memory.to_h[antenna * mix.users + user] = to_gain;
    }
    return scaled(error[0], precision);
}

/* to_distance sums to zero, so only the difference between a prior's two costs counts. */
INLINE void pull_priors(const DemapGradientJob *job, int64_t slot, int64_t place, int count,
                        int points, const Floats *to_distance) {
    const DemapJob *of = &job->forward;
    for (int64_t row = slot * of->prior_rows; row < (slot + 1) * of->prior_rows; row++) {
        Floats sum = splat(0);
        for (int p = 0; p < points; p++)
            if (__builtin_parity((unsigned)(of->prior_masks[row] & p))) sum += to_distance[p];
        store_floats(job->to_prior + row * of->cells.symbols * of->cells.subcarriers + place, sum,
                     count);
    }
}

/* One vector of subcarriers, over all of a slot's symbols. */
INLINE void pull_column(const DemapGradientJob *job, Mix mix, GradientMemory memory, int size,
                        int64_t slot, int64_t k, int count) {
    const DemapJob *of = &job->forward;
    const Cells *c = &of->cells;
    const int64_t width = c->subcarriers, antennas = c->antennas, paths = antennas * mix.users;
    EACH(i, size) memory.to_points[i] = (Phasors){0};
    EACH(t, c->symbols) {
        const char *y = cell(&c->y, slot, t, k), *h = cell(&c->h, slot, t, k);
        const char *noise = cell(&c->noise, slot, t, k);
        if (t == 0 || c->h.stride[1]) fade_points(of, mix, h, count, memory.forward.faded);
        if (t < job->h_symbols) EACH(i, paths) memory.to_h[i] = (Phasors){0};
        if (t < job->noise_symbols) EACH(a, antennas) memory.to_noise[a] = splat(0);
        measure_distances(of, mix, y, noise, count, memory.forward);
        add_priors(of, slot, t * width + k, count, 1 << mix.streams, memory.forward.distance);
        weigh_points(of, mix.streams, memory, count,
                     of->llr + (slot * of->equations * c->symbols + t) * width + k);
        pull_priors(job, slot, t * width + k, count, 1 << mix.streams, memory.to_distance);
        EACH(a, antennas) {
            const Phasors to_y = pull_antenna(
                of, mix, memory, a, h + a * c->h.stride[3],
                gather_complex(y + a * c->y.stride[3], c->y.stride[2], count),
                1 / gather_floats(noise + a * c->noise.stride[3], c->noise.stride[2], count),
                memory.forward.faded + a * size, size, count);
            scatter_complex(job->to_y + 2 * (((slot * c->symbols + t) * width + k) * antennas + a),
                            antennas, to_y, count);
        }
        const int last = t == c->symbols - 1;
        if (last || job->h_symbols > 1) {
            const int64_t place = (slot * job->h_symbols + t % job->h_symbols) * width + k;
            EACH(i, paths)
                scatter_complex(job->to_h + 2 * (place * paths + i), paths, memory.to_h[i], count);
        }
        if (last || job->noise_symbols > 1) {
            const int64_t place = (slot * job->noise_symbols + t % job->noise_symbols) * width + k;
            EACH(a, antennas) EACH(i, count)
                job->to_noise[(place + i) * antennas + a] = memory.to_noise[a][i];
        }
    }
    EACH(i, size)
        store_complex(job->to_points + 2 * ((slot * size + i) * width + k), memory.to_points[i],
                      count);
}

/* Items are as in demap.h. */
INLINE void pull_items(DemapGradientJob *job, Mix mix, GradientMemory memory, int size) {
    const int64_t width = job->forward.cells.subcarriers;
    const int64_t spans = (width + DEMAP_SPAN - 1) / DEMAP_SPAN;
    for (int64_t item; claim(&job->forward.queue, 1, &item);) {
        const int64_t start = item % spans * DEMAP_SPAN;
        for (int64_t k = start; k < start + DEMAP_SPAN && k < width; k += LANES)
            pull_column(job, mix, memory, size, item / spans, k,
                        width - k < LANES ? (int)(width - k) : LANES);
    }
}

static void demap_backward_worker(void *argument) {
    static const int64_t two_and_one[] = {1, 1, 2};
    DemapGradientJob *job = argument;
    DemapJob *of = &job->forward;
    const int64_t points = 1 << of->streams, antennas = of->cells.antennas, users = of->cells.users;
    int size = 0;
    EACH(user, users) size += 1 << of->user_streams[user];
    const int64_t vectors = 12 * points + 2 * size + antennas * (2 * size + 2 * users + 1);
    GradientMemory m = {{scratch(&of->queue, (size_t)vectors * WIDTH)}};
    if (!m.forward.faded) return;
    m.forward.residual = m.forward.faded + antennas * size;
    m.to_error = m.forward.residual + points;
    m.to_h = m.to_error + points;
    m.to_points = m.to_h + antennas * users;
    m.forward.least = (Halves *)(m.to_points + size);
    m.forward.total = m.forward.least + points;
    m.to_total = m.forward.total + points;
    m.forward.distance = (Floats *)(m.to_total + points);
    m.to_distance = m.forward.distance + points;
    m.to_noise = m.to_distance + points;
    if (users == 3 && of->streams == 4 && of->user_streams[2] == 2)
        pull_items(job, (Mix){3, 4, two_and_one}, m, 8);
    else
        pull_items(job, (Mix){(int)users, (int)of->streams, of->user_streams}, m, size);
    free(m.forward.faded);
}
