/* Collects each wanted codeword from its slot's LLRs, and decodes it into bytes. */

#define COLLECTED 256 /* LLRs at a time. */

/* Single loads and stores are quicker than filling lanes, and than gather instructions. */
INLINE void collect(const float *restrict llr, const int32_t *restrict places, int64_t count,
                    float *restrict codeword) {
    for (int64_t first = 0; first < count; first += COLLECTED) {
        const int64_t some = count - first < COLLECTED ? count - first : COLLECTED;
        const int32_t *place = places + first;
        uint32_t columns[COLLECTED];
        volatile uint32_t *const one_by_one = columns;
        EACH(i, some) columns[i] = (uint32_t)(place[i] ^ place[i] >> 31);
        UNROLL EACH(i, some) {
            uint32_t value;
            memcpy(&value, llr + one_by_one[i], 4);
            one_by_one[i] = value;
        }
        EACH(i, some) {
            const uint32_t value = columns[i] ^ (uint32_t)(place[i] & INT32_MIN);
            memcpy(codeword + first + i, &value, 4);
        }
    }
}

typedef struct {
    const PacketsJob *job;
    int64_t length;
    int32_t *firsts; /* [rows]: the least place of each */
} Scattered;

static const float *codeword_start(const void *argument, int64_t frame) {
    const Scattered *words = argument;
    const PacketsJob *job = words->job;
    return job->llr + frame / job->rows * job->values + words->firsts[frame % job->rows];
}

static void collect_codeword(const void *argument, int64_t frame, float *llr) {
    const Scattered *words = argument;
    const PacketsJob *job = words->job;
    collect(job->llr + frame / job->rows * job->values,
            job->places + frame % job->rows * words->length, words->length, llr);
}

static void deliver_packet(const void *argument, int64_t frame, const uint8_t *packed) {
    const PacketsJob *job = ((const Scattered *)argument)->job;
    memcpy(job->packets + frame * job->bytes, packed, (size_t)job->bytes);
}

static void packets_worker(void *argument) {
    PacketsJob *job = argument;
    const int64_t steps = 8 * job->bytes + MEMORY;
    Scattered words = {job, 2 * steps, scratch(&job->queue, (size_t)job->rows * 4)};
    if (!words.firsts) return;
    EACH(row, job->rows) {
        const int32_t *places = job->places + row * words.length;
        int32_t least = INT32_MAX;
        EACH(i, words.length) {
            const int32_t column = places[i] ^ places[i] >> 31;
            least = column < least ? column : least;
        }
        words.firsts[row] = least;
    }
    decode_all(&(Source){&words, &job->queue, steps, job->share, job->wanted, codeword_start,
                         collect_codeword, deliver_packet});
    free(words.firsts);
}
