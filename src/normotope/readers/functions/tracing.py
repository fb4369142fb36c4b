"""Turns a JAX function into a graph: traces it, in the right precision, and checks the result."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import jax
import numpy as np
from jax.extend.core import jaxpr_as_fun

from normotope.errors import InputError, UnsupportedOperationError
from normotope.readers.functions.agreement import differences, outputs_at
from normotope.readers.functions.precision import faithful
from normotope.readers.functions.reading import Reading, first_traceable
from normotope.readers.functions.values import is_key
from normotope.systems.graph import Graph
from normotope.systems.schedules import can_jump

_COMPILED: dict[Any, Callable[..., Any]] = {}


def trace(
    function: Callable[..., Any],
    *shapes: tuple[int, ...],
    constants: Sequence[Any] = (),
    points: np.ndarray | None = None,
    horizon: float | None = None,
    layers: bool = False,
    switching: bool = False,
) -> Graph:
    """The graph of a function of arrays of the given shapes. Inputs and outputs are flattened.

    `constants`, floats or arrays, are the function's last arguments, and are never rounded in the
    graph. The rows of `points` are typical inputs, at which the graph must match the function.
    With a `horizon`, the first input is the time of an ODE, and the function may jump with it.
    With `switching`, it does so by switches, as it does if it jumps with the state too.
    With `layers`, products with constant matrices stay whole, as only a loop's graphs allow.
    """
    size = sum(map(math.prod, shapes))
    anchor = np.full(size, 0.5) if points is None else points[0]
    own = Reading(function, shapes, constants, anchor, bool(jax.config.read("jax_enable_x64")))
    own = replace(own, horizon=horizon, layers=layers, switching=switching)
    # Constants are computed on the spot, even if the caller is being traced.
    with jax.core.eval_context(), jax.disable_jit(False), warnings.catch_warnings():
        if not own.x64:
            # The caller's own runs have no float64 to mix with float32.
            warnings.filterwarnings("ignore", "scatter inputs have incompatible types")
            # The trace in single precision is only for comparison.
            warnings.filterwarnings("ignore", "Explicitly requested dtype|overflow encountered")
        reading = faithful(own, anchor[None] if points is None else points)
        graph = reading.graph()
        if points is not None and horizon and can_jump(graph):
            points = points.copy()
            points[points[:, 0] == 0, 0] = horizon / 997  # The graph may differ at one instant.
        if points is not None:
            _check(reading, graph, points)
    return graph


def trace_at_instants(
    function: Callable[..., Any], *shapes: tuple[int, ...], **given: Any
) -> Graph:
    """For a map or a policy, whose value at a jump itself counts. Only a switch records that."""
    graph = trace(function, *shapes, **given, layers=True)
    if can_jump(graph):
        raise UnsupportedOperationError(
            "a look-up that can jump is not supported in a map or a policy from Python; use "
            "jnp.where, jnp.interp, or a held table in a model file"
        )
    return graph


def _compiled(reading: Reading) -> Callable[..., Any]:
    """The function, traced once more as the caller would call it, for XLA to compute."""
    plain = first_traceable([replace(reading, passing="plain"), replace(reading)]) or reading
    traced = reading.constants if plain.passing == "traced" else []
    return jax.jit(lambda *inputs: jaxpr_as_fun(plain.jaxpr)(*inputs, *traced))


def _check(reading: Reading, graph: Graph, points: np.ndarray) -> None:
    """Compiling takes longer than a small solve, so a function that reads the same is spared it.

    Only the comparison is reused. The graph is always that of the fresh trace.
    """
    form = (str(reading.jaxpr), reading.x64, *_contents(reading.jaxpr.consts))
    key = (*form, graph, *_contents(reading.constants))
    general = _COMPILED.get(form) if reading.passing == "traced" else None
    if general and key not in _COMPILED:
        # The parameters alone have changed, as a controller's commands do at each tick.
        with suppress(InputError):
            return _compare(reading, graph, points, lambda *x: general(*x, *reading.constants))
    compiled = _COMPILED.get(key) or _compiled(reading)
    _compare(reading, graph, points, compiled)
    if len(_COMPILED) >= 32:
        _COMPILED.clear()
    _COMPILED[key] = compiled
    _COMPILED.setdefault(form, jax.jit(jaxpr_as_fun(reading.jaxpr)))


def _contents(constants: Sequence[Any]) -> list[bytes]:
    arrays = [c for c in constants if isinstance(c, np.ndarray | jax.Array) and not is_key(c.dtype)]
    return [np.asarray(array).tobytes() for array in arrays]


def _compare(
    reading: Reading, graph: Graph, points: np.ndarray, compiled: Callable[..., Any]
) -> None:
    with jax.enable_x64(reading.x64), jax.debug_nans(False), jax.debug_infs(False):
        rows = [compiled(*reading.arguments(point)) for point in points]
    truth = np.array([np.concatenate([np.asarray(a, float).ravel() for a in row]) for row in rows])
    types = reading.interpreter.types
    wrong, values = differences(graph, points, truth, types), outputs_at(graph, points)
    if wrong.any():
        # The graph's constants are folded exactly, so their cancellation is not accounted for yet.
        other = reading.rounded("each step").graph()
        wrong &= differences(other, points, truth, types)
        with np.errstate(all="ignore"):
            wrong &= ~(abs(values - truth) <= 8 * abs(values - outputs_at(other, points)))
    if wrong.any():
        row, output = np.argwhere(wrong)[0]
        raise InputError(
            f"f differs from its trace: at the inputs {points[row].tolist()}, its result "
            f"{output + 1} is {truth[row, output]:.9g}, but the trace gives "
            f"{values[row, output]:.9g}. f must give the same result at each call, without random "
            "numbers or a memory. If it does, an operation is misread here, which is a bug"
        )
