/* What the front end's kernels share: frames read from raw samples, one to a vector lane, and the
 * first measurements on their training. The twins are frames/windows.py and frames/training.py. */

#define LARGEST_SAMPLE 1e12f /* As in frames/windows.py. */

INLINE Floats cleaned(Floats raw, Floats offset) {
    const Floats v = raw - offset;
    const Floats bounded = max_floats(min_floats(v, splat(LARGEST_SAMPLE)), splat(-LARGEST_SAMPLE));
    return (Floats)((Ints)bounded & (magnitude(v) < INFINITY));
}

/* One antenna's samples, and a frame's start in them. */
typedef struct {
    const float *samples;
    int64_t start;
} Line;

/* The frames that a thread is working on. Spare lanes repeat the last one. */
typedef struct {
    const Frames *frames;
    int64_t first, count, total;
    Line lines[LANES], ahead[LANES]; /* The antenna in hand, and what is likely to follow it. */
    Phasors offset, mean;            /* Its DC, and what is left of that in the frame. */
    Phasors *window;   /* [size] */
    Phasors *turn;     /* [size] */
    Phasors *training; /* [antennas, training, used] */
    Phasors *turns;    /* [senders] */
    Floats *frequency; /* [senders] */
    Floats *level;     /* [used] */
    int64_t *places;   /* [used]: where the FFT leaves each subcarrier */
} Group;

static void lay_out_group(Group *g, const Frames *f, Arena *arena) {
    g->frames = f;
    TAKE(g->window, f->size);
    TAKE(g->turn, f->size);
    TAKE(g->training, f->signal.antennas * f->training * f->used);
    TAKE(g->turns, f->senders);
    TAKE(g->frequency, f->senders);
    TAKE(g->level, f->used);
    TAKE(g->places, f->used);
    if (arena->memory) EACH(k, f->used) g->places[k] = reversed(f->bins[k], f->size);
}

INLINE int64_t frame_of(const Group *g, int lane) {
    return g->first + (lane < g->count ? lane : g->count - 1);
}

/* Writes `count` vectors into the group's rows of a matrix of floats. */
INLINE void write_group(const Group *g, float *matrix, int64_t width, int64_t column,
                        int64_t count, const void *vectors) {
    write_lanes((Rows){matrix + g->first * width, width, g->count}, column, count, vectors);
}

static int next_group(Group *g, Queue *queue) {
    const Frames *f = g->frames;
    if (!(g->count = claim(queue, LANES, &g->first))) return 0;
    g->total = queue->items;
    Floats common = {0};
    EACH(lane, LANES) common[lane] = f->common[frame_of(g, lane)];
    const Floats gain = splat(1 / sqrtf((float)f->size));
    EACH(i, f->size) g->turn[i] = scaled(rotation(common * ((f->size - 1) / 2.0f - i)), gain);
    return 1;
}

INLINE Line line_of(const Frames *f, int64_t frame, int64_t antenna) {
    const int64_t line = f->row[frame] * f->signal.antennas + antenna;
    return (Line){f->signal.samples + 2 * line * f->signal.count, f->start[frame]};
}

INLINE const float *window_at(const Frames *f, Line line, int64_t symbol) {
    const int64_t first = line.start + f->firsts[symbol], last = f->signal.count - f->size;
    return line.samples + 2 * (first < 0 ? 0 : first < last ? first : last);
}

/* Turns to an antenna, and finds the mean of each frame's windows. */
static void open_antenna(Group *g, int64_t antenna) {
    const Frames *f = g->frames;
    EACH(lane, LANES) {
        const int64_t frame = frame_of(g, lane), later = frame + LANES;
        const float *dc = f->signal.offset + 2 * (f->row[frame] * f->signal.antennas + antenna);
        g->lines[lane] = line_of(f, frame, antenna);
        g->ahead[lane] = antenna + 1 < f->signal.antennas
                             ? line_of(f, frame, antenna + 1)
                             : line_of(f, later < g->total ? later : frame, 0);
        g->offset.re[lane] = dc[0], g->offset.im[lane] = dc[1];
        Floats offset = {0}, total = {0};
        EACH(i, LANES) offset[i] = dc[i % 2];
        EACH(t, f->symbols) {
            const float *source = window_at(f, g->lines[lane], t);
            const float *next = window_at(f, g->lines[lane], t + (t + 1 < f->symbols));
            Floats sum = {0};
            for (int64_t i = 0; i < 2 * f->size; i += LANES) {
                __builtin_prefetch(next + i, 0, 2);
                sum += cleaned(load(source + i), offset);
            }
            total += sum;
        }
        UNROLL for (int half = LANES / 2; half > 1; half /= 2) total += swap_floats(total, half);
        total /= (float)(f->symbols * f->size);
        g->mean.re[lane] = total[0], g->mean.im[lane] = total[1];
    }
}

/* One symbol's spectrum, which lasts until the next call. */
static const Phasors *demodulate(Group *g, int64_t symbol) {
    const int64_t size = g->frames->size;
    const Phasors offset = g->offset, mean = g->mean;
    const float *sources[LANES], *ahead[LANES];
    EACH(lane, LANES) {
        sources[lane] = window_at(g->frames, g->lines[lane], symbol);
        ahead[lane] = window_at(g->frames, g->ahead[lane], symbol);
    }
    for (int64_t first = 0; first < size; first += LANES / 2) {
        Floats tile[LANES];
        UNROLL EACH(lane, LANES) {
            tile[lane] = load(sources[lane] + 2 * first);
            __builtin_prefetch(ahead[lane] + 2 * first, 0, 2);
        }
        transpose_lanes(tile);
        UNROLL EACH(i, LANES / 2) {
            const Phasors sample = {cleaned(tile[2 * i], offset.re),
                                    cleaned(tile[2 * i + 1], offset.im)};
            g->window[first + i] = times(minus(sample, mean), g->turn[first + i]);
        }
    }
    fft(g->window, size, g->frames->twiddles);
    return g->window;
}

INLINE Phasors *training_at(const Group *g, int64_t antenna, int64_t symbol) {
    return g->training + (antenna * g->frames->training + symbol) * g->frames->used;
}

/* Fills one antenna's training. `demodulate` then reads its further symbols. */
static void read_training(Group *g, int64_t antenna) {
    open_antenna(g, antenna);
    EACH(t, g->frames->training) {
        const Phasors *spectrum = demodulate(g, t);
        Phasors *cells = training_at(g, antenna, t);
        EACH(k, g->frames->used) cells[k] = spectrum[g->places[k]];
    }
}

INLINE Floats mean_of(const Floats *values, int64_t count) {
    Floats sum = {0};
    EACH(i, count) sum += values[i];
    return sum / (float)count;
}

static void repeat_frequency(Group *g) {
    const Frames *f = g->frames;
    const int64_t used = f->used;
    EACH(u, f->senders) g->turns[u] = (Phasors){0};
    EACH(a, f->signal.antennas) {
        EACH(k, used) {
            Floats sum = {0};
            EACH(r, f->repeat_count) sum += power(training_at(g, a, f->repeats[r])[k]);
            g->level[k] = sum / (float)f->repeat_count;
        }
        const Floats mean = mean_of(g->level, used);
        EACH(k, used) {
            const Floats weight = 1 / (max_floats(g->level[k], mean) + TINY);
            EACH(r, f->repeat_count) {
                const int64_t u = f->owner[f->repeats[r] * used + k];
                if (u < 0) continue;
                const Phasors *cell = training_at(g, a, f->repeats[r]) + k;
                const Phasors turn = times_conjugate(cell[used], cell[0]);
                g->turns[u] = plus(g->turns[u], scaled(turn, weight));
            }
        }
    }
    EACH(u, f->senders) {
        Floats cycles = cycles_of(g->turns[u]);
        EACH(lane, LANES) /* Whole subcarriers come from the common offset. */
            cycles[lane] += rintf(f->common[frame_of(g, lane)] * (float)f->size - cycles[lane]);
        g->frequency[u] = cycles / (float)f->size;
    }
}

/* Adds up a user's training symbols, given its phase on each, into [antennas, used]. */
static void channel_sums(const Group *g, int64_t user, const Phasors *phase, Phasors *sums) {
    const Frames *f = g->frames;
    const int64_t used = f->used, antennas = f->signal.antennas;
    memset(sums, 0, (size_t)(antennas * used) * sizeof *sums);
    EACH(t, f->training) EACH(k, used) {
        if (f->owner[t * used + k] != user) continue;
        const Phasors sent = times(phase[t], splat_pair(f->sent + 2 * (t * used + k)));
        EACH(a, antennas) {
            Phasors *sum = sums + a * used + k;
            *sum = plus(*sum, times_conjugate(training_at(g, a, t)[k], sent));
        }
    }
}
