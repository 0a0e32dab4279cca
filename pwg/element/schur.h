/* Two kinds of Schur complement. Each takes one pass, as separate steps would be memory-bound. */
#include "dense.h"

/* Factorises a = L Lᵀ in place. L's diagonal is stored as its reciprocals. */
INLINE void cholesky(lanes *a, ptrdiff_t size) {
    for (ptrdiff_t j = 0; j < size; j++) {
        const lanes *top = a + j * size;
        for (ptrdiff_t i = j; i < size; i++) {
            lanes sum = a[i * size + j];
            for (ptrdiff_t k = 0; k < j; k++) sum -= a[i * size + k] * top[k];
            if (i > j) sum *= top[j];
            else for (int lane = 0; lane < LANES; lane++) sum[lane] = 1 / sqrt(sum[lane]);
            a[i * size + j] = sum;
        }
    }
}

/* Multiplies `count` vectors, which lie end to end, by L⁻¹ in place. */
INLINE void forward(const lanes *factor, lanes *vectors, ptrdiff_t size, const int count) {
    lanes sums[PANEL];
    for (ptrdiff_t i = 0; i < size; i++) {
        for (int w = 0; w < count; w++) sums[w] = vectors[w * size + i];
        for (ptrdiff_t k = 0; k < i; k++)
            for (int w = 0; w < count; w++) sums[w] -= factor[i * size + k] * vectors[w * size + k];
        for (int w = 0; w < count; w++) vectors[w * size + i] = sums[w] * factor[i * size + i];
    }
}

/* Computes out[i, j] = v[i]·(matrix⁻¹ v[j]), summed over the vectors that make up each row of v. */
FOR_EACH_CPU static int inverse_form_stacks(Stack out, Stack matrix, Stack v, ptrdiff_t cells) {
    const ptrdiff_t size = matrix.rows, vectors = v.rows * v.columns / size;
    lanes *matrices = allocate(GROUPS * (span(matrix) + span(v) + span(out)));
    if (!matrices) return -1;
    lanes *rows = matrices + GROUPS * span(matrix), *forms = rows + GROUPS * span(v);
    for (ptrdiff_t first = 0; first < cells; first += CHUNK) {
        const ptrdiff_t count = least(cells - first, CHUNK);
        pack(matrices, matrix, first, count);
        pack(rows, v, first, count);
        for (int g = 0; g * LANES < count; g++) {
            lanes *factor = matrices + g * span(matrix), *own = rows + g * span(v);
            cholesky(factor, size);
            ptrdiff_t j = 0;
            for (; j + 8 <= vectors; j += 8) forward(factor, own + j * size, size, 8);
            for (; j < vectors; j++) forward(factor, own + j * size, size, 1);
            multiply(forms + g * span(out), own, own, v.rows, v.rows, v.columns, 1);
        }
        unpack(out, forms, first, count);
    }
    free(matrices);
    return 0;
}

INLINE Stack block(Stack whole, ptrdiff_t row, ptrdiff_t column, ptrdiff_t rows, ptrdiff_t columns) {
    whole.data += row * whole.row_stride + column * whole.column_stride;
    whole.rows = rows, whole.columns = columns;
    return whole;
}

/* Turns [[A, B], [C, D]] into [[A, A⁻¹ B], [C, D - C A⁻¹ B]], and writes A⁻¹ to `inverse`. */
FOR_EACH_CPU static int eliminate_stacks(Stack full, Stack inverse, ptrdiff_t cells) {
    const ptrdiff_t size = inverse.rows, rest = full.rows - size, both = full.rows;
    const Stack a = block(full, 0, 0, size, size), b = block(full, 0, size, size, rest);
    const Stack c = block(full, size, 0, rest, size), d = block(full, size, size, rest, rest);
    lanes *as = allocate(GROUPS * (span(a) + span(b) + span(c) + span(d))
                         + size * (both + rest + PANEL) + rest * rest);
    if (!as) return -1;
    lanes *bs = as + GROUPS * span(a), *cs = bs + GROUPS * span(b), *ds = cs + GROUPS * span(c);
    lanes *right = ds + GROUPS * span(d), *turned = right + size * both;
    lanes *product = turned + size * rest, *panel = product + rest * rest;
    for (ptrdiff_t first = 0; first < cells; first += CHUNK) {
        const ptrdiff_t count = least(cells - first, CHUNK);
        pack(as, a, first, count), pack(bs, b, first, count);
        pack(cs, c, first, count), pack(ds, d, first, count);
        for (int g = 0; g * LANES < count; g++) {
            lanes *own_a = as + g * span(a), *own_b = bs + g * span(b);
            for (ptrdiff_t i = 0; i < size; i++) {
                for (ptrdiff_t j = 0; j < size; j++) right[i * both + j] = (lanes){0} + (double)(i == j);
                memcpy(right + i * both + size, own_b + i * rest, rest * sizeof(lanes));
            }
            solve_group(own_a, right, size, both, panel);
            for (ptrdiff_t i = 0; i < size; i++) {
                memcpy(own_a + i * size, right + i * both, size * sizeof(lanes));
                for (ptrdiff_t j = 0; j < rest; j++)
                    turned[j * size + i] = own_b[i * rest + j] = right[i * both + size + j];
            }
            multiply(product, cs + g * span(c), turned, rest, rest, size, 0);
            for (ptrdiff_t n = 0; n < rest * rest; n++) ds[g * span(d) + n] -= product[n];
        }
        unpack(inverse, as, first, count), unpack(b, bs, first, count), unpack(d, ds, first, count);
    }
    free(as);
    return 0;
}
