/* Legendre series in two variables, at points that differ from cell to cell.
 *
 * The functions are scaled and ordered as in legendre.py. Their table never leaves the cache.
 */
#include "dense.h"

/* Returns the index of the basis function that has these degrees in the two coordinates. */
INLINE ptrdiff_t place_of(ptrdiff_t first, ptrdiff_t second) {
    return (first + second) * (first + second + 1) / 2 + second;
}

/* Fills lines[n][point] with the Legendre polynomials up to `degree` at the points t. */
INLINE void tabulate(lanes *restrict lines, const lanes *restrict t, ptrdiff_t points, int degree) {
    double before = 0;
    for (ptrdiff_t q = 0; q < points; q++) lines[q] = (lanes){0} + 1;
    for (int n = 1; n <= degree; n++) {
        const double step = sqrt(4.0 * n * n - 1) / n, back = before * step;
        const lanes *last = lines + (n - 1) * points, *second_last = n > 1 ? last - points : last;
        for (ptrdiff_t q = 0; q < points; q++)
            lines[n * points + q] = step * t[q] * last[q] - back * second_last[q];
        before = 1 / step;
    }
}

/* Computes the moments out[i] = Σ_q in[q] φ_i(q), for basis functions φ_i and points q. */
INLINE void sum_points(lanes *out, const lanes *in, const lanes *firsts, const lanes *seconds,
                       ptrdiff_t points, int degree, lanes *scratch) {
    const ptrdiff_t size = degree + 1;
    lanes *square = scratch + size * points;
    for (ptrdiff_t a = 0; a < size; a++)
        for (ptrdiff_t q = 0; q < points; q++) scratch[a * points + q] = in[q] * firsts[a * points + q];
    for (ptrdiff_t b = 0; b < size; b += WIDE)
        multiply_panel(square, scratch, seconds, 0, size - b, size, points, b);
    for (ptrdiff_t a = 0; a < size; a++)
        for (ptrdiff_t b = 0; a + b < size; b++) out[place_of(a, b)] = square[a * size + b];
}

/* Computes the values out[q] = Σ_i in[i] φ_i(q) at `width` points q. */
INLINE void sum_functions(lanes *out, const lanes *in, const lanes *firsts, const lanes *seconds,
                          ptrdiff_t points, int degree, const int width) {
    lanes sums[WIDE] = {{0}};
    for (int b = degree; b >= 0; b--) {
        lanes line[WIDE] = {{0}};
        for (int a = degree - b; a >= 0; a--)
            for (int w = 0; w < width; w++) line[w] += in[place_of(a, b)] * firsts[a * points + w];
        for (int w = 0; w < width; w++) sums[w] += line[w] * seconds[b * points + w];
    }
    for (int w = 0; w < width; w++) out[w] = sums[w];
}

/* Evaluates each row of `in` as a series at `coordinates`.
 * With `wants_moments`, each row holds values at those points, and their moments are computed. */
FOR_EACH_CPU static int sum_series(Stack out, Stack in, Stack coordinates, int degree,
                                   int wants_moments, ptrdiff_t cells) {
    const ptrdiff_t points = coordinates.columns, table = (degree + 1) * points;
    lanes *given = allocate(GROUPS * (span(in) + span(coordinates) + span(out)) + 3 * table
                            + (degree + 1) * (degree + 1));
    if (!given) return -1;
    lanes *places = given + GROUPS * span(in), *found = places + GROUPS * span(coordinates);
    lanes *firsts = found + GROUPS * span(out), *seconds = firsts + table;
    for (ptrdiff_t first = 0; first < cells; first += CHUNK) {
        const ptrdiff_t count = least(cells - first, CHUNK);
        pack(given, in, first, count);
        pack(places, coordinates, first, count);
        for (int g = 0; g * LANES < count; g++) {
            tabulate(firsts, places + g * span(coordinates), points, degree);
            tabulate(seconds, places + g * span(coordinates) + points, points, degree);
            for (ptrdiff_t row = 0; row < in.rows; row++) {
                const lanes *from = given + g * span(in) + row * in.columns;
                lanes *to = found + g * span(out) + row * out.columns;
                if (wants_moments) {
                    sum_points(to, from, firsts, seconds, points, degree, seconds + table);
                    continue;
                }
                ptrdiff_t q = 0;
                for (; q + WIDE <= points; q += WIDE)
                    sum_functions(to + q, from, firsts + q, seconds + q, points, degree, WIDE);
                for (; q < points; q++)
                    sum_functions(to + q, from, firsts + q, seconds + q, points, degree, 1);
            }
        }
        unpack(out, found, first, count);
    }
    free(given);
    return 0;
}
