/* What the front end's kernels share: frames read from raw samples, one to a vector lane, and the
 * first measurements on their training. The twins are frames/windows.py and frames/training.py. */

#define LARGEST_SAMPLE 1e12f /* As in frames/windows.py. */
#define EACH(i, count) for (int64_t i = 0; i < (count); i++)

INLINE Floats cleaned(Floats raw, Floats offset) {
    const Floats v = raw - offset;
    const Floats bounded = max_floats(min_floats(v, splat(LARGEST_SAMPLE)), splat(-LARGEST_SAMPLE));
    return (Floats)((Ints)bounded & (magnitude(v) < INFINITY));
}

/* Hands out parts of one allocation. Without memory it only adds up their sizes. */
typedef struct {
    char *memory;
    size_t used;
} Arena;

INLINE void *take(Arena *arena, size_t bytes) {
    void *part = arena->memory ? arena->memory + arena->used : NULL;
    arena->used += (bytes + 63) / 64 * 64;
    return part;
}
#define TAKE(pointer, count) (pointer = take(arena, (size_t)(count) * sizeof *pointer))

/* The frames that a thread is working on. Spare lanes repeat the last one. */
typedef struct {
    const Frames *frames;
    int64_t first, count;
    Phasors *windows;  /* [symbols, size], of one antenna */
    Phasors *turn;     /* [size] */
    Phasors *training; /* [antennas, training, used] */
    Phasors *turns;    /* [senders] */
    Floats *frequency; /* [senders] */
    Floats *level;     /* [used] */
    int64_t *places;   /* [used]: where the FFT leaves each subcarrier */
} Group;

static void lay_out_group(Group *g, const Frames *f, Arena *arena) {
    g->frames = f;
    TAKE(g->windows, f->symbols * f->size);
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

/* Writes `count` vectors, which it spoils, into the group's rows of a matrix of floats. */
INLINE void write_group(const Group *g, float *matrix, int64_t width, int64_t column,
                        int64_t count, void *vectors) {
    write_lanes((Rows){matrix + g->first * width, width, g->count}, column, count, vectors);
}

static int next_group(Group *g, Queue *queue) {
    const Frames *f = g->frames;
    if (!(g->count = claim(queue, LANES, &g->first))) return 0;
    Floats common = {0};
    EACH(lane, LANES) common[lane] = f->common[frame_of(g, lane)];
    const Floats gain = splat(1 / sqrtf((float)f->size));
    EACH(i, f->size) g->turn[i] = scaled(rotation(common * ((f->size - 1) / 2.0f - i)), gain);
    return 1;
}

INLINE const float *window_at(const Frames *f, const float *line, int64_t start, int64_t symbol) {
    const int64_t first = start + f->firsts[symbol], last = f->signal.count - f->size;
    return line + 2 * (first < 0 ? 0 : first < last ? first : last);
}

/* Reads one antenna's windows, and returns their mean. */
static Phasors read_windows(Group *g, int64_t antenna) {
    const Frames *f = g->frames;
    const int64_t size = f->size;
    const float *lines[LANES];
    int64_t starts[LANES];
    Phasors offset = {0}, total = {0};
    EACH(lane, LANES) {
        const int64_t frame = frame_of(g, lane);
        const int64_t line = f->row[frame] * f->signal.antennas + antenna;
        lines[lane] = f->signal.samples + 2 * line * f->signal.count;
        starts[lane] = f->start[frame];
        offset.re[lane] = f->signal.offset[2 * line];
        offset.im[lane] = f->signal.offset[2 * line + 1];
    }
    EACH(t, f->symbols) {
        Phasors *window = g->windows + t * size, sum = {0};
        EACH(lane, LANES) {
            const float *source = window_at(f, lines[lane], starts[lane], t);
            const float *next = window_at(f, lines[lane], starts[lane], t + (t + 1 < f->symbols));
            float *quad = (float *)((Floats *)window + lane % 4) + lane / 4 * 4;
            for (int64_t i = 0; i < 2 * size; i += 16) {
                __builtin_prefetch(next + i, 0, 2);
                UNROLL for (int j = 0; j < 16; j += 4)
                    memcpy(quad + (i + j) * LANES, source + i + j, 16);
            }
        }
        for (Phasors *v = window; v < window + size; v += 2) {
            Floats quad[4] = {v[0].re, v[0].im, v[1].re, v[1].im};
            transpose_quads(quad, 4);
            v[0] = (Phasors){cleaned(quad[0], offset.re), cleaned(quad[1], offset.im)};
            v[1] = (Phasors){cleaned(quad[2], offset.re), cleaned(quad[3], offset.im)};
            sum = plus(sum, plus(v[0], v[1]));
        }
        total = plus(total, sum);
    }
    const float count = (float)(f->symbols * size);
    return (Phasors){total.re / count, total.im / count};
}

static const Phasors *demodulate(Group *g, int64_t symbol, Phasors mean) {
    const int64_t size = g->frames->size;
    Phasors *window = g->windows + symbol * size;
    const Phasors *turn = g->turn;
    EACH(i, size) window[i] = times(minus(window[i], mean), turn[i]);
    fft(window, size, g->frames->twiddles);
    return window;
}

INLINE Phasors *training_at(const Group *g, int64_t antenna, int64_t symbol) {
    return g->training + (antenna * g->frames->training + symbol) * g->frames->used;
}

/* Fills one antenna's training. Returns the mean, for `demodulate` on any further symbols. */
static Phasors read_training(Group *g, int64_t antenna) {
    const Phasors mean = read_windows(g, antenna);
    EACH(t, g->frames->training) {
        const Phasors *spectrum = demodulate(g, t, mean);
        Phasors *cells = training_at(g, antenna, t);
        EACH(k, g->frames->used) cells[k] = spectrum[g->places[k]];
    }
    return mean;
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
