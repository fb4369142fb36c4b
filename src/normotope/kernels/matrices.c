/* Products, inverses and spectral radii, for the search. */

#include "matrices.h"

/* `rows` rows and `fours` times four columns of a product, which stay in registers. */
static inline __attribute__((always_inline)) void tile(Out c, In a, Size down, Size across, In b,
                                                       Size k, Size n, int rows, int fours) {
    Four sums[4][2] = {{{0}}};
    EACH(p, k) EACH(i, rows) {
        double entry = a[i * down + p * across];
        Four factor = {entry, entry, entry, entry};
        EACH(j, fours) sums[i][j] = multiply_add(factor, *(Four *)(b + p * n + 4 * j), sums[i][j]);
    }
    EACH(i, rows) EACH(j, fours) *(Four *)(c + i * n + 4 * j) = sums[i][j];
}

/* The last tile overlaps the one before it, and writes the same numbers again. */
static inline __attribute__((always_inline)) void tiles(Out c, In a, Size down, Size across, In b,
                                                        Size m, Size k, Size n, int rows, int fours) {
    for (Size column = 0; column < n; column += 4 * fours) {
        Size j = column + 4 * fours > n ? n - 4 * fours : column;
        for (Size row = 0; row < m; row += rows) {
            Size i = row + rows > m ? m - rows : row;
            tile(c + i * n + j, a + i * down, down, across, b + j, k, n, rows, fours);
        }
    }
}

void strided_product(Out c, In a, Size down, Size across, In b, Size m, Size k, Size n) {
    if (n >= 8 && m >= 4) tiles(c, a, down, across, b, m, k, n, 4, 2);
    else if (n >= 4 && m >= 4) tiles(c, a, down, across, b, m, k, n, 4, 1);
    else if (n >= 4) tiles(c, a, down, across, b, m, k, n, 1, 1);
    else EACH(i, m) EACH(j, n) {
        double total = 0;
        EACH(p, k) total += a[i * down + p * across] * b[p * n + j];
        c[i * n + j] = total;
    }
}

/* Gauss-Jordan elimination, with the largest pivot of each column. */
void invert(Out matrix, Out work, Size n) {
    copy(work, matrix, n * n), fill(matrix, 0.0, n * n);
    EACH(i, n) matrix[i * n + i] = 1.0;
    EACH(p, n) {
        Size best = p;
        for (Size i = p + 1; i < n; i++) if (fabs(work[i * n + p]) > fabs(work[best * n + p])) best = i;
        double scale = 1 / work[best * n + p];
        for (int side = 0; side < 2; side++) EACH(j, n) {
            Out rows = side ? matrix : work;
            double entry = rows[best * n + j];
            rows[best * n + j] = rows[p * n + j], rows[p * n + j] = entry * scale;
        }
        EACH(i, n) {
            double factor = work[i * n + p];
            if (i == p || factor == 0) continue;
            for (Size j = p; j < n; j++) work[i * n + j] -= factor * work[p * n + j];
            EACH(j, n) matrix[i * n + j] -= factor * matrix[p * n + j];
        }
    }
}

/* See `near_inverse` in arithmetic/rounding.py. */
KERNEL(near_inverse, "(n,n)->(n,n)", In matrix; Out inverse; Size n;) {
    Size n = k->n;
    Out power = room(k->call, 2 * n * n), change = power + n * n;
    EACH(i, n) EACH(j, n) {
        power[i * n + j] = (i == j) - k->matrix[i * n + j];
        k->inverse[i * n + j] = (i == j) + power[i * n + j];
    }
    EACH(round, 12) {
        int matters = 0;
        product(change, power, power, n), copy(power, change, n * n);
        product(change, k->inverse, power, n);
        EACH(i, n * n) matters |= fabs(change[i]) > 1e-17 * fabs(k->inverse[i]);
        if (!matters) break;
        EACH(i, n * n) k->inverse[i] += change[i];
    }
}

/* Roughly that of |matrix|, by the power method. An entry that is not finite counts as 0. */
KERNEL(spectral_radius, "(n,n)->()", In matrix; Out radius; Size n;) {
    Size n = k->n;
    Out size = room(k->call, n * (n + 2)), vector = size + n * n, next = vector + n;
    EACH(i, n * n) size[i] = fabs(k->matrix[i]) <= DBL_MAX ? fabs(k->matrix[i]) : 0.0;
    fill(vector, 1.0, n), *k->radius = 1.0;
    EACH(round, 16) {
        double growth = 0;
        apply(next, size, vector, n);
        EACH(i, n) growth = greater(growth, next[i]);
        growth += 1e-300;
        EACH(i, n) vector[i] = next[i] / growth;
        if (round >= 8) *k->radius *= sqrt(sqrt(sqrt(growth)));
    }
}
