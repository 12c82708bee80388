/* The encoder's job, whose tables are those of encode/cpu.py. Items are slots. */
typedef struct {
    Queue queue;
    int64_t rows, bytes, cells, size, constants_count, steps_count, streams;
    double known; /* The LLR of a 0, or 0 if `out` is for bits. */
    const uint8_t *payload, *flips;
    const int32_t *crc, *constants;
    const int64_t *equations, *steps, *places;
    void *out;
} EncodeJob;
