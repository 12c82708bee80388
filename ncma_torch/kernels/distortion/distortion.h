/* Fits the covariance of what the pilots leave unexplained across the antennas:
 *
 *     diag(white) + the sum over the users of level h h^H
 *
 * The second part is the users' amplifier distortion, which arrives through their channels. Each
 * user's gain and each symbol's bursts are fitted too. Each vector lane holds a frame. The twin
 * is reference.py. */

#define FIT_ROUNDS 8
#define GAIN_PRIOR 50.0f
#define LEAST_WHITE 1e-4f
#define DISTORTED 8.0f
#define BURST 15.0f

typedef struct {
    Phasors *tones, *sent, *channel; /* As given. */
    Floats *noise;
    Phasors *first;             /* [pilots, symbols, antennas]: the residual */
    Phasors *digest;            /* [pilots, rows, users + antennas]; see `condense` */
    Phasors *columns;           /* [users + antennas, symbols], of one pilot */
    Phasors *cell;              /* [users + antennas] */
    Phasors *h;                 /* [pilots, users, antennas] */
    Phasors *parts;             /* [users, antennas], of one pilot */
    Phasors *residual, *solved; /* [antennas] */
    Floats *errors;             /* [antennas, symbols] */
    Floats *weight, *root, *misfit; /* [symbols] */
    Floats *flat, *white, *precision, *grown, *diagonal; /* [antennas] */
    Floats *level, *change, *along, *expected, *score, *information, *form, *most; /* [users] */
} Fit;

INLINE int64_t digest_rows(const DistortionJob *job) {
    const int64_t size = job->users + job->antennas;
    return size < job->symbols ? size : job->symbols;
}

static void lay_out_fit(Fit *f, const DistortionJob *job, Arena *arena) {
    const int64_t users = job->users, antennas = job->antennas, cells = job->symbols * job->pilots;
    TAKE(f->tones, antennas * cells), TAKE(f->first, antennas * cells);
    TAKE(f->sent, users * cells), TAKE(f->noise, antennas * job->pilots);
    TAKE(f->channel, users * antennas * job->pilots), TAKE(f->h, users * antennas * job->pilots);
    TAKE(f->parts, users * antennas), TAKE(f->residual, antennas), TAKE(f->solved, antennas);
    TAKE(f->digest, job->pilots * digest_rows(job) * (users + antennas));
    TAKE(f->columns, (users + antennas) * job->symbols), TAKE(f->cell, users + antennas);
    TAKE(f->errors, antennas * job->symbols);
    TAKE(f->weight, job->symbols), TAKE(f->root, job->symbols), TAKE(f->misfit, job->symbols);
    TAKE(f->flat, antennas), TAKE(f->white, antennas), TAKE(f->precision, antennas);
    TAKE(f->grown, antennas), TAKE(f->diagonal, antennas);
    TAKE(f->level, users), TAKE(f->change, users), TAKE(f->along, users), TAKE(f->expected, users);
    TAKE(f->score, users), TAKE(f->information, users), TAKE(f->form, users), TAKE(f->most, users);
}

INLINE Floats trust_of(Floats evidence, float needed) {
    return clamped(evidence / needed - 1, splat(0), splat(1));
}

/* Applies the inverse with its first `parts` parts. Returns the real part of v^H times that. */
INLINE Floats solve(const Fit *f, const Phasors *v, int64_t parts, int64_t antennas,
                    Phasors *restrict solved) {
    UNROLL_4 EACH(a, antennas) solved[a] = scaled(v[a], f->precision[a]);
    UNROLL_4 EACH(u, parts) {
        const Phasors *part = f->parts + u * antennas, along = inner(part, v, antennas);
        UNROLL_4 EACH(a, antennas) solved[a] = minus(solved[a], times(part[a], along));
    }
    return inner(v, solved, antennas).re;
}

/* Sets the residual, the weights and the first guess. Returns the sum of the weights. */
static Floats begin_fit(Fit *f, const DistortionJob *job) {
    const int64_t users = job->users, antennas = job->antennas;
    const int64_t symbols = job->symbols, pilots = job->pilots;
    Floats gains = {0}, logs = {0}, count = {0}, whites = {0};
    EACH(i, antennas * symbols) f->errors[i] = splat(1e-12f);
    EACH(u, users) f->most[u] = splat(TINY);
    EACH(a, antennas) EACH(p, pilots) {
        const Floats scale = 1 / sqrt_floats(f->noise[a * pilots + p]);
        Phasors *h = f->h + p * users * antennas + a;
        EACH(u, users) {
            h[u * antennas] = scaled(f->channel[(u * antennas + a) * pilots + p], scale);
            f->most[u] += power(h[u * antennas]) / (float)pilots;
        }
        EACH(t, symbols) {
            Phasors r = scaled(f->tones[(a * symbols + t) * pilots + p], scale);
            EACH(u, users)
                r = minus(r, times(h[u * antennas], f->sent[(u * symbols + t) * pilots + p]));
            f->first[(p * symbols + t) * antennas + a] = r;
            f->errors[a * symbols + t] += power(r) * (1.0f / (float)pilots);
        }
    }
    EACH(t, symbols) {
        Floats total = {0};
        EACH(a, antennas) total += f->errors[a * symbols + t];
        logs += log_floats(f->weight[t] = total / (float)antennas);
    }
    const Floats usual = 3 * exp_floats(logs / (float)symbols);
    EACH(t, symbols) {
        f->root[t] = min_floats(usual / f->weight[t], splat(1));
        count += f->weight[t] = f->root[t] * f->root[t];
    }
    EACH(a, antennas) {
        Floats sum = {0};
        EACH(t, symbols) sum += f->errors[a * symbols + t] * f->weight[t];
        whites += f->white[a] = (f->flat[a] = sum / count) / 2;
    }
    EACH(u, users) gains += f->most[u];
    EACH(u, users) {
        f->most[u] = min_floats(8 * whites / f->most[u], splat(1));
        f->level[u] = min_floats(whites / gains, f->most[u]), f->change[u] = splat(0);
    }
    return count;
}

/* What was sent in a cell, and then its first residual. */
INLINE void read_cell(const Fit *f, const DistortionJob *job, int64_t users, int64_t antennas,
                      int64_t p, int64_t t, Phasors *cell, int64_t stride) {
    UNROLL_4 EACH(u, users) cell[u * stride] = f->sent[(u * job->symbols + t) * job->pilots + p];
    UNROLL_4 EACH(a, antennas)
        cell[(users + a) * stride] = f->first[(p * job->symbols + t) * antennas + a];
}

/* A round needs only weighted sums of products over a pilot's cells. The rows of the triangle of
 * their QR factorisation give the same sums, and are few however long the frame is. */
static void condense(Fit *f, const DistortionJob *job, int64_t p) {
    const int64_t symbols = job->symbols, size = job->users + job->antennas;
    Phasors *digest = f->digest + p * digest_rows(job) * size;
    EACH(t, symbols) read_cell(f, job, job->users, job->antennas, p, t, f->columns + t, symbols);
    EACH(i, size) EACH(t, symbols)
        f->columns[i * symbols + t] = scaled(f->columns[i * symbols + t], f->root[t]);
    if (symbols <= size) { /* The cells themselves are fewer. */
        EACH(t, symbols) EACH(i, size) digest[t * size + i] = f->columns[i * symbols + t];
        return;
    }
    memset(digest, 0, (size_t)(size * size) * sizeof *digest);
    EACH(i, size) {
        const Phasors *own = f->columns + i * symbols;
        const Floats length = sqrt_floats(energy(own, symbols) + TINY), inverse = 1 / length;
        digest[i * size + i].re = length;
        for (int64_t j = i + 1; j < size; j++) {
            Phasors *other = f->columns + j * symbols;
            digest[i * size + j] = scaled(inner(own, other, symbols), inverse);
            const Phasors share = scaled(digest[i * size + j], inverse);
            EACH(t, symbols) other[t] = minus(other[t], times(own[t], share));
        }
    }
}

/* Solves for what the gains leave of a cell's residual, and returns the misfit. */
INLINE Floats solve_cell(const Fit *f, const Phasors *h, const Phasors *cell, int64_t users,
                         int64_t antennas, Phasors *restrict residual, Phasors *restrict solved) {
    UNROLL_4 EACH(a, antennas) residual[a] = cell[users + a];
    UNROLL_4 EACH(u, users) {
        const Phasors x = scaled(cell[u], f->change[u]);
        UNROLL_4 EACH(a, antennas) residual[a] = minus(residual[a], times(h[u * antennas + a], x));
    }
    return solve(f, residual, users, antennas, solved);
}

/* Gathers the sums of one round; of the `last`, each symbol's misfit. Returns the log of what the
 * levels add to the determinants. */
INLINE Floats measure_fit(Fit *f, const DistortionJob *job, int last, int64_t users,
                          int64_t antennas, Phasors *restrict residual, Phasors *restrict solved) {
    const int64_t symbols = job->symbols, pilots = job->pilots, rows = digest_rows(job);
    Floats spread = {0};
    EACH(a, antennas) {
        f->precision[a] = 1 / f->white[a];
        f->grown[a] = splat(0), f->diagonal[a] = f->precision[a] * (float)pilots;
    }
    EACH(u, users) f->along[u] = f->expected[u] = f->score[u] = f->information[u] = splat(0);
    if (last) EACH(t, symbols) f->misfit[t] = splat(0);
    EACH(p, pilots) {
        const Phasors *h = f->h + p * users * antennas;
        EACH(u, users) {
            const Floats form =
                max_floats(solve(f, h + u * antennas, u, antennas, solved), splat(0));
            const Floats growth = 1 + f->level[u] * form;
            const Floats size = sqrt_floats(f->level[u] / growth + 1e-36f);
            spread += log_floats(growth);
            EACH(a, antennas)
                f->diagonal[a] -= power(f->parts[u * antennas + a] = scaled(solved[a], size));
        }
        if (last) {
            EACH(t, symbols) {
                read_cell(f, job, users, antennas, p, t, f->cell, 1);
                f->misfit[t] += solve_cell(f, h, f->cell, users, antennas, residual, solved);
            }
            continue;
        }
        EACH(u, users) {
            f->form[u] = max_floats(solve(f, h + u * antennas, users, antennas, solved), splat(0));
            f->expected[u] += f->form[u];
        }
        EACH(i, rows) {
            const Phasors *cell = f->digest + (p * rows + i) * (users + antennas);
            solve_cell(f, h, cell, users, antennas, residual, solved);
            UNROLL_4 EACH(a, antennas) f->grown[a] += power(solved[a]);
            UNROLL_4 EACH(u, users) {
                const Phasors seen = inner(h + u * antennas, solved, antennas);
                f->along[u] += power(seen);
                f->score[u] += times_conjugate(seen, cell[u]).re;
                f->information[u] += power(cell[u]) * f->form[u];
            }
        }
    }
    return spread;
}

static void improve_fit(Fit *f, const DistortionJob *job, Floats count) {
    const float step = job->users > 1 ? 1.5f / (float)job->users : 1;
    EACH(u, job->users) {
        const Floats score = f->score[u] - GAIN_PRIOR * f->change[u];
        const Floats change = f->change[u] + step * score / (f->information[u] + GAIN_PRIOR);
        f->change[u] = clamped(change, splat(-0.5f), splat(0.5f));
        f->level[u] *= f->along[u] / (count * f->expected[u] + TINY);
        f->level[u] = choose(f->level[u] > TINY, min_floats(f->level[u], f->most[u]), splat(0));
    }
    EACH(a, job->antennas) {
        const Floats grown = f->grown[a] / (count * max_floats(f->diagonal[a], splat(TINY)));
        f->white[a] = clamped(f->white[a] * grown, LEAST_WHITE * f->flat[a], 2 * f->flat[a]);
    }
}

/* Leaves the gains in `change`, and the rest in `errors`. */
static void fit_group(Fit *f, const DistortionJob *job) {
    const int64_t users = job->users, antennas = job->antennas, symbols = job->symbols;
    const Floats count = begin_fit(f, job);
    Floats spread = {0}, logs = splat((float)antennas);
    Phasors residual[4], solved[4];
    EACH(p, job->pilots) condense(f, job, p);
    EACH(number, FIT_ROUNDS + 1) {
        const int last = number == FIT_ROUNDS;
        if (number) improve_fit(f, job, count);
        /* The usual sizes get unrolled copies. */
        if (antennas == 2) spread = measure_fit(f, job, last, users, 2, residual, solved);
        else if (antennas == 4) spread = measure_fit(f, job, last, users, 4, residual, solved);
        else spread = measure_fit(f, job, last, users, antennas, f->residual, f->solved);
    }
    EACH(a, antennas) logs += log_floats(f->flat[a] / f->white[a]);
    Floats evidence = count * ((float)job->pilots * logs - spread);
    EACH(t, symbols) evidence -= f->misfit[t] * f->weight[t];
    const Floats trust = trust_of(evidence, DISTORTED);
    EACH(u, users) f->change[u] = 1 + trust * f->change[u], f->level[u] *= trust;
    const float cells = (float)(antennas * job->pilots);
    EACH(t, symbols) {
        const Floats ratio = max_floats(f->misfit[t] / cells, splat(1));
        const Floats loud = trust_of(cells * (ratio - 1 - log_floats(ratio)), BURST);
        Floats *share = f->errors + t, mean = {0};
        EACH(a, antennas) mean += (share[a * symbols] /= f->flat[a]) / (float)antennas;
        EACH(a, antennas) {
            const Floats burst = loud * (ratio - 1) * share[a * symbols] / mean;
            share[a * symbols] = (1 - trust + trust * f->white[a]) * (1 + burst);
        }
    }
}

static void distortion_worker(void *argument) {
    DistortionJob *job = argument;
    const int64_t users = job->users, antennas = job->antennas, cells = job->symbols * job->pilots;
    Fit f;
    const Arena arena = LAY_OUT(&job->queue, lay_out_fit, &f, job);
    if (!arena.memory) return;
    int64_t first, count;
    while ((count = claim(&job->queue, LANES, &first))) {
        MOVE_LANES(read_lanes, job->tones, 2 * antennas * cells, f.tones);
        MOVE_LANES(read_lanes, job->sent, 2 * users * cells, f.sent);
        MOVE_LANES(read_lanes, job->channel, 2 * users * antennas * job->pilots, f.channel);
        MOVE_LANES(read_lanes, job->noise, antennas * job->pilots, f.noise);
        fit_group(&f, job);
        MOVE_LANES(write_lanes, job->gain, users, f.change);
        MOVE_LANES(write_lanes, job->level, users, f.level);
        MOVE_LANES(write_lanes, job->rest, antennas * job->symbols, f.errors);
    }
    free(arena.memory);
}
