/* Calls a kernel for NumPy: once for each entry of the batch, and on contiguous arrays only. */

#include <setjmp.h>
#include <stdlib.h>

#include "kernel.h"

#define MOST 64

typedef struct {
    void (*kernel)(const void *fields);
    Size inputs, operands, axes;
    /* For each operand: the size of an entry, its number of axes, and the index of each axis. */
    Size shapes[];
} Plan;

struct Call {
    /* A list of what `room` has given out. Each block starts with the address of the last. */
    void **blocks;
    jmp_buf failure;
};

static int (*lock_python)(void);
static void *(*raise_memory_error)(void);
static void (*unlock_python)(int);

EXPORTED void report_with(int (*lock)(void), void *(*raise)(void), void (*unlock)(int)) {
    lock_python = lock;
    raise_memory_error = raise;
    unlock_python = unlock;
}

double *room(Call *call, Size count) {
    void **block = malloc((count + 16) * sizeof(double));
    if (!block) longjmp(call->failure, 1);
    *block = call->blocks;
    call->blocks = block;
    return (double *)(((uintptr_t)(block + 1) + 63) & ~(uintptr_t)63);
}

static void release(Call *call, void **kept) {
    while (call->blocks != kept) {
        void **block = call->blocks;
        call->blocks = *block;
        free(block);
    }
}

typedef struct {
    Size item, axes, lengths[8];
    const Size *strides;
    /* A contiguous copy, if the array is not contiguous itself. */
    char *copy;
} Operand;

/* Copy between the array and `flat`, from one axis on. Returns the end of what `flat` has had. */
static char *transfer(const Operand *o, Size axis, char *array, char *flat, int inward) {
    Size length = o->lengths[axis], stride = o->strides[axis];
    if (axis + 1 < o->axes) {
        EACH(i, length) flat = transfer(o, axis + 1, array + i * stride, flat, inward);
        return flat;
    }
    char *to = inward ? flat : array, *from = inward ? array : flat;
    Size to_step = inward ? o->item : stride, from_step = inward ? stride : o->item;
    if (stride == o->item) memcpy(to, from, length * o->item);
    else if (o->item == 8)
        EACH(i, length) memcpy(to + i * to_step, from + i * from_step, 8);
    else
        EACH(i, length) memcpy(to + i * to_step, from + i * from_step, 4);
    return flat + length * o->item;
}

static void run(Call *call, char **arrays, const Size *sizes, const Size *strides,
                const Plan *plan) {
    Operand operands[MOST];
    Size fields[1 + 2 * MOST] = {(Size)call};
    const Size *shape = plan->shapes, *inner = strides + plan->operands;
    EACH(j, plan->operands) {
        Operand *o = &operands[j];
        o->item = shape[0];
        o->axes = shape[1];
        o->strides = inner;
        Size bytes = o->item, contiguous = 1;
        for (Size axis = o->axes - 1; axis >= 0; axis--) {
            o->lengths[axis] = sizes[1 + shape[2 + axis]];
            contiguous &= o->lengths[axis] == 1 || inner[axis] == bytes;
            bytes *= o->lengths[axis];
        }
        o->copy = contiguous || !bytes ? NULL : (char *)room(call, bytes / 8 + 1);
        shape += 2 + o->axes;
        inner += o->axes;
    }
    EACH(axis, plan->axes) fields[1 + plan->operands + axis] = sizes[1 + axis];

    void **kept = call->blocks;
    EACH(i, sizes[0]) {
        EACH(j, plan->operands) {
            const Operand *o = &operands[j];
            char *array = arrays[j] + i * strides[j];
            if (o->copy && j < plan->inputs && (!i || strides[j]))
                transfer(o, 0, array, o->copy, 1);
            fields[1 + j] = (Size)(o->copy ? o->copy : array);
        }
        plan->kernel(fields);
        release(call, kept);
        for (Size j = plan->inputs; j < plan->operands; j++) {
            const Operand *o = &operands[j];
            if (o->copy) transfer(o, 0, arrays[j] + i * strides[j], o->copy, 0);
        }
    }
}

static __attribute__((noinline)) void guarded(Call *call, char **arrays, const Size *sizes,
                                              const Size *strides, const Plan *plan) {
    if (setjmp(call->failure)) {
        int state = lock_python();
        raise_memory_error();
        unlock_python(state);
    } else {
        run(call, arrays, sizes, strides, plan);
    }
}

EXPORTED void dispatch(char **arrays, const Size *sizes, const Size *strides, const Plan *plan) {
    Call call;
    call.blocks = NULL;
    guarded(&call, arrays, sizes, strides, plan);
    release(&call, NULL);
    forget_exceptions();
}

#define PIECE 128

/* Gives a packed loop contiguous copies of the arrays that are not, a piece at a time. */
void elementwise(void (*packed)(In const *, Out, Out, Size), Size inputs, Size outputs,
                 char **arrays, Size count, const Size *strides) {
    double copies[6][PIECE], *at[6] = {0};
    for (Size first = 0; first < count; first += PIECE) {
        Size length = count - first < PIECE ? count - first : PIECE;
        EACH(j, inputs + outputs) {
            char *start = arrays[j] + first * strides[j];
            at[j] = strides[j] == 8 ? (double *)start : copies[j];
            if (j >= inputs || strides[j] == 8 || (first && !strides[j])) continue;
            EACH(i, length) copies[j][i] = *(double *)(start + i * strides[j]);
        }
        packed((In const *)at, at[inputs], at[inputs + outputs - 1], length);
        for (Size j = inputs; j < inputs + outputs; j++) {
            if (strides[j] != 8)
                EACH(i, length) *(double *)(arrays[j] + (first + i) * strides[j]) = copies[j][i];
        }
    }
    forget_exceptions();
}
