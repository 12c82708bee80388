/* The jobs of PHY bridging and of the iterative receiver's rounds. Items are slots. */

#define MAX_BRIDGED 63 /* Streams: the bits of an equation. */

/* What both kernels below are given, and the solution that both write. */
typedef struct {
    Queue queue;
    uint8_t *payload, *decoded; /* [slots, equations, bytes] and [slots, equations] */
    const uint64_t *masks;      /* [equations] */
    int64_t equations, streams, bytes;
    uint64_t *basis; /* [items, streams] */
    uint8_t *solved; /* [items, streams, bytes] */
} Solving;

typedef struct {
    Solving solving;
    uint8_t *known, *guess;            /* [slots, streams, bytes] */
    uint8_t *valid, *direct, *sources; /* [slots, streams], the last for each equation */
} BridgeJob;

typedef struct {
    Solving solving;
    const int64_t *slot;                  /* [items] */
    const uint8_t *more, *passed, *tried; /* for each item; `tried` is NULL before any round */
    uint8_t *going, *wanted, *soft;       /* [items], with equations, and with streams */
    uint64_t *prior;                      /* [items, 2 streams] */
    uint64_t paired;
    int patient, all_soft;
} SettleJob;

typedef struct {
    Queue queue;
    const float *llr;            /* [slots, streams, cells] */
    const float *points;         /* complex: each user's constellation in turn */
    const int64_t *user_streams; /* [users] */
    float *mean, *variance;      /* [slots, users, cells], the first complex */
    int64_t streams, users, cells, most_points;
} MeansJob;

/* `symbols` counts training and data. */
typedef struct {
    Queue queue;
    const float *y, *tones, *training; /* complex [slots, antennas, their symbols, subcarriers] */
    const float *mean, *variance;      /* [slots, users, data symbols, data], the first complex */
    const float *channel, *noise;      /* complex [slots, users, antennas, used]; without users */
    const float *phase, *drift;        /* complex [slots, users, symbols]; without symbols */
    const float *known, *times, *subcarriers; /* These and `order` are as in `Cells`. */
    const int64_t *order;
    float drift_scale; /* One over the FFT size, or 0 if drift is not tracked. */
    float *measured, *score, *information, *errors, *level;
    int64_t users, antennas, symbols, data_symbols, used, data;
} StillJob;
