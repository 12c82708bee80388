/* Noise variance by antenna and subcarrier, from the errors in the training. It is taken to be
 * flat, except where subcarriers clearly stand out, as under an interferer. The twins are
 * noise/reference.py and frames/training.py. */

#define LOUD_EVIDENCE 9.0f

/* Turns the mean squared errors in `noise`, each of `count` cells, into variances. */
static void estimate_noise(Estimator *e, float count, Floats signal) {
    const int64_t used = e->group.frames->used, antennas = e->group.frames->signal.antennas;
    Floats *evidence = e->ratio, *loud = e->shrink;
    EACH(k, used) evidence[k] = splat(0);
    EACH(a, antennas) {
        Floats *errors = e->noise + a * used, logs = {0};
        EACH(k, used) logs += log_floats(errors[k] += 1e-9f * signal + TINY);
        const Floats inverse = 1 / (exp_floats(logs / (float)used) * (1 + 0.5f / count));
        EACH(k, used) {
            const Floats ratio = max_floats(errors[k] * inverse, splat(1));
            evidence[k] += count * (ratio - 1 - log_floats(ratio));
        }
    }
    Floats quiet = {0};
    EACH(k, used) {
        Floats around = {0};
        if (k) around += min_floats(evidence[k - 1], splat(LOUD_EVIDENCE));
        if (k + 1 < used) around += min_floats(evidence[k + 1], splat(LOUD_EVIDENCE));
        loud[k] = 1 / (1 + exp_floats(LOUD_EVIDENCE - evidence[k] - around / 2));
        quiet += 1 - loud[k] + 1e-3f;
    }
    EACH(a, antennas) {
        Floats *errors = e->noise + a * used, sum = {0};
        EACH(k, used) sum += errors[k] * (1 - loud[k] + 1e-3f);
        const Floats flat = min_floats(sum / quiet, mean_of(errors, used));
        EACH(k, used) errors[k] = flat + loud[k] * max_floats(errors[k] - flat, splat(0));
    }
}

static void noise_from_repeats(Estimator *e, Floats signal) {
    Group *g = &e->group;
    const Frames *f = g->frames;
    EACH(u, f->senders) g->turns[u] = rotation(g->frequency[u] * (float)f->size);
    EACH(a, f->signal.antennas) EACH(k, f->used) {
        Floats sum = {0};
        EACH(r, f->repeat_count) {
            const int64_t u = f->owner[f->repeats[r] * f->used + k];
            const Phasors *cell = training_at(g, a, f->repeats[r]) + k;
            sum += power(minus(cell[f->used], u < 0 ? *cell : times(*cell, g->turns[u])));
        }
        e->noise[a * f->used + k] = sum / (float)(2 * f->repeat_count);
    }
    estimate_noise(e, (float)f->repeat_count, signal);
}

static void noise_from_residuals(Estimator *e, Floats signal) {
    const Frames *f = e->group.frames;
    const int64_t used = f->used, antennas = f->signal.antennas;
    EACH(i, antennas * used) e->noise[i] = splat(0);
    EACH(t, f->training) EACH(k, used) {
        const int64_t owner = f->owner[t * used + k], known = owner >= 0 && owner < f->users;
        const int64_t u = known ? owner : 0;
        const Phasors value = known ? splat_pair(f->sent + 2 * (t * used + k)) : (Phasors){0};
        const Phasors sent = times(e->phase[u * f->symbols + t], value);
        EACH(a, antennas) {
            const Phasors faded = times(sent, e->channel[(u * antennas + a) * used + k]);
            e->noise[a * used + k] += power(minus(training_at(&e->group, a, t)[k], faded));
        }
    }
    EACH(i, antennas * used) e->noise[i] /= (float)f->training;
    estimate_noise(e, (float)f->training, signal);
}
