/* Plain simulation. States are (n, runs), and a field's inputs are t, the states and the pushes. */

#include "machine.h"
#include "matrices.h"

/* The field at x + step Σ weights_i slopes_i. That point stays in the machine's slots. */
static void stage(const Machine *machine, Row *slope, double t, Row *x, Row *slopes, In weights,
                  Size count, double step, Size n) {
    Row *inputs = machine->values;
    LANES(j) inputs[0][j] = t;
    EACH(i, n) {
        Row change = {0};
        EACH(s, count)
            if (weights[s])
                LANES(j) change[j] += weights[s] * slopes[s * n + i][j];
        LANES(j) inputs[1 + i][j] = x[i][j] + step * change[j];
    }
    run_machine(machine);
    EACH(i, n) memcpy(slope[i], output(machine, i), sizeof(Row));
}

/* When to evaluate the field for a step's end, at which a held table has its next value. */
static double just_before(double end) { return nextafter(end, -INFINITY); }

/* The classical fourth-order method. The pushes are one for each run, or one for all. */
KERNEL(runge_kutta, "(t),(o,l),(k,w,b)," PROGRAM "->(t,o,l)",
       In times, start, pushes; Program program; Out states; Size t, n, l, k, w, b, x, y;) {
    static const double weights[4][3] = {{0}, {0.5}, {0, 0.5}, {0, 0, 1}};
    Machine machine = machine_for(k->call, &k->program, k->x, 1, NULL, NULL);
    Size n = k->n;
    Row *x = rows(k->call, 5 * n), *slopes = x + n;
    BLOCKS(first, count, k->l) {
        load(x, k->start, n, k->l, first, count);
        store(k->states, x, n, k->l, first, count);
        EACH(t, k->t - 1) {
            double now = k->times[t], h = k->times[t + 1] - now;
            double at[4] = {now, now + h / 2, now + h / 2, just_before(k->times[t + 1])};
            load(machine.values + 1 + n, k->pushes + t * k->w * k->b, k->w, k->b,
                 k->b > 1 ? first : 0, k->b > 1 ? count : 1);
            EACH(s, 4) stage(&machine, slopes + s * n, at[s], x, slopes, weights[s], s, h, n);
            EACH(i, n)
                LANES(j) {
                    double inner = slopes[n + i][j] + slopes[2 * n + i][j];
                    x[i][j] += h / 6 * (slopes[i][j] + 2 * inner + slopes[3 * n + i][j]);
                }
            store(k->states + (t + 1) * n * k->l, x, n, k->l, first, count);
        }
    }
}

/* One step of a pair whose last stage is at its result, and at the time of the one before. Row s of
   `tableau` has that stage's weights, and the last row those of the error. `turn` is about the step
   times the fastest rate, for states of the sizes `scale` at least. */
KERNEL(embedded_step, "(),(),(o,l),(w,l),(o),(s),(r,s)," PROGRAM "->(o,l),(o,l),()",
       In t, end, start, pushes, scale, nodes, tableau; Program program; Out result, errors, turn;
       Size n, l, w, s, r, x, y;) {
    Machine machine = machine_for(k->call, &k->program, k->x, 1, NULL, NULL);
    Size n = k->n, last = k->s - 1;
    Row *x = rows(k->call, (k->s + 2) * n), *before = x + n, *slopes = before + n,
        *trial = machine.values + 1;
    double h = *k->end - *k->t, apart = 0, differs = 0;
    BLOCKS(first, count, k->l) {
        load(x, k->start, n, k->l, first, count);
        load(trial + n, k->pushes, k->w, k->l, first, count);
        EACH(s, k->s) {
            double at = k->nodes[s] < 1 ? *k->t + k->nodes[s] * h : just_before(*k->end);
            memcpy(before, trial, n * sizeof(Row));
            stage(&machine, slopes + s * n, at, x, slopes, k->tableau + s * k->s, s, h, n);
        }
        EACH(i, n)
            EACH(j, count) {
                double unit = greater(k->scale[i], fabs(trial[i][j])) + 1e-100, error = 0;
                differs = greater(
                    differs, fabs(slopes[last * n + i][j] - slopes[(last - 1) * n + i][j]) / unit);
                apart = greater(apart, fabs(trial[i][j] - before[i][j]) / unit);
                EACH(s, k->s) error += k->tableau[(k->r - 1) * k->s + s] * slopes[s * n + i][j];
                k->errors[i * k->l + first + j] = fabs(h * error);
            }
        store(k->result, trial, n, k->l, first, count);
    }
    *k->turn = h * differs / apart;
}

/* Carry a gradient from the time with the index `last` back to the start, and to each step's
   pushes. `slopes` has each step's length times the Jacobian's entries, by the states and then the
   pushes. */
KERNEL(pull_back_run, "(k,e),i(e),i(e),i(),(n),(w)->(n),(k,w)",
       In slopes; Index rows, columns, last; In gradient, pushes;
       Out adjoint, on_pushes; Size k, e, n, w;) {
    Size n = k->n;
    Out at = room(k->call, 2 * n + k->w), change = at + n;
    copy(k->adjoint, k->gradient, n);
    fill(k->on_pushes, 0.0, k->k * k->w);
    for (Size t = (*k->last < k->k ? *k->last : k->k) - 1; t >= 0; t--) {
        fill(change, 0.0, n);
        for (int parts = 3; parts; parts--) {
            EACH(i, n) at[i] = (k->adjoint[i] + change[i]) / parts;
            fill(change, 0.0, n + k->w);
            EACH(e, k->e) change[k->columns[e]] += at[k->rows[e]] * k->slopes[t * k->e + e];
        }
        EACH(i, n) k->adjoint[i] += change[i];
        copy(k->on_pushes + t * k->w, change + n, k->w);
    }
}

/* Roughly that of |matrix|, by the power method. An entry that is not finite counts as 0. */
KERNEL(spectral_radii, "(l,n,n)->(l)", In matrices; Out radii; Size l, n;) {
    Size n = k->n;
    Row *sizes = rows(k->call, n * (n + 2)), *vector = sizes + n * n, *next = vector + n;
    int32_t *places = (int32_t *)room(k->call, n * n);
    BLOCKS(first, count, k->l) {
        Size used = 0;
        EACH(i, n)
            EACH(column, n) {
                int any = 0;
                EACH(j, WIDTH) {
                    double size =
                        j < count ? fabs(k->matrices[((first + j) * n + i) * n + column]) : 0.0;
                    any |= (sizes[used][j] = size <= DBL_MAX ? size : 0.0) != 0;
                }
                places[2 * used] = i;
                places[2 * used + 1] = column;
                used += any;
            }
        Row radius;
        LANES(j) radius[j] = 1.0;
        EACH(i, n)
            LANES(j) vector[i][j] = 1.0;
        EACH(round, 16) {
            Row growth = {0};
            memset(next, 0, n * sizeof(Row));
            EACH(e, used)
                LANES(j) next[places[2 * e]][j] += sizes[e][j] * vector[places[2 * e + 1]][j];
            EACH(i, n)
                LANES(j) growth[j] = greater(growth[j], next[i][j]);
            if (round >= 8)
                LANES(j) radius[j] *= sqrt(sqrt(sqrt(growth[j] + 1e-300)));
            LANES(j) growth[j] = 1 / (growth[j] + 1e-300);
            EACH(i, n)
                LANES(j) vector[i][j] = next[i][j] * growth[j];
        }
        store(k->radii, &radius, 1, k->l, first, count);
    }
}
