/* What a compression curve adds to OFDM symbols, one symbol to a vector lane. */

static void compress_worker(void *argument) {
    CompressJob *job = argument;
    const int64_t size = job->size, used = job->used;
    Phasors *cells = scratch(&job->queue, (size_t)((2 * used + 5 * size) * WIDTH + 8 * size));
    if (!cells) return;
    Phasors *wave = cells + used, *bent = wave + size;
    Floats *kept = (Floats *)(bent + size);
    int64_t *order = (int64_t *)(kept + size);
    EACH(i, size) order[i] = reversed(i, size);
    for (int64_t first, count; (count = claim(&job->queue, LANES, &first));) {
        read_lanes((Rows){(float *)job->sent + 2 * used * first, 2 * used, count}, 0, 2 * used,
                   (Floats *)cells);
        const Floats bias =
            job->curve[1] * gather_floats((const char *)(job->variance + first), 4, (int)count);
        memset(wave, 0, (size_t)size * sizeof *wave);
        EACH(k, used) wave[job->bins[k]] = conjugated(cells[k]); /* For the inverse transform. */
        fft(wave, size, job->twiddles);
        Floats mean = splat(0), total = splat(TINY);
        EACH(i, size) {
            const Floats energy = power(wave[i]) * (1.0f / (float)used);
            const Floats drive = job->curve[0] * energy + bias;
            kept[i] = -job->curve[2] * log_floats(1 + drive * drive);
        }
        EACH(i, size) {
            const Floats energy = power(wave[i]) * (1.0f / (float)used);
            kept[i] = exp_floats(kept[i]);
            mean += kept[i] * energy, total += energy;
        }
        mean /= total;
        EACH(i, size)
            bent[order[i]] = scaled(conjugated(wave[i]), (kept[i] - mean) * (1.0f / (float)size));
        fft(bent, size, job->twiddles);
        EACH(k, used) cells[k] = bent[order[job->bins[k]]];
        write_lanes((Rows){job->bent + 2 * used * first, 2 * used, count}, 0, 2 * used,
                    (Floats *)cells);
    }
    free(cells);
}
