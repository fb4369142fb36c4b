/* How kernels are declared, and the arithmetic that they share. */
#pragma once

#include <fenv.h>
#include <float.h>
#include <math.h>
#include <stdint.h>
#include <string.h>

#if defined(__FAST_MATH__) || __FINITE_MATH_ONLY__ || defined(__ASSOCIATIVE_MATH__) || \
    defined(__RECIPROCAL_MATH__) || FLT_EVAL_METHOD == 2 || FLT_EVAL_METHOD < 0
#error "the bounds need IEEE 754 doubles, with each operation rounded as it is written"
#endif

typedef intptr_t Size;
typedef const double *In;
typedef const int32_t *Index;
typedef double *Out;
typedef struct Call Call;

#define EPS 0x1p-52
#define TINY 1e-250
#define EACH(i, count) for (Size i = 0; i < (count); i++)

/* A generalised ufunc. In the signature, `i(...)` marks an array of indices. The fields are one
   pointer for each operand, to a contiguous array, and then the length of each named axis, in the
   order in which the names first appear. The body reads them from `k`, and fills every output. */
#define KERNEL(name, signature, ...)          \
    const char *name##_signature = signature; \
    typedef struct {                          \
        Call *call;                           \
        __VA_ARGS__                           \
    } name##_fields;                          \
    void name(const name##_fields *k)

/* An ordinary ufunc of doubles. The body takes `x[0]`, ... to `y[0]`, ... */
#define ELEMENTWISE(name, signature, inputs, outputs)                              \
    const char *name##_signature = signature;                                      \
    static inline void name##_once(const double *x, double *y);                    \
    void name(char **arrays, const Size *count, const Size *strides, void *data) { \
        double x[inputs], y[outputs], *at[inputs + outputs];                       \
        Size length = *count, step[inputs + outputs], packed = 1;                  \
        EACH(j, inputs + outputs) {                                                \
            at[j] = (double *)arrays[j], step[j] = strides[j] / 8;                 \
            packed &= step[j] == 1;                                                \
        }                                                                          \
        if (packed) EACH(i, length) {                                              \
            EACH(j, inputs) x[j] = at[j][i];                                       \
            name##_once(x, y);                                                     \
            EACH(j, outputs) at[inputs + j][i] = y[j];                             \
        } else EACH(i, length) {                                                   \
            EACH(j, inputs) x[j] = at[j][i * step[j]];                             \
            name##_once(x, y);                                                     \
            EACH(j, outputs) at[inputs + j][i * step[inputs + j]] = y[j];          \
        }                                                                          \
        forget_exceptions();                                                       \
    }                                                                              \
    static inline void name##_once(const double *x, double *y)

/* Room for doubles, all zero, until the kernel returns. Without any, the call raises MemoryError. */
double *room(Call *call, Size count);

/* Overflow and NaN are results like any other, of which NumPy should not warn. */
static inline void forget_exceptions(void) {
    int raised = fetestexcept(FE_INVALID | FE_OVERFLOW | FE_UNDERFLOW | FE_DIVBYZERO);
    if (raised) feclearexcept(raised);
}

/* Unlike fmin and fmax, these keep a NaN. */
static inline double lesser(double a, double b) { return (a < b) | (a != a) ? a : b; }
static inline double greater(double a, double b) { return (a > b) | (a != a) ? a : b; }

/* As in arithmetic/rounding.py. */
static inline double above(double value, Size operations) {
    return value * (1 + (operations + 2) * EPS) + TINY;
}
#define MANY (1 << 20)

/* Four doubles at any address. `multiply_add` is fused where the processor can. */
typedef double Four __attribute__((vector_size(32), aligned(8)));
#ifdef __FMA__
#include <immintrin.h>
#define multiply_add _mm256_fmadd_pd
#else
#define multiply_add(a, b, c) ((a) * (b) + (c))
#endif
