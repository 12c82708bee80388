/* The Wiener filter for moving users. It models one user's gain at an antenna, on symbol t and
 * subcarrier k, as
 *
 *     h(t, k) = phase(t) sum over m and r of b_m(t) f_r(k) c_mr
 *
 * The b are eigenvectors of a Doppler spread ("terms"), and the f those of a delay profile
 * ("paths"). Each round solves for the few c, and then moves spread, profile and phase towards a
 * higher likelihood.
 *
 * A "sender" is one user in one slot, and has a vector lane. The users of a slot learn from each
 * other, so all their vectors finish a step before any begins the next. The twins are
 * reference.py and rounds.py. */
#include "algebra.h"
#include "follower.h"
#include "subspace.h"
#include "projection.h"
#include "posterior.h"
#include "learning.h"
#include "results.h"

#define WIENER_ROUNDS 4 /* As in rounds.py. */

/* Takes the senders from `first` on, of the `count` that these slots hold. */
static void open_senders(Follower *f, Senders *s, const int64_t *slots, int64_t first,
                         int64_t count) {
    const FollowJob *job = f->job;
    const int64_t symbols = job->wander.symbols, cells = job->antennas * job->used;
    s->count = count - first < LANES ? count - first : LANES;
    EACH(lane, LANES) {
        const int64_t number = first + (lane < s->count ? lane : s->count - 1);
        s->slot[lane] = slots[number / job->users], s->user[lane] = number % job->users;
        s->sender[lane] = s->slot[lane] * job->users + s->user[lane];
        s->eldest[lane] = number - s->user[lane];
    }
    read_named(job->floor, s->slot, job->antennas, 0, job->antennas, s->gain);
    read_named(job->channel, s->sender, 2 * cells, 0, 2 * cells, s->rest);
    read_named(job->phase, s->sender, 2 * symbols, 0, 2 * symbols, s->phase);
    EACH(a, job->antennas) {
        s->gain[a] = 1 / sqrt_floats(s->gain[a]);
        EACH(k, job->used)
            s->rest[a * job->used + k] = scaled(s->rest[a * job->used + k], s->gain[a]);
    }
    const Floats doppler = of_senders(s, job->doppler);
    s->frequency = of_senders(s, job->frequency), s->place = splat(0);
    EACH(p, job->top) s->place += choose(doppler > job->spreads[p], splat(1), splat(0));
    EACH(t, symbols) EACH(lane, LANES)
        s->kept[t][lane] = (float)j0(2 * PI * doppler[lane] * job->wander.times[t]);
    first_profile(f, s);
    find_subspace(f, s);
    take_subspace(job, s);
    project_cells(f, s);
}

static void follow_worker(void *argument) {
    FollowJob *job = argument;
    Follower f;
    const Arena arena = LAY_OUT(&job->queue, lay_out_follower, &f, job);
    if (!arena.memory) return;
    int64_t first, slots;
    while ((slots = claim(&job->queue, LANES, &first))) {
        const int64_t count = slots * job->users, vectors = (count + LANES - 1) / LANES;
        EACH(v, vectors) open_senders(&f, f.senders + v, job->slots + first, v * LANES, count);
        EACH(round, WIENER_ROUNDS) {
            EACH(v, vectors) learn_alone(&f, f.senders + v);
            EACH(v, vectors) learn_together(&f, f.senders + v);
        }
        EACH(v, vectors) share_profile(job, f.senders + v);
        EACH(v, vectors) {
            pool_profile(&f, f.senders + v);
            finish_senders(&f, f.senders + v);
        }
    }
    free(arena.memory);
}
