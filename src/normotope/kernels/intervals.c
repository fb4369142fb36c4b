/* The operations of arithmetic/interval.py that round. The guarantee rests on this file. */

#include "intervals.h"

#define FIRST ((Interval){a, b})
#define SECOND ((Interval){c, d})

TO_INTERVAL(interval_sum, "(),(),(),()->(),()", 4, plus(FIRST, SECOND))
TO_INTERVAL(interval_difference, "(),(),(),()->(),()", 4, plus(FIRST, (Interval){-d, -c}))
TO_INTERVAL(interval_product, "(),(),(),()->(),()", 4, times(FIRST, SECOND))
/* By a relative and an absolute error. */
TO_INTERVAL(interval_widened, "(),(),(),()->(),()", 4, outward(a, b, c, d))
TO_NUMBER(interval_middle, "(),()->()", 2, middle(FIRST))
TO_NUMBER(interval_magnitude, "(),()->()", 2, magnitude(FIRST))
TO_NUMBER(interval_radius, "(),()->()", 2, radius(FIRST))
TO_NUMBER(rounded_above, "(),()->()", 2, above(a, b))

static inline Interval absolute(Interval a) {
    return (Interval){greater(greater(a.lower, -a.upper), 0.0), magnitude(a)};
}

TO_INTERVAL(interval_square, "(),()->(),()", 2, times(absolute(FIRST), absolute(FIRST)))
