/* What soft data symbols add to the estimate of a frame in which nobody moves. With x a user's
 * mean symbol, turned by its phase, and sums over the symbols:
 *
 *     residual = y - the sum over the users of channel x
 *     weight = 1 / (1 + the sum over users and antennas of variance |channel|^2 / noise)
 *     score = sum of weight conj(x) residual / noise
 *     information = sum of weight |x|^2 / noise
 *
 * Each vector lane holds a subcarrier, in the order of a `Grid`. The twin is reference.py. */

/* Arrays of subcarriers have `width` vectors, and are zero behind the last. */
typedef struct {
    int64_t width;
    Phasors *channel, *score;       /* [users, antennas, width] */
    Floats *gain, *energy;          /* [users, width] */
    Floats *precision, *errors;     /* [antennas, width] */
    Floats *weights, *subcarriers;  /* [width] */
    Phasors *sent, *heard;          /* one symbol: [users, width] and [antennas, width], as pairs */
    Floats *variance;               /* [users, width] */
    Phasors *turned, *measured;     /* [users] */
} Scorer;

static void lay_out_scorer(Scorer *s, const StillJob *job, Arena *arena) {
    const int64_t width = s->width = (job->used + LANES - 1) / LANES;
    const int64_t users = job->users * width, antennas = job->antennas * width;
    TAKE(s->channel, job->users * antennas), TAKE(s->score, job->users * antennas);
    TAKE(s->gain, users), TAKE(s->energy, users), TAKE(s->sent, users), TAKE(s->variance, users);
    TAKE(s->precision, antennas), TAKE(s->errors, antennas), TAKE(s->heard, antennas);
    TAKE(s->weights, width), TAKE(s->subcarriers, width);
    TAKE(s->turned, job->users), TAKE(s->measured, job->users);
}

static void start_scores(Scorer *s, const StillJob *job, int64_t slot) {
    const int64_t used = job->used, antennas = job->antennas, width = s->width;
    EACH(k, used) {
        const int64_t v = k / LANES, lane = k % LANES, place = job->order[k];
        s->subcarriers[v][lane] = job->subcarriers[place];
        EACH(a, antennas)
            s->precision[a * width + v][lane] =
                1 / job->noise[(slot * antennas + a) * used + place];
        EACH(i, job->users * antennas) {
            const int64_t at = (slot * job->users * antennas + i) * used + place;
            s->channel[i * width + v].re[lane] = job->channel[2 * at];
            s->channel[i * width + v].im[lane] = job->channel[2 * at + 1];
        }
    }
    EACH(u, job->users) EACH(a, antennas) EACH(v, width)
        s->gain[u * width + v] +=
            power(s->channel[(u * antennas + a) * width + v]) * s->precision[a * width + v];
}

/* Copies symbol `t` of all symbols. Returns its power if it is training. */
static float read_symbol(Scorer *s, const StillJob *job, int64_t slot, int64_t t) {
    const int64_t used = job->used, data = job->data, known = job->symbols - job->data_symbols;
    float total = 0;
    EACH(u, job->users) {
        Phasors *sent = s->sent + u * s->width;
        const int64_t at = ((slot * job->users + u) * job->data_symbols + t - known) * data;
        const int64_t first = t < known ? 0 : data;
        const float *given = job->known + 2 * (u * job->symbols + t) * used;
        memcpy((float *)sent + 2 * first, given + 2 * first, (size_t)(used - first) * 8);
        if (t < known) continue;
        memcpy(sent, job->mean + 2 * at, (size_t)data * 8);
        memcpy(s->variance + u * s->width, job->variance + at, (size_t)data * 4);
    }
    EACH(a, job->antennas) {
        float *heard = (float *)(s->heard + a * s->width);
        const int64_t row = slot * job->antennas + a, at = row * job->data_symbols + t - known;
        if (t >= known) {
            memcpy(heard, job->y + 2 * at * data, (size_t)data * 8);
            const int64_t pilots = used - data;
            memcpy(heard + 2 * data, job->tones + 2 * at * pilots, (size_t)pilots * 8);
            continue;
        }
        EACH(k, used) {
            const float *pair = job->training + 2 * ((row * known + t) * used + job->order[k]);
            memcpy(heard + 2 * k, pair, 8);
            total += pair[0] * pair[0] + pair[1] * pair[1];
        }
    }
    return total;
}

static void score_symbol(Scorer *s, const StillJob *job, int64_t slot, int64_t t) {
    const int64_t users = job->users, antennas = job->antennas, width = s->width;
    const int64_t first = 2 * (slot * users * job->symbols + t), apart = 2 * job->symbols;
    EACH(u, users) s->measured[u] = (Phasors){0};
    EACH(v, width) {
        Floats doubt = splat(1);
        EACH(u, users) doubt += s->variance[u * width + v] * s->gain[u * width + v];
        const Floats weight = 1 / doubt;
        s->weights[v] += weight;
        EACH(u, users) {
            Phasors x = gather_complex((const char *)(s->sent + u * width + v), 8, LANES);
            x = times(x, splat_pair(job->phase + first + u * apart));
            const float slope = job->drift[slot * users + u] * job->times[t] * job->drift_scale;
            s->turned[u] = job->drift_scale ? times(x, rotation(s->subcarriers[v] * slope)) : x;
            const Floats energy = power(s->turned[u]) * weight;
            s->energy[u * width + v] += energy;
            s->measured[u].re += energy * s->gain[u * width + v];
        }
        EACH(a, antennas) {
            const int64_t at = a * width + v, each = antennas * width;
            Phasors residual = gather_complex((const char *)(s->heard + at), 8, LANES);
            EACH(u, users)
                residual = minus(residual, times(s->channel[u * each + at], s->turned[u]));
            s->errors[at] += power(residual) * weight;
            residual = scaled(residual, weight * s->precision[at]);
            EACH(u, users) {
                const Phasors cross = times_conjugate(residual, s->turned[u]);
                s->score[u * each + at] = plus(s->score[u * each + at], cross);
                s->measured[u].im += times_conjugate(cross, s->channel[u * each + at]).im;
            }
        }
    }
    EACH(u, users) {
        float re = 0, im = 0, *measured = job->measured + first + u * apart;
        UNROLL EACH(lane, LANES) re += s->measured[u].re[lane], im += s->measured[u].im[lane];
        const float *phase = job->phase + first + u * apart;
        measured[0] = phase[0] * re - phase[1] * im, measured[1] = phase[0] * im + phase[1] * re;
    }
}

static void write_scores(const Scorer *s, const StillJob *job, int64_t slot) {
    const int64_t used = job->used, users = job->users, antennas = job->antennas, width = s->width;
    EACH(a, antennas) EACH(k, used) {
        const int64_t v = k / LANES, lane = k % LANES, own = a * width + v;
        job->errors[(slot * antennas + a) * used + job->order[k]] =
            s->errors[own][lane] / s->weights[v][lane];
        EACH(u, users) {
            const int64_t at = ((slot * users + u) * antennas + a) * used + job->order[k];
            const Phasors *score = s->score + u * antennas * width + own;
            job->score[2 * at] = score->re[lane], job->score[2 * at + 1] = score->im[lane];
            job->information[at] = s->energy[u * width + v][lane] * s->precision[own][lane] + TINY;
        }
    }
}

static void still_worker(void *argument) {
    StillJob *job = argument;
    Scorer s;
    const Arena arena = LAY_OUT(&job->queue, lay_out_scorer, &s, job);
    if (!arena.memory) return;
    const int64_t training = job->antennas * (job->symbols - job->data_symbols) * job->used;
    int64_t slot;
    while (claim(&job->queue, 1, &slot)) {
        float total = 0;
        clear_arena(arena);
        start_scores(&s, job, slot);
        EACH(t, job->symbols) {
            total += read_symbol(&s, job, slot, t);
            score_symbol(&s, job, slot, t);
        }
        job->level[slot] = total / (float)training;
        write_scores(&s, job, slot);
    }
    free(arena.memory);
}
