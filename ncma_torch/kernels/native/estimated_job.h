/* The job of the kernels that start from a finished estimate. Each takes the parts that it needs,
 * in the shapes that its operator gives. Items are slots. */

typedef struct {
    Queue queue;
    int64_t users, antennas, symbols, used, trained, data, repeat_count, fft_size;
    const float *channel, *variation, *phase, *drift; /* Variation and drift may be absent. */
    const float *frequency, *noise, *times, *numbers;
    const float *y, *training, *tones, *mean, *variance;
    const float *sent_training, *sent_tones;
    const int64_t *data_places, *pilot_places, *repeats;
    const uint8_t *wanted;
    float *out, *more;
    uint8_t *flags;
} EstimatedJob;
