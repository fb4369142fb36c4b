/* How kernels are declared, and the arithmetic that they share. */
#pragma once

#include <fenv.h>
#include <float.h>
#include <math.h>
#include <stdint.h>
#include <string.h>

#if defined(__FAST_MATH__) || __FINITE_MATH_ONLY__ || defined(__ASSOCIATIVE_MATH__) ||             \
    defined(__RECIPROCAL_MATH__) || FLT_EVAL_METHOD == 2 || FLT_EVAL_METHOD < 0
#error "the bounds need IEEE 754 doubles, with each operation rounded as it is written"
#endif

typedef intptr_t Size;
typedef const double *In;
typedef const int32_t *Index;
typedef double *Out;
typedef struct Call Call;

#define EXPORTED __attribute__((visibility("default")))
#define EPS 0x1p-52
#define TINY 1e-250
#define EACH(i, count) for (Size i = 0; i < (count); i++)
/* Before a loop whose rounds are independent, so that it may take several at once. */
#define SIMD _Pragma("omp simd")

/* A generalised ufunc. In the signature, `i(...)` marks an array of indices. The fields are one
   pointer for each operand, to a contiguous array, and then the length of each named axis, in the
   order in which the names first appear. The body reads them from `k`, and fills every output. */
#define KERNEL(name, signature, ...)                                                               \
    EXPORTED const char *name##_signature = signature;                                             \
    typedef struct {                                                                               \
        Call *call;                                                                                \
        __VA_ARGS__                                                                                \
    } name##_fields;                                                                               \
    EXPORTED void name(const name##_fields *k)

/* An ordinary ufunc of up to four doubles, to one or two. Declare one with `TO_NUMBER` or
   `TO_INTERVAL`, whose value is an expression in the inputs a, b, c and d. */
#define ELEMENTWISE(name, signature, inputs, outputs, statement)                                   \
    EXPORTED const char *name##_signature = signature;                                             \
    static void name##_packed(In const *x, Out first, Out second, Size count) {                    \
        In as = x[0], bs = x[1 % inputs], cs = x[2 % inputs], ds = x[3 % inputs];                  \
        SIMD EACH(i, count) {                                                                      \
            __attribute__((unused)) double a = as[i], b = bs[i], c = cs[i], d = ds[i];             \
            statement;                                                                             \
        }                                                                                          \
    }                                                                                              \
    EXPORTED void name(char **arrays, const Size *count, const Size *strides, void *data) {        \
        elementwise(name##_packed, inputs, outputs, arrays, *count, strides);                      \
    }
#define TO_NUMBER(name, signature, inputs, value)                                                  \
    ELEMENTWISE(name, signature, inputs, 1, first[i] = (value))
#define TO_INTERVAL(name, signature, inputs, value)                                                \
    ELEMENTWISE(name, signature, inputs, 2, (first[i] = (value).lower, second[i] = (value).upper))

void elementwise(void (*packed)(In const *, Out, Out, Size), Size inputs, Size outputs,
                 char **arrays, Size count, const Size *strides);

/* Doubles, not initialised, until the kernel returns. If there are none, Python has a MemoryError.
 */
double *room(Call *call, Size count);

/* Overflow and NaN are results like any other, of which NumPy should not warn. */
static inline void forget_exceptions(void) {
    int raised = fetestexcept(FE_INVALID | FE_OVERFLOW | FE_UNDERFLOW | FE_DIVBYZERO);
    if (raised) feclearexcept(raised);
}

/* Unlike fmin and fmax, these keep a NaN. They have no branch, so that loops can be vectorised. */
static inline double either(int first, double a, double b) {
    uint64_t mask = -(uint64_t)first, x, y;
    memcpy(&x, &a, 8);
    memcpy(&y, &b, 8);
    x = (x & mask) | (y & ~mask);
    memcpy(&a, &x, 8);
    return a;
}
static inline double lesser(double a, double b) { return either(a != a, a, a < b ? a : b); }
static inline double greater(double a, double b) { return either(a != a, a, a > b ? a : b); }

/* As in arithmetic/rounding.py. */
static inline double above(double value, double operations) {
    return value * (1 + (operations + 2) * EPS) + TINY;
}
#define MANY (1 << 20)

/* Four doubles at any address. `multiply_add` is fused where the processor can. */
typedef double Four __attribute__((vector_size(32), aligned(8)));
#ifndef __FMA__
#define multiply_add(a, b, c) ((a) * (b) + (c))
#elif __clang_major__ >= 17
#define multiply_add __builtin_elementwise_fma
#else
#define multiply_add __builtin_ia32_vfmaddpd256
#endif
