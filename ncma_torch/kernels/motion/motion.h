/* The log-likelihood of each Doppler spread against a still channel, from a user's pilots.
 * Motion leaves a residual that is smooth in time and noise does not, so the residual is
 * projected on slow cosines. Each vector lane holds a frame. The twin is reference.py. */

typedef struct {
    Phasors *tones, *channel, *phase;
    Floats *drift, *noise, *floors, *scale, *smooth, *fits;
    Phasors *gain, *heard, *sums;
} Mover;

static void lay_out_mover(Mover *m, const MotionJob *job, Arena *arena) {
    const int64_t users = job->users, antennas = job->antennas;
    TAKE(m->tones, antennas * job->symbols * job->pilots);
    TAKE(m->channel, users * antennas * job->used);
    TAKE(m->phase, users * job->all_symbols);
    TAKE(m->drift, users);
    TAKE(m->noise, antennas * job->used);
    TAKE(m->floors, antennas);
    TAKE(m->scale, antennas);
    TAKE(m->smooth, job->terms);
    TAKE(m->fits, users * job->spreads);
    TAKE(m->gain, antennas);
    TAKE(m->heard, antennas);
    TAKE(m->sums, antennas * job->terms);
}

/* Adds a pilot subcarrier's energy along each cosine to `smooth`, and returns all its energy. */
static Floats visit_pilot(Mover *m, const MotionJob *job, int64_t user, int64_t p) {
    const int64_t antennas = job->antennas, terms = job->terms, line = user * job->pilots + p;
    const Phasors *phase = m->phase + (user + 1) * job->all_symbols - job->symbols;
    Floats strength = splat(TINY), total = {0};
    EACH(a, antennas) {
        m->scale[a] = 1 / sqrt_floats(m->noise[a * job->used + job->places[p]]);
        m->gain[a] =
            scaled(m->channel[(user * antennas + a) * job->used + job->places[p]], m->scale[a]);
        strength += power(m->gain[a]);
    }
    EACH(i, antennas * terms) m->sums[i] = (Phasors){0};
    EACH(v, job->visits) {
        const int64_t cell = line * job->visits + v, t = job->visited[cell];
        const float size = hypotf(job->sent[2 * cell], job->sent[2 * cell + 1]);
        if (size == 0) continue;
        Phasors turn = times(phase[t], rotation(m->drift[user] * job->slopes[cell]));
        turn = scaled(times(turn, splat_pair(job->sent + 2 * cell)), splat(1 / size));
        Floats shared = {0};
        EACH(a, antennas) {
            const Phasors tone = m->tones[(a * job->symbols + t) * job->pilots + p];
            m->heard[a] = scaled(times_conjugate(tone, turn), m->scale[a]);
            shared += times_conjugate(m->heard[a], m->gain[a]).im;
        }
        const Phasors expected = {splat(size), shared / strength};
        EACH(a, antennas) {
            const Phasors residual = minus(m->heard[a], times(m->gain[a], expected));
            total += power(residual);
            EACH(i, terms) {
                const Floats weight = splat(job->basis[(line * terms + i) * job->visits + v]);
                m->sums[a * terms + i] = plus(m->sums[a * terms + i], scaled(residual, weight));
            }
        }
    }
    EACH(a, antennas) EACH(i, terms) m->smooth[i] += power(m->sums[a * terms + i]);
    return total;
}

static void weigh_spreads(Mover *m, const MotionJob *job, int64_t user) {
    const int64_t antennas = job->antennas, terms = job->terms;
    const float *counts = job->counts + user * (terms + 1), share = (float)antennas - 0.5f;
    Floats rough = splat(2), signal = {0}, *fits = m->fits + user * job->spreads;
    EACH(i, terms) m->smooth[i] = splat(0);
    EACH(p, job->pilots) rough += visit_pilot(m, job, user, p);
    EACH(i, terms) rough -= m->smooth[i];
    const Floats noise = max_floats(rough / (share * counts[terms] + 2), splat(1));
    EACH(a, antennas)
        signal += energy(m->channel + (user * antennas + a) * job->used, job->used) / m->floors[a];
    signal *= job->gathered[user] / (float)(antennas * job->used);
    EACH(s, job->spreads) fits[s] = splat(0);
    EACH(i, terms) {
        const Floats inverse = 1 / (noise + job->errors[user * terms + i] + signal * job->still[i]);
        EACH(s, job->spreads) {
            const Floats ratio = 1 + signal * inverse * job->powers[s * terms + i];
            fits[s] +=
                m->smooth[i] * inverse * (1 - 1 / ratio) - share * counts[i] * log_floats(ratio);
        }
    }
}

static void motion_worker(void *argument) {
    MotionJob *job = argument;
    const int64_t users = job->users, antennas = job->antennas;
    Mover m;
    const Arena arena = LAY_OUT(&job->queue, lay_out_mover, &m, job);
    if (!arena.memory) return;
    int64_t first, count;
    while ((count = claim(&job->queue, LANES, &first))) {
        MOVE_LANES(read_lanes, job->tones, 2 * antennas * job->symbols * job->pilots, m.tones);
        MOVE_LANES(read_lanes, job->channel, 2 * users * antennas * job->used, m.channel);
        MOVE_LANES(read_lanes, job->phase, 2 * users * job->all_symbols, m.phase);
        MOVE_LANES(read_lanes, job->drift, users, m.drift);
        MOVE_LANES(read_lanes, job->noise, antennas * job->used, m.noise);
        EACH(a, antennas) {
            m.floors[a] = splat(INFINITY);
            EACH(k, job->used) m.floors[a] = min_floats(m.floors[a], m.noise[a * job->used + k]);
        }
        EACH(user, users) weigh_spreads(&m, job, user);
        MOVE_LANES(write_lanes, job->fits, users * job->spreads, m.fits);
    }
    free(arena.memory);
}
