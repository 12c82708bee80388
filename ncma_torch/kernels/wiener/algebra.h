/* Linear algebra with one matrix in each vector lane. */

#define TILE_ROWS 5 /* The sums of a tile stay in registers. */
#if defined(ISA_AVX512) || defined(ISA_NEON)
#define TILE_COLUMNS 4
#else
#define TILE_COLUMNS 2
#endif
#define MOST_SWEEPS 16

/* A real matrix, by the steps between its rows and between its columns. */
typedef struct {
    const Floats *at;
    int64_t down, across;
} Stepped;

#define AS_IS(matrix, pitch) ((Stepped){(const Floats *)(matrix), pitch, 1})
#define TRANSPOSED(matrix, pitch) ((Stepped){(const Floats *)(matrix), 1, pitch})

/* out [rows, columns] = a [rows, count] b [count, columns]. */
static __attribute__((noinline)) void real_product(void *out, Stepped a, Stepped b, int64_t rows,
                                                   int64_t count, int64_t columns) {
    for (int64_t left = 0; left < columns; left += TILE_COLUMNS)
        for (int64_t top = 0; top < rows; top += TILE_ROWS) {
            Floats sums[TILE_ROWS][TILE_COLUMNS];
            const Floats *row[TILE_ROWS], *column[TILE_COLUMNS];
            UNROLL EACH(i, TILE_ROWS) row[i] = a.at + (top + i < rows ? top + i : top) * a.down;
            UNROLL EACH(j, TILE_COLUMNS) {
                column[j] = b.at + (left + j < columns ? left + j : left) * b.across;
                UNROLL EACH(i, TILE_ROWS) sums[i][j] = splat(0);
            }
            EACH(k, count) UNROLL EACH(i, TILE_ROWS) UNROLL EACH(j, TILE_COLUMNS)
                sums[i][j] += row[i][k * a.across] * column[j][k * b.down];
            UNROLL EACH(i, TILE_ROWS) UNROLL EACH(j, TILE_COLUMNS)
                if (top + i < rows && left + j < columns)
                    ((Floats *)out)[(top + i) * columns + left + j] = sums[i][j];
        }
}

/* sum + a conj(b), as four fused operations. */
INLINE Phasors add_conjugate(Phasors sum, Phasors a, Phasors b) {
    return (Phasors){sum.re + a.re * b.re + a.im * b.im, sum.im + a.im * b.re - a.re * b.im};
}

/* Two rows times the conjugates of two others, over the columns `from` to below `to`. */
INLINE void row_pairs(const Phasors *a, const Phasors *b, int64_t pitch, int64_t from, int64_t to,
                      Phasors sums[2][2]) {
    UNROLL EACH(i, 2) UNROLL EACH(j, 2) sums[i][j] = (Phasors){0};
    for (int64_t k = from; k < to; k++) UNROLL EACH(i, 2) UNROLL EACH(j, 2)
        sums[i][j] = add_conjugate(sums[i][j], a[i * pitch + k], b[j * pitch + k]);
}

/* From the lower triangle of a Hermitian M = L Lᴴ, of an even size n, to L⁻ᴴ in its upper triangle.
 * An even number of `more` rows below M are multiplied by L⁻ᴴ. The one recursion serves all three,
 * since L⁻ᴴ is what becomes of the rows of an identity matrix. */
static void inverse_root(Phasors *m, int64_t n, int64_t more) {
    for (int64_t j = 0; j < n; j += 2) {
        Phasors *pivot = m + j * n, sums[2][2];
        row_pairs(pivot, pivot, n, 0, j, sums);
        const Floats one = pivot[j].re, two = pivot[n + j + 1].re;
        const Floats first = 1 / sqrt_floats(max_floats(one - sums[0][0].re, 1e-7f * one));
        const Phasors below = scaled(minus(pivot[n + j], sums[1][0]), first);
        const Floats second =
            1 / sqrt_floats(max_floats(two - sums[1][1].re - power(below), 1e-7f * two));
        for (int64_t i = 0; i < n + more; i += 2) {
            if (i == j) continue;
            row_pairs(m + i * n, pivot, n, i < j ? i : 0, j, sums);
            UNROLL EACH(row, 2) {
                Phasors *cell = m + (i + row) * n + j, given[2] = {0};
                if (i > j) given[0] = cell[0], given[1] = cell[1];
                cell[0] = scaled(minus(given[0], sums[row][0]), first);
                cell[1] =
                    scaled(minus(given[1], add_conjugate(sums[row][1], cell[0], below)), second);
            }
        }
        pivot[j] = (Phasors){first}, pivot[j + 1] = scaled(conjugated(below), -first * second);
        pivot[n + j] = (Phasors){0}, pivot[n + j + 1] = (Phasors){second};
    }
}

/* Goes on to the lower triangle of M⁻¹, within the blocks of an even size on its diagonal. */
static void inverse_blocks(Phasors *m, int64_t n, int64_t block) {
    for (int64_t i = 0; i < n; i += 2)
        for (int64_t j = i / block * block; j <= i; j += 2) {
            Phasors sums[2][2];
            row_pairs(m + i * n, m + j * n, n, i, n, sums);
            UNROLL EACH(row, 2) UNROLL EACH(k, 2) m[(i + row) * n + j + k] = sums[row][k];
        }
}

INLINE Phasors hermitian_at(const Phasors *m, int64_t n, int64_t i, int64_t j) {
    return i >= j ? m[i * n + j] : conjugated(m[j * n + i]);
}

INLINE Floats real_inner(const Floats *a, const Floats *b, int64_t count) {
    Floats sums[4] = {0};
    int64_t k = 0;
    for (; k + 4 <= count; k += 4) UNROLL EACH(i, 4) sums[i] += a[k + i] * b[k + i];
    for (; k < count; k++) sums[0] += a[k] * b[k];
    return sums[0] + sums[1] + (sums[2] + sums[3]);
}

/* Turns a positive definite matrix into its eigenvectors, as rows, and sets their `values`.
 * Jacobi rotations make the rows of its Cholesky factor orthogonal. A lane that has converged turns
 * by exactly nothing, whatever the others need. */
static void diagonalise(Floats *m, Floats *values, int64_t n) {
    EACH(p, n) {
        const Floats scale = 1 / sqrt_floats(m[p * n + p]);
        EACH(k, n) m[p * n + k] = k < p ? splat(0) : m[p * n + k] * scale;
        for (int64_t q = p + 1; q < n; q++)
            for (int64_t k = q; k < n; k++) m[q * n + k] -= m[p * n + q] * m[p * n + k];
    }
    for (int sweep = 0, turned = 1;; sweep++) {
        EACH(p, n) values[p] = real_inner(m + p * n, m + p * n, n);
        if (!turned || sweep == MOST_SWEEPS) break;
        turned = 0;
        /* Pairs of an equal sum share no row, so a processor can overlap their rotations. */
        for (int64_t sum = 1; sum < 2 * n - 2; sum++)
            for (int64_t p = sum < n ? 0 : sum - n + 1, q = sum - p; p < q; p++, q--) {
                Floats *one = m + p * n, *two = m + q * n;
                const Floats off = real_inner(one, two, n), half = (values[q] - values[p]) / 2;
                const Ints large = off * off > 1e-9f * values[p] * values[q];
                if (!any_lane(large)) continue;
                turned = 1;
                const Floats root = sqrt_floats(half * half + off * off);
                const Floats tangent =
                    choose(large, off / (half + choose(half < 0, -root, root)), splat(0));
                const Floats c = 1 / sqrt_floats(1 + tangent * tangent), s = tangent * c;
                EACH(k, n) {
                    const Floats a = one[k], b = two[k];
                    one[k] = c * a - s * b, two[k] = s * a + c * b;
                }
                values[p] -= tangent * off, values[q] += tangent * off;
            }
    }
    EACH(p, n) {
        const Floats scale = 1 / sqrt_floats(values[p]);
        EACH(k, n) m[p * n + k] *= scale;
    }
}
