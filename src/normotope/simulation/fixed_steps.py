"""Plain floating-point simulation, which guides the search and proves nothing."""

from __future__ import annotations

from typing import Any

import numpy as np

from normotope.arithmetic.running import checkpoint
from normotope.kernels import kernel
from normotope.systems.derivatives import jacobian
from normotope.systems.evaluate import evaluate_at
from normotope.systems.graph import Graph
from normotope.systems.programs import program_of

# Between two checkpoints, the steps times the runs times the size of the field.
_STRETCH = 20_000_000


def just_before(end: Any) -> Any:
    """When to evaluate the field for a step's end, at which a held table has its next value."""
    return np.nextafter(end, -np.inf)


def runge_kutta(
    field: Graph, times: np.ndarray, start: np.ndarray, pushes: np.ndarray
) -> np.ndarray:
    """States (times, n, batch) by the classical fourth-order method.

    `pushes` has the disturbances of each step, as (steps, m, batch) or (steps, m, 1).
    """
    (n, batch), steps = start.shape, len(times) - 1
    if len(pushes) < steps or pushes.shape[2] not in (1, batch):
        raise ValueError("the disturbances do not fit the runs")
    states, program = np.empty((len(times), n, batch)), program_of(field, 1 + n + pushes.shape[1])
    states[0], length = start, 1 + _STRETCH // ((batch + 8) * len(field.nodes))
    for k in range(0, steps, length):
        checkpoint()
        part = slice(k, k + length + 1)
        kernel("runge_kutta")(times[part], states[k], pushes[part], *program, out=states[part])
    return states


def dense_jacobian(graph: Graph, t: np.ndarray, *vectors: np.ndarray) -> np.ndarray:
    """∂graph/∂(the inputs after t), for vectors along the last axis."""
    sparse = jacobian(graph, range(1, graph.n_inputs))
    entries = evaluate_at(sparse.graph, t, *vectors)
    dense = np.zeros((*entries.shape[:-1], len(graph.outputs), graph.n_inputs - 1))
    dense[..., np.array(sparse.rows, dtype=int), np.array(sparse.columns, dtype=int) - 1] = entries
    return dense


def spectral_radius(matrix: np.ndarray) -> np.ndarray:
    """Roughly that of |matrix|, for each of a batch. An entry that is not finite counts as 0."""
    *batch, n, _ = matrix.shape
    return kernel("spectral_radii")(matrix.reshape(-1, n, n)).reshape(batch)[()]
