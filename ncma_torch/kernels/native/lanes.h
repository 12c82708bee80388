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

/* Transposes LANES vectors. */
INLINE void transpose_lanes(Floats v[LANES]) {
    UNROLL for (int i = 0; i < LANES; i += 4) transpose_quads(v + i, 4);
#if defined(ISA_AVX512)
    UNROLL for (int i = 0; i < 4; i++) {
        const Floats a = MM(shuffle_f32x4)(v[i], v[i + 4], 0x88);
        const Floats b = MM(shuffle_f32x4)(v[i], v[i + 4], 0xDD);
        const Floats c = MM(shuffle_f32x4)(v[i + 8], v[i + 12], 0x88);
        const Floats d = MM(shuffle_f32x4)(v[i + 8], v[i + 12], 0xDD);
        v[i] = MM(shuffle_f32x4)(a, c, 0x88), v[i + 4] = MM(shuffle_f32x4)(b, d, 0x88);
        v[i + 8] = MM(shuffle_f32x4)(a, c, 0xDD), v[i + 12] = MM(shuffle_f32x4)(b, d, 0xDD);
    }
#elif defined(ISA_AVX2)
    UNROLL for (int i = 0; i < 4; i++) {
        const Floats low = MM(permute2f128_ps)(v[i], v[i + 4], 0x20);
        v[i + 4] = MM(permute2f128_ps)(v[i], v[i + 4], 0x31), v[i] = low;
    }
#endif
}

/* The lanes' numbers, counted from `first`. */
INLINE Ints places_from(int64_t first) {
    Ints lanes;
    UNROLL for (int i = 0; i < LANES; i++) lanes[i] = i;
    return lanes + (int32_t)first;
}

INLINE Floats as_floats(Ints v) { return __builtin_convertvector(v, Floats); }

INLINE float lane_sum(Floats v) {
    float sum = 0;
    for (int lane = 0; lane < LANES; lane++) sum += v[lane];
    return sum;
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
    const int64_t there = columns_left(rows, first, count), clear = there < LANES ? 0 : there;
    memset(v + clear, 0, (size_t)(count - clear) * WIDTH);
    if (there < LANES) {
        for (int lane = 0; lane < rows.count; lane++)
            for (int64_t i = 0; i < there; i++)
                v[i][lane] = rows.data[lane * rows.width + first + i];
        return;
    }
    for (int64_t next = 0; next < there; next += LANES) {
        const int64_t i = next + LANES < there ? next : there - LANES; /* The last tile overlaps. */
        const float *column = rows.data + first + i;
        Floats tile[LANES];
        UNROLL for (int lane = 0; lane < LANES; lane++)
            tile[lane] = lane < rows.count ? load(column + lane * rows.width) : splat(0);
        transpose_lanes(tile);
        UNROLL for (int k = 0; k < LANES; k++) v[i + k] = tile[k];
    }
}

/* The reverse. */
static void write_lanes(Rows rows, int64_t first, int64_t count, const Floats *v) {
    const int64_t there = columns_left(rows, first, count);
    if (there < LANES) {
        for (int lane = 0; lane < rows.count; lane++)
            for (int64_t i = 0; i < there; i++)
                rows.data[lane * rows.width + first + i] = v[i][lane];
        return;
    }
    for (int64_t next = 0; next < there; next += LANES) {
        const int64_t i = next + LANES < there ? next : there - LANES;
        float *column = rows.data + first + i;
        Floats tile[LANES];
        UNROLL for (int k = 0; k < LANES; k++) tile[k] = v[i + k];
        transpose_lanes(tile);
        UNROLL for (int lane = 0; lane < LANES; lane++) {
            const Floats row = tile[lane];
            if (lane < rows.count) memcpy(column + lane * rows.width, &row, WIDTH);
        }
    }
}

/* Reads or writes whole rows. The caller's variables `first` and `count` say which. */
#define MOVE_LANES(way, matrix, width, vectors) \
    way((Rows){matrix + first * (width), width, count}, 0, width, (Floats *)vectors)
