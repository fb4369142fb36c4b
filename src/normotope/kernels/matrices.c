/* Products, and guesses at inverses, factors and frames. The proof trusts only `strided_product`.
 */

#include "matrices.h"

/* `rows` rows and `fours` times four columns of a product, which stay in registers. */
static inline __attribute__((always_inline)) void tile(Out c, In a, Size down, Size across, In b,
                                                       Size k, Size n, int rows, int fours) {
    Four sums[4][2] = {{{0}}};
    EACH(p, k)
        EACH(i, rows) {
            double entry = a[i * down + p * across];
            Four factor = {entry, entry, entry, entry};
            EACH(j, fours)
                sums[i][j] = multiply_add(factor, *(Four *)(b + p * n + 4 * j), sums[i][j]);
        }
    EACH(i, rows)
        EACH(j, fours) *(Four *)(c + i * n + 4 * j) = sums[i][j];
}

/* The last tile overlaps the one before it, and writes the same numbers again. */
static inline __attribute__((always_inline)) void
tiles(Out c, In a, Size down, Size across, In b, Size m, Size k, Size n, int rows, int fours) {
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
    else if (n == 1 && across == 1)
        EACH(i, m) c[i] = dot(a + i * down, b, k);
    else
        EACH(i, m)
            EACH(j, n) {
                double total = 0;
                EACH(p, k) total += a[i * down + p * across] * b[p * n + j];
                c[i * n + j] = total;
            }
}

/* Gauss-Jordan elimination, with the largest pivot of each column. */
void invert(Out matrix, Out work, Size n) {
    copy(work, matrix, n * n);
    fill(matrix, 0.0, n * n);
    EACH(i, n) matrix[i * n + i] = 1.0;
    EACH(p, n) {
        Size best = p;
        for (Size i = p + 1; i < n; i++)
            if (fabs(work[i * n + p]) > fabs(work[best * n + p])) best = i;
        double scale = 1 / work[best * n + p];
        for (int side = 0; side < 2; side++)
            EACH(j, n) {
                Out rows = side ? matrix : work;
                double entry = rows[best * n + j];
                rows[best * n + j] = rows[p * n + j];
                rows[p * n + j] = entry * scale;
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
    EACH(i, n)
        EACH(j, n) {
            power[i * n + j] = (i == j) - k->matrix[i * n + j];
            k->inverse[i * n + j] = (i == j) + power[i * n + j];
        }
    EACH(round, 12) {
        int matters = 0;
        product(change, power, power, n);
        copy(power, change, n * n);
        product(change, k->inverse, power, n);
        EACH(i, n * n) matters |= fabs(change[i]) > 1e-17 * fabs(k->inverse[i]);
        if (!matters) break;
        EACH(i, n * n) k->inverse[i] += change[i];
    }
}

/* The lower factor. One that does not exist holds NaN. */
static void factorise(Out factor, In matrix, Size n) {
    fill(factor, 0.0, n * n);
    EACH(j, n) {
        double root = sqrt(matrix[j * n + j] - dot(factor + j * n, factor + j * n, j));
        for (Size i = j; i < n; i++) {
            factor[i * n + j] = (matrix[i * n + j] - dot(factor + i * n, factor + j * n, j)) / root;
        }
    }
}

KERNEL(cholesky, "(n,n)->(n,n)", In matrix; Out factor; Size n;) {
    factorise(k->factor, k->matrix, k->n);
}

/* The series of Θ with 2 Θ' ≈ -Θ A and Θ(0) = I: the paper's adjoint equation. */
KERNEL(moving_frame, "(t,n,n)->(t,n,n)", In series; Out frame; Size t, n;) {
    Size n = k->n, nn = n * n;
    Out part = room(k->call, nn);
    fill(k->frame, 0.0, k->t * nn);
    EACH(i, n) k->frame[i * n + i] = 1.0;
    for (Size power = 1; power < k->t; power++)
        EACH(p, power) {
            double factor = -0.5 / power;
            product(part, k->frame + p * nn, k->series + (power - 1 - p) * nn, n);
            EACH(i, nn) k->frame[power * nn + i] += factor * part[i];
        }
}

/* The Frobenius norm of each group of columns of frame × generators. */
KERNEL(group_lengths, "(n,n),(n,c),i(c)->(g)",
       In frame, generators; Index groups; Out lengths; Size n, c, g;) {
    Out image = room(k->call, (k->n + 1) * k->c), squares = image + k->n * k->c;
    strided_product(image, k->frame, k->n, 1, k->generators, k->n, k->n, k->c);
    fill(squares, 0.0, k->c);
    fill(k->lengths, 0.0, k->g);
    EACH(i, k->n) SIMD EACH(j, k->c) squares[j] += image[i * k->c + j] * image[i * k->c + j];
    EACH(j, k->c) k->lengths[k->groups[j]] += squares[j];
    EACH(g, k->g) k->lengths[g] = sqrt(k->lengths[g]);
}

/* A frame W with W matrix Wᵀ near I. A direction with no extent gets 1e-13 of a variance. */
KERNEL(whitening, "(n,n)->(n,n)", In matrix; Out frame; Size n;) {
    Size n = k->n;
    Out correlation = room(k->call, n * n + n), scale = correlation + n * n;
    EACH(i, n) scale[i] = 1 / sqrt(k->matrix[i * n + i]);
    EACH(i, n)
        EACH(j, n) {
            double entry = k->matrix[i * n + j] * scale[i] * scale[j];
            correlation[i * n + j] = (fabs(entry) <= DBL_MAX ? entry : 0.0) + 1e-13 * (i == j);
        }
    factorise(k->frame, correlation, n);
    invert(k->frame, correlation, n);
    EACH(i, n)
        EACH(j, n) k->frame[i * n + j] *= scale[j];
}

KERNEL(inverse, "(n,n)->(n,n)", In matrix; Out inverse; Size n;) {
    copy(k->inverse, k->matrix, k->n * k->n);
    invert(k->inverse, room(k->call, k->n * k->n), k->n);
}
