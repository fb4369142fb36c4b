/* The operations of arithmetic/interval.py that round. The guarantee rests on this file. */

#include "intervals.h"

#define FIRST ((Interval){x[0], x[1]})
#define SECOND ((Interval){x[2], x[3]})

static inline void put(double *y, Interval result) { y[0] = result.lower, y[1] = result.upper; }

ELEMENTWISE(interval_sum, "(),(),(),()->(),()", 4, 2) { put(y, plus(FIRST, SECOND)); }

ELEMENTWISE(interval_difference, "(),(),(),()->(),()", 4, 2) {
    put(y, plus(FIRST, (Interval){-x[3], -x[2]}));
}

ELEMENTWISE(interval_product, "(),(),(),()->(),()", 4, 2) { put(y, times(FIRST, SECOND)); }

/* By a relative and an absolute error. */
ELEMENTWISE(interval_widened, "(),(),(),()->(),()", 4, 2) { put(y, outward(x[0], x[1], x[2], x[3])); }

ELEMENTWISE(interval_middle, "(),()->()", 2, 1) { y[0] = middle(FIRST); }

ELEMENTWISE(interval_magnitude, "(),()->()", 2, 1) { y[0] = magnitude(FIRST); }

ELEMENTWISE(interval_radius, "(),()->()", 2, 1) { y[0] = radius(FIRST); }

static Interval multiplied(Interval base, Size count) {
    if (count <= 1) return base;
    Interval half = multiplied(base, count / 2), square = times(half, half);
    return count % 2 ? times(square, base) : square;
}

/* To a whole power of at least 2. It is monotone on `base`, so each end is raised by itself. */
ELEMENTWISE(interval_power, "(),(),()->(),()", 3, 2) {
    Size count = (Size)x[2];
    Interval base = FIRST;
    if (count % 2 == 0) base = (Interval){greater(greater(x[0], -x[1]), 0.0), magnitude(FIRST)};
    y[0] = multiplied(point(base.lower), count).lower;
    y[1] = multiplied(point(base.upper), count).upper;
}
