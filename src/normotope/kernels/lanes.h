/* Truncated polynomials in batches. The guarantee rests on this file.

   Coefficients are (monomials, lanes), and the tables are those of arithmetic/basis.py. Lanes are
   taken a few at a time, copied side by side, and never mix. */
#pragma once

#include "kernel.h"

#define WIDTH 8
#define LANES(j) SIMD EACH(j, WIDTH)
#define BLOCKS(first, count, lanes)                                                                \
    for (Size first = 0, count;                                                                    \
         count = (lanes)-first < WIDTH ? (lanes)-first : WIDTH, first < (lanes); first += WIDTH)

typedef double Row[WIDTH];

static inline Row *rows(Call *call, Size count) { return (Row *)room(call, count * WIDTH); }

/* Places past the last lane repeat the first. */
static inline void load(Row *block, In array, Size size, Size lanes, Size first, Size count) {
    EACH(m, size) {
        In row = array + m * lanes + first;
        if (count == WIDTH) memcpy(block[m], row, sizeof(Row));
        else
            EACH(j, WIDTH) block[m][j] = row[j < count ? j : 0];
        __builtin_prefetch(row + 2 * WIDTH - 1, 0, 2);
    }
}

static inline void store(Out array, Row *block, Size size, Size lanes, Size first, Size count) {
    if (count == WIDTH)
        EACH(m, size) memcpy(array + m * lanes + first, block[m], sizeof(Row));
    else
        EACH(m, size)
            EACH(j, count) array[m * lanes + first + j] = block[m][j];
}

/* Entry t of the table is for the monomial `targets[t]`, and ends at the pair `ends[t]`. */
typedef struct {
    Index targets, ends, pairs;
} Products;
#define PRODUCTS "i(m),i(m),i(q)"

/* One coefficient of a product: a sum of products, in some order. */
static inline void convolve(double *sum, Row *a, Row *b, const Products *table, Size t) {
    Index pair = table->pairs + (t ? 2 * table->ends[t - 1] : 0),
          end = table->pairs + 2 * table->ends[t];
    Four low = {0}, high = {0}, other_low = {0}, other_high = {0};
    for (; pair + 2 < end; pair += 4) {
        const Four *p = (Four *)a[pair[0]], *q = (Four *)b[pair[1]];
        const Four *r = (Four *)a[pair[2]], *s = (Four *)b[pair[3]];
        low = multiply_add(p[0], q[0], low);
        high = multiply_add(p[1], q[1], high);
        other_low = multiply_add(r[0], s[0], other_low);
        other_high = multiply_add(r[1], s[1], other_high);
    }
    if (pair < end) {
        const Four *p = (Four *)a[pair[0]], *q = (Four *)b[pair[1]];
        low = multiply_add(p[0], q[0], low);
        high = multiply_add(p[1], q[1], high);
    }
    ((Four *)sum)[0] = low + other_low;
    ((Four *)sum)[1] = high + other_high;
}

/* The next two are guesses. A monomial's divisors come before it in the table. */
static inline void divide(Row *c, Row *a, Row *b, const Products *table, Size size) {
    Row known;
    memset(c, 0, size * sizeof(Row));
    EACH(t, size) {
        Size m = table->targets[t];
        convolve(known, c, b, table, t);
        LANES(j) c[m][j] = (a[m][j] - known[j]) / b[0][j];
    }
}

static inline void take_root(Row *c, Row *a, const Products *table, Size size) {
    Row known;
    memset(c, 0, size * sizeof(Row));
    LANES(j) c[0][j] = sqrt(a[0][j]);
    for (Size t = 1; t < size; t++) {
        Size m = table->targets[t];
        convolve(known, c, c, table, t);
        LANES(j) c[m][j] = (a[m][j] - known[j]) / (2 * c[0][j]);
    }
}
