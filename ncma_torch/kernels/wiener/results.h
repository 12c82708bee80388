/* From the last solution to each cell's gain and variance. */

/* Sets a band's `gains` and `by_carrier`, and adds its part to `by_terms`. */
static void spread_band(Follower *f, const Senders *s, int64_t band) {
    const FollowJob *job = f->job;
    const int64_t terms = job->terms, used = job->used, n = terms * PATHS;
    Phasors *paths = (Phasors *)f->blocks;
    EACH(m, terms) EACH(other, terms) EACH(r, PATHS)
        f->by_terms[m * terms + other] +=
            hermitian_at(f->matrix, n, m * PATHS + r, other * PATHS + r).re;
    EACH(r, PATHS) EACH(q, r + 1) {
        Phasors sum = {0};
        EACH(m, terms) EACH(other, terms) {
            const Phasors entry = hermitian_at(f->matrix, n, m * PATHS + r, other * PATHS + q);
            sum = plus(sum, scaled(entry, f->overlap[m * terms + other]));
        }
        paths[r * PATHS + q] = scaled(sum, splat(q < r ? 2 : 1));
    }
    for (int64_t k = job->edges[band]; k < job->edges[band + 1]; k++) {
        Phasors basis[PATHS];
        Floats variance = {0};
        UNROLL EACH(r, PATHS) basis[r] = s->basis[r * used + k];
        EACH(r, PATHS)
            variance += times_conjugate(basis[r], inner(paths + r * PATHS, basis, r + 1)).re;
        f->by_carrier[k] = max_floats(variance, splat(0));
        EACH(a, job->antennas) {
            const Floats scale = s->present / s->gain[a];
            Phasors *gains = f->gains + a * (terms + 1) * used + k;
            EACH(m, terms) {
                const Phasors *mean = f->mean + (m * job->antennas + a) * PATHS;
                Phasors sum = {0};
                UNROLL EACH(r, PATHS) sum = plus(sum, times(mean[r], basis[r]));
                gains[m * used] = scaled(sum, scale);
            }
            gains[terms * used] = scaled(s->rest[a * used + k], scale);
        }
    }
}

/* The channel is the mean gain over the training, and the variation is the rest. */
static void write_gains(Follower *f, const Senders *s) {
    const FollowJob *job = f->job;
    const int64_t symbols = job->wander.symbols, count = job->terms + 1, width = 2 * job->used;
    Floats *means = f->found;
    EACH(m, count) {
        Floats sum = {0};
        EACH(t, symbols)
            f->shares[t * count + m] =
                m < job->terms ? f->shapes[t * job->most_terms + m] : s->kept[t];
        EACH(t, job->wander.training) sum += f->shares[t * count + m];
        means[m] = sum / (float)job->wander.training;
        EACH(t, symbols) f->shares[t * count + m] -= means[m];
    }
    EACH(a, job->antennas) {
        const Stepped gains = AS_IS(f->gains + a * count * job->used, width);
        real_product(f->row, AS_IS(means, count), gains, 1, count, width);
        write_senders(s, job->new_channel, job->antennas * width, a * width, width, f->row);
        for (int64_t t = 0; t < symbols; t += TILE_ROWS) {
            const int64_t rows = symbols - t < TILE_ROWS ? symbols - t : TILE_ROWS;
            real_product(f->row, AS_IS(f->shares + t * count, count), gains, rows, count, width);
            write_senders(s, job->variation, job->antennas * symbols * width,
                          (a * symbols + t) * width, rows * width, f->row);
        }
    }
}

/* Adds each sender's variance to its slot's: a course over the symbols times one over the
 * subcarriers, and what `rest` misses. A slot's senders come in order. */
static void write_errors(Follower *f, const Senders *s) {
    const FollowJob *job = f->job;
    const int64_t training = job->wander.training, data = job->wander.symbols - training;
    const int64_t terms = job->terms, used = job->used;
    Floats *by_symbol = f->row;
    float *restrict by_carrier = (float *)f->colour;
    EACH(t, data) {
        const Floats *shape = f->shapes + (training + t) * job->most_terms;
        Floats sum = {0};
        EACH(m, terms) EACH(other, terms)
            sum += shape[m] * shape[other] * f->by_terms[m * terms + other];
        by_symbol[t] = max_floats(sum, splat(0));
    }
    const Floats gain = s->present / (mean_of(by_symbol, data) + TINY);
    const Floats missed = s->present * s->missed;
    EACH(lane, s->count) {
        float *error = job->error + s->slot[lane] * job->antennas * data * used;
        if (!s->user[lane]) memset(error, 0, (size_t)(job->antennas * data * used) * sizeof *error);
        EACH(k, used) by_carrier[k] = f->by_carrier[k][lane];
        EACH(a, job->antennas) EACH(t, data) {
            const float floor = job->floor[s->slot[lane] * job->antennas + a];
            const float kept = s->kept[training + t][lane];
            const float own = floor * gain[lane] * by_symbol[t][lane];
            const float stale = floor * missed[lane] * (1 - kept * kept);
            EACH(k, used) *error++ += own * by_carrier[k] + stale;
        }
    }
}

static void finish_senders(Follower *f, Senders *s) {
    const FollowJob *job = f->job;
    const int64_t symbols = job->wander.symbols, data = symbols - job->wander.training;
    const int64_t terms = job->terms, most = job->most_terms;
    const Floats *later = f->shapes + job->wander.training * most;
    set_prior(f, s);
    real_product(f->overlap, TRANSPOSED(later, most), AS_IS(later, most), terms, data, terms);
    EACH(i, terms * terms) f->overlap[i] /= (float)data, f->by_terms[i] = splat(0);
    EACH(band, job->bands) {
        solve_band(f, s, band, terms * PATHS);
        spread_band(f, s, band);
    }
    write_gains(f, s);
    write_errors(f, s);
    Floats doppler;
    read_at_place(s, job->spreads, 1, &doppler);
    doppler *= s->present;
    write_senders(s, job->new_doppler, 1, 0, 1, &doppler);
    write_senders(s, job->new_frequency, 1, 0, 1, &s->frequency);
    write_senders(s, job->new_phase, 2 * symbols, 0, 2 * symbols, s->phase);
}
