/* Takes a job's frames in groups: side by side in the lanes if there are enough, or else a few at
 * a time, each with its states across the lanes. */

#define LONG_FRAME 16384 /* Longer ones go alone, to keep their decisions in the cache. */
#define FEWEST_LANES 48

/* Where frames come from, and where their bits go. */
typedef struct {
    const void *job;
    Queue *queue;
    int64_t steps, share;  /* The latter is the number of frames for each thread. */
    const uint8_t *wanted; /* NULL for all */
    const float *(*start)(const void *job, int64_t frame);
    void (*collect)(const void *job, int64_t frame, float *llr); /* NULL if they are in order */
    void (*deliver)(const void *job, int64_t frame, const uint8_t *packed);
} Source;

typedef struct {
    const Source *source;
    int64_t pitch, together, wide_frames;
    int64_t next, end;             /* Items that are claimed, and not yet taken. */
    int64_t waiting[TRACED], held; /* Frames for `decode_few`. */
    uint64_t *stayed, *sextets;
    float *collected;
    uint8_t *packed;
} Batch;

static int64_t take_frames(Batch *batch, int64_t most, int64_t *frames) {
    const Source *source = batch->source;
    int64_t count = 0;
    while (count < most) {
        if (batch->next == batch->end) {
            const int64_t claimed = claim(source->queue, most, &batch->next);
            batch->end = batch->next + claimed;
            if (!claimed) break;
        }
        frames[count] = batch->next++;
        count += !source->wanted || source->wanted[frames[count]];
    }
    return count;
}

INLINE const float *llr_of(const Batch *batch, int64_t frame, int64_t place) {
    const Source *source = batch->source;
    if (!source->collect) return source->start(source->job, frame);
    float *llr = batch->collected + place * 2 * source->steps;
    source->collect(source->job, frame, llr);
    return llr;
}

/* Moves on to the next wanted frame, if there is one soon, and returns its memory. */
INLINE const float *upcoming(const Source *source, int64_t *frame) {
    for (int i = 0; i < 32 && *frame + 1 < source->queue->items; i++)
        if (++*frame, !source->wanted || source->wanted[*frame]) break;
    return source->start(source->job, *frame);
}

/* Writes the decisions of the waiting frames; returns a bit for each one that needs floats. */
static unsigned try_narrow(const Batch *batch, const float *const *llr) {
    unsigned left = (1u << batch->held) - 1;
#ifndef FLOATS_ONLY
    const int64_t steps = batch->source->steps;
    int64_t ahead = batch->waiting[batch->held - 1];
    Narrow narrow[INTERLEAVED];
    for (int f = 0; f < batch->held; f += INTERLEAVED) {
        const int count = batch->held - f < INTERLEAVED ? (int)batch->held - f : INTERLEAVED;
        EACH(i, count)
            narrow_start(narrow + i, llr[f + i], upcoming(batch->source, &ahead), steps,
                         batch->stayed + (f + i) * batch->pitch);
        narrow_pass(narrow, count, steps);
        EACH(i, count) left ^= (unsigned)narrow[i].fits << (f + i);
    }
#endif
    return left;
}

static void decode_few(Batch *batch) {
    const Source *source = batch->source;
    const int64_t steps = source->steps, pitch = batch->pitch, frames = batch->held;
    const float *llr[TRACED] = {0};
    EACH(f, frames) llr[f] = llr_of(batch, batch->waiting[f], f);
    const unsigned left = try_narrow(batch, llr);
    batch->held = 0;
    EACH(f, frames) {
        uint64_t *row = batch->stayed + f * pitch;
        batch->wide_frames += left >> f & 1;
        if (left >> f & 1 && !wide_pass(llr[f], steps, row)) {
            source->queue->status = STATUS_NAN;
            return;
        }
        memset(row + steps, 0xFF, (size_t)(pitch - steps) * sizeof *row);
    }
    if (frames == 1) trace_one(batch->stayed, pitch, batch->sextets);
    if (frames > 1) {
        memset(batch->stayed + frames * pitch, 0, (size_t)((TRACED - frames) * pitch) * 8);
        trace_together(batch->stayed, pitch, batch->sextets);
    }
    EACH(f, frames) {
        pack_sextets(batch->sextets + f, frames > 1 ? TRACED : 1, pitch / MEMORY, batch->packed);
        source->deliver(source->job, batch->waiting[f], batch->packed);
    }
}

INLINE void decode_later(Batch *batch, int64_t frame) {
    batch->waiting[batch->held++] = frame;
    if (batch->held == batch->together) decode_few(batch);
}

#ifdef ISA_AVX512
static void finish_lanes(Batch *batch, Lanes *lanes) {
    const Source *source = batch->source;
    const Quantised *given = lanes->given;
    advance_lanes(lanes, source->steps, batch->collected, 0);
    trace_lanes(&lanes->trail, source->steps);
    EACH(lane, given->count) {
        const int astray = lanes->trail.astray[lane / 8] >> lane % 8 & 1;
        if (!given->fits[lane] || lanes->drift[lane] >= MOST_DRIFT || astray) {
            decode_later(batch, given->frames[lane]);
            continue;
        }
        const uint8_t *own = (const uint8_t *)lanes->trail.octets + octet_place(lane);
        uint8_t *restrict packed = batch->packed;
        const int64_t bytes = (source->steps + 1) / 8;
        UNROLL_4 EACH(i, bytes) packed[i] = own[i * WIDTH];
        source->deliver(source->job, given->frames[lane], packed);
    }
}

/* One group takes its steps while the next is read, so that neither waits for memory. */
static void decode_in_lanes(Batch *batch) {
    const Source *source = batch->source;
    const int64_t steps = source->steps, kept = batch->pitch < KEPT ? batch->pitch : KEPT;
    const int64_t pitch = ((steps / 32 + 2) | 1) * 64; /* An odd number of cache lines. */
    Quantised both[2] = {{.pitch = pitch}, {.pitch = pitch}}, *next = both;
    Lanes lanes = {.given = NULL};
    Trail *trail = &lanes.trail;
    while ((next->count = take_frames(batch, WIDTH, next->frames)) >= FEWEST_LANES) {
        if (!lanes.given) {
            const int64_t vectors = 8 * kept + 2 * pitch + steps / 8 + 1;
            if (!(trail->decisions = scratch(source->queue, (size_t)vectors * WIDTH))) return;
            EACH(i, 2) both[i].llr = (uint8_t *)(trail->decisions + kept) + i * pitch * WIDTH;
            trail->octets = (Bytes *)(trail->decisions + kept) + 2 * pitch;
        }
        EACH(lane, next->count) {
            const int64_t frame = next->frames[lane], last = steps * (lane + 1) / next->count;
            if (lanes.given)
                advance_lanes(&lanes, last, source->start(source->job, frame), 2 * steps);
            const float *llr = llr_of(batch, frame, 0);
            next->fits[lane] = (uint8_t)fill_row(next->llr + lane * pitch, llr, 2 * steps);
        }
        if (lanes.given) finish_lanes(batch, &lanes);
        start_lanes(&lanes, next);
        next = both + (next == both);
    }
    if (lanes.given) finish_lanes(batch, &lanes);
    EACH(i, next->count) decode_later(batch, next->frames[i]);
    free(trail->decisions);
}
#endif

/* A thread's part of the job. Returns how many of its frames needed floats. */
static int64_t decode_all(const Source *source) {
    const int64_t steps = source->steps, pitch = (steps + ROUND - 1) / ROUND * ROUND;
    Batch batch = {source, pitch, steps > LONG_FRAME ? 1 : TRACED};
    const int64_t each = pitch + pitch / MEMORY + (source->collect ? steps : 0);
    batch.stayed = scratch(source->queue, (size_t)(batch.together * each * 8 + pitch / 8 + 8));
    if (!batch.stayed) return 0;
    batch.sextets = batch.stayed + batch.together * pitch;
    batch.collected = (float *)(batch.sextets + batch.together * (pitch / MEMORY));
    batch.packed = (uint8_t *)(batch.stayed + batch.together * each);
#ifdef ISA_AVX512
    if (steps <= LONG_FRAME && source->share >= FEWEST_LANES) decode_in_lanes(&batch);
#endif
    for (;; decode_few(&batch)) {
        batch.held += take_frames(&batch, batch.together - batch.held, batch.waiting + batch.held);
        if (!batch.held) break;
    }
    free(batch.stayed);
    return batch.wide_frames;
}
