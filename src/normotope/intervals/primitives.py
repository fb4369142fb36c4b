"""What JAX's primitives mean on NumPy arrays of expressions."""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from normotope.intervals.graph import FUNCTIONS, Expr, Operand

Rule = Callable[..., Any]


def _entrywise(function: Rule) -> Rule:
    return lambda *operands, **_: np.frompyfunc(function, len(operands), 1)(*operands)


def _named(name: str) -> Rule:
    return _entrywise(lambda x: x.apply(name))


def _broadcast(x: np.ndarray, *, shape: Any, broadcast_dimensions: Any, **_: Any) -> np.ndarray:
    padded = [1] * len(shape)
    for size, axis in zip(x.shape, broadcast_dimensions, strict=True):
        padded[axis] = size
    return np.broadcast_to(x.reshape(padded), shape)


def _slice(x: np.ndarray, *, start_indices: Any, limit_indices: Any, strides: Any) -> Any:
    return x[tuple(map(slice, start_indices, limit_indices, strides or [1] * x.ndim))]


def _dot(a: np.ndarray, b: np.ndarray, *, dimension_numbers: Any, **_: Any) -> np.ndarray:
    (sum_a, sum_b), (batch_a, batch_b) = dimension_numbers
    free_a = [axis for axis in range(a.ndim) if axis not in (*sum_a, *batch_a)]
    free_b = [axis for axis in range(b.ndim) if axis not in (*sum_b, *batch_b)]

    def grouped(x: np.ndarray, *groups: Any) -> np.ndarray:
        sizes = [int(np.prod([x.shape[axis] for axis in group])) for group in groups]
        return x.transpose([axis for group in groups for axis in group]).reshape(sizes)

    product = grouped(a, batch_a, free_a, sum_a) @ grouped(b, batch_b, sum_b, free_b)
    shape = [a.shape[axis] for axis in (*batch_a, *free_a)] + [b.shape[axis] for axis in free_b]
    return product.reshape(shape)


def _cumsum(x: np.ndarray, *, axis: int, reverse: bool) -> np.ndarray:
    return np.flip(np.cumsum(np.flip(x, axis), axis), axis) if reverse else np.cumsum(x, axis)


def _larger(a: Operand, b: Operand) -> Operand:
    if isinstance(a, Expr):
        return a if b == -np.inf else a.maximum(b)
    return _larger(b, a) if isinstance(b, Expr) else np.maximum(float(a), float(b))


def _smaller(a: Operand, b: Operand) -> Operand:
    return -_larger(-a, -b)


def _reduce(function: Rule, x: np.ndarray, axes: Any) -> np.ndarray:
    for axis in sorted(axes, reverse=True):
        x = np.asarray(np.frompyfunc(function, 2, 1).reduce(x, axis))
    return x


def _solve(matrix: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Gauss-Jordan elimination. A pivot that can vanish makes the enclosure undefined."""
    if matrix.ndim > 2:
        return np.stack([_solve(m, r) for m, r in zip(matrix, right, strict=True)])
    n = len(matrix)
    rows = np.concatenate([matrix, right.reshape(n, -1)], axis=1)
    for i in range(n):
        pivot = next((j for j in range(i, n) if rows[j, i].exact != 0), i)
        rows[[i, pivot]] = rows[[pivot, i]]
        rows[i] = [entry / rows[i, i] for entry in rows[i]]
        for j in set(range(n)) - {i}:
            rows[j] = [a - rows[j, i] * b for a, b in zip(rows[j], rows[i], strict=True)]
    return rows[:, n:].reshape(right.shape)


def _inverse(matrix: np.ndarray) -> np.ndarray:
    identity = np.broadcast_to(np.eye(matrix.shape[-1]), matrix.shape)
    return _solve(matrix, _entrywise(matrix.flat[0].builder.constant)(identity))


def _log_add_exp(a: Expr, b: Expr) -> Expr:
    return (a.apply("exp") + b.apply("exp")).apply("log")


#: Rules that hold for arrays of any type.
RESHAPING: dict[str, Rule] = {
    "broadcast_in_dim": _broadcast,
    "concatenate": lambda *xs, dimension: np.concatenate(xs, dimension),
    "copy": lambda x, **_: x,
    "copy_p": lambda x, **_: x,
    "device_put": lambda x, **_: x,
    "reshape": lambda x, *, new_sizes, dimensions, **_: (
        x if dimensions is None else x.transpose(dimensions)
    ).reshape(new_sizes),
    "slice": _slice,
    "squeeze": lambda x, *, dimensions: np.squeeze(x, tuple(dimensions)),
    "stop_gradient": lambda x: x,
    "transpose": lambda x, *, permutation: x.transpose(permutation),
}

#: Rules for real results. A change of floating-point type leaves a real number as it is.
ARITHMETIC: dict[str, Rule] = {
    **{name: _named(name) for name in FUNCTIONS},
    "add": _entrywise(operator.add),
    "add_any": _entrywise(operator.add),
    "convert_element_type": lambda x, **_: x,
    "cumsum": _cumsum,
    "div": _entrywise(operator.truediv),
    "dot_general": _dot,
    "exp2": _entrywise(lambda x: 2**x),
    "expm1": _entrywise(lambda x: x.apply("exp") - 1),
    "integer_pow": lambda x, *, y: x**y,
    "log1p": _entrywise(lambda x: (1 + x).apply("log")),
    "logistic": _named("sigmoid"),
    "mul": _entrywise(operator.mul),
    "neg": _entrywise(operator.neg),
    "one_minus_square": _entrywise(lambda x: 1 - x**2),
    "pow": _entrywise(operator.pow),
    "reduce_max": lambda x, *, axes, **_: _reduce(Expr.maximum, x, axes),
    "reduce_min": lambda x, *, axes, **_: _reduce(Expr.minimum, x, axes),
    "reduce_prod": lambda x, *, axes, **_: np.prod(x, tuple(axes)),
    "reduce_sum": lambda x, *, axes, **_: np.sum(x, tuple(axes)),
    "rsqrt": _entrywise(lambda x: x**-0.5),
    "square": _entrywise(lambda x: x**2),
    "sub": _entrywise(operator.sub),
}

#: Rules whose operands may be infinite constants, which stay floats.
LIMITS: dict[str, Rule] = {
    "clamp": _entrywise(lambda low, x, high: _smaller(_larger(x, low), high)),
    "max": _entrywise(_larger),
    "min": _entrywise(_smaller),
}

#: Smooth functions of JAX's that it computes with pivoting or branches, by their jitted name.
LIBRARY_CALLS: dict[str, Rule] = {
    "hypot": _entrywise(lambda a, b: (a**2 + b**2).apply("sqrt")),
    "inv": _inverse,
    "logaddexp": _entrywise(_log_add_exp),
    "softplus": _entrywise(lambda x: _log_add_exp(x, x.builder.constant(0))),
    "solve": _solve,
}
