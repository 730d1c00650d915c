/* Products and Cholesky factors of matrices of about 100 rows.

   NumPy offers no Cholesky solve or inverse, and its BLAS cannot be reached from C. SciPy has
   both, but importing it takes as long as dozens of fits. */

#include <math.h>
#include <string.h>

#if defined __AVX512F__
enum { LANES = 8, TILE_ROWS = 8 };
#define FIRST_HALVES 0, 8, 1, 9, 2, 10, 3, 11
#define SECOND_HALVES 4, 12, 5, 13, 6, 14, 7, 15
#elif defined __AVX2__
enum { LANES = 4, TILE_ROWS = 4 };
#define FIRST_HALVES 0, 4, 1, 5
#define SECOND_HALVES 2, 6, 3, 7
#else
enum { LANES = 2, TILE_ROWS = 8 };
#define FIRST_HALVES 0, 2
#define SECOND_HALVES 1, 3
#endif

#ifdef __clang__
#define ZIPPED(a, b, halves) __builtin_shufflevector(a, b, halves)
#else
typedef int64_t Indices __attribute__((vector_size(8 * LANES)));
#define ZIPPED(a, b, halves) __builtin_shuffle(a, b, (Indices){halves})
#endif

/* Rows and columns are padded with zeros to whole blocks, so that no loop has a remainder. */
enum { BLOCK = 8 };

typedef double Vector __attribute__((vector_size(8 * LANES), aligned(8), may_alias));
typedef struct {
    double *values;
    int rows, columns;
    ptrdiff_t stride;
} Matrix;

#define INLINE static inline __attribute__((always_inline))
#define UNROLLED _Pragma("GCC unroll 8")
#define AT(matrix, row, column) ((matrix).values[(row) * (matrix).stride + (column)])
#define VECTOR(address) (*(Vector *)(address))

INLINE int padded(int count) { return (count + BLOCK - 1) / BLOCK * BLOCK; }
INLINE int least(int first, int second) { return first < second ? first : second; }

static Matrix unfilled(int rows, int columns) {
    rows = padded(rows), columns = padded(columns);
    ptrdiff_t stride = columns | BLOCK; /* an odd number of cache lines, or rows evict each other */
    return (Matrix){scratch(rows * stride), rows, columns, stride};
}

static Matrix zeros(int rows, int columns) {
    Matrix matrix = unfilled(rows, columns);
    memset(matrix.values, 0, matrix.rows * matrix.stride * sizeof(double));
    return matrix;
}

static Matrix copied(const double *values, int rows, int columns) {
    Matrix matrix = unfilled(rows, columns);
    for (int row = 0; row < matrix.rows; row++) {
        int count = row < rows ? columns : 0;
        if (count) memcpy(&AT(matrix, row, 0), values + row * columns, count * sizeof(double));
        for (int column = count; column < matrix.columns; column++) AT(matrix, row, column) = 0;
    }
    return matrix;
}

INLINE Matrix part(Matrix whole, int row, int column, int rows, int columns) {
    return (Matrix){&AT(whole, row, column), rows, columns, whole.stride};
}

/* Of a square of LANES vectors. */
INLINE void transpose(Vector *square) {
    UNROLLED for (int width = 1; width < LANES; width *= 2) {
        Vector zipped[LANES];
        UNROLLED for (int at = 0; at < LANES / 2; at++) {
            zipped[2 * at] = ZIPPED(square[at], square[at + LANES / 2], FIRST_HALVES);
            zipped[2 * at + 1] = ZIPPED(square[at], square[at + LANES / 2], SECOND_HALVES);
        }
        UNROLLED for (int at = 0; at < LANES; at++) square[at] = zipped[at];
    }
}

/* A symmetric matrix of which only the upper triangle is right, to count x count values. */
static void store_symmetric(Matrix upper, int count, double *values) {
    for (int row = 0; row < upper.rows; row += LANES) {
        for (int one = row; one < row + LANES; one++)
            for (int other = row; other < one; other++)
                AT(upper, one, other) = AT(upper, other, one);
        for (int column = row + LANES; column < upper.columns; column += LANES) {
            Vector square[LANES];
            UNROLLED for (int at = 0; at < LANES; at++)
                square[at] = VECTOR(&AT(upper, row + at, column));
            transpose(square);
            UNROLLED for (int at = 0; at < LANES; at++)
                VECTOR(&AT(upper, column + at, row)) = square[at];
        }
    }
    for (int row = 0; row < count; row++)
        memcpy(values + row * count, &AT(upper, row, 0), count * sizeof(double));
}

static double dot(const double *first, const double *second, int count) {
    Vector sums = {0};
    double sum = 0;
    int at = 0;
    for (; at + LANES <= count; at += LANES) sums += VECTOR(first + at) * VECTOR(second + at);
    for (; at < count; at++) sum += first[at] * second[at];
    for (int lane = 0; lane < LANES; lane++) sum += sums[lane];
    return sum;
}

INLINE void add_scaled(double *restrict to, double factor, const double *restrict from, int count) {
    for (int at = 0; at < count; at++) to[at] += factor * from[at];
}

/* TILE_ROWS rows and `width` vectors of a product, summed in registers. */
INLINE void add_tile(Matrix to, double sign, const double *left, ptrdiff_t down, ptrdiff_t along,
                     const double *right, ptrdiff_t stride, int depth, const int width) {
    Vector sums[TILE_ROWS][2] = {0};
    for (int step = 0; step < depth; step++, left += along, right += stride)
        UNROLLED for (int row = 0; row < TILE_ROWS; row++)
            UNROLLED for (int at = 0; at < width; at++)
                sums[row][at] += left[row * down] * VECTOR(right + at * LANES);
    UNROLLED for (int row = 0; row < TILE_ROWS; row++)
        UNROLLED for (int at = 0; at < width; at++)
            VECTOR(&AT(to, row, at * LANES)) += sign * sums[row][at];
}

INLINE void add_tiles(Matrix to, double sign, const double *left, ptrdiff_t down, ptrdiff_t along,
                      Matrix right) {
    for (int column = 0; column < to.columns; column += 2 * LANES)
        for (int row = 0; row < to.rows; row += TILE_ROWS) {
            Matrix tile = part(to, row, column, 0, 0);
            const double *own = left + row * down, *other = right.values + column;
            if (column + 2 * LANES <= to.columns)
                add_tile(tile, sign, own, down, along, other, right.stride, right.rows, 2);
            else
                add_tile(tile, sign, own, down, along, other, right.stride, right.rows, 1);
        }
}

/* to += left * right, where left is not padded: it has `rows` rows of right.rows values. */
static void add_product(Matrix to, const double *left, int rows, Matrix right) {
    int whole = rows / BLOCK * BLOCK;
    Matrix rest = copied(left + whole * right.rows, rows - whole, right.rows);
    add_tiles(part(to, 0, 0, whole, to.columns), 1, left, right.rows, 1, right);
    add_tiles(part(to, whole, 0, rest.rows, to.columns), 1, rest.values, rest.stride, 1, right);
}

/* to += sign * left^T * right */
static void add_crossed(Matrix to, double sign, Matrix left, Matrix right) {
    add_tiles(to, sign, left.values, 1, left.stride, right);
}

/* As add_crossed, where the sum is symmetric and its upper triangle is enough. */
static void add_crossed_upper(Matrix to, double sign, Matrix left, Matrix right) {
    for (int at = 0; at < to.rows; at += BLOCK)
        add_crossed(part(to, at, at, BLOCK, to.columns - at), sign,
                    part(left, 0, at, left.rows, BLOCK),
                    part(right, 0, at, right.rows, to.columns - at));
}

/* One block of rows of the solution of factor^T * x = x, whose rows above `top` are zero. */
static void substitute(Matrix factor, Matrix x, int first, int top) {
    add_crossed(part(x, first, 0, BLOCK, x.columns), -1, part(factor, top, first, 0, 0),
                part(x, top, 0, first - top, x.columns));
    for (int column = 0; column < x.columns; column += LANES) {
        Vector rows[BLOCK];
        UNROLLED for (int row = 0; row < BLOCK; row++) {
            rows[row] = VECTOR(&AT(x, first + row, column));
            UNROLLED for (int above = 0; above < row; above++)
                rows[row] -= AT(factor, first + above, first + row) * rows[above];
            rows[row] *= AT(factor, first + row, first + row);
            VECTOR(&AT(x, first + row, column)) = rows[row];
        }
    }
}

/* Turn the upper triangle into U, where U^T * U is the matrix, with 1 / U on the diagonal.
   It fails so near to singular that rounding would decide the result. */
static bool factorise(Matrix matrix, int count) {
    for (int at = count; at < matrix.rows; at++) AT(matrix, at, at) = 1;
    for (int first = 0; first < matrix.rows; first += BLOCK) {
        Matrix block = part(matrix, first, first, BLOCK, BLOCK);
        Matrix above = part(matrix, 0, first, first, BLOCK);
        double floors[BLOCK];
        for (int at = 0; at < BLOCK; at++) floors[at] = 1e-11 * fabs(AT(block, at, at));
        add_crossed(block, -1, above, above);
        for (int row = 0; row < BLOCK; row++) {
            if (!(AT(block, row, row) > floors[row])) return false;
            double inverse = 1 / sqrt(AT(block, row, row));
            for (int at = 0; at < BLOCK; at++) AT(block, row, at) *= inverse;
            for (int below = row + 1; below < BLOCK; below++)
                add_scaled(&AT(block, below, 0), -AT(block, row, below), &AT(block, row, 0), BLOCK);
            AT(block, row, row) = inverse;
        }
        int next = first + BLOCK;
        substitute(matrix, part(matrix, 0, next, matrix.rows, matrix.columns - next), first, 0);
    }
    return true;
}

/* x = matrix^-1 * x, given the matrix's factor. */
static void solve(Matrix factor, double *x, int count) {
    for (int at = 0; at < count; at++) {
        x[at] *= AT(factor, at, at);
        add_scaled(x + at + 1, -x[at], &AT(factor, at, at + 1), count - at - 1);
    }
    for (int at = count - 1; at >= 0; at--)
        x[at] = (x[at] - dot(&AT(factor, at, at + 1), x + at + 1, count - at - 1)) *
                AT(factor, at, at);
}

/* Replace the upper triangle by that of the inverse. */
static bool invert(Matrix matrix, int count) {
    if (!factorise(matrix, count)) return false;
    int size = matrix.rows;
    Matrix root = zeros(size, size); /* U^-T, which is a lower triangle */
    for (int at = 0; at < size; at++) AT(root, at, at) = 1;
    for (int column = 0; column < size; column += 2 * BLOCK)
        for (int first = column; first < size; first += BLOCK)
            substitute(matrix, part(root, 0, column, size, least(2 * BLOCK, size - column)), first,
                       column);
    memset(matrix.values, 0, size * matrix.stride * sizeof(double));
    for (int column = 0; column < size; column += 2 * BLOCK) {
        int width = least(2 * BLOCK, size - column), depth = size - column;
        add_crossed(part(matrix, 0, column, column + width, width), 1, part(root, column, 0, 0, 0),
                    part(root, column, column, depth, width));
    }
    return true;
}
