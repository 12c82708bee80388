/* The jobs of the kernels for noise that is not white. Their operators give the shapes. */

/* Items are slots. */
typedef struct {
    Queue queue;
    Cells cells;
    const float *level, *gain;
    float *y, *h;
} WhitenJob;

/* Items are the chosen slots. */
typedef struct {
    Queue queue;
    Cells cells;
    const int64_t *slots;
    const uint8_t *others;
    int user, forcing;
    float *y, *h;
} EqualiseJob;

/* Items are frames. */
typedef struct {
    Queue queue;
    int64_t users, antennas, symbols, pilots;
    float *tones, *sent, *channel, *noise, *gain, *level, *rest;
} DistortionJob;
