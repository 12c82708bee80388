/* The jobs of the grid demapper's kernels. Their operators give the shapes. */

#define FORMULA_AXES 8
#define FORMULA_ARRAYS 34

/* As in formula/plan.py, which also explains the tables. */
enum {
    STEP_CONSTANT, STEP_SIZE, STEP_BLOCK, STEP_EXP, STEP_LOG, STEP_LOG1P, STEP_SQRT, STEP_TANH,
    STEP_SIGMOID, STEP_COS, STEP_SIN, STEP_SUM, STEP_DIVIDE, STEP_IF_NEGATIVE, STEP_PRODUCTS,
    STEP_LOAD, STEP_STORE
};

typedef struct {
    int32_t name, detail, start, rows, operands, added;
} FormulaStep;

typedef struct {
    int32_t shape, origin[FORMULA_AXES], length[FORMULA_AXES];
} FormulaTile;

typedef struct {
    char *data;
    int64_t stride[FORMULA_AXES];
    int64_t span;     /* a slot's bytes, if they are worth asking for ahead */
    int axes, shared; /* a bit for each axis */
    int pairs, written;
} FormulaArray;

/* Items are slots. */
typedef struct {
    Queue queue;
    FormulaArray arrays[FORMULA_ARRAYS];
    const FormulaStep *steps; /* [shapes of tiles, step_count] */
    const FormulaTile *tiles;
    const int32_t *places;
    int64_t sizes[FORMULA_AXES], array_count, step_count, tile_count, bytes;
    int lane;
} FormulaJob;

/* Items are slots. For a gradient, `mean` and `covariance` hold theirs. */
typedef struct {
    Queue queue;
    const float *matched, *gram, *prior, *points;
    const int64_t *prior_masks;
    float *mean, *covariance, *to_matched, *to_gram, *to_prior;
    int64_t users, count, rows, cells;
    int gradient;
} MomentsJob;

/* Items are OFDM symbols. */
typedef struct {
    Queue queue;
    const float *sent, *variance, *curve, *twiddles;
    const int64_t *bins;
    float *bent;
    int64_t used, size;
} CompressJob;

#define NETWORK_GROUP 16

/* Items are of the batch. For a gradient, `outputs` holds theirs, and each group of the batch adds
 * to its own row of `shares`. */
typedef struct {
    Queue queue;
    const float *features, *packed;
    const int64_t *sizes; /* [layers + 1] */
    float *outputs, *pulled, *shares, limit;
    int64_t layers, kernel, length, count;
} NetworkJob;
