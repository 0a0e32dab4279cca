/* Products and solves of many small matrices.
 * A function that returns int gives 0, or -1 if it cannot allocate memory. */
#ifndef PWG_DENSE_H
#define PWG_DENSE_H
#include <math.h>

#include "lanes.h"

/* The sizes of the blocks, chosen so that their sums stay in the sixteen vector registers. */
enum { TALL = 3, WIDE = 4, PANEL = 12 };

/* Computes the block of out = a bᵀ at (i, j). Past the last row, it repeats that row. */
INLINE void multiply_block(lanes *out, const lanes *a, const lanes *b, ptrdiff_t rows,
                           ptrdiff_t columns, ptrdiff_t depth, ptrdiff_t i, ptrdiff_t j,
                           const int width) {
    const lanes *row[TALL], *column = b + j * depth;
    lanes sums[TALL][WIDE] = {{{0}}};
    for (int h = 0; h < TALL; h++) row[h] = a + least(i + h, rows - 1) * depth;
    for (ptrdiff_t q = 0; q < depth; q++)
        for (int w = 0; w < width; w++)
            for (int h = 0; h < TALL; h++) sums[h][w] += row[h][q] * column[w * depth + q];
    for (int h = 0; h < TALL; h++)
        for (int w = 0; w < width; w++) out[least(i + h, rows - 1) * columns + j + w] = sums[h][w];
}

/* Computes rows `from` to `to` of up to WIDE columns from j on, which stay in the L1 cache. */
INLINE void multiply_panel(lanes *out, const lanes *a, const lanes *b, ptrdiff_t from, ptrdiff_t to,
                           ptrdiff_t columns, ptrdiff_t depth, ptrdiff_t j) {
    for (ptrdiff_t i = from; i < to; i += TALL) switch (least(columns - j, WIDE)) {
            case 1: multiply_block(out, a, b, to, columns, depth, i, j, 1); break;
            case 2: multiply_block(out, a, b, to, columns, depth, i, j, 2); break;
            case 3: multiply_block(out, a, b, to, columns, depth, i, j, 3); break;
            default: multiply_block(out, a, b, to, columns, depth, i, j, WIDE);
        }
}

/* Computes out = a bᵀ. If that is symmetric, the lower triangle is computed and mirrored. */
INLINE void multiply(lanes *out, const lanes *a, const lanes *b, ptrdiff_t rows, ptrdiff_t columns,
                     ptrdiff_t depth, int is_symmetric) {
    for (ptrdiff_t j = 0; j < columns; j += WIDE)
        multiply_panel(out, a, b, is_symmetric ? j : 0, rows, columns, depth, j);
    for (ptrdiff_t i = 0; is_symmetric && i < rows; i++)
        for (ptrdiff_t j = 0; j < i; j++) out[j * rows + i] = out[i * rows + j];
}

/* Computes out[i, j] = Σ_q a[i, q] weight[q] b[j, q]. A weight with no rows stands for 1. */
FOR_EACH_CPU static int contract_stacks(Stack out, Stack a, Stack b, Stack weight, int is_symmetric,
                                        ptrdiff_t cells) {
    const ptrdiff_t rows = a.rows, columns = b.rows, depth = a.columns;
    lanes *lefts = allocate(GROUPS * (span(a) + span(b) + span(weight) + span(out)));
    if (!lefts) return -1;
    lanes *rights = lefts + GROUPS * span(a), *factors = rights + GROUPS * span(b);
    lanes *products = factors + GROUPS * span(weight);
    for (ptrdiff_t first = 0; first < cells; first += CHUNK) {
        const ptrdiff_t count = least(cells - first, CHUNK);
        pack(lefts, a, first, count);
        if (b.cell_stride || !first) pack(rights, b, first, count);
        pack(factors, weight, first, count);
        for (int g = 0; g * LANES < count; g++) {
            lanes *left = lefts + g * span(a), *product = products + g * span(out);
            for (ptrdiff_t i = 0; weight.rows && i < rows; i++)
                for (ptrdiff_t q = 0; q < depth; q++)
                    left[i * depth + q] *= factors[g * span(weight) + q];
            multiply(product, left, rights + g * span(b), rows, columns, depth, is_symmetric);
        }
        unpack(out, products, first, count);
    }
    free(lefts);
    return 0;
}

/* Multiplies `in` by one sparse matrix in compressed rows. Both stacks have a single row. */
FOR_EACH_CPU static int transform_stack(Stack out, const ptrdiff_t *starts, const ptrdiff_t *places,
                                        const double *entries, Stack in, ptrdiff_t cells) {
    const ptrdiff_t room = span(in);
    lanes *vectors = allocate(2 * GROUPS * room);
    if (!vectors) return -1;
    memset(vectors, 0, 2 * GROUPS * room * sizeof(lanes));
    /* Two chunks at a time give enough independent sums to keep the CPU busy. */
    for (ptrdiff_t first = 0; first < cells; first += 2 * CHUNK) {
        const ptrdiff_t count = least(cells - first, 2 * CHUNK);
        pack(vectors, in, first, least(count, CHUNK));
        if (count > CHUNK) pack(vectors + GROUPS * room, in, first + CHUNK, count - CHUNK);
        for (ptrdiff_t row = 0; row < out.columns; row++) {
            lanes sums[2 * GROUPS] = {{0}};
            for (ptrdiff_t n = starts[row]; n < starts[row + 1]; n++)
                for (int g = 0; g < 2 * GROUPS; g++)
                    sums[g] += entries[n] * vectors[g * room + places[n]];
            double *entry = out.data + row * out.column_stride + first;
            for (int g = 0; g < 2 * GROUPS; g++) {
                const lanes sum = sums[g];
                if ((g + 1) * LANES <= count) memcpy(entry + g * LANES, &sum, sizeof(lanes));
                else for (int c = g * LANES; c < count; c++) entry[c] = sum[c % LANES];
            }
        }
    }
    free(vectors);
    return 0;
}

INLINE void swap_rows(lanes *matrix, ptrdiff_t columns, ptrdiff_t i, ptrdiff_t j, int lane) {
    for (ptrdiff_t k = 0; k < columns; k++) {
        const double kept = matrix[i * columns + k][lane];
        matrix[i * columns + k][lane] = matrix[j * columns + k][lane];
        matrix[j * columns + k][lane] = kept;
    }
}

/* Does threshold pivoting in column k. Rows must be swapped lane by lane, which is slow, so they
 * are swapped only if the pivot is below a tenth of the norm of the entries under it. */
INLINE void pivot(lanes *a, lanes *b, ptrdiff_t size, ptrdiff_t columns, ptrdiff_t k) {
    const lanes *column = a + k;
    lanes below = {0}, diagonal = column[k * size] * column[k * size];
    for (ptrdiff_t i = k + 1; i < size; i++) below += column[i * size] * column[i * size];
    for (int lane = 0; lane < LANES; lane++) {
        if (100 * diagonal[lane] >= below[lane]) continue;
        ptrdiff_t best = k;
        for (ptrdiff_t i = k + 1; i < size; i++)
            if (fabs(column[i * size][lane]) > fabs(column[best * size][lane])) best = i;
        swap_rows(a, size, k, best, lane);
        swap_rows(b, columns, k, best, lane);
    }
}

/* Factorises a = L U in place, and swaps the rows of b with those of a.
 * U has a unit diagonal, and L's diagonal is stored as its reciprocals. */
INLINE void factorise(lanes *a, lanes *b, ptrdiff_t size, ptrdiff_t columns) {
    for (ptrdiff_t k = 0; k < size; k++) {
        pivot(a, b, size, columns, k);
        lanes *restrict top = a + k * size;
        top[k] = 1 / top[k];
        for (ptrdiff_t j = k + 1; j < size; j++) top[j] *= top[k];
        for (ptrdiff_t i = k + 1; i < size; i++) {
            lanes *restrict row = a + i * size;
            const lanes factor = row[k];
            for (ptrdiff_t j = k + 1; j < size; j++) row[j] -= factor * top[j];
        }
    }
}

/* Does the forward and the back substitution for `width` columns of b. */
INLINE void substitute(const lanes *a, lanes *b, ptrdiff_t size, ptrdiff_t columns, lanes *panel,
                       const int width) {
    lanes sums[PANEL];
    for (ptrdiff_t i = 0; i < size; i++) {
        for (int w = 0; w < width; w++) sums[w] = b[i * columns + w];
        for (ptrdiff_t k = 0; k < i; k++)
            for (int w = 0; w < width; w++) sums[w] -= a[i * size + k] * panel[k * width + w];
        for (int w = 0; w < width; w++) panel[i * width + w] = sums[w] * a[i * size + i];
    }
    for (ptrdiff_t i = size - 1; i >= 0; i--) {
        for (int w = 0; w < width; w++) sums[w] = panel[i * width + w];
        for (ptrdiff_t k = size - 1; k > i; k--)
            for (int w = 0; w < width; w++) sums[w] -= a[i * size + k] * panel[k * width + w];
        for (int w = 0; w < width; w++) b[i * columns + w] = panel[i * width + w] = sums[w];
    }
}

/* Overwrites b with a⁻¹ b, by Gaussian elimination. A singular matrix gives inf or NaN. */
INLINE void solve_group(lanes *a, lanes *b, ptrdiff_t size, ptrdiff_t columns, lanes *panel) {
    factorise(a, b, size, columns);
    ptrdiff_t j = 0;
    for (; j + PANEL <= columns; j += PANEL) substitute(a, b + j, size, columns, panel, PANEL);
    for (; j + 6 <= columns; j += 6) substitute(a, b + j, size, columns, panel, 6);
    for (; j + 2 <= columns; j += 2) substitute(a, b + j, size, columns, panel, 2);
    if (j < columns) substitute(a, b + j, size, columns, panel, 1);
}

/* Computes out = matrix⁻¹ right. */
FOR_EACH_CPU static int solve_stacks(Stack out, Stack matrix, Stack right, ptrdiff_t cells) {
    const ptrdiff_t size = matrix.rows;
    lanes *matrices = allocate(GROUPS * (span(matrix) + span(right)) + size * PANEL);
    if (!matrices) return -1;
    lanes *rights = matrices + GROUPS * span(matrix), *panel = rights + GROUPS * span(right);
    for (ptrdiff_t first = 0; first < cells; first += CHUNK) {
        const ptrdiff_t count = least(cells - first, CHUNK);
        pack(matrices, matrix, first, count);
        pack(rights, right, first, count);
        for (int g = 0; g * LANES < count; g++)
            solve_group(matrices + g * span(matrix), rights + g * span(right), size, right.columns,
                        panel);
        unpack(out, rights, first, count);
    }
    free(matrices);
    return 0;
}
#endif
