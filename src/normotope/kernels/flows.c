/* The loops of search/polynomials.py. Only the search uses them. */

#include "machine.h"
#include "matrices.h"

/* The last p coefficients of (h/2) graph(t, states, further inputs), for steps with the given
   middles and half-lengths. */
KERNEL(series_along, "(l),(l),(n,m,l),(w,l)," PRODUCTS ",i(m)," PROGRAM "->(o,p,l)",
       In middles, halves, states, further; Products table; Index degrees; Program program;
       Out result; Size l, n, m, w, q, x, o, y, p;) {
    Machine machine = machine_for(k->call, &k->program, k->x, k->m, &k->table, k->degrees);
    Row *time = slot(&machine, 0), *scaled = rows(k->call, k->p);
    Size skipped = k->m - k->p;
    memset(machine.varies, 1, 1 + k->n);
    BLOCKS(first, count, k->l) {
        load(time, k->middles, 1, k->l, first, count);
        load(time + 1, k->halves, 1, k->l, first, count);
        EACH(i, k->n)
            load(slot(&machine, 1 + i), k->states + i * k->m * k->l, k->m, k->l, first, count);
        EACH(i, k->w)
            load(slot(&machine, 1 + k->n + i), k->further + i * k->l, 1, k->l, first, count);
        run_machine(&machine);
        EACH(i, k->o) {
            Row *value = output(&machine, i) + skipped;
            Size used = machine.varies[k->program.outputs[i]] ? k->p : !skipped;
            EACH(m, k->p)
                LANES(j) scaled[m][j] = m < used ? value[m][j] * time[1][j] : 0.0;
            store(k->result + i * k->p * k->l, scaled, k->p, k->l, first, count);
        }
    }
}

/* A sparse matrix of series in τ: entry e is in row `rows[e]` and column `columns[e]`. */
typedef struct {
    Row *series;
    Index rows, columns;
    Size entries, terms;
} Slopes;

/* y is (n, terms, width). Its first terms are given, and the others hold the forcing of the terms
   before them. Make it solve y' = slopes y + forcing. */
static void solve(Row *y, const Slopes *slopes, Size n, Size terms, Size width) {
    for (Size power = 1; power < terms; power++) {
        EACH(e, slopes->entries) {
            Row *target = y + (slopes->rows[e] * terms + power) * width;
            Row *source = y + slopes->columns[e] * terms * width,
                *factors = slopes->series + e * slopes->terms;
            EACH(w, width) {
                Four *sum = (Four *)target[w], low = sum[0], high = sum[1];
                EACH(p, power) {
                    const Four *a = (Four *)factors[power - 1 - p],
                               *b = (Four *)source[p * width + w];
                    low = multiply_add(a[0], b[0], low);
                    high = multiply_add(a[1], b[1], high);
                }
                sum[0] = low;
                sum[1] = high;
            }
        }
        double share = 1.0 / power;
        EACH(i, n)
            EACH(w, width)
                LANES(j) y[(i * terms + power) * width + w][j] *= share;
    }
}

/* The sums of (n, terms, width) at τ = -1 and at τ = 1, into arrays (lanes, n, width). */
static void at_ends(Out left, Out right, Row *y, Size n, Size terms, Size width, Size count) {
    EACH(i, n)
        EACH(w, width) {
            Row parts[2] = {{0}};
            EACH(p, terms)
                LANES(j) parts[p % 2][j] += y[(i * terms + p) * width + w][j];
            EACH(j, count) {
                left[(j * n + i) * width + w] = parts[0][j] - parts[1][j];
                right[(j * n + i) * width + w] = parts[0][j] + parts[1][j];
            }
        }
}

/* The flow that the slopes generate from τ = 0, to -1 and to 1, by its first `terms` terms. */
KERNEL(transitions, "(e,s,l),i(e),i(e),i()->(l,n,n),(l,n,n)",
       In slopes; Index rows, columns, terms; Out left, right; Size e, s, l, n;) {
    Size n = k->n, terms = *k->terms;
    Slopes slopes = {rows(k->call, k->e * k->s), k->rows, k->columns, k->e, k->s};
    Row *y = rows(k->call, n * terms * n);
    BLOCKS(first, count, k->l) {
        load(slopes.series, k->slopes, k->e * k->s, k->l, first, count);
        memset(y, 0, n * terms * n * sizeof(Row));
        EACH(i, n)
            LANES(j) y[i * terms * n + i][j] = 1.0;
        solve(y, &slopes, n, terms, n);
        at_ends(k->left + first * n * n, k->right + first * n * n, y, n, terms, n, count);
    }
}

/* Make one degree, (n, terms, width, lanes), solve its equation and join up from step to step.
   `rates` is the field along the present polynomials. `inward` takes a change from a step's start
   to its middle, and `outward` from there to its end. Also gives the size of the change. */
KERNEL(correct_degree,
       "(n,t,w,l),(n,t,w,l),(p,n,w),(e,s,l),i(e),i(e),(l,n,n),(l,n,n)->(n,t,w,l),(n,l)",
       In current, rates, starts, slopes; Index rows, columns; In inward, outward;
       Out corrected, sizes; Size n, t, w, l, p, e, s;) {
    Size n = k->n, terms = k->t, width = k->w, all = n * terms * width, one = n * width,
         steps = k->l / k->p;
    Slopes slopes = {rows(k->call, k->e * k->s), k->rows, k->columns, k->e, k->s};
    Row *current = rows(k->call, 3 * all), *forcing = current + all, *change = forcing + all;
    Out left = room(k->call, (2 * WIDTH + 2) * one), right = left + WIDTH * one;
    Out arriving = right + WIDTH * one, middle = arriving + one;
    BLOCKS(first, count, k->l) {
        load(slopes.series, k->slopes, k->e * k->s, k->l, first, count);
        load(current, k->current, all, k->l, first, count);
        load(change, k->rates, all, k->l, first, count);
        EACH(i, n)
            EACH(p, terms)
                EACH(w, width) {
                    Size at = (i * terms + p) * width + w;
                    LANES(j) forcing[at][j] = p ? change[at - width][j] - p * current[at][j] : 0.0;
                }
        memcpy(change, forcing, all * sizeof(Row));
        solve(change, &slopes, n, terms, width);
        EACH(m, all)
            LANES(j) change[m][j] += current[m][j];
        at_ends(left, right, change, n, terms, width, count);
        EACH(j, count) {
            Size lane = first + j;
            if (lane % steps == 0) copy(arriving, k->starts + lane / steps * one, one);
            EACH(i, one) arriving[i] -= left[j * one + i];
            strided_product(middle, k->inward + lane * n * n, n, 1, arriving, n, n, width);
            strided_product(arriving, k->outward + lane * n * n, n, 1, middle, n, n, width);
            EACH(i, one) arriving[i] += right[j * one + i];
            EACH(i, n)
                EACH(w, width) forcing[i * terms * width + w][j] = middle[i * width + w];
        }
        solve(forcing, &slopes, n, terms, width);
        EACH(i, n) {
            Row size = {0};
            for (Size m = i * terms * width; m < (i + 1) * terms * width; m++) {
                LANES(j) {
                    size[j] += fabs(forcing[m][j]);
                    current[m][j] += forcing[m][j];
                }
            }
            store(k->sizes + i * k->l, &size, 1, k->l, first, count);
        }
        store(k->corrected, current, all, k->l, first, count);
    }
}
