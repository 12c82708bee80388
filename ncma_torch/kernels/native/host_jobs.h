/* The jobs of the kernels for files, text and reports. */

/* Items are rows. */
typedef struct {
    Queue queue;
    const uint8_t *data; /* [rows, bytes] */
    uint8_t *digests;    /* [rows, 32] */
    int64_t bytes;
} DigestJob;

/* Items are samples. */
typedef struct {
    Queue queue;
    const char *frames; /* complex [samples, channels] */
    char *rows;         /* complex [channels, samples], `pitch` bytes apart */
    int64_t channels, pitch;
} ChannelsJob;

/* Items are the users of each slot. */
typedef struct {
    Queue queue;
    const float *channel, *noise;
    const int64_t *data; /* [count] */
    float *mean, *effective;
    int64_t users, antennas, used, count;
} SnrJob;
