/* The working memory of one thread of the Wiener filter, and copies between its lanes and the
 * job's arrays. A sender is a user in one slot, and has a vector lane. */

#define PATHS FOLLOWED_PATHS
#define SQUARE (PATHS * PATHS)
#define NEIGHBOURS (2 * DOPPLER_REACH + 1)
#define AT_ONCE 10    /* Symbols, or pairs of terms, in one product. */
#define LOADING 1e-5f /* As in rounds.py. */

/* What lasts through the rounds, of LANES senders. Spare lanes repeat the last one. */
typedef struct {
    int64_t count, slot[LANES], user[LANES], sender[LANES];
    int64_t eldest[LANES]; /* Where its slot's first user is, among all senders in hand. */
    Floats frequency, place, present, missed;
    Floats *gain;              /* [antennas]: one over the root of the least noise */
    Floats *kept;              /* [symbols]: how much of `rest` still holds */
    Floats *profile, *paths;   /* [delays], and [PATHS, delays] */
    Floats *fits, *shared;     /* [top + 1], and what its slot's other users see of it */
    Floats *gram;              /* [bands, symbols, SQUARE]: real parts below, imaginary above */
    Phasors *score;            /* [bands, symbols, antennas, PATHS] */
    Phasors *basis, *rest;     /* [PATHS, used], and [antennas, used] */
    Phasors *phase, *measured; /* [symbols] */
} Senders;

typedef struct {
    const FollowJob *job;
    Senders *senders;
    Floats *row, *spectrum, *weighted; /* Short-lived. */
    Floats *covariance, *values;       /* [size, size] and [size] */
    Phasors *ramp, *cells, *picked;    /* [used]; [AT_ONCE, antennas, columns]; [PATHS, columns] */
    Floats *colour, *energy, *pairs;   /* [used]; [AT_ONCE, columns]; [columns, SQUARE] */
    int64_t *places, first;            /* Of the cells in hand: their subcarriers, and the first. */
    Floats *shapes, *products;         /* [symbols, most terms]; [AT_ONCE, symbols] */
    Floats *blocks;                    /* [AT_ONCE, SQUARE] */
    Floats *white, *precision;         /* [SQUARE] */
    Floats *found, *left;              /* [terms, SQUARE] */
    Phasors *matrix;                   /* [terms PATHS + antennas, terms PATHS] */
    Phasors *mean, *course;            /* [terms, antennas, PATHS]; [symbols, antennas, PATHS] */
    Phasors *wander;
    Phasors *gains;              /* [antennas, terms + 1, used]; the last is `rest` */
    Floats *overlap, *by_terms;  /* [terms, terms] */
    Floats *by_carrier, *shares; /* [used]; [symbols, terms + 1] */
} Follower;

static void lay_out_senders(Senders *s, const FollowJob *job, Arena *arena) {
    const int64_t symbols = job->wander.symbols;
    TAKE(s->gain, job->antennas);
    TAKE(s->kept, symbols);
    TAKE(s->profile, job->delays);
    TAKE(s->paths, PATHS * job->delays);
    TAKE(s->fits, job->top + 1);
    TAKE(s->shared, job->top + 1 + job->delays);
    TAKE(s->gram, job->bands * symbols * SQUARE);
    TAKE(s->score, job->bands * symbols * job->antennas * PATHS);
    TAKE(s->basis, PATHS * job->used);
    TAKE(s->rest, job->antennas * job->used);
    TAKE(s->phase, symbols);
    TAKE(s->measured, symbols);
}

static void lay_out_follower(Follower *f, const FollowJob *job, Arena *arena) {
    const int64_t symbols = job->wander.symbols, antennas = job->antennas, terms = job->terms;
    const int64_t slots = job->queue.items < LANES ? job->queue.items : LANES;
    const int64_t vectors = (slots * job->users + LANES - 1) / LANES;
    const int64_t columns = job->width + job->pilots;
    f->job = job;
    TAKE(f->senders, vectors);
    EACH(v, vectors) lay_out_senders(arena->memory ? f->senders + v : &(Senders){0}, job, arena);
    TAKE(f->row, 2 * (AT_ONCE * job->used + columns) + NEIGHBOURS * job->most_terms + job->top +
                     (PATHS + job->size) * job->delays + symbols + job->size);
    TAKE(f->spectrum, job->scans + 4 * job->delays);
    TAKE(f->weighted, (PATHS + job->size) * job->delays);
    TAKE(f->covariance, job->size * job->size);
    TAKE(f->values, job->size);
    TAKE(f->ramp, job->used);
    TAKE(f->cells, AT_ONCE * antennas * columns);
    TAKE(f->picked, PATHS * columns);
    TAKE(f->colour, job->used);
    TAKE(f->energy, AT_ONCE * columns);
    TAKE(f->pairs, columns * SQUARE);
    TAKE(f->places, columns);
    TAKE(f->shapes, symbols * job->most_terms);
    TAKE(f->products, AT_ONCE * symbols);
    TAKE(f->blocks, AT_ONCE * SQUARE);
    TAKE(f->white, SQUARE);
    TAKE(f->precision, SQUARE);
    TAKE(f->found, terms * SQUARE);
    TAKE(f->left, terms * SQUARE);
    TAKE(f->matrix, (terms * PATHS + antennas + 1) * terms * PATHS);
    TAKE(f->mean, terms * antennas * PATHS);
    TAKE(f->course, symbols * antennas * PATHS);
    TAKE(f->wander, (job->wander.memories + 1) * (symbols + 1));
    TAKE(f->gains, antennas * (terms + 1) * job->used);
    TAKE(f->overlap, terms * terms);
    TAKE(f->by_terms, terms * terms);
    TAKE(f->by_carrier, job->used);
    TAKE(f->shares, symbols * (terms + 1));
}

/* As `read_lanes`, but each lane names its row. */
static __attribute__((noinline)) void read_named(const float *matrix, const int64_t rows[LANES],
                                                 int64_t width, int64_t first, int64_t count,
                                                 void *vectors) {
    const float *row[LANES];
    EACH(lane, LANES) row[lane] = matrix + rows[lane] * width + first;
    if (count < LANES) EACH(lane, LANES) EACH(i, count)
        ((float *)vectors)[i * LANES + lane] = row[lane][i];
    else EACH_TILE(k, whole, count) {
        Floats tile[LANES];
        UNROLL EACH(lane, LANES) tile[lane] = load(row[lane] + k);
        transpose_lanes(tile);
        UNROLL EACH(i, LANES) ((Floats *)vectors)[k + i] = tile[i];
    }
}

/* The reverse, into each sender's row. */
static __attribute__((noinline)) void write_senders(const Senders *s, float *matrix, int64_t width,
                                                    int64_t first, int64_t count,
                                                    const void *vectors) {
    const Floats *v = vectors;
    float *row[LANES];
    EACH(lane, LANES) row[lane] = matrix + s->sender[lane] * width + first;
    if (count < LANES) EACH(lane, s->count) EACH(i, count) row[lane][i] = v[i][lane];
    else EACH_TILE(k, whole, count) {
        Floats tile[LANES];
        UNROLL EACH(i, LANES) tile[i] = v[k + i];
        transpose_lanes(tile);
        UNROLL EACH(lane, LANES) if (lane < s->count)
            store_floats(row[lane] + k, tile[lane], LANES);
    }
}

INLINE Floats of_senders(const Senders *s, const float *values) {
    Floats v;
    read_named(values, s->sender, 1, 0, 1, &v);
    return v;
}

/* The row of a table that belongs to each sender's Doppler spread. */
static void read_at_place(const Senders *s, const float *table, int64_t width, Floats *out) {
    int64_t places[LANES];
    EACH(lane, LANES) places[lane] = (int64_t)s->place[lane];
    read_named(table, places, width, 0, width, out);
}

/* What one user of each sender's slot has in `shared`. */
static void read_partner(const Follower *f, const Senders *s, int64_t user, int64_t count,
                         Floats *out) {
    EACH(lane, LANES) {
        const int64_t other = s->eldest[lane] + user;
        const float *shared = (const float *)f->senders[other / LANES].shared + other % LANES;
        EACH(i, count) ((float *)(out + i))[lane] = shared[i * LANES];
    }
}
