/* Small dense matrices, stored by rows. The proof trusts only the products and sums. */
#pragma once

#include "kernel.h"

/* c = a b, for a of m × k and b of k × n. Entry (i, j) of a is at i * down + j * across. */
void strided_product(Out c, In a, Size down, Size across, In b, Size m, Size k, Size n);

/* Replace a matrix by its inverse. `work` has room for another. */
void invert(Out matrix, Out work, Size n);

/* c = a b, c = aᵀ b and c = aᵀ, for square matrices. */
static inline void product(Out c, In a, In b, Size n) { strided_product(c, a, n, 1, b, n, n, n); }
static inline void crossed(Out c, In a, In b, Size n) { strided_product(c, a, 1, n, b, n, n, n); }
static inline void transposed(Out c, In a, Size n) {
    EACH(i, n)
        EACH(j, n) c[i * n + j] = a[j * n + i];
}

static inline double dot(In a, In b, Size n) {
    Four parts = {0};
    Size i = 0;
    for (; i + 4 <= n; i += 4) parts = multiply_add(*(Four *)(a + i), *(Four *)(b + i), parts);
    double total = i ? (parts[0] + parts[1]) + (parts[2] + parts[3]) : 0.0;
    for (; i < n; i++) total += a[i] * b[i];
    return total;
}

static inline double sum(In a, Size n) {
    Four parts = {0};
    Size i = 0;
    for (; i + 4 <= n; i += 4) parts += *(Four *)(a + i);
    double total = (parts[0] + parts[1]) + (parts[2] + parts[3]);
    for (; i < n; i++) total += a[i];
    return total;
}

/* y = a x, and y += a x. */
static inline void apply(Out y, In a, In x, Size n) {
    EACH(i, n) y[i] = dot(a + i * n, x, n);
}
static inline void add_applied(Out y, In a, In x, Size n) {
    EACH(i, n) y[i] += dot(a + i * n, x, n);
}

static inline void copy(Out to, In from, Size count) { memcpy(to, from, count * sizeof(double)); }
static inline void fill(Out to, double value, Size count) {
    EACH(i, count) to[i] = value;
}

static inline int all_finite(In a, Size count) {
    int finite = 1;
    EACH(i, count) finite &= fabs(a[i]) <= DBL_MAX;
    return finite;
}
