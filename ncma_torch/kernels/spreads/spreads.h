/* Two reports on an estimate: each user's delay spread, from
 *
 *     1 - |correlation of neighbouring subcarriers| = (2 pi spread / FFT size)^2 / 2
 *
 * and whether the estimate leaves much more than noise of the known cells. The twin is
 * reference.py. */

#define UNEXPLAINED 0.25f /* All as in reference.py. */
#define LEAKED 0.05f
#define NOISY 2

/* All terms but the Doppler spread. */
static void spread_terms_worker(void *argument) {
    EstimatedJob *job = argument;
    const int64_t used = job->used, senders = job->queue.items * job->users;
    const float spread = (float)job->fft_size * (float)job->fft_size / (2 * PI * PI);
    Floats *pairs = scratch(&job->queue, (size_t)(used / LANES + 1) * WIDTH);
    if (!pairs) return;
    EACH_TILE(k, count, used - 1) EACH(lane, LANES) /* Neighbours, each in one tile only. */
        pairs[tile_start / LANES][lane] =
            lane < count && k + lane >= tile_start &&
            job->numbers[k + lane + 1] - job->numbers[k + lane] == 1;
    int64_t slot;
    while (claim(&job->queue, 1, &slot)) {
        const int64_t cells = job->antennas * used;
        const float scale = 1 / mean_of_floats(job->noise + slot * cells, cells, 0);
        EACH(u, job->users) {
            const int64_t sender = slot * job->users + u;
            Phasors alike = {0};
            Floats both = {0};
            EACH(a, job->antennas) EACH_TILE(k, count, used - 1) {
                const Phasors one = pairs_at(job->channel, sender * cells + a * used + k, count);
                const Phasors two =
                    pairs_at(job->channel, sender * cells + a * used + k + 1, count);
                alike = plus(alike, scaled(times_conjugate(two, one), pairs[tile_start / LANES]));
                both += (power(one) + power(two)) * pairs[tile_start / LANES];
            }
            const float energy = lane_sum(both) / 2;
            const float apart = energy - hypotf(lane_sum(alike.re), lane_sum(alike.im));
            job->out[sender] = energy > 0;
            job->out[2 * senders + sender] = energy * scale;
            job->out[3 * senders + sender] = fmaxf(apart, 0) * spread * scale;
        }
    }
    free(pairs);
}

/* The mean, over the pilots that a user has to itself, of what is left beyond UNEXPLAINED. */
static float left_of_pilots(const EstimatedJob *job, int64_t slot, int64_t user) {
    const int64_t later = job->symbols - job->trained, pilots = job->used - job->data;
    const int64_t sender = slot * job->users + user;
    float excess = 0, visits = 0;
    EACH(t, later) EACH(p, pilots) {
        const float *sent = job->sent_tones + 2 * ((user * later + t) * pilots + p);
        if (sent[0] == 0 && sent[1] == 0) continue;
        const int64_t k = job->pilot_places[p], symbol = job->trained + t;
        const Phasors turn = times(cell_turn(job, sender, symbol, k, 1), splat_pair(sent));
        EACH(a, job->antennas) {
            const Phasors tone = splat_pair(
                job->tones + 2 * (((slot * job->antennas + a) * later + t) * pilots + p));
            const Phasors left = minus(tone, times(cell_gain(job, sender, a, symbol, k, 1), turn));
            excess += (power(left) - UNEXPLAINED * power(tone))[0], visits++;
        }
    }
    return excess / visits;
}

static void unexplained_worker(void *argument) {
    EstimatedJob *job = argument;
    const int64_t cells = job->antennas * job->used;
    Phasors *turns = scratch(&job->queue, (size_t)job->users * sizeof *turns + (size_t)cells * 4);
    int64_t slot;
    while (claim(&job->queue, 1, &slot)) {
        if (!(job->flags[slot] = job->wanted[slot])) continue;
        float *errors = (float *)(turns + job->users);
        const float level = errors_of_repeats(job, slot, turns, errors);
        const float stated = mean_of_floats(job->noise + slot * cells, cells, 0);
        const float noise = NOISY * (job->repeat_count ? mean_of_floats(errors, cells, 0) : stated);
        int found = stated > noise + LEAKED * level;
        EACH(user, job->users) found = found || left_of_pilots(job, slot, user) > noise;
        job->flags[slot] = (uint8_t)found;
    }
    free(turns);
}
