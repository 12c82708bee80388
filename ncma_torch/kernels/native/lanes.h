/* Between rows of a matrix and vectors that hold one row in each lane. */

/* Transposes each 4 by 4 block of floats in `count` vectors, a multiple of 4. */
INLINE void transpose_quads(Floats *v, int64_t count) {
    for (Floats *end = v + count; v < end; v += 4) {
        const Floats a = unzip_floats(v[0], v[1], 0), b = unzip_floats(v[0], v[1], 1);
        const Floats c = unzip_floats(v[2], v[3], 0), d = unzip_floats(v[2], v[3], 1);
        v[0] = unzip_floats(a, c, 0);
        v[1] = unzip_floats(b, d, 0);
        v[2] = unzip_floats(a, c, 1);
        v[3] = unzip_floats(b, d, 1);
    }
}

/* Some rows of a matrix. One that is absent has a width of 0. */
typedef struct {
    float *data;
    int64_t width, count;
} Rows;

INLINE int64_t columns_left(Rows rows, int64_t first, int64_t count) {
    const int64_t left = rows.width - first;
    return left < 0 ? 0 : left < count ? left : count;
}

/* Reads `count` columns, from `first` on. What lies outside the matrix is zero. */
static void read_lanes(Rows rows, int64_t first, int64_t count, Floats *v) {
    const int64_t there = columns_left(rows, first, count), whole = there & ~3;
    const int64_t clear = rows.count < LANES ? 0 : whole;
    memset(v + clear, 0, (size_t)(count - clear) * WIDTH);
    for (int lane = 0; there && lane < rows.count; lane++) {
        const float *row = rows.data + lane * rows.width + first;
        float *quad = (float *)(v + lane % 4) + lane / 4 * 4;
        UNROLL_4 for (int64_t i = 0; i < whole; i += 4) memcpy(quad + i * LANES, row + i, 16);
        for (int64_t i = whole; i < there; i++) v[i][lane] = row[i];
    }
    transpose_quads(v, whole);
}

/* The reverse, which spoils `v`. */
static void write_lanes(Rows rows, int64_t first, int64_t count, Floats *v) {
    const int64_t there = columns_left(rows, first, count), whole = there & ~3;
    transpose_quads(v, whole);
    for (int lane = 0; there && lane < rows.count; lane++) {
        float *row = rows.data + lane * rows.width + first;
        const float *quad = (const float *)(v + lane % 4) + lane / 4 * 4;
        UNROLL_4 for (int64_t i = 0; i < whole; i += 4) memcpy(row + i, quad + i * LANES, 16);
        for (int64_t i = whole; i < there; i++) row[i] = v[i][lane];
    }
}

/* Either of those for whole rows: `count` of them from `first` on, which the caller names so. */
#define MOVE_LANES(way, matrix, width, vectors) \
    way((Rows){matrix + first * (width), width, count}, 0, width, (Floats *)vectors)
