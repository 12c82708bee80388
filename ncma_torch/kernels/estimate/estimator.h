/* The working memory of one thread of the estimate. */

#define DRIFT 30e-6f /* Both as in tracking/reference.py. */
#define DRIFT_BLOCK 8

typedef struct {
    Group group;
    Phasors *tones;             /* [antennas, data symbols, pilots] */
    Phasors *channel;           /* [users, antennas, used] */
    Phasors *phase;             /* [users, symbols] */
    Floats *drift;              /* [users] */
    Phasors *raw;               /* [antennas, used] */
    Phasors *coefficients;      /* [antennas, bands, width] */
    Phasors *centred;           /* the same, about the middle of the prefix */
    Phasors *middle;            /* [used] */
    Floats *noise, *weight;     /* [antennas, used] */
    Floats *trust;              /* [antennas]: the mean precision of `raw` */
    Phasors *row, *ramp;        /* [used] */
    Floats *ratio, *shrink;     /* [used] */
    Floats *kept;               /* [spreads, width] */
    Phasors *measured, *steady; /* [symbols] */
    Phasors *on_pilots;         /* [data symbols, pilots]: one user's measurements */
    Phasors *terms;             /* [DRIFT_BLOCK, pilots] */
    Floats *drifts;             /* the trials up to the middle one, side by side */
    float *drift_turns;         /* complex [DRIFT_BLOCK, pilots, those trials] */
    Floats *numbers;            /* the data subcarriers, side by side */
    Phasors *others;            /* for `smooth_wander` */
    Floats *scores;             /* [spreads, trials or drifts] */
} Estimator;

INLINE int64_t drift_vectors(const EstimateJob *job) { return job->drift_count / 2 / LANES + 1; }

static void lay_out_estimator(Estimator *e, const EstimateJob *job, Arena *arena) {
    const Frames *f = &job->frames;
    const int64_t cells = f->signal.antennas * f->used;
    lay_out_group(&e->group, f, arena);
    TAKE(e->tones, f->signal.antennas * (f->symbols - f->training) * job->pilot_count);
    TAKE(e->channel, f->users * cells);
    TAKE(e->phase, f->users * f->symbols);
    TAKE(e->raw, cells);
    TAKE(e->coefficients, f->signal.antennas * job->bands * job->width);
    TAKE(e->centred, f->signal.antennas * job->bands * job->width);
    TAKE(e->middle, f->used);
    if (arena->memory) EACH(k, f->used) e->middle[k] = splat_pair(job->middle + 2 * k);
    TAKE(e->trust, f->signal.antennas);
    TAKE(e->drift, f->users);
    TAKE(e->noise, cells);
    TAKE(e->weight, cells);
    TAKE(e->row, f->used);
    TAKE(e->ramp, f->used);
    TAKE(e->ratio, f->used);
    TAKE(e->shrink, f->used);
    TAKE(e->kept, job->spreads * job->width);
    TAKE(e->measured, f->symbols);
    TAKE(e->steady, f->symbols);
    TAKE(e->others, (job->memories + 1) * (f->symbols + 1));
    TAKE(e->scores, job->spreads + job->trials + job->drift_count);
    TAKE(e->on_pilots, (f->symbols - f->training) * job->pilot_count);
    TAKE(e->terms, DRIFT_BLOCK * job->pilot_count);
    TAKE(e->drift_turns, DRIFT_BLOCK * job->pilot_count * 2 * drift_vectors(job) * LANES);
    TAKE(e->drifts, drift_vectors(job));
    if (arena->memory) EACH(d, drift_vectors(job) * LANES)
        e->drifts[d / LANES][d % LANES] = d < job->drift_count ? job->drifts[d] : 0;
    TAKE(e->numbers, (job->data_count + LANES - 1) / LANES);
    if (arena->memory) EACH(k, (job->data_count + LANES - 1) / LANES * LANES)
        e->numbers[k / LANES][k % LANES] = k < job->data_count ? job->numbers[job->data[k]] : 0;
}
