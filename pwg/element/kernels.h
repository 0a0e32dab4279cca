/* Products and solves of many small matrices, with one matrix in each SIMD lane. */
#include <math.h>
#include <stddef.h>
#include <stdlib.h>
#include <string.h>

/* The choice is made at load time, so a build from a login node suits every compute node. */
#if defined(__x86_64__) && defined(__GLIBC__) && defined(__GNUC__) && !defined(__clang__)
#define FOR_EACH_CPU __attribute__((target_clones("fma", "default")))
#else
#define FOR_EACH_CPU
#endif
#define INLINE static inline __attribute__((always_inline))

enum { LANES = 4, GROUPS = 4, CHUNK = LANES * GROUPS };
typedef double lanes __attribute__((vector_size(LANES * sizeof(double))));

/* An array [row, column, cell]. Strides count doubles; that of the cells is 1, or 0 if shared. */
typedef struct {
    double *data;
    ptrdiff_t rows, columns, row_stride, column_stride, cell_stride;
} Stack;

INLINE lanes *allocate(ptrdiff_t entries) {
    return aligned_alloc(sizeof(lanes), (entries + 1) * GROUPS * sizeof(lanes));
}

/* Copies `count` cells to [row][column][GROUPS]. Spare lanes repeat the first cell. */
INLINE void pack(lanes *to, Stack from, ptrdiff_t first, ptrdiff_t count) {
    for (ptrdiff_t i = 0; i < from.rows; i++)
        for (ptrdiff_t j = 0; j < from.columns; j++, to += GROUPS) {
            const double *entry = from.data + i * from.row_stride + j * from.column_stride
                                  + first * from.cell_stride;
            if (count == CHUNK && from.cell_stride) {
                __builtin_prefetch(entry + CHUNK);
                __builtin_prefetch(entry + CHUNK + CHUNK / 2);
                for (int g = 0; g < GROUPS; g++) memcpy(to + g, entry + g * LANES, sizeof(lanes));
            } else
                for (int c = 0; c < CHUNK; c++)
                    to[c / LANES][c % LANES] = entry[c < count ? c * from.cell_stride : 0];
        }
}

INLINE void unpack(Stack to, const lanes *from, ptrdiff_t first, ptrdiff_t count) {
    for (ptrdiff_t i = 0; i < to.rows; i++)
        for (ptrdiff_t j = 0; j < to.columns; j++, from += GROUPS) {
            double *entry = to.data + i * to.row_stride + j * to.column_stride + first;
            if (count == CHUNK)
                for (int g = 0; g < GROUPS; g++) memcpy(entry + g * LANES, from + g, sizeof(lanes));
            else
                memcpy(entry, from, count * sizeof(double));
        }
}

/* out = a bᵀ for one group of packed cells, in blocks of 2 × `width` that stay in registers. */
INLINE void multiply(lanes *out, const lanes *a, const lanes *b, ptrdiff_t rows, ptrdiff_t columns,
                     ptrdiff_t depth, ptrdiff_t j, const int width) {
    const ptrdiff_t span = depth * GROUPS;
    for (ptrdiff_t i = 0; i < rows; i += 2) {
        const ptrdiff_t next = i + 1 < rows ? i + 1 : i;
        lanes upper[4] = {{0}}, lower[4] = {{0}};
        for (ptrdiff_t q = 0; q < span; q += GROUPS)
            for (int w = 0; w < width; w++) {
                upper[w] += a[i * span + q] * b[(j + w) * span + q];
                lower[w] += a[next * span + q] * b[(j + w) * span + q];
            }
        for (int w = 0; w < width; w++) {
            out[(i * columns + j + w) * GROUPS] = upper[w];
            out[(next * columns + j + w) * GROUPS] = lower[w];
        }
    }
}

/* out[i, j] = Σ_q a[i, q] weight[q] b[j, q]; a weight with no rows is 1. Fails without memory. */
FOR_EACH_CPU static int contract_stacks(Stack out, Stack a, Stack b, Stack weight, ptrdiff_t cells) {
    const ptrdiff_t rows = a.rows, columns = b.rows, depth = a.columns;
    lanes *left = allocate((rows + columns + 1) * depth + rows * columns);
    if (!left) return -1;
    lanes *right = left + rows * depth * GROUPS, *factor = right + columns * depth * GROUPS;
    lanes *product = factor + depth * GROUPS;
    for (ptrdiff_t first = 0; first < cells; first += CHUNK) {
        const ptrdiff_t count = cells - first < CHUNK ? cells - first : CHUNK;
        pack(left, a, first, count);
        if (b.cell_stride || !first) pack(right, b, first, count);
        pack(factor, weight, first, count);
        if (weight.rows)
            for (ptrdiff_t i = 0; i < rows; i++)
                for (ptrdiff_t q = 0; q < depth * GROUPS; q++)
                    left[i * depth * GROUPS + q] *= factor[q];
        for (int g = 0; g * LANES < count; g++) {
            ptrdiff_t j = 0;
            for (; j + 4 <= columns; j += 4)
                multiply(product + g, left + g, right + g, rows, columns, depth, j, 4);
            for (; j + 2 <= columns; j += 2)
                multiply(product + g, left + g, right + g, rows, columns, depth, j, 2);
            if (j < columns) multiply(product + g, left + g, right + g, rows, columns, depth, j, 1);
        }
        unpack(out, product, first, count);
    }
    free(left);
    return 0;
}

INLINE void swap_rows(lanes *matrix, ptrdiff_t columns, ptrdiff_t i, ptrdiff_t j, int cell) {
    lanes *one = matrix + i * columns * GROUPS + cell / LANES;
    lanes *other = matrix + j * columns * GROUPS + cell / LANES;
    for (ptrdiff_t k = 0; k < columns * GROUPS; k += GROUPS) {
        const double kept = one[k][cell % LANES];
        one[k][cell % LANES] = other[k][cell % LANES];
        other[k][cell % LANES] = kept;
    }
}

/* Threshold pivoting: rows are swapped lane by lane, so only where a pivot is small. */
INLINE void pivot(lanes *a, lanes *b, ptrdiff_t size, ptrdiff_t columns, ptrdiff_t k) {
    const lanes *column = a + k * GROUPS;
    const ptrdiff_t down = size * GROUPS;
    for (int g = 0; g < GROUPS; g++) {
        lanes below = {0}, diagonal = column[k * down + g] * column[k * down + g];
        for (ptrdiff_t i = k + 1; i < size; i++) below += column[i * down + g] * column[i * down + g];
        for (int lane = 0; lane < LANES; lane++) {
            if (100 * diagonal[lane] >= below[lane]) continue;
            ptrdiff_t best = k;
            for (ptrdiff_t i = k + 1; i < size; i++)
                if (fabs(column[i * down + g][lane]) > fabs(column[best * down + g][lane])) best = i;
            swap_rows(a, size, k, best, g * LANES + lane);
            swap_rows(b, columns, k, best, g * LANES + lane);
        }
    }
}

INLINE void subtract_row(lanes *restrict to, const lanes *restrict from, const lanes *multiplier,
                         ptrdiff_t length) {
    lanes factor[GROUPS];
    for (int g = 0; g < GROUPS; g++) factor[g] = multiplier[g];
    for (ptrdiff_t j = 0; j < length * GROUPS; j += GROUPS)
        for (int g = 0; g < GROUPS; g++) to[j + g] -= factor[g] * from[j + g];
}

/* out = matrix⁻¹ right, by Gaussian elimination. A singular matrix gives inf or NaN. */
FOR_EACH_CPU static int solve_stacks(Stack out, Stack matrix, Stack right, ptrdiff_t cells) {
    const ptrdiff_t size = matrix.rows, columns = right.columns, wide = columns * GROUPS;
    lanes *a = allocate(size * (size + columns));
    if (!a) return -1;
    lanes *b = a + size * size * GROUPS;
#define A(i, j) (a + ((i) * size + (j)) * GROUPS)
    for (ptrdiff_t first = 0; first < cells; first += CHUNK) {
        const ptrdiff_t count = cells - first < CHUNK ? cells - first : CHUNK;
        pack(a, matrix, first, count);
        pack(b, right, first, count);
        for (ptrdiff_t k = 0; k < size; k++) {
            pivot(a, b, size, columns, k);
            for (int g = 0; g < GROUPS; g++) {
                const lanes inverse = 1 / A(k, k)[g];
                for (ptrdiff_t j = k + 1; j < size; j++) A(k, j)[g] *= inverse;
                for (ptrdiff_t j = 0; j < wide; j += GROUPS) b[k * wide + j + g] *= inverse;
            }
            for (ptrdiff_t i = k + 1; i < size; i++) {
                subtract_row(A(i, k + 1), A(k, k + 1), A(i, k), size - k - 1);
                subtract_row(b + i * wide, b + k * wide, A(i, k), columns);
            }
        }
        for (ptrdiff_t i = size - 2; i >= 0; i--)
            for (ptrdiff_t k = i + 1; k < size; k++)
                subtract_row(b + i * wide, b + k * wide, A(i, k), columns);
        unpack(out, b, first, count);
    }
#undef A
    free(a);
    return 0;
}
