/* Tests which users send in a candidate frame, and where its windows belong. A channel's impulse
 * response gathers its energy within a few delays, and that of noise does not; the evidence is
 * in nats. Each vector lane holds a candidate. The twin is reference.py. */
#include "timing.h"

#define BY_CHANCE 2.0f
#define WIDE_SHARE 0.7f
#define ANTENNAS_AT_ONCE 4 /* The product of their odds stays a normal float. */

/* The share of a profile inside a window, and the rest, each over what chance gives. Those of
 * several antennas are multiplied, which spares logarithms. */
typedef struct {
    Floats inside, outside;
} Odds;

typedef struct {
    Group group;
    Phasors *phase, *sums, *response, *spectrum;
    Floats *profile, *surprise, *gathered, *paths, *taps, *evidence;
    Odds *odds;
    int64_t *delays;
} Verifier;

static void lay_out_verifier(Verifier *v, const Frames *f, Arena *arena) {
    lay_out_group(&v->group, f, arena);
    TAKE(v->phase, f->training);
    TAKE(v->response, f->signal.antennas * f->used);
    TAKE(v->sums, f->signal.antennas * f->used);
    TAKE(v->taps, f->size);
    TAKE(v->spectrum, f->size);
    TAKE(v->profile, f->size);
    TAKE(v->surprise, f->size);
    TAKE(v->odds, f->size);
    TAKE(v->gathered, f->size);
    TAKE(v->paths, f->size);
    TAKE(v->evidence, f->users);
    TAKE(v->delays, f->size);
    if (arena->memory) EACH(d, f->size) v->delays[d] = reversed(d, f->size);
}

/* Leaves in `spectrum` the conjugate of the impulse response, with `gains` if there are any. */
INLINE void to_delays(Verifier *v, const Frames *f, const Phasors *response, const float *gains) {
    memset(v->spectrum, 0, (size_t)f->size * sizeof *v->spectrum);
    EACH(k, f->used) {
        const Phasors value = conjugated(response[k]);
        v->spectrum[f->bins[k]] = gains ? scaled(value, splat(gains[k])) : value;
    }
    fft(v->spectrum, f->size, f->twiddles);
}

INLINE Odds odds_of(Floats share, float chance) {
    share = min_floats(max_floats(share, splat(chance)), splat(0.999f));
    return (Odds){share * (1 / chance), (1 - share) * (1 / (1 - chance))};
}

/* How unlike noise such odds are, in nats for each subcarrier. */
INLINE Floats surprise_at(Odds odds, float chance) {
    return -chance * log_floats(odds.inside) - (1 - chance) * log_floats(odds.outside);
}

/* The surprise of the wide window that holds most of all antennas' profiles. */
static Floats wide_surprise(const Verifier *v, const VerifyJob *job) {
    const int64_t size = job->frames.size, reach = job->wide, wrap = size - 1;
    Floats near = {0}, most = {0};
    for (int64_t d = -reach; d < reach; d++) near += v->gathered[d & wrap];
    EACH(d, size) {
        near += v->gathered[(d + reach) & wrap];
        most = max_floats(most, near);
        near -= v->gathered[(d - reach) & wrap];
    }
    const float chance = (float)(2 * reach + 1) / (float)size;
    return surprise_at(odds_of(most / (float)job->frames.signal.antennas, chance), chance);
}

/* Adds one antenna's delay profile to `gathered`, and how unlike noise it is to `surprise`. */
static void add_profile(Verifier *v, const VerifyJob *job, int64_t antenna) {
    const Frames *f = &job->frames;
    const int64_t size = f->size, reach = job->reach, wrap = size - 1;
    const int first = antenna % ANTENNAS_AT_ONCE == 0;
    const int last = (antenna + 1) % ANTENNAS_AT_ONCE == 0 || antenna + 1 == f->signal.antennas;
    to_delays(v, f, v->response + antenna * f->used, NULL);
    const float gain = 1 / (float)(size * f->used), chance = (float)(2 * reach + 1) / (float)size;
    EACH(d, size) v->gathered[d] += v->profile[d] = power(v->spectrum[v->delays[d]]) * gain;
    Floats near = {0};
    for (int64_t d = -reach; d < reach; d++) near += v->profile[d & wrap];
    EACH(d, size) {
        near += v->profile[(d + reach) & wrap];
        Odds odds = odds_of(near, chance);
        if (!first) odds.inside *= v->odds[d].inside, odds.outside *= v->odds[d].outside;
        if (last) v->surprise[d] += surprise_at(odds, chance);
        else v->odds[d] = odds;
        near -= v->profile[(d - reach) & wrap];
    }
}

/* From 0, for antennas that see unrelated responses, to 1. */
static Floats likeness(const Phasors *response, int64_t antennas, int64_t used) {
    Floats total = {0};
    EACH(a, antennas) {
        const Phasors *own = response + a * used;
        const Phasors *other = response + (a + antennas - 1) % antennas * used;
        for (int64_t k = 0; k + 4 <= used; k += 4) {
            Phasors sum = {0};
            EACH(i, 4) sum = plus(sum, times_conjugate(own[k + i], other[k + i]));
            total += power(sum);
        }
    }
    return max_floats((total / (float)(16 * antennas * (used / 4)) - 0.25f) / 0.75f, splat(0));
}

/* The evidence that a user's cells repeat. */
static Floats repeating(const Group *g, int64_t user) {
    const Frames *f = g->frames;
    Floats nats = {0};
    EACH(a, f->signal.antennas) {
        Phasors turn = {0};
        Floats energy = {0};
        float count = 0;
        EACH(r, f->repeat_count) EACH(k, f->used) {
            if (f->owner[f->repeats[r] * f->used + k] != user) continue;
            const Phasors *cell = training_at(g, a, f->repeats[r]) + k;
            turn = plus(turn, times_conjugate(cell[f->used], cell[0]));
            energy += power(cell[0]) + power(cell[f->used]);
            count++;
        }
        const Floats alike = power(scaled(turn, 1 / (energy / 2 + TINY)));
        const Floats seen = (1 - count) * log_floats(1 - min_floats(alike, splat(0.999f)));
        nats += max_floats(seen - BY_CHANCE, splat(0));
    }
    return nats;
}

static void weigh_user(Verifier *v, const VerifyJob *job, int64_t user) {
    const Frames *f = &job->frames;
    const int64_t antennas = f->signal.antennas;
    EACH(t, f->training) v->phase[t] = rotation(v->group.frequency[user] * f->times[t]);
    channel_sums(&v->group, user, v->phase, v->sums);
    EACH(i, antennas * f->used) v->response[i] = unit(v->sums[i]);
    EACH(d, f->size) v->surprise[d] = v->gathered[d] = splat(0);
    EACH(a, antennas) add_profile(v, job, a);
    Floats evidence = wide_surprise(v, job) * ((float)(f->used * antennas) * WIDE_SHARE);
    EACH(d, f->size) evidence = max_floats(evidence, v->surprise[d] * (float)f->used);
    const Floats alike = likeness(v->response, antennas, f->used);
    const Floats more = job->least < job->needed ? repeating(&v->group, user) : splat(0);
    const Floats needed = job->needed * (1 + (float)(antennas - 1) * alike) - more;
    const Ints there = evidence > max_floats(needed, splat(job->least)) + (float)antennas;
    v->evidence[user] = choose(there, evidence + more, splat(0));
    EACH(d, f->size) v->paths[d] += choose(there, v->gathered[d] * v->gathered[d], splat(0));
    if (any_lane(there)) EACH(a, antennas) {
        to_delays(v, f, v->sums + a * f->used, job->taper + user * f->used);
        add_taps(v->spectrum, f->size, there, v->taps);
    }
}

static void verify_worker(void *argument) {
    VerifyJob *job = argument;
    const Frames *f = &job->frames;
    Verifier v;
    const Arena arena = LAY_OUT(&job->queue, lay_out_verifier, &v, f);
    if (!arena.memory) return;
    while (next_group(&v.group, &job->queue)) {
        EACH(a, f->signal.antennas) read_training(&v.group, a);
        repeat_frequency(&v.group);
        EACH(d, f->size) v.paths[d] = v.taps[d] = splat(0);
        EACH(user, f->users) weigh_user(&v, job, user);
        const Floats centre = centre_of_paths(v.paths, f->size, job->span);
        find_paths(v.taps, v.delays, f->size, v.paths);
        EACH(lane, v.group.count) {
            const int64_t at = isfinite(centre[lane]) ? (int64_t)centre[lane] : 0;
            const int64_t move = least_move(v.paths, f->size, lane, at, job->before, job->after);
            job->centre[v.group.first + lane] = (float)(at + move);
        }
        write_group(&v.group, job->evidence, f->users, 0, f->users, v.evidence);
    }
    free(arena.memory);
}
