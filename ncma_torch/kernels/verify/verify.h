/* The evidence for each user in a candidate, and the centre of its paths, with one candidate to a
 * vector lane. Its twin is reference.py. */

typedef struct {
    Group group;
    Phasors *phase, *response, *spectrum;
    Floats *profile, *surprise, *gathered, *paths, *evidence;
    int64_t *delays;
} Verifier;

static void lay_out_verifier(Verifier *v, const Frames *f, Arena *arena) {
    lay_out_group(&v->group, f, arena);
    TAKE(v->phase, f->training);
    TAKE(v->response, f->signal.antennas * f->used);
    TAKE(v->spectrum, f->size);
    TAKE(v->profile, f->size);
    TAKE(v->surprise, f->size);
    TAKE(v->gathered, f->size);
    TAKE(v->paths, f->size);
    TAKE(v->evidence, f->users);
    TAKE(v->delays, f->size);
    if (arena->memory) EACH(d, f->size) v->delays[d] = reversed(d, f->size);
}

/* Adds one antenna's delay profile to `gathered`, and how unlike noise it is to `surprise`. */
static void add_profile(Verifier *v, const VerifyJob *job, const Phasors *response) {
    const Frames *f = &job->frames;
    const int64_t size = f->size, reach = job->reach, wrap = size - 1;
    memset(v->spectrum, 0, (size_t)size * sizeof *v->spectrum);
    EACH(k, f->used) v->spectrum[f->bins[k]] = (Phasors){response[k].re, -response[k].im};
    fft(v->spectrum, size, f->twiddles);
    const float gain = 1 / (float)(size * f->used), chance = (float)(2 * reach + 1) / (float)size;
    EACH(d, size) v->gathered[d] += v->profile[d] = power(v->spectrum[v->delays[d]]) * gain;
    Floats near = {0};
    for (int64_t d = -reach; d < reach; d++) near += v->profile[d & wrap];
    EACH(d, size) {
        near += v->profile[(d + reach) & wrap];
        const Floats share = min_floats(max_floats(near, splat(chance)), splat(0.999f));
        v->surprise[d] -= chance * log_floats(share * (1 / chance)) +
                          (1 - chance) * log_floats((1 - share) * (1 / (1 - chance)));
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

static void weigh_user(Verifier *v, const VerifyJob *job, int64_t user) {
    const Frames *f = &job->frames;
    const int64_t antennas = f->signal.antennas;
    EACH(t, f->training) v->phase[t] = rotation(v->group.frequency[user] * f->times[t]);
    channel_sums(&v->group, user, v->phase, v->response);
    EACH(i, antennas * f->used) v->response[i] = unit(v->response[i]);
    EACH(d, f->size) v->surprise[d] = v->gathered[d] = splat(0);
    EACH(a, antennas) add_profile(v, job, v->response + a * f->used);
    Floats evidence = {0};
    EACH(d, f->size) evidence = max_floats(evidence, v->surprise[d] * (float)f->used);
    const Floats alike = likeness(v->response, antennas, f->used);
    const Floats needed = job->needed * (1 + (float)(antennas - 1) * alike) + (float)antennas;
    const Ints there = evidence > needed;
    v->evidence[user] = choose(there, evidence, splat(0));
    EACH(d, f->size) v->paths[d] += choose(there, v->gathered[d] * v->gathered[d], splat(0));
}

static Floats centre_of_paths(const Floats *paths, int64_t size, int64_t prefix) {
    Floats top = paths[0], peak = {0}, moment = {0}, total = {0};
    EACH(d, size) {
        peak = choose(paths[d] > top, splat((float)d), peak);
        top = max_floats(top, paths[d]);
    }
    const Ints place = __builtin_convertvector(peak, Ints);
    const int32_t half = (int32_t)size / 2;
    EACH(d, size) {
        const Ints apart = (((int32_t)d + half - place) & (2 * half - 1)) - half;
        const Floats offset = __builtin_convertvector(apart, Floats);
        const Floats path = choose(magnitude(offset) <= (float)prefix, paths[d], splat(0));
        moment += path * offset;
        total += path;
    }
    Floats shift = moment / (total + TINY);
    EACH(lane, LANES) shift[lane] = rintf(shift[lane]);
    return peak + shift;
}

static void verify_worker(void *argument) {
    VerifyJob *job = argument;
    const Frames *f = &job->frames;
    Verifier v;
    Arena arena = {0};
    lay_out_verifier(&v, f, &arena);
    arena = (Arena){scratch(&job->queue, arena.used), 0};
    if (!arena.memory) return;
    lay_out_verifier(&v, f, &arena);
    while (next_group(&v.group, &job->queue)) {
        EACH(a, f->signal.antennas) read_training(&v.group, a);
        repeat_frequency(&v.group);
        EACH(d, f->size) v.paths[d] = splat(0);
        EACH(user, f->users) weigh_user(&v, job, user);
        const Floats centre = centre_of_paths(v.paths, f->size, job->prefix);
        EACH(lane, v.group.count) job->centre[v.group.first + lane] = centre[lane];
        write_group(&v.group, job->evidence, f->users, 0, f->users, v.evidence);
    }
    free(arena.memory);
}
