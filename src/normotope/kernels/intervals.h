/* Intervals of doubles, rounded outward. A NaN bound says that nothing is known. */
#pragma once

#include "kernel.h"

typedef struct {
    double lower, upper;
} Interval;

/* A normal double times this, rounded, is over half its last place. So adding it moves the double
   to the next or the next but one, several times faster than `nextafter` does. */
#define LAST_PLACE (0.875 * EPS)
#define LEAST 0x1p-1074

static inline Interval outward(double lower, double upper, double relative, double absolute) {
    /* An overflowed bound says only that the value is near or past the largest double. */
    lower = lower > DBL_MAX ? DBL_MAX : lower;
    upper = upper < -DBL_MAX ? -DBL_MAX : upper;
    return (Interval){lower - (fabs(lower) * relative + absolute),
                      upper + (fabs(upper) * relative + absolute)};
}

/* With gradual underflow a sum that comes out as zero or subnormal is exact. */
static inline Interval plus(Interval a, Interval b) {
    return outward(a.lower + b.lower, a.upper + b.upper, LAST_PLACE, 0.0);
}

static inline Interval times(Interval a, Interval b) {
    double p = a.lower * b.lower, q = a.upper * b.upper, r = a.lower * b.upper,
           s = a.upper * b.lower;
    Interval product = outward(lesser(lesser(p, q), lesser(r, s)),
                               greater(greater(p, q), greater(r, s)), LAST_PLACE, LEAST);
    /* A product of non-negative factors stays non-negative, so its square root is defined. */
    double least = lesser(a.lower, b.lower) >= 0 ? 0.0 : -INFINITY;
    return (Interval){product.lower < least ? least : product.lower, product.upper};
}

static inline Interval point(double x) { return (Interval){x, x}; }
static inline double middle(Interval a) { return 0.5 * a.lower + 0.5 * a.upper; }
static inline double magnitude(Interval a) { return greater(fabs(a.lower), fabs(a.upper)); }
static inline double radius(Interval a) { return magnitude(plus(a, point(-middle(a)))); }
