/* Arrays of one small matrix per cell, and their copies with one cell in each SIMD lane. */
#ifndef PWG_LANES_H
#define PWG_LANES_H
#include <stddef.h>
#include <stdlib.h>
#include <string.h>

/* The CPU variant is chosen at load time, so a build from a login node suits every compute node. */
#if defined(__x86_64__) && defined(__GLIBC__) && defined(__GNUC__) && !defined(__clang__)
#define FOR_EACH_CPU __attribute__((target_clones("fma", "default")))
#else
#define FOR_EACH_CPU
#endif
#define INLINE static inline __attribute__((always_inline))

/* A group is LANES cells, which are worked on together and fit in cache. A chunk is GROUPS groups,
 * which are read together so as to use whole cache lines. */
enum { LANES = 4, GROUPS = 4, CHUNK = LANES * GROUPS };
typedef double lanes __attribute__((vector_size(LANES * sizeof(double))));

/* An array [row, column, cell]. Strides count doubles.
 * The cell stride is 1, or 0 if all cells share one matrix. */
typedef struct {
    double *data;
    ptrdiff_t rows, columns, row_stride, column_stride, cell_stride;
} Stack;

/* Returns the number of SIMD vectors set aside for one group's matrices.
 * It is odd, or the groups would compete for the same cache sets. */
INLINE ptrdiff_t span(Stack stack) { return stack.rows * stack.columns | 3; }

INLINE ptrdiff_t least(ptrdiff_t a, ptrdiff_t b) { return a < b ? a : b; }

/* Allocates `count` SIMD vectors that start on a cache line. */
INLINE lanes *allocate(ptrdiff_t count) { return aligned_alloc(64, (count + 2) / 2 * 64); }

/* Copies `count` cells to [group][row][column]. Spare lanes repeat the first cell. */
INLINE void pack(lanes *to, Stack from, ptrdiff_t first, ptrdiff_t count) {
    const ptrdiff_t room = span(from);
    for (ptrdiff_t i = 0; i < from.rows; i++)
        for (ptrdiff_t j = 0; j < from.columns; j++, to++) {
            const double *entry = from.data + i * from.row_stride + j * from.column_stride
                                  + first * from.cell_stride;
            if (count == CHUNK && from.cell_stride) {
                __builtin_prefetch(entry + 8 * from.column_stride);
                __builtin_prefetch(entry + 8 * from.column_stride + CHUNK / 2);
                for (int g = 0; g < GROUPS; g++)
                    memcpy(to + g * room, entry + g * LANES, sizeof(lanes));
            } else
                for (int g = 0; g * LANES < count; g++) {
                    lanes copy;
                    for (int c = g * LANES; c < (g + 1) * LANES; c++)
                        copy[c % LANES] = entry[c < count ? c * from.cell_stride : 0];
                    to[g * room] = copy;
                }
        }
}

/* Copies `count` cells from [group][row][column] back to a stack. */
INLINE void unpack(Stack to, const lanes *from, ptrdiff_t first, ptrdiff_t count) {
    const ptrdiff_t room = span(to);
    for (ptrdiff_t i = 0; i < to.rows; i++)
        for (ptrdiff_t j = 0; j < to.columns; j++, from++) {
            double *entry = to.data + i * to.row_stride + j * to.column_stride + first;
            if (count == CHUNK) {
                __builtin_prefetch(entry + 8 * to.column_stride, 1);
                __builtin_prefetch(entry + 8 * to.column_stride + CHUNK / 2, 1);
                for (int g = 0; g < GROUPS; g++)
                    memcpy(entry + g * LANES, from + g * room, sizeof(lanes));
            } else
                for (int c = 0; c < count; c++) entry[c] = from[c / LANES * room][c % LANES];
        }
}
#endif
