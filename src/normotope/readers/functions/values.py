"""The two meanings of an array in a jaxpr: the exact one, and what JAX computes.

The graph is made of exact values. Yet a comparison, a `floor` or a cast of constants must come out
as it does in JAX, so each value can also be computed in its own floating-point type, on demand.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from normotope.arithmetic.interval import nearest_float
from normotope.systems.evaluate import operation
from normotope.systems.graph import Builder, Expr
from normotope.systems.schedules import Lines


class AnchoredBuilder(Builder):
    """A builder that knows which nodes vary, and their values at one typical input."""

    #: Whether a value that jumps becomes a switch.
    switching = False

    def __init__(self, anchor: np.ndarray, horizon: float | None = None) -> None:
        """With a `horizon`, input 0 is the time of an ODE, to which no single instant matters."""
        self.horizon = horizon
        self._anchor = anchor
        self._varies: list[bool] = []
        self._values: list[Any] = []
        super().__init__(len(anchor))
        self.lines = Lines(self.nodes, horizon or np.inf)

    def varies(self, expression: Expr) -> bool:
        for node in self.nodes[len(self._varies) : expression.index + 1]:
            self._varies.append(node.op == "input" or any(self._varies[i] for i in node.args))
        return self._varies[expression.index]

    @np.errstate(all="ignore")
    def at_anchor(self, expression: Expr) -> float:
        for node in self.nodes[len(self._values) : expression.index + 1]:
            if node.args:
                value = operation(node)(*(self._values[i] for i in node.args))
            elif node.op == "input":
                value = self._anchor[node.value]
            else:
                value = math.pi if node.op == "pi" else nearest_float(node.value)
            self._values.append(np.float64(value))
        return float(self._values[expression.index])

    def is_constant(self, entry: Any) -> bool:
        if type(entry) is Expr:
            return not self.varies(entry)
        return isinstance(entry, float | int | np.generic)

    def number(self, entry: Any) -> Expr | float:
        """A finite number becomes an expression. Infinities and NaN stay floats."""
        if isinstance(entry, Expr):
            return entry
        return self.constant(float(entry)) if math.isfinite(entry) else float(entry)


@dataclass(eq=False)
class Step:
    """A computation on the rounded values of `operands`, put off until it is needed."""

    function: Callable[..., Sequence[Any]]
    operands: Sequence[Value]
    results: Sequence[Any] | None = None

    def run(self) -> Sequence[Any]:
        # A loop, since the chain behind a long scan is deeper than Python's stack.
        pending = [self]
        while pending:
            step = pending.pop()
            waiting = [value.step for value in step.operands if value.step.results is None]
            if waiting:
                pending += [step, *waiting]
            elif step.results is None:
                step.results = step.function(*(value.rounded for value in step.operands))
        assert self.results is not None
        return self.results


@dataclass(frozen=True, eq=False)
class Value:
    """`exact` holds plain numbers, or objects: see `entries`. Random keys stay JAX arrays."""

    exact: Any
    step: Step
    position: int = 0

    @staticmethod
    def known(exact: Any, rounded: Any = None) -> Value:
        return Value(exact, Step(tuple, (), [exact if rounded is None else rounded]))

    @property
    def rounded(self) -> Any:
        """JAX's result, when the inputs are at the anchor."""
        results = self.step.results
        return (self.step.run() if results is None else results)[self.position]

    def __getitem__(self, index: Any) -> Value:
        def pick(array: Any) -> Any:
            return array[index] if is_key(array.dtype) else array[index, ...]

        return Value(pick(self.exact), Step(lambda array: [pick(array)], [self]))


def is_real(dtype: Any) -> bool:
    """NumPy alone does not count bfloat16 as floating."""
    return bool(jnp.issubdtype(dtype, jnp.floating))


def is_key(dtype: Any) -> bool:
    return bool(jnp.issubdtype(dtype, jax.dtypes.extended))


def entrywise(function: Callable[..., Any], *arrays: Any) -> np.ndarray:
    # The floating-point flags that Python's own arithmetic leaves behind mean nothing here.
    with np.errstate(all="ignore"):
        return np.asarray(np.frompyfunc(function, len(arrays), 1)(*arrays), dtype=object)


def bind(equation: Any, *operands: Any) -> list[Any]:
    """Run one equation in JAX, in the types that it was traced with."""
    arrays = [
        operand if is_key(atom.aval.dtype) else np.asarray(operand, atom.aval.dtype)
        for atom, operand in zip(equation.invars, operands, strict=True)
    ]
    primitive = equation.primitive
    result = primitive.bind(*arrays, **primitive.get_bind_params(equation.params))
    results = result if primitive.multiple_results else [result]
    return [array if is_key(array.dtype) else np.asarray(array) for array in results]
