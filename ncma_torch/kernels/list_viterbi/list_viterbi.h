/* Serial list Viterbi decoding of the [133, 171] code, by the tree-trellis method.
 *
 * One forward pass keeps each state's decision, and the margin by which the other branch lost.
 * Read backwards, any further path follows an earlier one, takes a losing branch, and then follows
 * survivors until it meets the best path. It costs what the earlier one does, plus that margin.
 * Only this detour is walked, for the path's syndrome and for the detours that leave it in turn.
 * Lanes are those of trellis.h: after step t, the input of that step is bit t % MEMORY.
 */

typedef struct {
    float cost;
    int16_t step;         /* Where it takes the losing branch, */
    uint8_t lane, parent; /* into this lane of the path of this rank. */
} Detour;

typedef struct {
    int64_t steps;
    const uint64_t *syndromes;
    float *margins;   /* [steps, 64] */
    uint64_t *stayed; /* [steps] */
    uint8_t *best;    /* [steps]: the best path's lane after each step */
    int size, count;
    Detour paths[MAX_LIST_SIZE];  /* By cost: those that were tried, then the candidates. */
    uint64_t sums[MAX_LIST_SIZE]; /* The syndrome of each one that was tried. */
} PathList;

/* Returns 0 if the frame holds a NaN. `llr` is padded to whole rounds and vectors. */
static int margin_pass(float *llr, int64_t pitch, PathList *list) {
    Ints spoilt = {0};
    for (int64_t i = 0; i < 2 * pitch; i += LANES) {
        Floats v = load(llr + i);
        spoilt |= v != v;
        v = max_floats(min_floats(v, splat(HUGE_LLR)), splat(-HUGE_LLR));
        memcpy(llr + i, &v, WIDTH);
    }
    if (any_lane(spoilt)) return 0;
    Floats metric[WIDE_VECTORS], *margins = (Floats *)list->margins;
    uint64_t *stayed = list->stayed;
    UNROLL for (int v = 0; v < WIDE_VECTORS; v++) metric[v] = splat(INFINITY);
    metric[0][0] = 0;
    for (int64_t t = 0, steps = list->steps; t < steps; t += MEMORY) {
        UNROLL for (int i = 0; i < MEMORY; i++)
            wide_step(metric, llr[2 * (t + i)], llr[2 * (t + i) + 1], i, stayed + t + i,
                      margins + (t + i) * WIDE_VECTORS);
        renormalise_floats(metric);
    }
    return 1;
}

/* A candidate must cost less than this. */
INLINE float list_bound(const PathList *list) {
    return list->count < list->size ? INFINITY : list->paths[list->size - 1].cost;
}

/* It costs no less than its parent, so it never passes a path that was tried. */
INLINE void offer(PathList *list, Detour detour) {
    if (!(detour.cost < list_bound(list))) return;
    const int kept = list->count < list->size ? list->count++ : list->size - 1;
    int before = 0; /* The last that costs no more. */
    for (int left = kept; left > 1; left -= left / 2)
        before += -(list->paths[before + left / 2].cost <= detour.cost) & left / 2;
    Detour *place = list->paths + before + 1;
    memmove(place + 1, place, (size_t)(kept - before - 1) * sizeof *place);
    *place = detour;
}

INLINE int earlier_phase(int phase) { return phase ? phase - 1 : MEMORY - 1; }

/* The lane before step t of the survivor that is in `lane` after it. */
INLINE int survivor(const PathList *list, int64_t t, int phase, int lane) {
    return lane ^ (int)(~list->stayed[t] >> lane & 1) << phase;
}

/* Traces the best path, and offers its detours. */
static void walk_best(PathList *list) {
    list->paths[0] = (Detour){0, -1, 0, 0};
    list->count = 1;
    uint64_t sum = 0;
    int lane = 0, phase = (int)((list->steps - 1) % MEMORY);
    for (int64_t t = list->steps - 1; t >= 0; t--, phase = earlier_phase(phase)) {
        list->best[t] = (uint8_t)lane;
        if (t < list->steps - MEMORY) sum ^= list->syndromes[t] & -(uint64_t)(lane >> phase & 1);
        offer(list, (Detour){list->margins[64 * t + lane], (int16_t)t, (uint8_t)lane, 0});
        lane = survivor(list, t, phase, lane);
    }
    list->sums[0] = sum;
}

/* Walks back along the survivors from `lane` after step t to the best path, and returns the step
 * at which they meet. `sum` takes the bits that differ. A `rank` above 0 also offers detours. */
INLINE int64_t walk(PathList *list, int64_t t, int lane, int rank, uint64_t *sum) {
    const float cost = list->paths[rank].cost;
    for (int phase = (int)(t % MEMORY); t >= 0 && lane != list->best[t];
         t--, phase = earlier_phase(phase)) {
        if ((lane ^ list->best[t]) >> phase & 1) *sum ^= list->syndromes[t];
        if (rank)
            offer(list, (Detour){cost + list->margins[64 * t + lane], (int16_t)t, (uint8_t)lane,
                                 (uint8_t)rank});
        lane = survivor(list, t, phase, lane);
    }
    return t;
}

/* The rank of the first path whose syndrome is `target`, or -1. */
static int search_list(PathList *list, uint64_t target) {
    walk_best(list);
    if (list->sums[0] == target) return 0;
    Detour firsts[MAX_LIST_SIZE]; /* No other detour from the best path can ever be needed. */
    const int count = list->count;
    memcpy(firsts, list->paths, (size_t)count * sizeof *firsts);
    for (int rank = 1; rank < list->count; rank++) {
        const Detour path = list->paths[rank];
        const int phase = path.step % MEMORY, left = survivor(list, path.step, phase, path.lane);
        uint64_t sum = list->sums[path.parent];
        walk(list, path.step - 1, left, 0, &sum); /* Undoes what the parent did from here back. */
        const int64_t met = walk(list, path.step - 1, left ^ 1 << phase, rank, &sum);
        if ((list->sums[rank] = sum) == target) return rank;
        for (int i = 1; i < count && path.cost + firsts[i].cost < list_bound(list); i++)
            if (firsts[i].step <= met)
                offer(list, (Detour){path.cost + firsts[i].cost, firsts[i].step, firsts[i].lane,
                                     (uint8_t)rank});
    }
    return -1;
}

static void write_path(const PathList *list, int rank, uint8_t *packet) {
    int32_t turns[MAX_LIST_SIZE + 1] = {-1}; /* Where it takes losing branches; the last on top. */
    int top = 0, lane = 0, phase = (int)((list->steps - 1) % MEMORY);
    for (; rank; rank = list->paths[rank].parent) turns[++top] = list->paths[rank].step;
    for (int64_t t = list->steps - 1; t >= 0; t--, phase = earlier_phase(phase)) {
        if (t < list->steps - MEMORY) packet[t / 8] |= (uint8_t)((lane >> phase & 1) << t % 8);
        lane = survivor(list, t, phase, lane);
        if (t == turns[top]) lane ^= 1 << phase, top--;
    }
}

static void list_worker(void *argument) {
    ListJob *job = argument;
    const PacketsJob *words = &job->words;
    Queue *queue = &job->words.queue;
    const int64_t steps = 8 * words->bytes + MEMORY, pitch = (steps + 23) / 24 * 24;
    PathList list = {.steps = steps, .syndromes = job->syndromes, .size = job->size};
    list.margins = scratch(queue, (size_t)pitch * (66 * sizeof(float) + sizeof(uint64_t) + 1));
    if (!list.margins) return;
    float *codeword = list.margins + 64 * pitch;
    list.stayed = (uint64_t *)(codeword + 2 * pitch);
    list.best = (uint8_t *)(list.stayed + pitch);
    memset(codeword, 0, (size_t)pitch * 2 * sizeof *codeword);
    int64_t first, count;
    while ((count = claim(queue, 8, &first)))
        for (int64_t frame = first; frame < first + count; frame++) {
            if (!words->wanted[frame]) continue;
            const int64_t row = frame % words->rows;
            collect(words->llr + frame / words->rows * words->values,
                    words->places + row * 2 * steps, 2 * steps, codeword);
            if (!margin_pass(codeword, pitch, &list)) {
                queue->status = STATUS_NAN;
                break;
            }
            const int rank = search_list(&list, job->targets[row]);
            if (rank >= 0) write_path(&list, rank, words->packets + frame * words->bytes);
            job->ranks[frame] = rank;
        }
    free(list.margins);
}
