/* The operators `find_frequency` and `smooth_phase` and their gradients, with one user of a
 * frame in each vector lane. The forward steps are in tracking.h and native/wander.h. */

/* This and `pull_phase` run after their forward step. They fill `pulled` with the measurements'
 * gradient, and return that of the frequency. */
static Floats pull_frequency(const Estimator *e, const EstimateJob *job, Floats guess, Floats to,
                             Phasors *pulled) {
    const Frames *f = &job->frames;
    Floats top = e->scores[1], peak = splat(1), sizes[3];
    for (int64_t j = 2; j + 1 < job->trials; j++) {
        peak = choose(e->scores[j] > top, splat((float)j), peak);
        top = max_floats(top, e->scores[j]);
    }
    Phasors sums[3] = {0};
#define UNDONE(i, t) rotation(-job->step * (peak + (float)(i - 1 - job->trials / 2)) * f->times[t])
    EACH(i, 3) {
        EACH(t, f->symbols) sums[i] = plus(sums[i], times(e->steady[t], UNDONE(i, t)));
        sizes[i] = sqrt_floats(power(sums[i]) + TINY);
    }
    const Floats depth = 4 * sizes[1] - 2 * sizes[2] - 2 * sizes[0] + TINY;
    const Floats between = (sizes[2] - sizes[0]) / depth;
    const Floats gain = choose(magnitude(between) <= 1, to * job->step / depth, splat(0));
    const Floats slopes[3] = {2 * between - 1, -4 * between, 2 * between + 1};
    EACH(i, 3)
        sums[i] = scaled(sums[i], choose(gain != 0, gain * (slopes[i] / sizes[i]), splat(0)));
    EACH(t, f->symbols) {
        Phasors sum = {0};
        EACH(i, 3) sum = plus(sum, times_conjugate(sums[i], UNDONE(i, t)));
        to -= 2 * PI * f->times[t] * across(sum, e->steady[t]);
        pulled[t] = times(sum, rotation(guess * f->times[t]));
    }
#undef UNDONE
    return to;
}

/* The gradient of `x`, from that of `unit(x)`. */
INLINE Phasors pull_unit(Phasors x, Phasors to) {
    const Floats inverse = 1 / sqrt_floats(power(x) + TINY);
    const Phasors direction = scaled(x, inverse);
    return scaled(minus(to, scaled(direction, along(to, direction))), inverse);
}

/* It spoils `to`, which is the gradient of `phase`, and `others`. */
static Floats pull_phase(const Estimator *e, const EstimateJob *job, Floats frequency,
                         const Phasors *phase, Phasors *to, Phasors *pulled) {
    const Frames *f = &job->frames;
    const int64_t symbols = f->symbols;
    Floats to_frequency = {0}, centre = {0};
    EACH(t, symbols) {
        Phasors sum = {0};
        EACH(m, job->memories)
            sum = plus(sum,
                       scaled(unit(plus(e->others[m * symbols + t], e->steady[t])), e->scores[m]));
        to_frequency += f->times[t] * across(to[t], phase[t]);
        to[t] = pull_unit(sum, times_conjugate(to[t], rotation(frequency * f->times[t])));
        centre += along(to[t], sum), pulled[t] = (Phasors){0};
    }
    EACH(m, job->memories) {
        const float *decay = job->decays + m * (symbols - 1);
        Phasors *others = e->others + m * symbols, earlier = {0}, later = {0};
        Floats to_fit = -centre;
        EACH(t, symbols) to_fit += along(to[t], unit(plus(others[t], e->steady[t])));
        to_fit *= 2 * e->scores[m];
        EACH(t, symbols) {
            const Phasors both =
                pull_unit(plus(others[t], e->steady[t]), scaled(to[t], e->scores[m]));
            const Floats gain = t < f->training ? splat(0) : to_fit;
            pulled[t] = plus(pulled[t], plus(both, scaled(unit(others[t]), gain)));
            others[t] = plus(both, pull_unit(others[t], scaled(e->steady[t], gain)));
        }
        EACH(t, symbols - 1) { /* The filter is its own transpose. */
            const int64_t back = symbols - 2 - t;
            earlier = scaled(plus(earlier, others[t]), splat(decay[t]));
            later = scaled(plus(later, others[back + 1]), splat(decay[back]));
            pulled[t + 1] = plus(pulled[t + 1], earlier), pulled[back] = plus(pulled[back], later);
        }
    }
    EACH(t, symbols) {
        to_frequency -= f->times[t] * across(pulled[t], e->steady[t]);
        pulled[t] = times(pulled[t], rotation(frequency * f->times[t]));
    }
    return 2 * PI * to_frequency;
}

static void retrack_worker(void *argument) {
    StepJob *step = argument;
    const EstimateJob *job = &step->tables;
    const int64_t symbols = job->frames.symbols, width = step->smooth ? 2 * symbols : 1;
    const int64_t values = (5 + job->memories) * symbols + job->memories + job->trials;
    Estimator e = {.measured = scratch(&step->tables.queue, (size_t)values * sizeof(Phasors))};
    if (!e.measured) return;
    Phasors *result = e.measured + symbols, *to = result + symbols, *pulled = to + symbols;
    e.others = pulled + symbols, e.steady = e.others + job->memories * symbols;
    e.scores = (Floats *)(e.steady + symbols); /* Where `smooth_wander` leaves these three. */
    const Wander wander = wander_of(job);
    for (int64_t first, count; (count = claim(&step->tables.queue, LANES, &first));) {
        Floats frequency;
        MOVE_LANES(read_lanes, step->inputs[0], 2 * symbols, e.measured);
        MOVE_LANES(read_lanes, step->inputs[1], 1, &frequency);
        if (step->smooth) smooth_wander(&wander, e.measured, frequency, e.others, result);
        else result->re = find_frequency(&e, job, frequency);
        if (!step->pulled[0]) {
            MOVE_LANES(write_lanes, step->result, width, result);
            continue;
        }
        MOVE_LANES(read_lanes, step->result, width, to);
        frequency = step->smooth ? pull_phase(&e, job, frequency, result, to, pulled)
                                 : pull_frequency(&e, job, frequency, to->re, pulled);
        MOVE_LANES(write_lanes, step->pulled[0], 2 * symbols, pulled);
        MOVE_LANES(write_lanes, step->pulled[1], 1, &frequency);
    }
    free(e.measured);
}
