/* Products and bounds of truncated polynomials. The guarantee rests on this file. */

#include "intervals.h"
#include "lanes.h"

KERNEL(series_product, "(m,l),(m,l)," PRODUCTS "->(m,l)",
       In a, b; Products table; Out product; Size m, l, q;) {
    Row *a = rows(k->call, k->m), *b = rows(k->call, k->m), *c = rows(k->call, k->m);
    BLOCKS(first, count, k->l) {
        load(a, k->a, k->m, k->l, first, count), load(b, k->b, k->m, k->l, first, count);
        EACH(t, k->m) convolve(c[k->table.targets[t]], a, b, &k->table, t);
        store(k->product, c, k->m, k->l, first, count);
    }
}

KERNEL(series_quotient, "(m,l),(m,l)," PRODUCTS "->(m,l)",
       In a, b; Products table; Out quotient; Size m, l, q;) {
    Row *a = rows(k->call, k->m), *b = rows(k->call, k->m), *c = rows(k->call, k->m);
    BLOCKS(first, count, k->l) {
        load(a, k->a, k->m, k->l, first, count), load(b, k->b, k->m, k->l, first, count);
        divide(c, a, b, &k->table, k->m);
        store(k->quotient, c, k->m, k->l, first, count);
    }
}

KERNEL(series_root, "(m,l)," PRODUCTS "->(m,l)", In a; Products table; Out root; Size m, l, q;) {
    Row *a = rows(k->call, k->m), *c = rows(k->call, k->m);
    BLOCKS(first, count, k->l) {
        load(a, k->a, k->m, k->l, first, count);
        take_root(c, a, &k->table, k->m);
        store(k->root, c, k->m, k->l, first, count);
    }
}

/* Classes and groups are runs of monomials, and no group lies across two classes. */
typedef struct {
    Index class_ends, group_ends, even, ball_order;
    In weights;
} Shape;
#define SHAPE "i(c),i(g),i(m),i(),(m)"

/* A bound on the absolute value of each class's terms. Within a ball, by Hölder's inequality. */
static void size_classes(Row *sizes, Row *a, const Shape *shape, Size size, Size classes) {
    Size m = 0, group = 0;
    EACH(c, classes) {
        Row total = {0};
        if (!*shape->ball_order) for (; m < shape->class_ends[c]; m++) LANES(j) total[j] += fabs(a[m][j]);
        for (; m < shape->class_ends[c]; group++) {
            Row part = {0};
            for (; m < shape->group_ends[group]; m++) {
                Row term;
                LANES(j) term[j] = fabs(a[m][j]) / shape->weights[m];
                if (*shape->ball_order == 1) LANES(j) part[j] = greater(part[j], term[j]);
                else LANES(j) part[j] += term[j] * term[j];
            }
            /* The constant covers squares that underflow. */
            if (*shape->ball_order == 1) LANES(j) total[j] += above(part[j], 32);
            else LANES(j) total[j] += above(sqrt(part[j]) + 1e-150, size + 32);
        }
        LANES(j) sizes[c][j] = above(total[j], size);
    }
}

static void sum_sizes(double *mass, Row *a, Size size) {
    Row total = {0};
    EACH(m, size) LANES(j) total[j] += fabs(a[m][j]);
    memcpy(mass, total, sizeof(Row));
}

KERNEL(class_sizes, "(m,l)," SHAPE "->(c,l)", In a; Shape shape; Out sizes; Size m, l, c, g;) {
    Row *a = rows(k->call, k->m), *sizes = rows(k->call, k->c);
    BLOCKS(first, count, k->l) {
        load(a, k->a, k->m, k->l, first, count);
        size_classes(sizes, a, &k->shape, k->m, k->c);
        store(k->sizes, sizes, k->c, k->l, first, count);
    }
}

/* An enclosure of the values, and the sum of the coefficients' sizes. An even monomial is never
   negative, so it counts on one side only. */
KERNEL(quick_range, "(m,l)," SHAPE "->(l),(l),(l)",
       In a; Shape shape; Out lower, upper, mass; Size m, l, c, g;) {
    Row *a = rows(k->call, k->m), *sizes = rows(k->call, k->c), mass;
    BLOCKS(first, count, k->l) {
        Row spread = {0}, rising = {0}, falling = {0};
        load(a, k->a, k->m, k->l, first, count);
        size_classes(sizes, a, &k->shape, k->m, k->c), sum_sizes(mass, a, k->m);
        for (Size c = 1; c < k->c; c++) LANES(j) spread[j] += sizes[c][j];
        EACH(m, k->m) if (k->shape.even[m]) LANES(j) {
            rising[j] += greater(a[m][j], 0.0), falling[j] += lesser(a[m][j], 0.0);
        }
        EACH(j, count) {
            double slack = 4 * (k->m + 4) * EPS * spread[j];
            Interval around = {-(spread[j] - rising[j] + slack), spread[j] + falling[j] + slack};
            Interval range = plus(around, point(a[0][j]));
            k->lower[first + j] = range.lower, k->upper[first + j] = range.upper;
            k->mass[first + j] = mass[j];
        }
    }
}

/* The product of two Taylor models: its coefficients, error and mass. `dropped` is 1 for the pairs
   of classes whose product is outside the basis, and `longest` is the most terms in any sum. */
KERNEL(model_product, "(m,l),(l),(l),(m,l),(l),(l)," PRODUCTS "," SHAPE ",(c,c),()->(m,l),(l),(l)",
       In a, a_error, a_mass, b, b_error, b_mass; Products table; Shape shape; In dropped, longest;
       Out product, error, mass; Size m, l, q, c, g;) {
    Row *a = rows(k->call, k->m), *b = rows(k->call, k->m), *c = rows(k->call, k->m);
    Row *left = rows(k->call, k->c), *right = rows(k->call, k->c), mass;
    if (k->a == k->b) b = a, right = left;
    BLOCKS(first, count, k->l) {
        load(a, k->a, k->m, k->l, first, count), size_classes(left, a, &k->shape, k->m, k->c);
        if (b != a) load(b, k->b, k->m, k->l, first, count), size_classes(right, b, &k->shape, k->m, k->c);
        EACH(t, k->m) convolve(c[k->table.targets[t]], a, b, &k->table, t);
        store(k->product, c, k->m, k->l, first, count), sum_sizes(mass, c, k->m);

        Row truncation = {0}, all_left = {0}, all_right = {0};
        EACH(p, k->c) {
            Row partners = {0};
            EACH(q, k->c) LANES(j) partners[j] += k->dropped[p * k->c + q] * right[q][j];
            LANES(j) truncation[j] += left[p][j] * partners[j];
            LANES(j) all_left[j] += left[p][j], all_right[j] += right[p][j];
        }
        EACH(j, count) {
            Size l = first + j;
            double carried = all_left[j] * k->b_error[l] + (all_right[j] + k->b_error[l]) * k->a_error[l];
            double rounding = 4 * *k->longest * EPS * (k->a_mass[l] * k->b_mass[l]);
            k->error[l] = above(truncation[j] + carried + rounding, MANY), k->mass[l] = mass[j];
        }
    }
}

/* The bounds of `tight_range` in proof/ranges.py, for polynomials on the unit box. Monomials 1 to v
   are the variables. Row h of `factors` lists those of the h-th further one, with repeats, and
   then -1. `variables` only gives their number. */
KERNEL(vertex_range, "(m,l),i(h,d),i(m),i(v)->(l),(l)",
       In a; Index factors, even, variables; Out lower, upper; Size m, l, h, d, v;) {
    Row *a = rows(k->call, k->m), *aligned = rows(k->call, k->h), *higher = a + 1 + k->v;
    Row *signs = rows(k->call, k->v), *slopes = rows(k->call, k->v), *afforded = rows(k->call, k->v);
    BLOCKS(first, count, k->l) {
        Row peak, mass;
        load(a, k->a, k->m, k->l, first, count);
        sum_sizes(peak, a + 1, k->v), sum_sizes(mass, a + 1, k->m - 1);
        /* A term that is only rounding has another sign on another machine. It counts by its size. */
        EACH(v, k->v) LANES(j) slopes[v][j] = fabs(a[1 + v][j]) > 1e-8 * peak[j] ? a[1 + v][j] : 0.0;
        for (int side = -1; side <= 1; side += 2) {
            EACH(v, k->v) LANES(j) signs[v][j] = side * slopes[v][j] < 0 ? -1.0 : 1.0, afforded[v][j] = 0.0;
            EACH(h, k->h) {
                Index factors = k->factors + h * k->d;
                Row term;
                LANES(j) term[j] = side * higher[h][j];
                for (Size d = 0; d < k->d && factors[d] >= 0; d++) LANES(j) term[j] *= signs[factors[d]][j];
                LANES(j) aligned[h][j] = term[j], term[j] = greater(-term[j], 0.0);
                for (Size d = 0; d < k->d && factors[d] >= 0; d++) LANES(j) afforded[factors[d]][j] += term[j];
            }
            EACH(v, k->v) LANES(j) afforded[v][j] = lesser(fabs(slopes[v][j]) / above(afforded[v][j], MANY), 1.0);
            Row total = {0};
            EACH(h, k->h) {
                Index factors = k->factors + h * k->d;
                double odd = !k->even[1 + k->v + h];
                Row paid;
                LANES(j) paid[j] = 1.0;
                for (Size d = 0; d < k->d && factors[d] >= 0; d++) LANES(j) paid[j] = lesser(paid[j], afforded[factors[d]][j]);
                LANES(j) {
                    double opposed = greater(-aligned[h][j], 0.0);
                    total[j] += greater(aligned[h][j], 0.0) + opposed * ((1 - paid[j]) * odd - paid[j]);
                }
            }
            EACH(j, count) {
                double rounding = above(2 * (k->m + 8) * EPS * mass[j], MANY);
                Interval top = plus(plus(point(peak[j] + total[j]), point(rounding)), point(side * a[0][j]));
                (side < 0 ? k->lower : k->upper)[first + j] = side * top.upper;
            }
        }
    }
}
