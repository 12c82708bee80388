/* The Wiener filter's input from soft data symbols, for a frame in which somebody moves. With
 * `residual` and `weight` as in still.h, and x a user's mean symbol, each cell gets
 *
 *     matched = weight (conj(x) residual + (|x|^2 - variance) h)
 *     energy = weight |x|^2
 *
 * The twin is reference.py. */

/* One symbol, on ascending subcarriers. */
typedef struct {
    float *sent, *heard;       /* complex [users, used] and [antennas, used] */
    float *variance;           /* [users, used] */
    Phasors *gains, *residual; /* One tile: [users, antennas] and [antennas]. */
} MovingSymbol;

static void lay_out_moving_symbol(MovingSymbol *s, const EstimatedJob *job, Arena *arena) {
    TAKE(s->sent, 2 * job->users * job->used);
    TAKE(s->variance, job->users * job->used);
    TAKE(s->heard, 2 * job->antennas * job->used);
    TAKE(s->gains, job->users * job->antennas);
    TAKE(s->residual, job->antennas);
}

static void merge_cells(const EstimatedJob *job, const float *data, const float *tones,
                        float *row) {
    const int64_t count = job->data, *places = job->data_places;
    UNROLL_4 EACH(d, count) memcpy(row + 2 * places[d], data + 2 * d, 8);
    EACH(p, job->used - count) memcpy(row + 2 * job->pilot_places[p], tones + 2 * p, 8);
}

static void read_moving_symbol(MovingSymbol *s, const EstimatedJob *job, int64_t slot, int64_t t) {
    const int64_t used = job->used, data = job->data, pilots = used - data;
    const int64_t later = job->symbols - job->trained, since = t - job->trained;
    memset(s->variance, 0, (size_t)(job->users * used) * 4);
    EACH(u, job->users) {
        const int64_t row = (slot * job->users + u) * later + since;
        float *sent = s->sent + 2 * u * used;
        if (since < 0) {
            memcpy(sent, job->sent_training + 2 * (u * job->trained + t) * used, (size_t)used * 8);
            continue;
        }
        merge_cells(job, job->mean + 2 * row * data,
                    job->sent_tones + 2 * (u * later + since) * pilots, sent);
        EACH(d, data) s->variance[u * used + job->data_places[d]] = job->variance[row * data + d];
    }
    EACH(a, job->antennas) {
        const int64_t line = slot * job->antennas + a, row = line * later + since;
        float *heard = s->heard + 2 * a * used;
        if (since < 0)
            memcpy(heard, job->training + 2 * (line * job->trained + t) * used, (size_t)used * 8);
        else merge_cells(job, job->y + 2 * row * data, job->tones + 2 * row * pilots, heard);
    }
}

static void score_moving_symbol(MovingSymbol *s, const EstimatedJob *job, int64_t slot, int64_t t) {
    const int64_t used = job->used, users = job->users, antennas = job->antennas;
    EACH_TILE(k, count, used) {
        Floats doubt = splat(1);
        EACH(a, antennas) s->residual[a] = pairs_at(s->heard, a * used + k, count);
        EACH(u, users) {
            const Phasors turn = cell_turn(job, slot * users + u, t, k, count);
            const Phasors sent = pairs_at(s->sent, u * used + k, count);
            EACH(a, antennas) {
                const Phasors h = times(cell_gain(job, slot * users + u, a, t, k, count), turn);
                const Floats noise = floats_at(job->noise, (slot * antennas + a) * used + k, count);
                doubt += floats_at(s->variance, u * used + k, count) * (power(h) / noise);
                s->residual[a] = minus(s->residual[a], times(h, sent));
                s->gains[u * antennas + a] = h;
            }
        }
        const Floats weight = 1 / doubt;
        EACH(u, users) {
            const int64_t sender = slot * users + u;
            const Phasors sent = pairs_at(s->sent, u * used + k, count);
            const Floats lean = power(sent) - floats_at(s->variance, u * used + k, count);
            store_floats(job->more + (sender * job->symbols + t) * used + k, power(sent) * weight,
                         (int)count);
            EACH(a, antennas) {
                const Phasors matched =
                    plus(times_conjugate(s->residual[a], sent),
                         scaled(s->gains[u * antennas + a], lean));
                const int64_t cell = ((sender * antennas + a) * job->symbols + t) * used + k;
                store_complex(job->out + 2 * cell, scaled(matched, weight), (int)count);
            }
        }
    }
}

static void moving_scores_worker(void *argument) {
    EstimatedJob *job = argument;
    MovingSymbol s;
    const Arena arena = LAY_OUT(&job->queue, lay_out_moving_symbol, &s, job);
    if (!arena.memory) return;
    int64_t slot;
    while (claim(&job->queue, 1, &slot)) EACH(t, job->symbols) {
        read_moving_symbol(&s, job, slot, t);
        score_moving_symbol(&s, job, slot, t);
    }
    free(arena.memory);
}
