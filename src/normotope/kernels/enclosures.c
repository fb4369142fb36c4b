/* Bounds on products of matrices, for arithmetic/rounding.py and proof/. The guarantee rests on
   this file, and on `strided_product` giving each entry as a sum of products, in some order. */

#include "intervals.h"
#include "matrices.h"

/* The middles and radii of some intervals. Returns whether any radius may not be zero. */
static int centred(Out middles, Out radii, In lower, In upper, Size count) {
    if (lower == upper) {
        copy(middles, lower, count);
        fill(radii, 0.0, count);
        return 0;
    }
    SIMD EACH(i, count) {
        Interval entry = {lower[i], upper[i]};
        middles[i] = middle(entry);
        radii[i] = radius(entry);
    }
    return 1;
}

/* See `matmul` in arithmetic/rounding.py. An exact factor is given as its own two bounds. */
KERNEL(enclose_product, "(m,k),(m,k),(k,n),(k,n)->(m,n),(m,n)",
       In a_lower, a_upper, b_lower, b_upper; Out lower, upper; Size m, k, n;) {
    Size m = k->m, terms = k->k, n = k->n;
    Out a = room(k->call, 3 * (m + n) * terms + 3 * m * n);
    Out a_size = a + m * terms, a_radius = a_size + m * terms;
    Out b = a_radius + m * terms, b_size = b + terms * n, spread = b_size + terms * n;
    Out value = spread + terms * n, error = value + m * n, more = error + m * n;
    Out lower = k->lower, upper = k->upper;
    double rounding = (terms + 1) * EPS, operations = terms + 8;
    int wide = centred(a, a_radius, k->a_lower, k->a_upper, m * terms);
    centred(b, spread, k->b_lower, k->b_upper, terms * n);
    SIMD EACH(i, m * terms) a_size[i] = fabs(a[i]);
    SIMD EACH(i, terms * n) {
        b_size[i] = fabs(b[i]) + spread[i];
        spread[i] += rounding * fabs(b[i]);
    }
    strided_product(value, a, terms, 1, b, m, terms, n);
    strided_product(error, a_size, terms, 1, spread, m, terms, n);
    if (wide) strided_product(more, a_radius, terms, 1, b_size, m, terms, n);
    EACH(i, m) {
        /* This covers underflow in `spread`, which a may magnify. */
        double lost = 1e-300 * sum(a_size + i * terms, terms);
        EACH(j, n) more[i * n + j] = wide ? more[i * n + j] + lost : lost;
    }
    SIMD EACH(i, m * n) {
        /* A partial sum may overflow though the whole does not. The bounds are then NaN. */
        double bound = above(error[i] + more[i], operations) + 0 * value[i];
        Interval result = plus(point(value[i]), (Interval){-bound, bound});
        lower[i] = result.lower;
        upper[i] = result.upper;
    }
}

/* See `ellipsoid_around` in proof/hulls.py. Column j is in the group `groups[j]`. */
KERNEL(ellipsoid_around, "(n,c),i(c),(g)->(n,n)",
       In generators; Index groups; In shares; Out matrix; Size n, c, g;) {
    Size n = k->n, c = k->c;
    Out inverse = room(k->call, k->g + c * n + n * n), weighted = inverse + k->g,
        gram = weighted + c * n;
    double largest = 0;
    EACH(g, k->g) largest = greater(largest, k->shares[g]);
    SIMD EACH(g, k->g) inverse[g] = greater(k->shares[g], 1e-12 * largest) + TINY;
    double total = sum(inverse, k->g);
    SIMD EACH(g, k->g) inverse[g] = above(total / inverse[g], MANY);
    EACH(j, c) {
        double weight = 0 <= k->groups[j] && k->groups[j] < k->g ? inverse[k->groups[j]] : NAN;
        EACH(i, n) weighted[j * n + i] = k->generators[i * c + j] * weight;
    }
    strided_product(gram, k->generators, c, 1, weighted, n, c, n);
    EACH(i, n)
        EACH(j, n) k->matrix[i * n + j] = (gram[i * n + j] + gram[j * n + i]) / 2;
    /* Entry (i, j) is off by at most a small multiple of √(N_ii N_jj); the diagonal pays for it. */
    EACH(i, n) k->matrix[i * n + i] += 2 * n * (c + 4) * EPS * gram[i * n + i] + TINY;
}

/* See `bound_frame` in proof/linearisation.py. */
KERNEL(bound_frame, "(t,n,n),(t,n,n)->(n,n),(n,n),(n,n)",
       In frame, series; Out turn, mean_turn, leak; Size t, n;) {
    Size terms = k->t, n = k->n, nn = n * n, wide = terms * n;
    Out residual = room(k->call, (4 * terms + 3) * nn), beside = residual + 2 * terms * nn,
        part = beside + terms * nn;
    Out frame_size = part + terms * nn, series_size = frame_size + nn, magnitude = series_size + nn;
    fill(residual, 0.0, 2 * terms * nn);
    fill(frame_size, 0.0, 2 * nn);
    fill(k->turn, 0.0, nn);
    fill(k->mean_turn, 0.0, nn);
    /* The terms of A, and of the residual, lie side by side. */
    EACH(p, terms)
        EACH(i, n) copy(beside + i * wide + p * n, k->series + p * nn + i * n, n);
    EACH(p, terms) {
        In term = k->frame + p * nn;
        strided_product(part, term, n, 1, beside, n, n, wide);
        EACH(i, n) SIMD EACH(j, wide) residual[i * 2 * wide + p * n + j] += part[i * wide + j];
        EACH(i, nn) {
            frame_size[i] += fabs(term[i]);
            series_size[i] += fabs(k->series[p * nn + i]);
        }
        if (!p) continue;
        EACH(i, n)
            EACH(j, n) residual[i * 2 * wide + (p - 1) * n + j] += 2 * p * term[i * n + j];
        EACH(i, nn) {
            k->turn[i] += fabs(term[i]);
            k->mean_turn[i] += fabs(term[i]) / (p + 1);
        }
    }
    product(magnitude, frame_size, series_size, n);
    EACH(i, n)
        EACH(j, n) {
            Size at = i * n + j;
            double total = 0;
            EACH(p, 2 * terms - 1) total += fabs(residual[i * 2 * wide + p * n + j]);
            k->turn[at] = above(k->turn[at], MANY);
            k->mean_turn[at] = above(k->mean_turn[at], MANY);
            k->leak[at] = above(
                total + (terms + n + 4) * EPS * (magnitude[at] + 2 * terms * k->turn[at]), MANY);
        }
}
