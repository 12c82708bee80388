/* Soft symbols, one cell to a vector lane.
 *
 * A joint point's score is linear in its statistics, and the moments are their means. These are
 * each x_u, then conj(x_u) x_v for each u < v, both as pairs of floats, and then each |x_u|^2.
 */
#define FAINTEST 30 /* As in reference.py. */

typedef struct {
    int64_t size;              /* of the statistics, rounded up to fours */
    float *table, *transposed; /* [points, size] and [size, points] */
    Floats *features, *means;  /* [size] */
    Floats *weights, *pulls;   /* [points] */
} MomentsMemory;

#define EACH_PAIR(u, v, users) EACH(u, users) for (int64_t v = u + 1; v < users; v++)

/* out = matrix in, with rows in fours. */
static void apply_table(const float *matrix, int64_t rows, int64_t columns, const Floats *in,
                        Floats *out) {
    for (int64_t first = 0; first < rows; first += 4, matrix += 4 * columns) {
        Floats sums[8] = {0};
        for (int64_t k = 0; k < columns; k += 2)
            UNROLL for (int i = 0; i < 8; i++)
                sums[i] += in[k + i / 4] * matrix[i % 4 * columns + k + i / 4];
        UNROLL for (int i = 0; i < 4; i++) out[first + i] = sums[i] + sums[i + 4];
    }
}

static void fill_tables(const MomentsJob *job, MomentsMemory m) {
    const int64_t users = job->users;
    EACH(p, job->count) {
        float *row = m.table + p * m.size, *x = row, *next = row + 2 * users;
        EACH(u, users) memcpy(x + 2 * u, job->points + 2 * (u * job->count + p), 8);
        EACH_PAIR(u, v, users) {
            *next++ = x[2 * u] * x[2 * v] + x[2 * u + 1] * x[2 * v + 1];
            *next++ = x[2 * u] * x[2 * v + 1] - x[2 * u + 1] * x[2 * v];
        }
        EACH(u, users) *next++ = x[2 * u] * x[2 * u] + x[2 * u + 1] * x[2 * u + 1];
        EACH(f, m.size) m.transposed[f * job->count + p] = row[f];
    }
}

/* These are at `place` in the rows of a slot: ONE for each user, TWO for each pair of them. */
#define ONE(array, u) (job->array + 2 * ((slot * users + u) * job->cells + place))
#define TWO(array, u, v) (job->array + 2 * (((slot * users + u) * users + v) * job->cells + place))
#define READ(source) gather_complex((const char *)(source), 8, count)

INLINE void weigh_symbols(const MomentsJob *job, MomentsMemory m, int64_t slot, int64_t place,
                          int count) {
    const int64_t users = job->users;
    Phasors *feature = (Phasors *)m.features;
    EACH(u, users) *feature++ = scaled(READ(ONE(matched, u)), splat(2));
    EACH_PAIR(u, v, users) {
        const Phasors a = READ(TWO(gram, u, v)), b = READ(TWO(gram, v, u));
        *feature++ = (Phasors){-a.re - b.re, a.im - b.im};
    }
    EACH(u, users) ((Floats *)feature)[u] = -READ(TWO(gram, u, u)).re;
    apply_table(m.table, job->count, m.size, m.features, m.weights);
    for (int64_t row = slot * job->rows; row < (slot + 1) * job->rows; row++) {
        const Floats llr =
            gather_floats((const char *)(job->prior + row * job->cells + place), 4, count);
        EACH(p, job->count)
            if (__builtin_parity((unsigned)(job->prior_masks[row] & p))) m.weights[p] -= llr;
    }
    Floats top = m.weights[0], sum = splat(0);
    EACH(p, job->count) top = max_floats(top, m.weights[p]);
    EACH(p, job->count)
        sum += m.weights[p] = exp_floats(max_floats(splat(-FAINTEST), m.weights[p] - top));
    sum = 1 / sum;
    EACH(p, job->count) m.weights[p] *= sum;
    apply_table(m.transposed, m.size, job->count, m.weights, m.means);
}

INLINE void write_moments(const MomentsJob *job, MomentsMemory m, int64_t slot, int64_t place,
                          int count) {
    const int64_t users = job->users;
    const Phasors *mean = (const Phasors *)m.means, *second = mean + users;
    EACH_PAIR(u, v, users) {
        const Phasors c = minus(*second++, times_conjugate(mean[v], mean[u]));
        store_complex(TWO(covariance, u, v), c, count);
        store_complex(TWO(covariance, v, u), conjugated(c), count);
    }
    EACH(u, users) {
        const Phasors c = {((const Floats *)second)[u] - power(mean[u]), splat(0)};
        store_complex(TWO(covariance, u, u), c, count);
        store_complex(ONE(mean, u), mean[u], count);
    }
}

/* Back from the moments to the means of the statistics, to the scores, and to the features. */
INLINE void pull_moments(const MomentsJob *job, MomentsMemory m, int64_t slot, int64_t place,
                         int count) {
    const int64_t users = job->users;
    const Phasors *mean = (const Phasors *)m.means;
    Phasors *to_mean = (Phasors *)m.features, *next = to_mean + users;
    EACH(u, users) to_mean[u] = READ(ONE(mean, u));
    EACH_PAIR(u, v, users) {
        const Phasors g =
            plus(READ(TWO(covariance, u, v)), conjugated(READ(TWO(covariance, v, u))));
        to_mean[u] = minus(to_mean[u], times_conjugate(mean[v], g));
        to_mean[v] = minus(to_mean[v], times(mean[u], g));
        *next++ = g;
    }
    EACH(u, users) {
        const Floats g = ((Floats *)next)[u] = READ(TWO(covariance, u, u)).re;
        to_mean[u] = minus(to_mean[u], scaled(mean[u], g + g));
    }
    apply_table(m.table, job->count, m.size, m.features, m.pulls);
    Floats centre = splat(0);
    EACH(p, job->count) centre += m.weights[p] * m.pulls[p];
    EACH(p, job->count) m.pulls[p] = m.weights[p] * (m.pulls[p] - centre);
    for (int64_t row = slot * job->rows; row < (slot + 1) * job->rows; row++) {
        Floats sum = splat(0);
        EACH(p, job->count)
            if (__builtin_parity((unsigned)(job->prior_masks[row] & p))) sum -= m.pulls[p];
        store_floats(job->to_prior + row * job->cells + place, sum, count);
    }
    apply_table(m.transposed, m.size, job->count, m.pulls, m.means);
    const Phasors *to = (const Phasors *)m.means;
    EACH(u, users) store_complex(ONE(to_matched, u), scaled(*to++, splat(2)), count);
    EACH_PAIR(u, v, users) {
        const Phasors g = scaled(*to++, splat(-1));
        store_complex(TWO(to_gram, u, v), conjugated(g), count);
        store_complex(TWO(to_gram, v, u), g, count);
    }
    EACH(u, users)
        store_complex(TWO(to_gram, u, u), (Phasors){-((const Floats *)to)[u], splat(0)}, count);
}

#undef ONE
#undef TWO
#undef READ

static void moments_worker(void *argument) {
    MomentsJob *job = argument;
    MomentsMemory m = {(job->users * (job->users + 2) + 3) & ~3};
    const size_t bytes = (size_t)(2 * (m.size + job->count) * WIDTH + 8 * m.size * job->count);
    if (!(m.features = scratch(&job->queue, bytes))) return;
    memset(m.features, 0, bytes);
    m.means = m.features + m.size, m.weights = m.means + m.size, m.pulls = m.weights + job->count;
    m.table = (float *)(m.pulls + job->count), m.transposed = m.table + m.size * job->count;
    fill_tables(job, m);
    for (int64_t slot; claim(&job->queue, 1, &slot);)
        for (int64_t place = 0; place < job->cells; place += LANES) {
            const int count = job->cells - place < LANES ? (int)(job->cells - place) : LANES;
            weigh_symbols(job, m, slot, place, count);
            if (job->gradient)
                pull_moments(job, m, slot, place, count);
            else
                write_moments(job, m, slot, place, count);
        }
    free(m.features);
}
