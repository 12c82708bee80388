/* The start of the Wiener filter. A periodogram of a sender's first channel estimate gives its
 * delay profile, and the strongest eigenvectors of that profile's covariance are the functions
 * of frequency f_r(k). The twin is `first_profile` of priors.py. */

#define SHARPENING 1.8f /* As in priors.py. */

/* The energy that each of a table's `count` matched filters finds in `rest`, without the ramp. */
static void periodogram(Follower *f, const Senders *s, const float *table, int64_t count,
                        Floats *out) {
    const FollowJob *job = f->job;
    EACH(d, count) out[d] = splat(0);
    EACH(b, job->bands) EACH(a, job->antennas) {
        const int64_t first = job->edges[b], width = job->edges[b + 1] - first;
        EACH(k, width) {
            f->cells[k] = times_conjugate(f->ramp[first + k], s->rest[a * job->used + first + k]);
            f->places[k] = 2 * count * (job->places[first + k] % job->width);
        }
        for (int64_t d = 0; d < count; d += 4) {
            Phasors sums[4] = {0};
            const float *filter[4];
            UNROLL EACH(i, 4) filter[i] = table + 2 * (d + i < count ? d + i : d);
            EACH(k, width) UNROLL EACH(i, 4)
                sums[i] = add_conjugate(sums[i], f->cells[k], splat_pair(filter[i] + f->places[k]));
            UNROLL EACH(i, 4) if (d + i < count) out[d + i] += power(sums[i]);
        }
    }
}

static void ramp_of_delay(Follower *f, Floats delay) {
    const FollowJob *job = f->job;
    EACH(k, job->used)
        f->ramp[k] = rotation(delay * (-(float)job->places[k] / (float)job->fft_size));
}

/* Sets `ramp`, which centres the paths, and `profile`. The channel is in `rest`. */
static void first_profile(Follower *f, Senders *s) {
    const FollowJob *job = f->job;
    ramp_of_delay(f, splat(job->middle));
    periodogram(f, s, job->scan, job->scans, f->spectrum);
    EACH(d, job->scans) f->spectrum[d] = sqrt_floats(f->spectrum[d]);
    Floats best = splat(-1), centre = {0}, top = {0}, sum = {0};
    for (int64_t d = 0; d < job->scans; d += 8) {
        Floats within[8] = {0};
        const int64_t last = job->scans - 1 - d;
        EACH(i, job->scans) UNROLL EACH(j, 8)
            within[j] += f->spectrum[i] * job->windows[i * job->scans + d + (j < last ? j : last)];
        UNROLL EACH(j, 8) {
            centre =
                choose(within[j] > best, splat(job->scanned[d + (j < last ? j : last)]), centre);
            best = max_floats(best, within[j]);
        }
    }
    ramp_of_delay(f, job->middle + centre);
    periodogram(f, s, job->near, job->delays, s->profile);
    EACH(d, job->delays) top = max_floats(top, s->profile[d]);
    EACH(d, job->delays)
        sum += s->profile[d] =
            exp_floats(SHARPENING * log_floats(s->profile[d] / (top + TINY) + 1e-6f));
    const Floats total = energy(s->rest, job->antennas * job->used);
    const Floats level = total / (float)(job->bands * job->antennas * job->width) + 1e-6f;
    EACH(d, job->delays) s->profile[d] *= level / sum;
    s->present = choose(total != 0, splat(1), splat(0));
}

/* Sets `covariance` from a profile and the delays' responses [count, delays]. */
static void path_covariance(Follower *f, const Floats *paths, const Floats *profile,
                            int64_t count) {
    const int64_t delays = f->job->delays;
    Floats trace = {0};
    EACH(i, count) EACH(d, delays) f->weighted[i * delays + d] = paths[i * delays + d] * profile[d];
    real_product(f->covariance, AS_IS(f->weighted, delays), TRANSPOSED(paths, delays), count,
                 delays, count);
    EACH(i, count) trace += f->covariance[i * count + i];
    EACH(i, count) f->covariance[i * count + i] += LOADING * trace;
}

/* Sets `paths` and `basis` from the profile's strongest eigenvectors, in ascending order. */
static void find_subspace(Follower *f, Senders *s) {
    const FollowJob *job = f->job;
    const int64_t size = job->size, delays = job->delays;
    Floats *responses = f->row, *strongest = f->weighted, *ranks = f->row + size * delays;
    EACH(i, size * delays) responses[i] = splat(job->paths[i]);
    path_covariance(f, responses, s->profile, size);
    diagonalise(f->covariance, f->values, size);
    EACH(i, size) {
        const Floats own = f->values[i];
        ranks[i] = splat((float)(PATHS - size));
        EACH(j, size) {
            const Floats other = f->values[j];
            ranks[i] += choose(j < i ? other <= own : other < own, splat(1), splat(0));
        }
    }
    EACH(r, PATHS) EACH(k, size) {
        Floats value = {0};
        EACH(i, size) value = choose(ranks[i] == (float)r, f->covariance[i * size + k], value);
        strongest[r * size + k] = value;
    }
    real_product(s->paths, AS_IS(strongest, size), AS_IS(responses, delays), PATHS, size, delays);
    EACH(k, job->used) {
        const float *row = job->basis + 2 * size * (job->places[k] % job->width);
        Phasors sums[PATHS] = {0};
        EACH(i, size) UNROLL EACH(r, PATHS)
            sums[r] = plus(sums[r], scaled(splat_pair(row + 2 * i), strongest[r * size + i]));
        UNROLL EACH(r, PATHS) s->basis[r * job->used + k] = times(sums[r], f->ramp[k]);
    }
}

/* Leaves in `rest` what lies beyond the basis. */
static void take_subspace(const FollowJob *job, Senders *s) {
    EACH(b, job->bands) EACH(a, job->antennas) {
        const int64_t first = job->edges[b], width = job->edges[b + 1] - first;
        Phasors *rest = s->rest + a * job->used + first, along[PATHS] = {0};
        const Phasors *basis = s->basis + first;
        EACH(k, width) UNROLL EACH(r, PATHS)
            along[r] = add_conjugate(along[r], rest[k], basis[r * job->used + k]);
        EACH(k, width) EACH(r, PATHS)
            rest[k] = minus(rest[k], times(along[r], basis[r * job->used + k]));
    }
    s->missed = energy(s->rest, job->antennas * job->used) / (float)(job->antennas * job->used);
}
