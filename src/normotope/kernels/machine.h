/* Evaluates a graph on a few lanes, in floats or in truncated series. Only the search uses it. */
#pragma once

#include "lanes.h"

/* What systems/programs.py makes of a graph. Its inputs are the first slots. */
typedef struct {
    Index code, outputs, slots;
    In numbers;
} Program;
#define PROGRAM "i(x),i(o),i(),(y)"

typedef struct {
    const Program *program;
    Size length;
    /* The monomials of a series, their tables, and their total degrees. For floats, 1 and NULL. */
    Size size;
    const Products *table;
    Index degrees;
    /* For each slot, its rows, and whether it uses more than the first. */
    Row *values, *spare;
    char *varies;
} Machine;

/* `words` is the length of the program's code. */
Machine machine_for(Call *call, const Program *program, Size words, Size size,
                    const Products *table, Index degrees);
void run_machine(const Machine *machine);

static inline Row *slot(const Machine *machine, Size index) {
    return machine->values + index * machine->size;
}
static inline Row *output(const Machine *machine, Size i) {
    return slot(machine, machine->program->outputs[i]);
}
