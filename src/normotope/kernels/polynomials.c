/* Products and bounds of truncated polynomials. The guarantee rests on this file. */

#include "intervals.h"
#include "lanes.h"

KERNEL(series_product, "(m,l),(m,l)," PRODUCTS "->(m,l)",
       In a, b; Products table; Out product; Size m, l, q;) {
    Row *a = rows(k->call, k->m), *b = rows(k->call, k->m), *c = rows(k->call, k->m);
    BLOCKS(first, count, k->l) {
        load(a, k->a, k->m, k->l, first, count);
        load(b, k->b, k->m, k->l, first, count);
        EACH(t, k->m) convolve(c[k->table.targets[t]], a, b, &k->table, t);
        store(k->product, c, k->m, k->l, first, count);
    }
}

KERNEL(series_quotient, "(m,l),(m,l)," PRODUCTS "->(m,l)",
       In a, b; Products table; Out quotient; Size m, l, q;) {
    Row *a = rows(k->call, k->m), *b = rows(k->call, k->m), *c = rows(k->call, k->m);
    BLOCKS(first, count, k->l) {
        load(a, k->a, k->m, k->l, first, count);
        load(b, k->b, k->m, k->l, first, count);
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
        if (!*shape->ball_order)
            for (; m < shape->class_ends[c]; m++)
                LANES(j) total[j] += fabs(a[m][j]);
        for (; m < shape->class_ends[c]; group++) {
            Row part = {0};
            for (; m < shape->group_ends[group]; m++) {
                Row term;
                LANES(j) term[j] = fabs(a[m][j]) / shape->weights[m];
                if (*shape->ball_order == 1)
                    LANES(j) part[j] = greater(part[j], term[j]);
                else
                    LANES(j) part[j] += term[j] * term[j];
            }
            /* The constant covers squares that underflow. */
            if (*shape->ball_order == 1)
                LANES(j) total[j] += above(part[j], 32);
            else
                LANES(j) total[j] += above(sqrt(part[j]) + 1e-150, size + 32);
        }
        LANES(j) sizes[c][j] = above(total[j], size);
    }
}

static void sum_sizes(double *mass, Row *a, Size size) {
    Row total = {0};
    EACH(m, size)
        LANES(j) total[j] += fabs(a[m][j]);
    memcpy(mass, total, sizeof(Row));
}

/* An infinite one may be a partial sum that overflowed, and so says nothing of the value. */
static inline double constant_term(Row *a, Size j) { return a[0][j] + 0 * a[0][j]; }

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
        size_classes(sizes, a, &k->shape, k->m, k->c);
        sum_sizes(mass, a, k->m);
        for (Size c = 1; c < k->c; c++)
            LANES(j) spread[j] += sizes[c][j];
        EACH(m, k->m)
            if (k->shape.even[m])
                LANES(j) {
                    rising[j] += greater(a[m][j], 0.0);
                    falling[j] += lesser(a[m][j], 0.0);
                }
        EACH(j, count) {
            double slack = 4 * (k->m + 4) * EPS * spread[j];
            Interval around = {-(spread[j] - rising[j] + slack), spread[j] + falling[j] + slack};
            Interval range = plus(around, point(constant_term(a, j)));
            k->lower[first + j] = range.lower;
            k->upper[first + j] = range.upper;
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
    if (k->a == k->b) {
        b = a;
        right = left;
    }
    BLOCKS(first, count, k->l) {
        load(a, k->a, k->m, k->l, first, count);
        size_classes(left, a, &k->shape, k->m, k->c);
        if (b != a) {
            load(b, k->b, k->m, k->l, first, count);
            size_classes(right, b, &k->shape, k->m, k->c);
        }
        EACH(t, k->m) convolve(c[k->table.targets[t]], a, b, &k->table, t);
        store(k->product, c, k->m, k->l, first, count);
        sum_sizes(mass, c, k->m);

        Row truncation = {0}, all_left = {0}, all_right = {0};
        EACH(p, k->c) {
            Row partners = {0};
            EACH(q, k->c)
                LANES(j) partners[j] += k->dropped[p * k->c + q] * right[q][j];
            LANES(j) truncation[j] += left[p][j] * partners[j];
            LANES(j) {
                all_left[j] += left[p][j];
                all_right[j] += right[p][j];
            }
        }
        EACH(j, count) {
            Size l = first + j;
            double carried =
                all_left[j] * k->b_error[l] + (all_right[j] + k->b_error[l]) * k->a_error[l];
            double rounding = 4 * *k->longest * EPS * (k->a_mass[l] * k->b_mass[l]);
            k->error[l] = above(truncation[j] + carried + rounding, MANY);
            k->mass[l] = mass[j];
        }
    }
}

/* Fix τ: monomial i is τ to `powers[i]` times the monomial `places[i]` of the result. Also gives
   the sum of the coefficients' sizes. */
KERNEL(at_time, "(m,l),i(m),i(m),(t)->(s,l),(l)",
       In a; Index places, powers; In values; Out fixed, mass; Size m, l, t, s;) {
    memset(k->fixed, 0, k->s * k->l * sizeof(double));
    memset(k->mass, 0, k->l * sizeof(double));
    EACH(m, k->m) {
        In term = k->a + m * k->l;
        Out target = k->fixed + k->places[m] * k->l, mass = k->mass;
        double factor = k->values[k->powers[m]];
        SIMD EACH(l, k->l) {
            target[l] += factor * term[l];
            mass[l] += fabs(term[l]);
        }
    }
}

/* Monomials 1 to v are the variables. Each later one is the earlier monomial `parents[m]` times the
   variable `factors[m]`, which is named by its monomial. `variables` only gives their number. */
typedef struct {
    Index parents, factors, even, variables;
} Tree;
#define TREE "i(s),i(s),i(s),i(v)"

static inline double positive(double x) { return x > 0 ? x : 0.0; }
static inline double least(double a, double b) { return a < b ? a : b; }

/* The bounds of `tight_range` in proof/ranges.py, on the unit box. A coefficient that is not finite
   reaches them through `mass`. `first` is the first nonlinear monomial, and `work` has 4 `size`
   rows. */
static void at_vertices(Interval *range, Row *a, const Tree *tree, Size size, Size first,
                        Row *work) {
    Row *aligned = work, *owed = aligned + size, *paid = owed + size, *slopes = paid + size,
        *signs = owed, peak, mass;
    sum_sizes(peak, a + 1, first - 1);
    sum_sizes(mass, a + 1, size - 1);
    /* A term that is only rounding has another sign on another machine. It counts by its size. */
    for (Size v = 1; v < first; v++)
        LANES(j) slopes[v][j] = fabs(a[v][j]) > 1e-8 * peak[j] ? a[v][j] : 0.0;
    for (int side = -1; side <= 1; side += 2) {
        /* Each monomial's sign at the vertex where the linear part peaks. */
        for (Size v = 1; v < first; v++)
            LANES(j) signs[v][j] = side * slopes[v][j] < 0 ? -1.0 : 1.0;
        for (Size m = first; m < size; m++) {
            In parent = signs[tree->parents[m]], factor = signs[tree->factors[m]];
            LANES(j) {
                signs[m][j] = parent[j] * factor[j];
                aligned[m][j] = side * signs[m][j] * a[m][j];
            }
        }
        /* A variable owes each opposed term as often as it is a factor of it. */
        memset(owed, 0, size * sizeof(Row));
        for (Size m = size - 1; m >= first; m--) {
            Row own;
            Out parent = owed[tree->parents[m]], factor = owed[tree->factors[m]];
            LANES(j) own[j] = owed[m][j] + positive(-aligned[m][j]);
            LANES(j) parent[j] += own[j];
            LANES(j) factor[j] += own[j];
        }
        for (Size v = 1; v < first; v++)
            LANES(j) paid[v][j] = least(fabs(slopes[v][j]) / above(owed[v][j], MANY), 1.0);
        Row total = {0};
        for (Size m = first; m < size; m++) {
            In parent = paid[tree->parents[m]], factor = paid[tree->factors[m]];
            double odd = !tree->even[m];
            LANES(j) {
                double share = paid[m][j] = least(parent[j], factor[j]);
                total[j] += positive(aligned[m][j]) +
                            positive(-aligned[m][j]) * ((1 - share) * odd - share);
            }
        }
        EACH(j, WIDTH) {
            double rounding = above(2 * (size + 8) * EPS * mass[j], MANY);
            Interval varying = plus(point(peak[j] + total[j]), point(rounding));
            double top = plus(varying, point(side * constant_term(a, j))).upper;
            *(side < 0 ? &range[j].lower : &range[j].upper) = side * top;
        }
    }
}

KERNEL(vertex_range, "(s,l)," TREE "->(l),(l)", In a; Tree tree; Out lower, upper; Size s, l, v;) {
    Row *a = rows(k->call, 5 * k->s);
    Interval range[WIDTH];
    BLOCKS(first, count, k->l) {
        load(a, k->a, k->s, k->l, first, count);
        at_vertices(range, a, &k->tree, k->s, 1 + k->v, a + k->s);
        EACH(j, count) {
            k->lower[first + j] = range[j].lower;
            k->upper[first + j] = range[j].upper;
        }
    }
}
