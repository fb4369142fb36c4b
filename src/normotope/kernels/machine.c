/* The operations of a graph, in floats and in truncated series. */

#include "machine.h"

/* In the order of `_OPERATIONS` in systems/programs.py. */
enum {
    ADD,
    SUB,
    MUL,
    DIV,
    COSINE,
    MAX,
    ATAN2,
    CONSTANT,
    NEG,
    ABS,
    SIGN,
    OVER,
    ZERO,
    HELD,
    LINEAR,
    SINC,
    SQRT,
    CBRT,
    EXP,
    LOG,
    SIN,
    COS,
    TAN,
    SINH,
    COSH,
    TANH,
    ASIN,
    ATAN,
    ASINH,
    ACOSH,
    ATANH,
    ERF,
};
#define SPARES 4

Machine machine_for(Call *call, const Program *program, Size words, Size size,
                    const Products *table, Index degrees) {
    Row *values = rows(call, (*program->slots + SPARES) * size);
    char *varies = (char *)room(call, *program->slots / 8 + 1);
    memset(varies, 0, *program->slots);
    memset(values, 0, size * sizeof(Row));
    return (Machine){
        program, words / 4, size, table, degrees, values, values + *program->slots * size, varies};
}

static double sign(double x) { return x > 0 ? 1.0 : x < 0 ? -1.0 : x; }

/* A derivative of sin(x)/x, as in arithmetic/sinc.py. */
static double sinc(int order, double x) {
    double value = 0, term = 1;
    if (fabs(x) <= 1) {
        EACH(power, 22) {
            if ((power + order) % 2 == 0)
                value += ((power + order) % 4 ? -term : term) / (power + order + 1);
            term *= x / (power + 1);
        }
        return value;
    }
    EACH(k, order + 1) value = ((k % 4 < 2 ? 1 : -1) * (k % 2 ? cos(x) : sin(x)) - k * value) / x;
    return value;
}

/* A table is its number of points, the points, and its values. Returns how many are at most x. */
static Size points_before(In table, double x) {
    Size low = 0, high = (Size)table[0];
    while (low < high) {
        Size half = (low + high) / 2;
        if (table[1 + half] <= x) low = half + 1;
        else high = half;
    }
    return low;
}

static double held(In table, double x) {
    return table[1 + (Size)table[0] + points_before(table, x)] + 0 * x;
}

static double slope(In table, double x) {
    Size count = (Size)table[0], i = points_before(table, x);
    return i && i < count ? (table[count + i + 1] - table[count + i]) / (table[i + 1] - table[i])
                          : 0.0;
}

static double linear(In table, double x) {
    Size count = (Size)table[0], i = points_before(table, x);
    if (i && i < count) return table[count + i] + slope(table, x) * (x - table[i]);
    return x == x ? table[count + (i ? i : 1)] : x;
}

/* `more` is an order, or a place in `numbers`. */
static inline void in_floats(int op, double *restrict c, In a, In b, int more, In numbers) {
#define CASE(name, value)                                                                          \
    case name:                                                                                     \
        LANES(j) c[j] = (value);                                                                   \
        break;
    switch (op) {
        CASE(ADD, a[j] + b[j])
        CASE(SUB, a[j] - b[j])
        CASE(MUL, a[j] * b[j])
        CASE(DIV, a[j] / b[j])
        CASE(COSINE, a[j] / (b[j] == 0 ? 1.0 : b[j]))
        CASE(MAX, greater(a[j], b[j]))
        CASE(ATAN2, atan2(a[j], b[j]))
        CASE(CONSTANT, numbers[more])
        CASE(NEG, -a[j])
        CASE(ABS, fabs(a[j]))
        CASE(SIGN, sign(a[j]))
        CASE(OVER, sign(sign(a[j]) - 0.5))
        CASE(ZERO, 0 * a[j])
        CASE(HELD, held(numbers + more, a[j]))
        CASE(LINEAR, linear(numbers + more, a[j]))
        CASE(SINC, sinc(more, a[j]))
        CASE(SQRT, sqrt(a[j]))
        CASE(CBRT, cbrt(a[j]))
        CASE(EXP, exp(a[j]))
        CASE(LOG, log(a[j]))
        CASE(SIN, sin(a[j]))
        CASE(COS, cos(a[j]))
        CASE(TAN, tan(a[j]))
        CASE(SINH, sinh(a[j]))
        CASE(COSH, cosh(a[j]))
        CASE(TANH, tanh(a[j]))
        CASE(ASIN, asin(a[j]))
        CASE(ATAN, atan(a[j]))
        CASE(ASINH, asinh(a[j]))
        CASE(ACOSH, acosh(a[j]))
        CASE(ATANH, atanh(a[j]))
        CASE(ERF, erf(a[j]))
    }
}

#define TERMS(m) for (Size m = 1; m < machine->size; m++)
#define IN_ORDER(t) for (Size t = 1; t < machine->size; t++)

static void multiply(const Machine *machine, Row *c, Row *a, Row *b) {
    EACH(t, machine->size) convolve(c[machine->table->targets[t]], a, b, machine->table, t);
}

/* D multiplies each monomial by its degree, and obeys the chain rule: D g(a) = g'(a) D a. So a term
   of g(a) follows from the earlier terms of g'(a). This is term t of `factor` ∫ slope D a. */
static inline void integrate(const Machine *machine, Row *c, Row *slope, Row *change, Size t,
                             double factor) {
    Size m = machine->table->targets[t];
    Row sum;
    convolve(sum, slope, change, machine->table, t);
    LANES(j) c[m][j] = sum[j] * (factor / machine->degrees[m]);
}

static void differentiate(const Machine *machine, Row *change, Row *a) {
    LANES(j) change[0][j] = 0.0;
    TERMS(m)
        LANES(j) change[m][j] = machine->degrees[m] * a[m][j];
}

/* The terms after the first of an elementary function, whose first is in c already. */
static void compose(const Machine *machine, int op, Row *c, Row *a) {
    Size size = machine->size;
    Row *change = machine->spare, *u = change + size, *v = u + size;
    differentiate(machine, change, a);
    memset(c + 1, 0, (size - 1) * sizeof(Row));
    memset(u, 0, size * sizeof(Row));
    switch (op) {
    case EXP:
        IN_ORDER(t) integrate(machine, c, c, change, t, 1);
        return;
    case SIN:
    case COS:
    case SINH:
    case COSH:
        in_floats(op == SIN    ? COS
                  : op == COS  ? SIN
                  : op == SINH ? COSH
                               : SINH,
                  u[0], a[0], a[0], 0, NULL);
        IN_ORDER(t) {
            integrate(machine, c, u, change, t, op == COS ? -1 : 1);
            integrate(machine, u, c, change, t, op == SIN ? -1 : 1);
        }
        return;
    case TAN:
    case TANH:
        LANES(j) u[0][j] = op == TAN ? 1 + c[0][j] * c[0][j] : 1 - c[0][j] * c[0][j];
        IN_ORDER(t) {
            integrate(machine, c, u, change, t, 1);
            Size m = machine->table->targets[t];
            convolve(u[m], c, c, machine->table, t);
            if (op == TANH)
                LANES(j) u[m][j] = -u[m][j];
        }
        return;
    case CBRT:
        divide(v, change, a, machine->table, size);
        IN_ORDER(t) integrate(machine, c, c, v, t, 1.0 / 3);
        return;
    case ERF:
        multiply(machine, v, a, a);
        differentiate(machine, v + size, v);
        LANES(j) u[0][j] = M_2_SQRTPI * exp(-v[0][j]);
        IN_ORDER(t) {
            integrate(machine, u, u, v + size, t, -1);
            integrate(machine, c, u, change, t, 1);
        }
        return;
    case LOG: divide(v, change, a, machine->table, size); break;
    default: /* The derivative is one over ±1 ± a², or over its root. */
        multiply(machine, v, a, a);
        if (op == ASIN || op == ATANH)
            EACH(m, size)
                LANES(j) v[m][j] = -v[m][j];
        LANES(j) v[0][j] += op == ACOSH ? -1 : 1;
        if (op == ATAN || op == ATANH) memcpy(u, v, size * sizeof(Row));
        else take_root(u, v, machine->table, size);
        divide(v, change, u, machine->table, size);
    }
    TERMS(m)
        LANES(j) c[m][j] = v[m][j] / machine->degrees[m];
}

/* D atan2(y, x) = (x D y - y D x) / (x² + y²). */
static void angle(const Machine *machine, Row *c, Row *y, Row *x) {
    Size size = machine->size;
    Row *u = machine->spare, *top = u + size, *bottom = top + size, *v = bottom + size;
    differentiate(machine, u, y);
    multiply(machine, top, x, u);
    differentiate(machine, u, x);
    multiply(machine, v, y, u);
    multiply(machine, bottom, x, x);
    multiply(machine, u, y, y);
    EACH(m, size)
        LANES(j) {
            top[m][j] -= v[m][j];
            bottom[m][j] += u[m][j];
        }
    divide(u, top, bottom, machine->table, size);
    TERMS(m)
        LANES(j) c[m][j] = u[m][j] / machine->degrees[m];
}

/* Taylor's series about the first term. */
static void sinc_series(const Machine *machine, Row *c, Row *a, int order) {
    Size size = machine->size, most = 0;
    Row *offset = machine->spare, *power = offset + size, *next = power + size, factor;
    TERMS(m) most = machine->degrees[m] > most ? machine->degrees[m] : most;
    memcpy(offset, a, size * sizeof(Row));
    memset(offset, 0, sizeof(Row));
    memcpy(power, offset, size * sizeof(Row));
    memset(c + 1, 0, (size - 1) * sizeof(Row));
    for (int k = 1; k <= most; k++) {
        LANES(j) factor[j] = sinc(order + k, a[0][j]);
        TERMS(m)
            LANES(j) c[m][j] += factor[j] * power[m][j];
        multiply(machine, next, power, offset);
        TERMS(m)
            LANES(j) power[m][j] = next[m][j] / (k + 1);
    }
}

static void scale(const Machine *machine, Row *restrict c, Row *a, In factor) {
    TERMS(m)
        LANES(j) c[m][j] = a[m][j] * factor[j];
}

/* The terms after the first. An argument that does not vary has no others. */
static void in_series(const Machine *machine, int op, Row *restrict c, Row *a, Row *b, int a_varies,
                      int b_varies, int more) {
    Row factor;
    if (op == MUL && !(a_varies && b_varies))
        return scale(machine, c, a_varies ? a : b, *(a_varies ? b : a));
    if ((op == ADD || op == SUB) && !b_varies)
        return (void)memcpy(c + 1, a + 1, (machine->size - 1) * sizeof(Row));
    if (op == DIV && !b_varies) {
        LANES(j) factor[j] = 1 / b[0][j];
        return scale(machine, c, a, factor);
    }
    if (!a_varies) memset(a + 1, 0, (machine->size - 1) * sizeof(Row));
    if (!b_varies) memset(b + 1, 0, (machine->size - 1) * sizeof(Row));
    switch (op) {
    case ADD:
        TERMS(m)
            LANES(j) c[m][j] = a[m][j] + b[m][j];
        return;
    case SUB:
        TERMS(m)
            LANES(j) c[m][j] = a[m][j] - b[m][j];
        return;
    case NEG:
        TERMS(m)
            LANES(j) c[m][j] = -a[m][j];
        return;
    case MAX:
        TERMS(m)
            LANES(j) c[m][j] = a[0][j] > b[0][j] ? a[m][j] : b[m][j];
        return;
    case MUL: return multiply(machine, c, a, b);
    case DIV:
    case COSINE: return divide(c, a, b, machine->table, machine->size);
    case SQRT: return take_root(c, a, machine->table, machine->size);
    case ATAN2: return angle(machine, c, a, b);
    case SINC: return sinc_series(machine, c, a, more);
    case ABS:
    case LINEAR:
        LANES(j)
            factor[j] =
                op == ABS ? sign(a[0][j]) : slope(machine->program->numbers + more, a[0][j]);
        return scale(machine, c, a, factor);
    default: return compose(machine, op, c, a);
    }
}

/* An instruction is (operation, target, first argument, second argument or `more`). */
void run_machine(const Machine *machine) {
    EACH(i, machine->length) {
        Index code = machine->program->code + 4 * i;
        int op = code[0], first = code[2], second = op < CONSTANT ? code[3] : first;
        Row *c = slot(machine, code[1]), *a = slot(machine, first), *b = slot(machine, second);
        in_floats(op, *c, *a, *b, code[3], machine->program->numbers);
        if (machine->size == 1) continue;
        int flat = op == CONSTANT || (SIGN <= op && op <= HELD);
        machine->varies[code[1]] = !flat && (machine->varies[first] || machine->varies[second]);
        if (machine->varies[code[1]]) {
            in_series(machine, op, c, a, b, machine->varies[first], machine->varies[second],
                      code[3]);
        }
    }
}
