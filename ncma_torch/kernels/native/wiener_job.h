/* The job of the Wiener filter for moving users. The operator's folder gives the shapes. */

#define FOLLOWED_PATHS 10 /* PATHS and REACH of wiener/tables.py. */
#define DOPPLER_REACH 4

/* The filters of a wandering phase. */
typedef struct {
    const float *times, *decays, *prior; /* [symbols], [memories, symbols - 1], [memories] */
    int64_t symbols, training, memories;
} Wander;

/* Items are the chosen slots, which all take as many `terms`. */
typedef struct {
    Queue queue;
    const int64_t *slots;
    int64_t users, antennas, used, pilots, terms, top;
    /* Either `matched` and `energy` of every cell, or what was received and sent in the known. */
    float *matched, *energy, *training, *tones, *sent_training, *sent_tones;
    const int64_t *pilot_places;
    float *channel, *phase, *frequency, *drift, *doppler;
    float *floor, *colour; /* [slots, antennas] and [slots, used] */
    const float *numbers;  /* [used] */
    Wander wander;
    const int64_t *places, *edges;
    const float *basis, *paths, *near, *scan, *scanned, *windows, *spreads, *wanders;
    float *shapes, *ratios;
    int64_t fft_size, bands, width, size, delays, scans, most_terms;
    float middle;
    float *new_channel, *new_phase, *new_frequency, *variation, *error, *new_doppler;
} FollowJob;
