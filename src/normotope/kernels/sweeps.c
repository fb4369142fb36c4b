/* The two loops of search/sweeps.py, for one piece. Only the search uses them.

   `advance` and `pull_back` are those of search/ellipsoids.py, which explains them. `pad` and
   the errors of a step foretell what proof/remainder.py will find. */

#include "matrices.h"

#define FLOOR 1e-200
#define ROOM (1 + 1e-6)
#define DOMAIN_ROOM 1.15

/* Row `rows[i]` of n is curved, on the s columns `support[i]`. There are c channels. */
typedef struct {
    Index rows, support;
    Size n, r, s, c;
} Pattern;

static void gather(Out local, In matrix, const Pattern *p, Size row) {
    Index at = p->support + row * p->s;
    EACH(i, p->s)
        EACH(j, p->s) local[i * p->s + j] = matrix[at[i] * p->n + at[j]];
}

static void scatter(Out matrix, In local, double weight, const Pattern *p, Size row) {
    Index at = p->support + row * p->s;
    EACH(i, p->s)
        EACH(j, p->s) matrix[at[i] * p->n + at[j]] += weight * local[i * p->s + j];
}

/* aᵀ |form| b on a row's support. */
static double size_between(In form, In a, In b, const Pattern *p, Size row) {
    Index at = p->support + row * p->s;
    double total = 0;
    EACH(i, p->s)
        EACH(j, p->s) total += a[at[i]] * fabs(form[i * p->s + j]) * b[at[j]];
    return total;
}

static void add_quadratic(Out y, In forms, In a, In b, const Pattern *p) {
    EACH(row, p->r) y[p->rows[row]] += size_between(forms + row * p->s * p->s, a, b, p, row);
}

/* result = frame x frameᵀ. `work` has room for two matrices. */
static void congruent(Out result, In frame, In x, Out work, Size n) {
    transposed(work, frame, n);
    product(work + n * n, x, work, n);
    product(result, frame, work + n * n, n);
}

/* Add to `target` the variances that outweigh the rounding of moving x into a frame. */
static void pad(Out target, In frame_size, In x, Out work, Size n) {
    EACH(i, n) work[i] = sqrt(fabs(x[i * n + i]));
    EACH(i, n) {
        double extent = dot(frame_size + i * n, work, n);
        target[i * n + i] += 1e-11 * n * n * extent * extent + FLOOR;
    }
}

typedef struct {
    In rest, channels, slope_forms, hessians;
} Terms;

typedef struct {
    Out ellipsoid, multipliers, gain, grown, kept;
} Step;

static Size room_to_advance(const Pattern *p) {
    return 3 * p->n * p->n + p->n * (2 + p->c) + (p->r + 2) * p->s * p->s;
}

static void advance(Step step, In x, In costate, Terms terms, const Pattern *p, Out work) {
    Size n = p->n, nn = n * n, r = p->r, s = p->s, ss = s * s, c = p->c;
    Out a = work, b = a + nn, omega = b + nn, price = omega + nn, extent = price + n;
    Out priced = extent + n, bends = priced + n * c, local = bends + r * ss, other = local + ss;
    Out for_rest = step.multipliers, for_channels = for_rest + n, for_forms = for_channels + c;

    EACH(i, n) {
        price[i] = sqrt(costate[i * n + i]);
        extent[i] = sqrt(x[i * n + i]);
    }
    double pushed = dot(terms.rest, price, n);
    strided_product(priced, costate, n, 1, terms.channels, n, n, c);
    EACH(j, c) {
        double square = 0;
        EACH(i, n) square += priced[i * c + j] * terms.channels[i * c + j];
        pushed += for_channels[j] = sqrt(fabs(square) + FLOOR);
    }
    double total = sqrt(fabs(dot(costate, x, nn))) + 1.001 * pushed;
    double kept = *step.kept = 1 - pushed / total * (1 + 1e-7);
    EACH(i, n) for_rest[i] = terms.rest[i] * total / price[i] + FLOOR;
    EACH(j, c) for_channels[j] = total / for_channels[j];

    product(a, x, costate, n);
    product(b, a, x, n);
    fill(omega, 0.0, nn);
    EACH(row, r) {
        In hessian = terms.hessians + row * ss,
           forms[2] = {terms.slope_forms + row * ss, bends + row * ss};
        gather(local, x, p, row);
        product(other, hessian, local, s);
        product(bends + row * ss, other, hessian, s);
        gather(other, b, p, row);
        /* No term may use up more than a quarter of X⁻¹, nor let rounding errors dominate. */
        double bent = size_between(hessian, extent, extent, p, row);
        double rough[2] = {size_between(forms[0], extent, extent, p, row), bent * bent};
        EACH(kind, 2) {
            double least = 4 * dot(forms[kind], local, ss) + 0.01 * rough[kind];
            double best = sqrt(fabs(dot(forms[kind], other, ss)) + 1e-300) / price[p->rows[row]];
            for_forms[kind * r + row] = greater(best, least) / kept + FLOOR;
            scatter(omega, forms[kind], 1 / for_forms[kind * r + row], p, row);
        }
    }

    /* In units of the ellipsoid's own extent, so that the states' units do not matter. */
    EACH(i, n)
        EACH(j, n) {
            a[i * n + j] = x[i * n + j] / (extent[i] * extent[j]);
            omega[i * n + j] *= extent[i] * extent[j];
        }
    product(b, a, omega, n);
    double square = 0;
    EACH(i, n)
        EACH(j, n) square += b[i * n + j] * b[j * n + i];
    double excess = greater(2 * sqrt(fabs(square) + FLOOR) / kept, 1.0);
    EACH(i, 2 * r) for_forms[i] *= excess;
    EACH(i, n)
        EACH(j, n) step.gain[i * n + j] = kept * (i == j) - b[i * n + j] / excess;
    invert(step.gain, omega, n);
    product(b, step.gain, a, n);
    EACH(i, n)
        EACH(j, n) {
            step.grown[i * n + j] = (b[i * n + j] + b[j * n + i]) * (0.5 * (extent[i] * extent[j]));
            step.gain[i * n + j] *= extent[i] / extent[j];
        }

    EACH(i, n)
        EACH(j, c) priced[j * n + i] = terms.channels[i * c + j] * for_channels[j];
    strided_product(step.ellipsoid, terms.channels, c, 1, priced, n, c, n);
    EACH(i, n) step.ellipsoid[i * n + i] += for_rest[i];
    EACH(row, r) step.ellipsoid[p->rows[row] * (n + 1)] += for_forms[row] + for_forms[r + row];
    EACH(i, nn) step.ellipsoid[i] += step.grown[i];
}

#define VECTOR "(k,n),"
#define MATRIX "(k,n,n),"
#define FORMS "(k,r,s,s),"

/* Steps from the ellipsoid `start`. From the first that has no a-priori box, all is NaN. */
KERNEL(sweep_forward,
       MATRIX MATRIX MATRIX MATRIX MATRIX MATRIX VECTOR VECTOR FORMS
       VECTOR VECTOR VECTOR VECTOR MATRIX MATRIX MATRIX MATRIX "(k,n,c),"
       FORMS FORMS MATRIX MATRIX FORMS VECTOR VECTOR MATRIX "(n,n),i(r),i(r,s)->"
       MATRIX VECTOR "(k,q)," VECTOR VECTOR MATRIX MATRIX "(k)",
       In entry, leave, entry_size, exit_size, from_extent, from_forcing;
       In least_box, noise, least_spread;
       In jump, bow, push, defect, leak, mean_turn, turn, least_slopes, channels;
       In middle, spread, shift, slopes, slope_forms, leap, domains, costate, start;
       Index rows, support;
       Out ellipsoids, boxes, multipliers, extents, rests, gains, grown, kept;
       Size k, n, r, s, c, q;) {
    const Pattern pattern = {k->rows, k->support, k->n, k->r, k->s, k->c}, *p = &pattern;
    Size n = k->n, nn = n * n, forms = k->r * k->s * k->s, t;
    Out work = room(k->call, room_to_advance(p)), moving = room(k->call, 4 * nn);
    Out next = moving + nn, slopes = next + nn, secants = slopes + nn;
    Out size = room(k->call, 2 * forms), spread = size + forms;
    Out base = room(k->call, 6 * n), trial = base + n, forcing = trial + n;
    Out framing = forcing + n, slack = framing + n, mean_slack = slack + n;
    for (t = 0; t < k->k && k->q == n + k->c + 2 * k->r; t++) {
        Size v = t * n, m = t * nn, f = t * forms;
        In before = t ? k->ellipsoids + m - nn : k->start, middle = k->middle + f,
           domain = k->domains + v;
        Out extent = k->extents + v, box = k->boxes + v, rest = k->rests + v;
        congruent(moving, k->entry + m, before, work, n);
        pad(moving, k->entry_size + m, before, work, n);
        EACH(i, n) extent[i] = sqrt(moving[i * n + i]);
        int shifted = 0, holds = 1, outside = 0;
        EACH(i, nn) {
            slopes[i] = k->slopes[m + i] + fabs(k->shift[m + i]);
            shifted |= k->shift[m + i] != 0;
            /* `from_extent` allows for the slopes a_i already. */
            secants[i] = greater(slopes[i] - k->least_slopes[m + i], 0.0);
        }
        EACH(i, forms) {
            spread[i] = k->spread[f + i];
            size[i] = fabs(middle[i]) + spread[i];
        }

        /* Picard's iteration for the a-priori box. */
        copy(base, k->least_box + v, n);
        add_applied(base, k->from_forcing + m, k->leap + v, n);
        add_applied(base, k->from_extent + m, extent, n);
        copy(box, base, n);
        EACH(round, 8 + n) {
            int grows = 0;
            EACH(i, n) trial[i] = 1.25 * box[i];
            apply(forcing, secants, trial, n);
            add_quadratic(forcing, size, trial, trial, p);
            copy(box, base, n);
            add_applied(box, k->from_forcing + m, forcing, n);
            EACH(i, n) grows |= box[i] > trial[i];
            if (!grows) break;
        }
        EACH(i, n) {
            holds &= box[i] <= lesser(trial[i], 1e70);
            outside |= box[i] > domain[i];
        }
        if (!holds) break;
        /* Such a sweep will not pass. Extrapolate, so that it predicts the domains that will. */
        if (outside)
            EACH(row, k->r) {
                double beyond = 0;
                EACH(j, k->s)
                    beyond = greater(beyond, box[k->support[row * k->s + j]] /
                                                 domain[k->support[row * k->s + j]]);
                for (Size i = row * k->s * k->s; i < (row + 1) * k->s * k->s; i++) {
                    spread[i] += greater(spread[i] - k->least_spread[f + i], 0.0) *
                                 greater(DOMAIN_ROOM * beyond - 1, 0.0);
                }
            }

        /* As `step_errors`. */
        EACH(i, n) {
            rest[i] = k->defect[v + i] + k->leap[v + i];
            framing[i] = k->jump[v + i] + k->bow[v + i];
        }
        add_quadratic(rest, spread, box, box, p);
        copy(forcing, rest, n);
        add_applied(forcing, slopes, box, n);
        add_quadratic(forcing, middle, box, box, p);
        add_applied(framing, k->leak + m, box, n);
        add_applied(framing, k->mean_turn + m, forcing, n);
        EACH(i, n) slack[i] = mean_slack[i] = framing[i] + forcing[i] + k->push[v + i];
        add_applied(slack, k->turn + m, box, n);
        add_applied(mean_slack, k->mean_turn + m, box, n);
        EACH(i, n) {
            slack[i] += 2 * extent[i];
            rest[i] += framing[i];
        }
        add_applied(rest, slopes, mean_slack, n);
        add_quadratic(rest, middle, slack, mean_slack, p);
        EACH(i, n) rest[i] = ROOM * rest[i] + k->noise[v + i];

        Step step = {next, k->multipliers + t * k->q, k->gains + m, k->grown + m, k->kept + t};
        Terms terms = {rest, k->channels + v * k->c, k->slope_forms + f, middle};
        advance(step, moving, k->costate + m, terms, p, work);
        if (shifted) {
            product(moving, k->shift + m, step.grown, n);
            congruent(slopes, k->shift + m, step.grown, work, n);
            EACH(i, n)
                EACH(j, n)
                    next[i * n + j] += moving[i * n + j] + moving[j * n + i] + slopes[i * n + j];
        }
        pad(next, k->exit_size + m, next, work, n);
        congruent(k->ellipsoids + m, k->leave + m, next, work, n);
    }
    Out outputs[] = {k->ellipsoids, k->boxes, k->multipliers, k->extents,
                     k->rests,      k->gains, k->grown,       k->kept};
    Size sizes[] = {nn, n, k->q, n, n, nn, nn, 1};
    EACH(j, 8) fill(outputs[j] + t * sizes[j], NAN, (k->k - t) * sizes[j]);
}

/* x = frameᵀ x frame. */
static void pull(Out x, In frame, Out work, Size n) {
    product(work, x, frame, n), crossed(x, frame, work, n);
}

/* The costate at the end of a step, from what is carried back to there. */
static void arrive(Out costate, Out inner, In gradient, In leave, Out work, Size n) {
    EACH(i, n * n) inner[i] += gradient[i];
    pull(inner, leave, work, n);
    copy(costate, inner, n * n);
}

/* Charge the variances for the terms that boxes bound, and go to the step's start. */
static void depart(Out inner, In price, In sensitivity, In entry, Out work, Size n) {
    EACH(i, n)
        EACH(j, n) inner[j * n + j] += price[i] * sensitivity[i * n + j];
    pull(inner, entry, work, n);
    /* Past the step at which a piece fails, there is nothing to carry back. */
    if (!all_finite(inner, n * n)) fill(inner, 0.0, n * n);
}

/* The costates before any sweep. `widths` is zero if no disturbance makes the remainder wide. */
KERNEL(sweep_opening, MATRIX MATRIX MATRIX MATRIX VECTOR "(n,n)->" MATRIX "(n,n)",
       In entry, leave, gradient, sensitivity, widths, last; Out costate, carried; Size k, n;) {
    Size n = k->n, nn = n * n;
    Out work = room(k->call, nn + n), price = work + nn;
    copy(k->carried, k->last, nn);
    for (Size t = k->k - 1; t >= 0; t--) {
        arrive(k->costate + t * nn, k->carried, k->gradient + t * nn, k->leave + t * nn, work, n);
        double total = 0;
        EACH(i, n) total += k->carried[i * n + i] * k->widths[t * n + i] * k->widths[t * n + i];
        EACH(i, n) price[i] = total ? sqrt(total) * sqrt(k->carried[i * n + i]) : 0.0;
        depart(k->carried, price, k->sensitivity + t * nn, k->entry + t * nn, work, n);
    }
}

/* The costates of a sweep, and what is carried back past its first step. */
KERNEL(sweep_backward,
       MATRIX MATRIX MATRIX MATRIX MATRIX FORMS "(k,q)," VECTOR MATRIX MATRIX
       "(k),i(r),i(r,s),(n,n)->" MATRIX "(n,n)",
       In entry, leave, gradient, sensitivity, shift, middle, multipliers, rests, gains, grown, kept;
       Index rows, support; In last; Out costate, carried; Size k, n, r, s, q;) {
    const Pattern pattern = {k->rows, k->support, k->n, k->r, k->s, 0};
    Size n = k->n, nn = n * n, ss = k->s * k->s;
    Out work = room(k->call, 2 * nn + n + 2 * ss), other = work + nn, price = other + nn;
    Out local = price + n, half = local + ss, inner = k->carried;
    copy(inner, k->last, nn);
    for (Size t = k->k - 1; t >= 0; t--) {
        Size m = t * nn, shifted = 0;
        In multipliers = k->multipliers + t * k->q;
        arrive(k->costate + m, inner, k->gradient + m, k->leave + m, work, n);
        /* The term τ Λ_ii + (rest²/τ)(...) of the cost has this slope in `rest`. */
        EACH(i, n) price[i] = 2 * inner[i * n + i] * multipliers[i] / k->rests[t * n + i];
        EACH(i, nn) {
            other[i] = k->shift[m + i];
            shifted |= other[i] != 0;
        }
        EACH(i, n) other[i * n + i] += 1;
        if (shifted) pull(inner, other, work, n);

        copy(other, inner, nn);
        pull(other, k->grown + m, work, n);
        pull(inner, k->gains + m, work, n);
        EACH(i, nn) inner[i] *= k->kept[t];
        EACH(row, k->r) {
            gather(local, other, &pattern, row);
            pull(local, k->middle + (t * k->r + row) * ss, half, k->s);
            scatter(inner, local, 1 / multipliers[k->q - k->r + row], &pattern, row);
        }
        depart(inner, price, k->sensitivity + m, k->entry + m, work, n);
    }
}
