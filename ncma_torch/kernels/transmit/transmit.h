/* From bits to symbols, and from those to frames. The twins are in reference.py. */

/* An OFDM symbol to a vector lane. */
static void build_frames_worker(void *argument) {
    BuildFramesJob *job = argument;
    const int64_t size = job->fft_size, data = job->data, pilots = job->pilots;
    const int64_t prefix = job->prefix, symbols = job->symbols, head = job->head;
    const int64_t length = head + symbols * (prefix + size);
    const Floats scale = splat(1 / sqrtf((float)size));
    const Fourier plan = plan_fourier(&job->queue, size);
    Phasors *grid = scratch(&job->queue, (size_t)size * 2 * sizeof *grid);
    int64_t first, count;
    while ((count = claim(&job->queue, LANES, &first))) {
        Phasors *values = grid + size;
        MOVE_LANES(read_lanes, job->values, 2 * data, values);
        memset(values + data, 0, (size_t)pilots * sizeof *values);
        EACH(lane, count) {
            const float *tones =
                job->tones + 2 * ((first + lane) % (job->users * symbols)) * pilots;
            Phasors *own = values + data;
            EACH(k, pilots) own[k].re[lane] = tones[2 * k], own[k].im[lane] = tones[2 * k + 1];
        }
        memset(grid, 0, (size_t)size * sizeof *grid);
        EACH(k, data + pilots) grid[job->bins[k]] = exchanged(scaled(values[k], scale));
        fourier(&plan, grid);
        EACH(k, size) values[k] = sample_at(&plan, grid, k);
        write_lanes((Rows){(float *)grid, 2 * size, count}, 0, 2 * size, (Floats *)values);
        EACH(lane, count) {
            const int64_t frame = (first + lane) / symbols, symbol = (first + lane) % symbols;
            const float *body = (float *)grid + 2 * lane * size;
            float *out = job->out + 2 * frame * length;
            const float *training = job->training + 2 * (frame % job->users) * head;
            if (!symbol) memcpy(out, training, (size_t)head * 8);
            out += 2 * (head + symbol * (prefix + size));
            memcpy(out, body + 2 * (size - prefix), (size_t)prefix * 8);
            memcpy(out + 2 * prefix, body, (size_t)size * 8);
        }
    }
    free(plan.spare), free(grid);
}

static void map_bits_worker(void *argument) {
    MapBitsJob *job = argument;
    const int64_t count = job->count;
    uint16_t *restrict labels = scratch(&job->queue, (size_t)count * sizeof *labels);
    int64_t slot;
    while (claim(&job->queue, 1, &slot)) {
        const uint8_t *bits = job->bits + slot * job->streams * count;
        const float *points = job->points;
        EACH(user, job->users) {
            float *out = job->out + 2 * (slot * job->users + user) * count;
            memset(labels, 0, (size_t)count * sizeof *labels);
            for (int bit = 0; bit < job->user_streams[user]; bit++, bits += count)
                EACH(i, count) labels[i] |= (uint16_t)((bits[i] & 1) << bit);
            EACH(i, count) memcpy(out + 2 * i, points + 2 * labels[i], 8);
            points += 2 << job->user_streams[user];
        }
    }
    free(labels);
}
