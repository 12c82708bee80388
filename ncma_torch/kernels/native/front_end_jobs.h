/* The jobs of the front end's kernels. Complex arrays are pairs of floats. */

/* Raw samples, which the kernels clean as they read them. */
typedef struct {
    const float *samples; /* complex [rows, antennas, count] */
    const float *offset;  /* complex [rows, antennas]: the DC to take off */
    int64_t rows, antennas, count;
} Signal;

/* Items are lines. Without `windows` their DC is zero. One shorter than a probe is padded. */
typedef struct {
    Queue queue;
    const float *samples;                      /* complex [lines, count] */
    const float *twiddles;                     /* complex [size], which is that of a tone probe */
    const int64_t *tone_starts, *click_starts; /* [tone_probes] and [click_probes] */
    int64_t count, size, tone_probes, click_probes, click_size;
    int64_t block;                             /* The floats that have one level. */
    int64_t windows, window_size, window_step; /* The stretches that tell the DC. */
    const float *shares;                       /* [size]: of the power, above which it is peaked */
    float alone;                               /* The same, of the power around a peak. */
    uint8_t *peaked, *clicked;                 /* [lines] */
    float *dc;                                 /* complex [lines] */
} LookJob;

/* Items are spans of places in a row. Place i begins `lead` blocks before block i. */
typedef struct {
    Queue queue;
    Signal signal;
    const float *weights; /* [template_rows, taps]; the first row is the background */
    float *level;         /* [rows, places] */
    float *similarity;    /* complex [rows, places] */
    int64_t size, lead, blocks, places, span, template_rows, taps;
} DetectJob;

/* Frames in a signal, and their layout. Of its `senders`, the first `users` are looked for. */
typedef struct {
    Signal signal;
    const int64_t *row, *start; /* [frames] */
    const float *common;        /* [frames], in cycles per sample */
    const int64_t *firsts;      /* [symbols]: each window's first sample, from the start */
    const float *times;         /* [symbols] */
    const float *twiddles;      /* complex [size] */
    const int64_t *bins;        /* [used] */
    const int64_t *owner;       /* [training, used]: who sends in each cell, or -1 */
    const float *sent;          /* complex [training, used] */
    const int64_t *repeats;     /* [repeat_count]: the symbols that the next one repeats */
    int64_t size, symbols, training, used, repeat_count, senders, users;
} Frames;

/* Items are candidates. */
typedef struct {
    Queue queue;
    Frames frames;
    const float *taper; /* [users, used] */
    int64_t reach, wide, span, before, after;
    float needed, least;
    float *evidence; /* [frames, users] */
    float *centre;   /* [frames] */
} VerifyJob;

/* Items are slots. The results are those of an `Observation` and its `Pilots`. */
typedef struct {
    Queue queue;
    Frames frames;
    const uint8_t *present;       /* [slots, users] */
    const int64_t *data, *pilots; /* places among the used subcarriers */
    const float *numbers;         /* [used] */
    const float *energy;          /* [users, used], in training */
    const float *sent_tones;      /* complex [users, data symbols, pilots] */
    const float *bases;           /* [2, bands, width, width]: to coefficients, and back */
    const int64_t *band_firsts;   /* [bands]: places among the used subcarriers */
    const float *shapes;          /* [spreads, width] */
    const float *beyond, *outer;  /* [width] */
    const float *middle;          /* complex [used] */
    const float *trial_tones;     /* complex [trials, symbols], `step` apart in frequency */
    const float *decays;          /* [memories, symbols - 1] */
    const float *prior;           /* [memories] */
    const float *drifts;          /* [drift_count]; there may be none. Both lie evenly about 0. */
    int64_t data_count, pilot_count, bands, width, spreads, trials, memories, drift_count;
    float step;
    float *y; /* complex [slots, antennas, data symbols, data_count] */
    float *h; /* complex [slots, users, antennas, data symbols, data_count] */
    float *training, *tones, *channel, *phase, *frequency, *drift, *noise;
} EstimateJob;

/* For one step of the estimate. Items are rows, each of one user in one frame.
 *
 * Only the filters and the sizes of `tables` are set. With `pulled`, which takes the gradients of
 * the inputs, `result` holds its own gradient. */
typedef struct {
    EstimateJob tables;
    float *inputs[3], *result, *pulled[3];
    int smooth; /* the phase, and not the frequency */
} StepJob;

/* Items are frames. The operator's folder gives the shapes. */
typedef struct {
    Queue queue;
    int64_t users, antennas, symbols, all_symbols, used, pilots, visits, terms, spreads;
    float *tones, *channel, *phase, *drift, *noise, *fits;
    const int64_t *places, *visited;
    const float *sent, *slopes, *basis, *counts, *gathered, *errors, *still, *powers;
} MotionJob;
