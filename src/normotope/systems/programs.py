"""A graph as instructions for `kernels/machine.c`, which simulates and guesses but never proves."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from normotope.arithmetic.sinc import SINC_ORDERS
from normotope.arithmetic.tables import Table
from normotope.kernels import indices
from normotope.systems.evaluate import float_constants
from normotope.systems.graph import Graph, Node

_BINARY = ("add", "sub", "mul", "div", "cosine", "max", "atan2")
_OPERATIONS = (
    *_BINARY,
    *("constant", "neg", "abs", "sign", "over", "spike", "held", "linear", "sinc"),
    *("sqrt", "cbrt", "exp", "log", "sin", "cos", "tan", "sinh", "cosh", "tanh"),
    *("asin", "atan", "asinh", "acosh", "atanh", "erf"),
)
_CODES = {name: code for code, name in enumerate(_OPERATIONS)}


class Program(NamedTuple):
    code: np.ndarray
    outputs: np.ndarray
    slots: np.ndarray
    #: Constants and tables.
    numbers: np.ndarray


def program_of(graph: Graph, inputs: int) -> Program:
    """For a kernel that will fill this many inputs."""
    if inputs != graph.n_inputs:
        raise ValueError(f"the graph has {graph.n_inputs} inputs, not {inputs}")
    if "machine" not in graph.cache:
        writer, values = _Writer(inputs), list[int]()
        for node, constant in zip(graph.nodes, float_constants(graph), strict=True):
            args = [values[arg] for arg in node.args]
            values.append(
                writer.node(node, args) if constant is None else writer.constant(constant)
            )
        graph.cache["machine"] = writer.program([values[output] for output in graph.outputs])
    return graph.cache["machine"]


class _Writer:
    """Values are numbered: first the inputs, and then the result of each instruction."""

    def __init__(self, inputs: int) -> None:
        self.inputs, self.numbers = inputs, list[float]()
        self.instructions: list[tuple[str, tuple[int, ...], int]] = []

    def write(self, op: str, *args: int, more: int = 0) -> int:
        self.instructions.append((op, args, more))
        return self.inputs + len(self.instructions) - 1

    def constant(self, value: float) -> int:
        self.numbers.append(value)
        return self.write("constant", more=len(self.numbers) - 1)

    def node(self, node: Node, args: list[int]) -> int:
        match node.op:
            case "input":
                return node.value
            case "pow":
                return self._raised(args[0], node.value)
            case "power" if node.value.denominator == 2:
                return self._raised(self.write("sqrt", *args), node.value.numerator)
            case "power":
                factors = self.write("log", *args), self.constant(float(node.value))
                return self.write("exp", self.write("mul", *factors))
            case "reciprocal":
                return self.write("div", self.constant(1.0), *args)
            case "side":
                return self.write("sign", *args)
            case "table":
                return self._table(node.value, args[0])
            case op if op in SINC_ORDERS:
                return self.write("sinc", *args, more=SINC_ORDERS[op])
        return self.write(node.op, *args)

    def _raised(self, base: int, exponent: int) -> int:
        if exponent == 1:
            return base
        half = self._raised(base, exponent // 2)
        square = self.write("mul", half, half)
        return self.write("mul", square, base) if exponent % 2 else square

    def _table(self, table: Table, argument: int) -> int:
        if table.order + table.held > 1:
            return self.write("spike", argument)
        place, rows = len(self.numbers), table.rows
        values = rows.slopes.mid if table.order else rows.floats
        self.numbers += [len(table.breaks), *table.breaks, *values]
        return self.write("held" if table.held or table.order else "linear", argument, more=place)

    def program(self, outputs: list[int]) -> Program:
        """A slot is used again once its value is no longer needed, but never for its own result."""
        last_use = {arg: i for i, (_, args, _) in enumerate(self.instructions) for arg in args}
        last_use.update(dict.fromkeys([*outputs, *range(self.inputs)], -1))
        slots, free, count, code = list(range(self.inputs)), list[int](), self.inputs, list[int]()
        for i, (op, args, more) in enumerate(self.instructions):
            slots.append(free.pop() if free else count)
            count = max(count, slots[-1] + 1)
            first = slots[args[0]] if args else 0
            code += _CODES[op], slots[-1], first, slots[args[1]] if op in _BINARY else more
            free += [slots[arg] for arg in set(args) if last_use[arg] == i]
        places = [slots[output] for output in outputs]
        return Program(indices(code), indices(places), indices(count), np.array(self.numbers))
