/* The jobs of the transmitter and the waveform link. Their operators give the shapes. Items are
 * signals, unless stated. */

typedef struct {
    Queue queue;
    int64_t count;
    const int64_t *keys;
    float *out;
} GaussianJob;

/* Items are slots. An array that is absent is NULL. */
typedef struct {
    Queue queue;
    int64_t rows, users, length, antennas, nodes, width, band, points, draws, terms, count;
    double offset, deviation, iq_db, iq_degrees, drive;
    float *x, *channel, *paths, *across, *weights, *error, *delay, *gain, *shares, *steps, *earlier;
    float *out, *carrier;
} ArriveJob;

typedef struct {
    Queue queue;
    int64_t antennas, count, length, kept;
    double top;
    const int64_t *start;
    float *spectrum, *noise, *dc, *out;
} SampleJob;

/* Items are slots. */
typedef struct {
    Queue queue;
    int64_t users, streams, count;
    const int64_t *user_streams;
    const uint8_t *bits;
    float *points, *out;
} MapBitsJob;

/* Items are OFDM symbols. */
typedef struct {
    Queue queue;
    int64_t users, symbols, data, pilots, head, fft_size, prefix;
    const int64_t *bins;
    float *values, *tones, *training, *out;
} BuildFramesJob;
