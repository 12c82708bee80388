/* The jobs of the waveform link's kernels. Their operators give the shapes. Items are signals. */

typedef struct {
    Queue queue;
    int64_t count;
    const int64_t *keys;
    float *out;
} GaussianJob;

typedef struct {
    Queue queue;
    int64_t count;
    double drive;
    float *x, *q, *out, *linear;
} AmplifyJob;

typedef struct {
    Queue queue;
    int64_t count;
    double deviation;
    float *steps, *start, *offset, *out;
} OscillateJob;

typedef struct {
    Queue queue;
    int64_t length, terms, count;
    float *x, *carrier, *out;
} TimePowersJob;

typedef struct {
    Queue queue;
    int64_t count;
    double top;
    float *x, *step, *out;
} DigitiseJob;

/* Items are slots. */
typedef struct {
    Queue queue;
    int64_t users, antennas, terms, count, width;
    float *spectra, *response, *error, *delay, *gain, *out;
} SuperposeJob;
