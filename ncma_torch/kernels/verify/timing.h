/* Where a frame's windows belong among the paths of its users. Its twin is timing.py. */

#define ABOVE_FLOOR 12.0f
#define BELOW_TOP 2e-3f

/* Adds the power of `taps` to `profile`, less the value that the empty centre adds to them all. */
static void add_taps(const Phasors *taps, int64_t size, Ints there, Floats *profile) {
    Floats mean = {0}, total = {0};
    Phasors common = {0};
    EACH(d, size) mean += power(taps[d]);
    mean = mean / (float)size + TINY;
    EACH(d, size) {
        const Floats weight = 1 / (power(taps[d]) + mean);
        common = plus(common, scaled(taps[d], weight));
        total += weight;
    }
    common = scaled(common, 1 / total);
    EACH(d, size) profile[d] += choose(there, power(minus(taps[d], common)), splat(0));
}

static Floats centre_of_paths(const Floats *paths, int64_t size, int64_t span) {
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
        const Floats path = choose(magnitude(offset) <= (float)span, paths[d], splat(0));
        moment += path * offset;
        total += path;
    }
    Floats shift = moment / (total + TINY);
    EACH(lane, LANES) shift[lane] = rintf(shift[lane]);
    return peak + shift;
}

/* The peaks of `profile` that stand out, by how much they do. It lies as the FFT leaves it. */
static void find_paths(const Floats *profile, const int64_t *delays, int64_t size, Floats *paths) {
    Floats logs = {0}, top = {0};
    EACH(d, size) logs += log_floats(profile[d] + TINY), top = max_floats(top, profile[d]);
    Floats least = logs / (float)size;
    EACH(lane, LANES) least[lane] = ABOVE_FLOOR * expf(least[lane]) + BELOW_TOP * top[lane];
    EACH(d, size) {
        const Floats own = profile[delays[d]], earlier = profile[delays[(d - 1) & (size - 1)]];
        const Ints peak = own >= max_floats(earlier, profile[delays[(d + 1) & (size - 1)]]);
        paths[d] = choose(peak & (own > least), own - least, splat(0));
    }
}

/* How many steps in one `direction` let the paths of a lane leak less. */
static int64_t useful_steps(const Floats *paths, int64_t size, int64_t lane, int64_t centre,
                            int64_t direction, int64_t behind, int64_t ahead) {
    const int64_t far = behind + ahead + 2 < size / 2 ? behind + ahead + 2 : size / 2 - 1;
    for (int64_t step = 0;; step++) {
        float pull = 0, drag = 0;
        for (int64_t d = step + ahead + 1; d <= far; d++)
            pull += paths[(centre + direction * d) & (size - 1)][lane];
        for (int64_t d = -far; pull > 0 && d <= step - behind; d++)
            drag += paths[(centre + direction * d) & (size - 1)][lane];
        if (!(pull > drag)) return step;
    }
}

static int64_t least_move(const Floats *paths, int64_t size, int64_t lane, int64_t centre,
                          int64_t before, int64_t after) {
    return useful_steps(paths, size, lane, centre, 1, before, after) -
           useful_steps(paths, size, lane, centre, -1, after, before);
}
