/* One round of the Wiener filter: it compares the energy that the coefficients have with the
 * energy that the prior expects, and updates the delay profile, the Doppler spread and the
 * phase. The twins are priors.py and rounds.py. */

#define CAUTION 0.499f /* Both as in priors.py. */
#define BEYOND 3.0f

/* Adds a band's whitened coefficients to `found`, and their covariance to `left`. */
static void gather_evidence(Follower *f) {
    const int64_t antennas = f->job->antennas, terms = f->job->terms;
    EACH(m, terms) {
        EACH(a, antennas) {
            Phasors rails[PATHS];
            real_product(rails, AS_IS(f->white, PATHS),
                         AS_IS(f->mean + (m * antennas + a) * PATHS, 2), PATHS, PATHS, 2);
            EACH(r, PATHS) EACH(q, PATHS)
                f->found[m * SQUARE + r * PATHS + q] += times_conjugate(rails[r], rails[q]).re;
        }
        EACH(r, PATHS) EACH(q, PATHS) f->left[m * SQUARE + r * PATHS + q] +=
            hermitian_at(f->matrix, terms * PATHS, m * PATHS + r, m * PATHS + q).re;
    }
}

/* Turns `left` into what the prior expects `found` to be. */
static void expect_evidence(Follower *f) {
    const FollowJob *job = f->job;
    EACH(m, job->terms) {
        Floats *left = f->left + m * SQUARE;
        real_product(f->blocks, AS_IS(f->white, PATHS), AS_IS(left, PATHS), PATHS, PATHS, PATHS);
        real_product(left, AS_IS(f->blocks, PATHS), TRANSPOSED(f->white, PATHS), PATHS, PATHS,
                     PATHS);
        EACH(i, SQUARE)
            left[i] = (float)job->antennas * ((float)(i % (PATHS + 1) ? 0 : job->bands) - left[i]);
    }
}

/* MacKay's rule: a delay's power grows by the energy found along it, over that expected. */
static void grow_profile(Follower *f, Senders *s) {
    const int64_t delays = f->job->delays;
    Floats *paths = f->row, *along = f->weighted;
    EACH(i, SQUARE) {
        Floats found = {0}, expected = {0};
        EACH(m, f->job->terms)
            found += f->found[m * SQUARE + i], expected += f->left[m * SQUARE + i];
        f->blocks[i] = found, f->blocks[SQUARE + i] = expected;
    }
    real_product(paths, AS_IS(f->white, PATHS), AS_IS(s->paths, delays), PATHS, PATHS, delays);
    real_product(along, AS_IS(f->blocks, PATHS), AS_IS(paths, delays), 2 * PATHS, PATHS, delays);
    EACH(d, delays) {
        Floats found = {0}, expected = {0}, size = {0};
        EACH(r, PATHS) {
            const Floats path = paths[r * delays + d];
            found += path * along[r * delays + d];
            expected += path * along[(PATHS + r) * delays + d];
            size += path * path;
        }
        const Floats least = 1e-5f * size + TINY;
        const Floats growth = (found + least) / (max_floats(expected, splat(0)) + least);
        s->profile[d] *= clamped(growth, splat(0.02f), splat(20));
    }
}

/* Sets the log-likelihood of every Doppler spread, and shares the sender's votes for them. */
static void vote_on_spreads(Follower *f, Senders *s) {
    const FollowJob *job = f->job;
    const int64_t count = job->top + 1;
    const float draws = (float)(job->antennas * job->bands);
    Floats near[NEIGHBOURS] = {0};
    read_at_place(s, job->ratios, NEIGHBOURS * job->most_terms, f->row);
    EACH(m, job->terms) EACH(r, PATHS) {
        const int64_t i = m * SQUARE + r * (PATHS + 1);
        const Floats known = clamped(f->left[i] / draws, splat(0), splat(1));
        EACH(j, NEIGHBOURS) {
            const Floats more = f->row[j * job->most_terms + m] - 1, grown = 1 + more * known;
            near[j] += more * f->found[i] / grown - draws * log_floats(grown);
        }
    }
    EACH(p, count) {
        const Floats apart = (float)p - s->place;
        Floats fit = near[0];
        for (int j = 1; j < NEIGHBOURS; j++)
            fit = choose(apart >= (float)(j - DOPPLER_REACH), near[j], fit);
        fit = choose(magnitude(fit) < INFINITY, fit, splat(0));
        s->shared[p] = s->fits[p] =
            fit - BEYOND * max_floats(magnitude(apart) - DOPPLER_REACH, splat(0));
    }
    softmax(s->shared, count);
    EACH(p, count) s->shared[p] = log_floats(1 / (float)count + s->shared[p]);
}

/* Solves every band, and learns all that needs no other sender. */
static void learn_alone(Follower *f, Senders *s) {
    const FollowJob *job = f->job;
    const int64_t symbols = job->wander.symbols, line = job->antennas * PATHS;
    const float *at = job->wander.times;
    Floats steps = {0}, level = {0};
    set_prior(f, s);
    EACH(i, job->terms * SQUARE) f->found[i] = f->left[i] = splat(0);
    EACH(t, symbols) s->measured[t] = (Phasors){0};
    EACH(band, job->bands) {
        solve_band(f, s, band, PATHS);
        gather_evidence(f);
        real_product(f->course, AS_IS(f->shapes, job->most_terms), AS_IS(f->mean, 2 * line),
                     symbols, job->terms, 2 * line);
        EACH(t, symbols) {
            const Phasors *now = f->course + t * line;
            s->measured[t] =
                plus(s->measured[t], inner(now, s->score + (band * symbols + t) * line, line));
            if (!t) continue;
            steps += inner(now - line, now, line).im;
            level += energy(now, line) * (at[t] - at[t - 1]);
        }
    }
    expect_evidence(f);
    grow_profile(f, s);
    vote_on_spreads(f, s);
    const Floats change = steps / (2 * PI * level + TINY);
    s->frequency += change;
    EACH(t, symbols) s->measured[t] = times(s->measured[t], rotation(change * at[t]));
}

/* Moves the Doppler spread, given the votes of the slot's other users, and then the phase. */
static void learn_together(Follower *f, Senders *s) {
    const FollowJob *job = f->job;
    const int64_t count = job->top + 1;
    EACH(user, job->users) {
        read_partner(f, s, user, count, f->row);
        EACH(p, count) s->fits[p] += f->row[p];
    }
    EACH(p, count) s->fits[p] -= s->shared[p];
    softmax(s->fits, count);
    Floats mean = {0}, wanders;
    EACH(p, count) mean += s->fits[p] * (float)p;
    EACH(lane, LANES) s->place[lane] = fminf(rintf(mean[lane] + CAUTION), (float)job->top);
    read_at_place(s, job->wanders, 1, &wanders);
    if (any_lane(wanders > 0))
        smooth_wander(&job->wander, s->measured, s->frequency, f->wander, s->phase);
    if (any_lane(wanders <= 0)) EACH(t, job->wander.symbols) {
        const Phasors own = s->phase[t], line = rotation(s->frequency * job->wander.times[t]);
        s->phase[t] =
            (Phasors){choose(wanders > 0, own.re, line.re), choose(wanders > 0, own.im, line.im)};
    }
}

static void share_profile(const FollowJob *job, Senders *s) {
    const Floats level = mean_of(s->profile, job->delays) * (float)job->delays;
    EACH(d, job->delays) s->shared[d] = sqrt_floats(s->profile[d] / level);
}

/* Averages the profile with those of its slot that match it closely, after some shift. */
static void pool_profile(Follower *f, Senders *s) {
    const int64_t delays = f->job->delays, reach = delays / 3, shifts = 2 * reach + 1;
    Floats *padded = f->spectrum, *overlaps = padded + delays + 2 * reach;
    Floats *mixed = overlaps + shifts;
    EACH(i, 2 * delays + 2 * reach + shifts) padded[i] = splat(0);
    EACH(user, f->job->users) {
        Floats best = {0};
        read_partner(f, s, user, delays, padded + reach);
        real_product(overlaps, AS_IS(padded, 1), AS_IS(s->shared, 1), shifts, delays, 1);
        EACH(j, shifts) best = max_floats(best, overlaps[j]);
        const Floats square = best * best, fourth = square * square;
        EACH(j, shifts) {
            if (!any_lane(overlaps[j] == best)) continue;
            const Floats weight = choose(overlaps[j] == best, fourth * fourth, splat(0));
            EACH(d, delays) mixed[d] += weight * padded[j + d] * padded[j + d];
        }
    }
    const Floats gain = mean_of(s->profile, delays) / mean_of(mixed, delays);
    EACH(d, delays) s->profile[d] = mixed[d] * gain;
}
