/* The operator `renew_channel` and its gradient. It smooths `channel + score / information` in
 * two rounds, as smoothing.h does. Each vector lane holds one user of a frame. A `pull_`
 * function takes a gradient back through the step that it is named after. */

/* One thread's memory. A name that starts with `to_` is a gradient. */
typedef struct {
    Estimator e;
    Phasors *before, *after; /* [2, antennas, used]: each round's guess and its result */
    Phasors *coefficients;   /* [2, antennas, bands, width] */
    Phasors *steps;          /* [antennas] */
    Phasors *to_values, *to_raw, *to_coefficients;
    Floats *information, *to_weight, *to_shrink, *to_ramp, *to_ratio;
} Renewal;

static void lay_out_renewal(Renewal *r, const EstimateJob *job, Arena *arena) {
    const int64_t antennas = job->frames.signal.antennas, used = job->frames.used;
    const int64_t cells = antennas * used, terms = antennas * job->bands * job->width;
    Estimator *e = &r->e;
    TAKE(e->raw, cells), TAKE(e->weight, cells), TAKE(e->trust, antennas), TAKE(e->centred, terms);
    TAKE(e->middle, used), TAKE(e->row, used), TAKE(e->ramp, used), TAKE(e->ratio, used);
    TAKE(e->shrink, used), TAKE(e->kept, job->spreads * job->width), TAKE(e->scores, job->spreads);
    TAKE(r->before, 3 * cells), TAKE(r->coefficients, 2 * terms), TAKE(r->steps, antennas);
    TAKE(r->to_values, cells), TAKE(r->to_raw, cells), TAKE(r->to_coefficients, terms);
    TAKE(r->information, cells), TAKE(r->to_weight, cells), TAKE(r->to_shrink, used);
    TAKE(r->to_ramp, used), TAKE(r->to_ratio, used);
    if (!arena->memory) return;
    r->after = r->before + cells;
    EACH(k, used) e->middle[k] = splat_pair(job->middle + 2 * k);
}

INLINE Floats along(Phasors a, Phasors b) { return times_conjugate(a, b).re; }
INLINE Floats across(Phasors a, Phasors b) { return times_conjugate(a, b).im; }

/* Back through `wiener`: adds to the coefficients' gradient what that of `shrink` gives. */
static void pull_wiener(Renewal *r, const EstimateJob *job) {
    const Estimator *e = &r->e;
    const int64_t width = job->width, bands = job->bands, antennas = job->frames.signal.antennas;
    const Floats strength = mean_of(e->ratio, width) - 1;
    Floats centre = {0}, to_strength = {0};
    EACH(k, width) centre += r->to_shrink[k] * (1 - e->shrink[k]), r->to_ratio[k] = splat(0);
    EACH(s, job->spreads) {
        const Floats *kept = e->kept + s * width;
        Floats to_misfit = -centre;
        EACH(k, width) to_misfit += r->to_shrink[k] * kept[k];
        to_misfit *= e->scores[s] * (float)(antennas * bands);
        EACH(k, width) {
            const Floats curved = r->to_shrink[k] * e->scores[s] - to_misfit * e->ratio[k];
            r->to_ratio[k] += to_misfit * kept[k];
            to_strength += (to_misfit + curved * kept[k]) * kept[k] * job->shapes[s * width + k];
        }
    }
    EACH(k, width)
        r->to_ratio[k] += choose(strength >= 0.01f, to_strength / (float)width, splat(0));
    EACH(a, antennas) {
        const Phasors *coefficients = r->coefficients + a * bands * width;
        Phasors *to = r->to_coefficients + a * bands * width;
        Floats error = splat(TINY), level = {0};
        EACH(b, bands) EACH(k, width) {
            const Floats energy = power(coefficients[b * width + k]) / (float)bands;
            error += energy * (job->beyond[k] + 1e-9f / (float)width);
            level += energy * r->to_ratio[k];
        }
        const Floats gain = 2 / (error * (float)(antennas * bands));
        level /= error;
        EACH(b, bands) EACH(k, width) {
            const Floats own = r->to_ratio[k] - level * (job->beyond[k] + 1e-9f / (float)width);
            to[b * width + k] =
                plus(to[b * width + k], scaled(coefficients[b * width + k], gain * own));
        }
    }
}

/* Turns `to_values` from the gradient of a round's result into that of its guess. */
static void pull_round(Renewal *r, const EstimateJob *job, int round) {
    const Estimator *e = &r->e;
    const int64_t antennas = job->frames.signal.antennas, used = job->frames.used;
    const int64_t width = job->width, bands = job->bands, cells = antennas * used;
    const Phasors *before = r->before + round * cells, *after = r->after + round * cells;
    EACH(a, antennas) {
        Phasors *values = r->to_values + a * used;
        EACH(k, used) r->to_ramp[k] += across(values[k], after[a * used + k]);
        for (int64_t b = bands; b--;) { /* Where bands overlap, the later one gave the value. */
            const int64_t first = job->band_firsts[b], line = (a * bands + b) * width;
            const Phasors *coefficients = r->coefficients + round * antennas * bands * width + line;
            Phasors *to = r->to_coefficients + line;
            EACH(k, width) e->row[k] = times_conjugate(values[first + k], e->ramp[first + k]);
            EACH(k, width) values[first + k] = (Phasors){0};
            transform(job->bases + b * width * width, width, width, e->row, to);
            EACH(k, width) r->to_shrink[k] += along(to[k], coefficients[k]);
            EACH(k, width) to[k] = scaled(to[k], e->shrink[k]);
        }
    }
    if (!round) pull_wiener(r, job);
    EACH(a, antennas) {
        EACH(b, bands) {
            Phasors *values = r->to_values + a * used + job->band_firsts[b];
            const Phasors *to = r->to_coefficients + (a * bands + b) * width;
            transform(job->bases + (bands + b) * width * width, width, width, to, e->row);
            EACH(k, width) values[k] = plus(values[k], e->row[k]);
        }
        EACH(k, used) {
            const int64_t i = a * used + k;
            const Phasors to = times(r->to_values[i], e->ramp[k]);
            const Phasors change = minus(e->raw[i], before[i]);
            r->to_ramp[k] -= across(to, plus(before[i], scaled(change, e->weight[i])));
            r->to_raw[i] = plus(r->to_raw[i], scaled(to, e->weight[i]));
            r->to_weight[i] += along(to, change);
            r->to_values[i] = scaled(to, 1 - e->weight[i]);
        }
    }
}

/* Leaves the gradients of channel, score and information in `to_values`, `to_raw`, `to_weight`. */
static void pull_renewal(Renewal *r, const EstimateJob *job, Phasors slope) {
    const Estimator *e = &r->e;
    const int64_t antennas = job->frames.signal.antennas, used = job->frames.used;
    EACH(i, antennas * used) r->to_raw[i] = (Phasors){0}, r->to_weight[i] = splat(0);
    EACH(k, used) r->to_shrink[k] = r->to_ramp[k] = splat(0);
    pull_round(r, job, 1), pull_round(r, job, 0);
    Floats to_angle = {0};
    Ints own = {0}; /* Whether the ramp is the slope's. */
    EACH(k, used) {
        to_angle += r->to_ramp[k] * job->numbers[k];
        own |= (e->ramp[k].re != e->middle[k].re) | (e->ramp[k].im != e->middle[k].im);
    }
    to_angle = choose(own & (power(slope) > 0), to_angle / power(slope), splat(0));
    const Phasors to_slope = scaled((Phasors){-slope.im, slope.re}, to_angle);
    EACH(a, antennas) {
        const Phasors *guess = r->before + a * used, to_step = scaled(to_slope, e->trust[a]);
        Phasors *to = r->to_values + a * used;
        EACH(k, used - 1) if (job->numbers[k + 1] - job->numbers[k] == 1) {
            to[k + 1] = plus(to[k + 1], times(guess[k], to_step));
            to[k] = plus(to[k], times_conjugate(guess[k + 1], to_step));
        }
        Floats to_trust = along(to_slope, r->steps[a]);
        for (int64_t i = a * used; i < (a + 1) * used; i++) {
            r->to_weight[i] =
                choose(e->weight[i] < MOST_WEIGHT, r->to_weight[i] / e->trust[a], splat(0));
            to_trust -= r->to_weight[i] * e->weight[i];
        }
        for (int64_t i = a * used; i < (a + 1) * used; i++) {
            r->to_values[i] = plus(r->to_values[i], r->to_raw[i]);
            r->to_raw[i] = scaled(r->to_raw[i], 1 / r->information[i]);
            r->to_weight[i] +=
                to_trust / (float)used - along(r->to_raw[i], minus(e->raw[i], r->before[i]));
        }
    }
}

static void renew_rows(Renewal *r, const StepJob *step, int64_t first, int64_t count) {
    const EstimateJob *job = &step->tables;
    const int64_t antennas = job->frames.signal.antennas, used = job->frames.used;
    const int64_t cells = antennas * used;
    Estimator *e = &r->e;
    MOVE_LANES(read_lanes, step->inputs[0], 2 * cells, r->before);
    MOVE_LANES(read_lanes, step->inputs[1], 2 * cells, e->raw);
    MOVE_LANES(read_lanes, step->inputs[2], cells, r->information);
    Phasors slope = {0};
    EACH(a, antennas) {
        const Phasors *guess = r->before + a * used;
        const Floats inverse = 1 / (e->trust[a] = mean_of(r->information + a * used, used));
        for (int64_t i = a * used; i < (a + 1) * used; i++) {
            e->raw[i] = plus(r->before[i], scaled(e->raw[i], 1 / r->information[i]));
            e->weight[i] = min_floats(r->information[i] * inverse, splat(MOST_WEIGHT));
        }
        r->steps[a] = (Phasors){0};
        EACH(k, used - 1) if (job->numbers[k + 1] - job->numbers[k] == 1)
            r->steps[a] = plus(r->steps[a], times_conjugate(guess[k + 1], guess[k]));
        slope = plus(slope, scaled(r->steps[a], e->trust[a]));
    }
    const Floats delay = cycles_of(slope);
    EACH(k, used) e->ramp[k] = rotation(delay * job->numbers[k]);
    EACH(round, 2) {
        e->coefficients = r->coefficients + round * antennas * job->bands * job->width;
        to_coefficients(e, job, r->before + round * cells, e->ramp, e->coefficients);
        if (!round) try_middle(e, job, r->before), wiener(e, job);
        to_channel(e, job, r->after + round * cells);
    }
    Phasors *result = step->pulled[0] ? r->to_values : r->after + cells;
    if (step->pulled[0]) MOVE_LANES(read_lanes, step->result, 2 * cells, result);
    EACH(a, antennas) {
        Ints present = {0};
        EACH(k, used)
            present |= (r->before[a * used + k].re != 0) | (r->before[a * used + k].im != 0);
        const Floats kept = choose(present, splat(1), splat(0));
        EACH(k, used) result[a * used + k] = scaled(result[a * used + k], kept);
    }
    if (!step->pulled[0]) {
        MOVE_LANES(write_lanes, step->result, 2 * cells, result);
        return;
    }
    pull_renewal(r, job, slope);
    MOVE_LANES(write_lanes, step->pulled[0], 2 * cells, r->to_values);
    MOVE_LANES(write_lanes, step->pulled[1], 2 * cells, r->to_raw);
    MOVE_LANES(write_lanes, step->pulled[2], cells, r->to_weight);
}

static void renew_worker(void *argument) {
    StepJob *step = argument;
    Renewal r;
    const Arena arena = LAY_OUT(&step->tables.queue, lay_out_renewal, &r, &step->tables);
    if (!arena.memory) return;
    for (int64_t first, count; (count = claim(&step->tables.queue, LANES, &first));)
        renew_rows(&r, step, first, count);
    free(arena.memory);
}
