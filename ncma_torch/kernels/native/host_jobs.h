/* The jobs of the kernels for files and text. */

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
