/* Reduces each symbol's cells to what the Wiener filter's rounds need. With x what was sent, y
 * what was received without the other users, and sums over a band's subcarriers k:
 *
 *     score(t)_r = sum of conj(f_r(k) x) y / noise
 *     gram(t)_rq = sum of conj(f_r(k)) f_q(k) |x|^2 / noise */

/* `conj(x) y` [antennas, count] and `|x|²` [count] of one symbol, from its cell `first` on. */
static void read_known(Follower *f, const Senders *s, int64_t t, int64_t count, Phasors *cells,
                        Floats *energy) {
    const FollowJob *job = f->job;
    const int64_t symbols = job->wander.symbols, training = job->wander.training;
    const int64_t antennas = job->antennas, used = job->used, first = f->first;
    if (job->matched) {
        read_named(job->energy, s->sender, symbols * used, t * used + first, count, energy);
        EACH(a, antennas)
            read_named(job->matched, s->sender, 2 * antennas * symbols * used,
                       2 * ((a * symbols + t) * used + first), 2 * count, cells + a * count);
        return;
    }
    const int late = t >= training;
    const int64_t width = late ? job->pilots : used, rows = late ? symbols - training : training;
    const int64_t at = (late ? t - training : t) * width + first;
    Phasors *sent = (Phasors *)f->row;
    read_named(late ? job->sent_tones : job->sent_training, s->user, 2 * rows * width, 2 * at,
               2 * count, sent);
    EACH(k, count) energy[k] = power(sent[k]);
    EACH(a, antennas) {
        Phasors *own = cells + a * count;
        read_named(late ? job->tones : job->training, s->slot, 2 * antennas * rows * width,
                   2 * (a * rows * width + at), 2 * count, own);
        EACH(k, count) own[k] = times_conjugate(own[k], sent[k]);
    }
}

/* Undoes the drift, scales to the noise, and takes out `rest`; what that misses counts as noise. */
static void weigh_symbol(Follower *f, const Senders *s, int64_t t, Floats drift, int64_t count,
                         Phasors *cells, Floats *energy) {
    const FollowJob *job = f->job;
    const Floats missed = s->missed * (1 - s->kept[t] * s->kept[t]);
    const Floats slope = drift * (job->wander.times[t] / (float)job->fft_size);
    const Phasors stale = scaled(s->phase[t], s->kept[t]);
    const int drifts = any_lane(drift != 0);
    EACH(i, count) {
        const int64_t k = f->places[i];
        const Floats weight = f->colour[k] / (1 + energy[i] * f->colour[k] * missed);
        const Phasors turn = drifts ? rotation(slope * job->numbers[k]) : (Phasors){splat(1)};
        const Phasors undone = scaled(turn, weight), known = scaled(stale, energy[i] *= weight);
        EACH(a, job->antennas) {
            const Phasors cell = scaled(times_conjugate(cells[a * count + i], undone), s->gain[a]);
            cells[a * count + i] = minus(cell, times(s->rest[a * job->used + k], known));
        }
    }
}

/* Sets `score` and `gram` of a band's symbols `from` to below `to`, which have the same cells. */
static void project_symbols(Follower *f, Senders *s, int64_t band, int64_t from, int64_t to) {
    const FollowJob *job = f->job;
    const int64_t antennas = job->antennas, symbols = job->wander.symbols;
    const int pilots = !job->matched && from > 0;
    const Floats drift = of_senders(s, job->drift);
    int64_t count = 0;
    f->first = 0;
    EACH(i, pilots ? job->pilots : job->used) {
        const int64_t k = pilots ? job->pilot_places[i] : i;
        if (k < job->edges[band]) f->first = i + 1;
        else if (k < job->edges[band + 1]) f->places[count++] = k;
    }
    EACH(i, count) EACH(r, PATHS) {
        const Phasors own = f->picked[r * count + i] = s->basis[r * job->used + f->places[i]];
        EACH(q, r + 1) {
            const Phasors pair = times_conjugate(f->picked[q * count + i], own);
            f->pairs[i * SQUARE + q * PATHS + r] = pair.im;
            f->pairs[i * SQUARE + r * PATHS + q] = pair.re;
        }
    }
    for (int64_t first = from; first < to; first += AT_ONCE) {
        const int64_t rows = to - first < AT_ONCE ? to - first : AT_ONCE, lines = rows * antennas;
        EACH(t, rows) {
            Phasors *cells = f->cells + t * antennas * count;
            read_known(f, s, first + t, count, cells, f->energy + t * count);
            weigh_symbol(f, s, first + t, drift, count, cells, f->energy + t * count);
        }
        real_product(s->gram + (band * symbols + first) * SQUARE, AS_IS(f->energy, count),
                     AS_IS(f->pairs, SQUARE), rows, count, SQUARE);
        if (lines % 2) EACH(i, count) f->cells[lines * count + i] = (Phasors){0};
        Phasors *score = s->score + (band * symbols + first) * antennas * PATHS, sums[2][2];
        for (int64_t i = 0; i < lines; i += 2)
            for (int64_t r = 0; r < PATHS; r += 2) {
                row_pairs(f->cells + i * count, f->picked + r * count, count, 0, count, sums);
                UNROLL EACH(j, 2) UNROLL EACH(q, 2)
                    if (i + j < lines) score[(i + j) * PATHS + r + q] = sums[j][q];
            }
    }
}

static void project_cells(Follower *f, Senders *s) {
    const FollowJob *job = f->job;
    const int64_t split = job->matched ? 0 : job->wander.training;
    read_named(job->colour, s->slot, job->used, 0, job->used, f->colour);
    EACH(band, job->bands) {
        if (split) project_symbols(f, s, band, 0, split);
        project_symbols(f, s, band, split, job->wander.symbols);
    }
}
