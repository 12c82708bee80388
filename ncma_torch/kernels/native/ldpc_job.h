/* The job of the LDPC decoder. Its operator gives the shapes. */
enum { LDPC_ROWS = 46, LDPC_COLUMNS = 68, LDPC_LIFTING = 384 }; /* The most: 5G's. */

typedef struct {
    int32_t column, shift;
} LdpcEdge;

/* Items are frames. Row r has the edges from starts[r] to before starts[r + 1]. */
typedef struct {
    Queue queue;
    const float *llr;
    float *extrinsic;
    float scale, promising;
    int rows, columns, z, iterations, retries;
    int starts[LDPC_ROWS + 1];
    LdpcEdge edges[LDPC_ROWS * LDPC_COLUMNS];
} LdpcJob;

/* Items are the words of each slot. `code.llr` is [slots, values], and so is `code.extrinsic`. */
typedef struct {
    LdpcJob code;
    const int32_t *places; /* [words, columns z] */
    const uint8_t *wanted; /* [slots, words] */
    uint8_t *bits;         /* [slots, words, k], or NULL for extrinsic LLRs */
    int32_t values, words, k;
} PlacedLdpcJob;
