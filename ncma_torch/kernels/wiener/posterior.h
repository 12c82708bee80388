/* Solves for the coefficients c of one band. With * for the Kronecker product and sums over the
 * symbols:
 *
 *     covariance = inverse of (prior precision + sum of b(t) b(t)^T * gram(t))
 *     mean = covariance times the sum of b(t) * score(t) conj(phase(t))
 *
 * The twin is `_posterior` of rounds.py. */

/* Sets `shapes` from the Doppler spread, and `white` and `precision` from the profile. */
static void set_prior(Follower *f, const Senders *s) {
    const FollowJob *job = f->job;
    read_at_place(s, job->shapes, job->wander.symbols * job->most_terms, f->shapes);
    path_covariance(f, s->paths, s->profile, PATHS);
    EACH(i, SQUARE) f->matrix[i] = (Phasors){f->covariance[i]};
    inverse_root(f->matrix, PATHS, 0);
    EACH(r, PATHS) EACH(q, PATHS)
        f->white[r * PATHS + q] = q <= r ? f->matrix[q * PATHS + r].re : splat(0);
    real_product(f->precision, TRANSPOSED(f->white, PATHS), AS_IS(f->white, PATHS), PATHS, PATHS,
                 PATHS);
}

/* Unpacks the sum of Gram matrices that belongs to a pair of terms, `m` and no later `other`. */
static void place_block(Follower *f, const Floats *block, int64_t m, int64_t other) {
    const int64_t n = f->job->terms * PATHS;
    Phasors *corner = f->matrix + (m * n + other) * PATHS;
    EACH(r, PATHS) {
        EACH(q, r) {
            Phasors value = {block[r * PATHS + q], block[q * PATHS + r]};
            if (m == other) value.re += f->precision[r * PATHS + q];
            else corner[q * n + r] = conjugated(value);
            corner[r * n + q] = value;
        }
        const Floats own = block[r * PATHS + r];
        corner[r * n + r] =
            (Phasors){m == other ? (own + f->precision[r * PATHS + r]) * (1 + LOADING) : own};
    }
}

static void assemble_matrix(Follower *f, const Floats *gram) {
    const int64_t symbols = f->job->wander.symbols, terms = f->job->terms;
    const int64_t most = f->job->most_terms;
    int64_t count = 0, pairs[AT_ONCE][2];
    EACH(m, terms) EACH(other, m + 1) {
        EACH(t, symbols)
            f->products[count * symbols + t] =
                f->shapes[t * most + m] * f->shapes[t * most + other];
        pairs[count][0] = m, pairs[count++][1] = other;
        if (count < AT_ONCE && other < terms - 1) continue;
        real_product(f->blocks, AS_IS(f->products, symbols), AS_IS(gram, SQUARE), count, symbols,
                     SQUARE);
        EACH(i, count) place_block(f, f->blocks + i * SQUARE, pairs[i][0], pairs[i][1]);
        count = 0;
    }
}

/* Sets `mean`, and leaves the covariance in `matrix`: within the blocks of this size. */
static void solve_band(Follower *f, const Senders *s, int64_t band, int64_t block) {
    const FollowJob *job = f->job;
    const int64_t symbols = job->wander.symbols, antennas = job->antennas, terms = job->terms;
    const int64_t n = terms * PATHS, line = antennas * PATHS, more = antennas + antennas % 2;
    const Phasors *score = s->score + band * symbols * line;
    Phasors *sides = f->matrix + n * n, sums[2][2];
    assemble_matrix(f, s->gram + band * symbols * SQUARE);
    EACH(t, symbols) EACH(i, line)
        f->course[t * line + i] = times_conjugate(s->phase[t], score[t * line + i]);
    real_product(f->mean, TRANSPOSED(f->shapes, job->most_terms), AS_IS(f->course, 2 * line), terms,
                 symbols, 2 * line);
    EACH(a, more) EACH(m, terms) EACH(r, PATHS)
        sides[a * n + m * PATHS + r] =
            a < antennas ? f->mean[m * line + a * PATHS + r] : (Phasors){0};
    inverse_root(f->matrix, n, more);
    for (int64_t a = 0; a < antennas; a += 2)
        for (int64_t i = 0; i < n; i += 2) {
            row_pairs(f->matrix + i * n, sides + a * n, n, i, n, sums);
            UNROLL EACH(j, 2) UNROLL EACH(b, 2)
                if (a + b < antennas)
                    f->mean[i / PATHS * line + (a + b) * PATHS + i % PATHS + j] = sums[j][b];
        }
    inverse_blocks(f->matrix, n, block);
}
