/* From payloads to the bits on the air. A byte holds one bit of each of eight slots, and the
 * code is a list of XORs between runs of such bytes. cpu.py describes the tables. */

INLINE void xor_bytes(uint8_t *restrict target, const uint8_t *restrict source, int64_t count) {
    EACH(i, count) target[i] ^= source[i];
}

/* Sets bit `slot` of eight bytes to the bits of `byte`. */
INLINE void spread_byte(uint8_t *target, uint64_t byte, int slot) {
    uint64_t word;
    memcpy(&word, target, 8);
    word |= (((byte & 0xFE) * 0x0002040810204081 & 0x0101010101010101) | (byte & 1)) << slot;
    memcpy(target, &word, 8);
}

static void spread_packet(const EncodeJob *job, int64_t row, int slot, uint8_t *bits) {
    const int64_t bytes = job->bytes;
    const uint8_t *payload = job->payload + row * bytes;
    const int32_t *table = job->crc;
    uint32_t check = 0;
    EACH(i, bytes) check ^= (uint32_t)table[256 * i + payload[i]];
    EACH(i, bytes) spread_byte(bits + 8 * i, payload[i], slot);
    EACH(stream, job->constants_count)
        if (job->equations[row] >> stream & 1) check ^= (uint32_t)job->constants[stream];
    EACH(i, 4) spread_byte(bits + 8 * (bytes + i), check >> 8 * i & 255, slot);
}

static void encode_worker(void *argument) {
    EncodeJob *job = argument;
    const int64_t rows = job->rows, cells = job->cells, packet = 8 * (job->bytes + 4);
    const float known = (float)job->known;
    uint8_t *bits = scratch(&job->queue, (size_t)(job->size + 2 * cells));
    int64_t first, count;
    while ((count = claim(&job->queue, 8, &first))) {
        uint8_t *restrict placed = bits + job->size, *restrict own = placed + cells;
        memset(bits, 0, (size_t)job->size);
        EACH(slot, count) EACH(row, rows)
            spread_packet(job, (first + slot) * rows + row, (int)slot, bits + 1 + row * packet);
        for (const int64_t *step = job->steps; step < job->steps + 3 * job->steps_count; step += 3)
            xor_bytes(bits + step[0], bits + step[1], step[2]);
        EACH(row, rows) {
            const int64_t *places = job->places + row * cells;
            EACH(i, cells) placed[i] = bits[places[i]];
            EACH(slot, count) {
                const int64_t at = (first + slot) * rows + row;
                const uint8_t mask = (uint8_t)(1 << slot);
                EACH(i, cells) own[i] = (placed[i] & mask) != 0;
                EACH(stream, job->streams)
                    if (job->equations[at] >> stream & 1)
                        xor_bytes(own, job->flips + stream * cells, cells);
                if (known) {
                    float *restrict llr = (float *)job->out + at * cells;
                    EACH(i, cells) llr[i] = known - 2 * known * own[i];
                } else {
                    memcpy((uint8_t *)job->out + at * cells, own, (size_t)cells);
                }
            }
        }
    }
    free(bits);
}
