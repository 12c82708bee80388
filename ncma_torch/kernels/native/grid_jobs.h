/* The jobs of the grid demapper's kernels. Their operators give the shapes. */

typedef struct {
    Strided array;
    int real;
} Factor;

/* Items are the places on the first two axes of `out`, which has length 1 where a sum is taken. */
typedef struct {
    Queue queue;
    Factor a, b;
    float *out;
    int64_t shape[5], kept[5];
    int conjugate, real;
} ContractJob;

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
