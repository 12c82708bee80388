/* Runs a formula's plan, which plan.py describes, on one tile of a slot after another.
 *
 * A row is some vectors in scratch memory. If its width is no multiple of a vector's, its last
 * vector overlaps the one before it; if it is narrower than a vector, its first value fills it up.
 */

/* While it works on one slot, a thread asks for the memory of its next one, a little at a time. */
typedef struct {
    const FormulaArray *array, *last;
    const char *line, *end;
    int64_t slot;
} Ahead;

static void next_array(Ahead *ahead) {
    while (ahead->line >= ahead->end && ahead->array < ahead->last) {
        const FormulaArray *array = ahead->array++;
        ahead->line = array->data + ahead->slot * array->stride[0];
        ahead->end = ahead->line + array->span;
    }
}

typedef struct {
    Ahead ahead;
    char *memory;
    const int32_t *origin, *length; /* [FORMULA_AXES] */
    int64_t slot, width, vectors;
    Ints fresh; /* the lanes of the last vector that no other holds */
} Tile;

#define AHEAD 4 /* Cache lines for each row of products. */
#define ROW(place) ((Floats *)(tile->memory + (place)))

/* For `count` vectors of each row, from `first` on. */
INLINE void add_products(Tile *tile, const FormulaStep *step, const int32_t *places,
                         int64_t first, int count) {
    char *memory = tile->memory + first * WIDTH;
    const int64_t added = 2 * step->added, operands = step->operands;
    next_array(&tile->ahead);
    const char *line = tile->ahead.line, *end = tile->ahead.end;
    for (int64_t left = step->rows; left--; places += 1 + operands) {
        if (line < end) {
            UNROLL for (int i = 0; i < AHEAD; i++) __builtin_prefetch(line + 64 * i, 0, 2);
            line += 64 * AHEAD;
        }
        Floats sums[4] = {0};
        int64_t term = 1;
#define TERMS(sign, end)                                                  \
    for (; term < end; term += 2) {                                       \
        const Floats *a = (Floats *)(memory + places[term]);              \
        const Floats *b = (Floats *)(memory + places[term + 1]);          \
        UNROLL for (int i = 0; i < count; i++) sums[i] sign a[i] * b[i];  \
    }
        TERMS(+=, added)
        TERMS(-=, operands)
#undef TERMS
        Floats *out = (Floats *)(memory + places[0]);
        UNROLL for (int i = 0; i < count; i++) out[i] = sums[i];
    }
    tile->ahead.line = line;
}

static void sum_products(Tile *tile, const FormulaStep *step, const int32_t *places) {
    for (int64_t first = 0; first < tile->vectors; first += 4) switch (tile->vectors - first) {
            case 1: add_products(tile, step, places, first, 1); break;
            case 2: add_products(tile, step, places, first, 2); break;
            case 3: add_products(tile, step, places, first, 3); break;
            default: add_products(tile, step, places, first, 4);
        }
}

INLINE Floats add_lanes(Floats v) {
    UNROLL for (int distance = LANES / 2; distance; distance /= 2) v += swap_floats(v, distance);
    return v;
}

static void sum_rows(const Tile *tile, const FormulaStep *step, const int32_t *places) {
    const int64_t vectors = tile->vectors;
    for (int64_t left = step->rows; left--; places += 2) {
        Floats *out = ROW(places[0]), *row = ROW(places[1]);
        Floats sum = choose(tile->fresh, row[vectors - 1], splat(0));
        EACH(i, vectors - 1) sum += row[i];
        sum = add_lanes(sum);
        EACH(i, vectors) out[i] = sum;
    }
}

/* Unlike those of simd_math.h, these two pass a NaN on. */
INLINE Floats any_exp(Floats x) { return exp_floats(min_floats(splat(80), x)); }
INLINE Floats any_log(Floats x) {
    return choose(x > 0, log_floats(x) + (x - x), choose(x == 0, splat(-INFINITY), splat(NAN)));
}

INLINE Floats sigmoid_floats(Floats x) { return 1 / (1 + any_exp(-x)); }

INLINE Floats log1p_floats(Floats x) {
    const Floats sum = 1 + x;
    return any_log(sum) + (x - (sum - 1)) / sum;
}

INLINE Floats tanh_floats(Floats x) {
    const Floats s = x * x, fading = exp_floats(-2 * magnitude(x));
    const Floats series = ((s * (62 / 2835.0f) - 17 / 315.0f) * s + 2 / 15.0f) * s - 1 / 3.0f;
    return choose(s < 0.09f, x + x * s * series,
                  choose(x < 0, fading - 1, 1 - fading) / (1 + fading));
}

static void apply_function(const FormulaJob *job, const Tile *tile, const FormulaStep *step,
                           const int32_t *places) {
    const int64_t vectors = tile->vectors, operands = step->operands, axis = step->detail;
#define OPERAND(n) ROW(places[n])[i]
#define CASE(name, value)                                              \
    case STEP_##name:                                                  \
        for (int64_t left = step->rows; left--; places += 1 + operands) \
            EACH(i, vectors) OPERAND(0) = value;                       \
        break;
    switch (step->name) {
        CASE(CONSTANT, (Floats)splat_word((uint32_t)step->detail))
        CASE(SIZE, splat((float)job->sizes[axis]))
        CASE(BLOCK, splat((float)(axis ? tile->origin[axis] : tile->slot)))
        CASE(EXP, any_exp(OPERAND(1)))
        CASE(LOG, any_log(OPERAND(1)))
        CASE(LOG1P, log1p_floats(OPERAND(1)))
        CASE(SQRT, sqrt_floats(OPERAND(1)))
        CASE(TANH, tanh_floats(OPERAND(1)))
        CASE(SIGMOID, sigmoid_floats(OPERAND(1)))
        CASE(COS, rotation(OPERAND(1) * (0.5f / PI)).re)
        CASE(SIN, rotation(OPERAND(1) * (0.5f / PI)).im)
        CASE(DIVIDE, OPERAND(1) / OPERAND(2))
        CASE(IF_NEGATIVE, choose(OPERAND(1) < 0, OPERAND(2), OPERAND(3)))
    }
#undef CASE
#undef OPERAND
}

INLINE void load_row(const char *source, int64_t stride, int pairs, int64_t width, int64_t vectors,
                     Floats *re, Floats *im) {
    if (!stride) {
        const Floats x = splat(*(const float *)source), y = splat(((const float *)source)[pairs]);
        EACH(i, vectors) re[i] = x;
        EACH(i, pairs ? vectors : 0) im[i] = y;
        return;
    }
    const int count = width < LANES ? (int)width : LANES;
    EACH(i, vectors) {
        const char *from = source + (i + 1 < vectors ? i * LANES : width - count) * stride;
        if (pairs) {
            const Phasors v = gather_complex(from, stride, count);
            re[i] = v.re, im[i] = v.im;
        } else
            re[i] = gather_floats(from, stride, count);
    }
}

INLINE void store_row(char *target, int64_t stride, int pairs, int64_t width, int64_t vectors,
                      const Floats *re, const Floats *im, int add) {
    if (stride == 4 << pairs && width >= LANES) {
        char *tail = target + (width - LANES) * stride;
        Floats before[2] = {0};
        if (add) memcpy(before, tail, WIDTH << pairs);
        EACH(i, vectors) {
            char *to = i + 1 < vectors ? target + i * LANES * stride : tail;
            Phasors v = {re[i], im[i]};
            if (add) {
                const char *from = i + 1 < vectors ? to : (char *)before;
                if (pairs) v = plus(v, gather_complex(from, 8, LANES));
                else v.re += load((const float *)from);
            }
            if (pairs) store_complex((float *)to, v, LANES);
            else store_floats((float *)to, v.re, LANES);
        }
        return;
    }
    EACH(k, stride ? width : 1) {
        const int late = vectors > 1 && k >= (vectors - 1) * LANES;
        const int64_t lane = late ? k + vectors * LANES - width : k;
        float *to = (float *)(target + k * stride);
        to[0] = ((const float *)re)[lane] + (add ? to[0] : 0);
        if (pairs) to[1] = ((const float *)im)[lane] + (add ? to[1] : 0);
    }
}

/* Loads or stores the tile's part of an array, whose rows the step lists in the axes' order. */
INLINE void move_rows(const FormulaJob *job, const Tile *tile, const FormulaStep *step,
                      const int32_t *places, int store, int pairs) {
    const FormulaArray *array = &job->arrays[step->detail];
    char *data = array->data + tile->slot * array->stride[0];
    int64_t strides[FORMULA_AXES], lengths[FORMULA_AXES], index[FORMULA_AXES] = {0};
    int axes = 0, add = 0;
    if (store && tile->slot && !array->stride[0]) return;
    for (int axis = FORMULA_AXES; --axis;) {
        data += tile->origin[axis] * array->stride[axis];
        if (array->axes >> axis & 1) {
            if (axis != job->lane)
                strides[axes] = array->stride[axis], lengths[axes++] = tile->length[axis];
        } else if (store && tile->origin[axis]) {
            if (!(array->shared >> axis & 1)) return; /* The first tile wrote the same. */
            add = 1;
        }
    }
    const int64_t stride = array->stride[job->lane], width = tile->width, vectors = tile->vectors;
    for (int64_t left = step->rows; left--; places += 1 + pairs) {
        Floats *re = ROW(places[0]), *im = ROW(places[pairs]);
        const int dense = stride == 4 << pairs && width >= LANES && !add;
        if (store && dense) store_row(data, 4 << pairs, pairs, width, vectors, re, im, 0);
        else if (store) store_row(data, stride, pairs, width, vectors, re, im, add);
        else if (dense) load_row(data, 4 << pairs, pairs, width, vectors, re, im);
        else load_row(data, stride, pairs, width, vectors, re, im);
        for (int i = 0; i < axes; data -= index[i] * strides[i], index[i++] = 0)
            if (data += strides[i], ++index[i] < lengths[i]) break;
    }
}

#undef ROW

static void formula_worker(void *argument) {
    FormulaJob *job = argument;
    Tile tile = {.memory = scratch(&job->queue, (size_t)job->bytes)};
    const Ints lane = places_from(0);
    for (int64_t more = tile.memory && claim(&job->queue, 1, &tile.ahead.slot); more;) {
        tile.slot = tile.ahead.slot;
        tile.ahead = (Ahead){job->arrays, job->arrays};
        if ((more = claim(&job->queue, 1, &tile.ahead.slot))) tile.ahead.last += job->array_count;
        for (const FormulaTile *each = job->tiles; each < job->tiles + job->tile_count; each++) {
            tile.origin = each->origin, tile.length = each->length;
            tile.width = each->length[job->lane], tile.vectors = (tile.width + LANES - 1) / LANES;
            tile.fresh = tile.width < LANES ? lane < (int)tile.width
                                            : lane >= (int)(tile.vectors * LANES - tile.width);
            EACH(number, job->step_count) {
                const FormulaStep *step = job->steps + each->shape * job->step_count + number;
                const int32_t *places = job->places + step->start;
                if (step->name == STEP_PRODUCTS) sum_products(&tile, step, places);
                else if (step->name == STEP_SUM) sum_rows(&tile, step, places);
                else if (step->name == STEP_LOAD && step->operands)
                    move_rows(job, &tile, step, places, 0, 1);
                else if (step->name == STEP_LOAD) move_rows(job, &tile, step, places, 0, 0);
                else if (step->name == STEP_STORE && step->operands)
                    move_rows(job, &tile, step, places, 1, 1);
                else if (step->name == STEP_STORE) move_rows(job, &tile, step, places, 1, 0);
                else apply_function(job, &tile, step, places);
            }
        }
    }
    free(tile.memory);
}
