"""Accurate runs of stiff or kinked fields, by Radau's collocation. Each run has its own steps.

With common steps, every run would pay for the short ones that each other run needs at its kinks.
"""

from __future__ import annotations

import itertools

import numpy as np
from numpy.polynomial import legendre

from normotope.arithmetic.running import checkpoint
from normotope.simulation.fixed_steps import dense_jacobian, just_before
from normotope.systems.evaluate import evaluate_at, substitute
from normotope.systems.graph import Builder, Graph
from normotope.systems.problem import Problem
from normotope.systems.schedules import jumps_with_state

_STAGES, _MOST_ITERATIONS, _FEWEST_STEPS = 9, 14, 24
_MOST_ENTRIES = 1_000_000
# A run slides along a jump if this many steps take it next to no further.
_CHATTER_STEPS = 300

# The step runs from 0 to 1. The change of the state is a polynomial through 0 and the stages.
_NODES = np.append(0.0, legendre.legroots([0] * (_STAGES - 1) + [-1, 1])[:-1] / 2 + 0.5)
_NODES = np.append(_NODES, 1.0)
_SERIES = np.linalg.inv(legendre.legvander(2 * _NODES - 1, _STAGES))[:, 1:]


def _weights(shares: np.ndarray, derivative: int = 0) -> np.ndarray:
    """From the stages' changes to the polynomial, or its slope, at these shares of the step."""
    series = legendre.legder(_SERIES, derivative, 2)
    return legendre.legvander(2 * shares - 1, _STAGES - derivative) @ series


_SLOPES = _weights(_NODES[1:], 1)
# The defect is taken at the start and between stages, so that values within a step are good too.
_PROBES = np.array([0.0, _NODES[3:5].mean(), _NODES[-4:-2].mean()])
_AT_PROBES = np.vstack([np.zeros(_STAGES), _weights(_PROBES[1:])]), _weights(_PROBES, 1)


def _decoupled() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """One of each conjugate pair of eigenvalues of `_SLOPES`, the real one first, and the bases."""
    values, vectors = np.linalg.eig(_SLOPES)
    kept = np.argsort(values.imag)[_STAGES // 2 :]
    paired = values[kept].imag > 0
    return values[kept], np.linalg.inv(vectors)[kept], vectors[:, kept] * (1 + paired)


_VALUES, _INTO, _BACK = _decoupled()


def kink_gaps(field: Graph) -> Graph:
    """Functions of the state that change their sign at the field's `abs`, `min` and `max`."""
    if "kink gaps" not in field.cache:
        builder, gaps = Builder(field.n_inputs), []
        for node in field.nodes:
            if node.op in ("abs", "max"):
                sides = Graph(field.nodes, node.args, field.n_inputs)
                if any(0 < i <= len(field.outputs) for own in sides.dependencies for i in own):
                    first, *other = substitute(sides, builder, builder.inputs)
                    gaps.append(first - sum(other))
        field.cache["kink gaps"] = builder.graph(gaps)
    return field.cache["kink gaps"]


class Collocation:
    """Follows a batch over one span after another. A run that cannot go on turns to NaN."""

    def __init__(self, problem: Problem, count: int, sizes: np.ndarray, tolerance: float) -> None:
        """`sizes` are the states' typical ones."""
        self._field, self._gaps, self._tolerance = (
            problem.field,
            kink_gaps(problem.field),
            tolerance,
        )
        self._floor, self._longest = sizes / 10, problem.horizon / _FEWEST_STEPS
        self._steps = np.full(count, self._longest)

    def follow(
        self, state: np.ndarray, pushes: np.ndarray, span: tuple[float, float], times: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The states at the end of the span, and as (times, runs, n) at those `times` within it."""
        (start, end), (count, n) = span, state.shape
        x, length, due = state.copy(), end - start, times - start
        states = np.full((len(times), count, n), np.nan)
        # Time counts from the span's start, where the steps may have to be very short.
        now, earlier, cuts = np.zeros(count), np.zeros(count), np.full(count, np.inf)
        speeds = np.zeros_like(x)
        for turn in itertools.count(1):
            checkpoint()
            if turn % _CHATTER_STEPS == 0 and jumps_with_state(self._field):
                x[now - earlier < 1e-6 * length * (now < length)], earlier = np.nan, now.copy()
            runs = np.flatnonzero((now < length) & np.isfinite(x).all(1))
            if not len(runs := runs[: max(_MOST_ENTRIES // n**2, 1)]):
                break
            stop = np.minimum(now[runs] + np.minimum(self._steps, cuts)[runs], length)
            h = stop - now[runs]
            shares = np.append(_NODES[1:], _PROBES)
            t = np.minimum(start + now[runs, None] + h[:, None] * shares, just_before(end))
            acting = pushes[runs, None]
            changes, error = self._step(t, h, x[runs], speeds[runs], acting)
            good = error <= 1

            factor = np.where(good, np.minimum(0.8 * error ** (-1 / (_STAGES + 1)), 5), 0.0)
            factor[~good] = np.clip(0.8 * error[~good] ** (-1.5 / _STAGES), 0.03, None)
            factor[np.isinf(error)] = 0.3
            # A step that fails across a kink is cut there, and the one after is as long as ever.
            kink = self._first_kink(t, x[runs], changes, acting) if not good.all() else 1.0
            # A cut that hardly shortened the step could be repeated for ever.
            cut = ~good & (kink < 0.99) & (kink * h > 1e-13 * (now[runs] + h))
            kept = cut | (good & (factor > 1))
            self._steps[runs] = np.fmax(h * factor, self._steps[runs] * kept).clip(0, self._longest)
            cuts[runs] = np.where(cut, h * kink, np.inf)
            x[runs[~good & (h <= 1e-15 * now[runs] + 1e-30 * length)]] = np.nan

            runs, changes, h, stop = runs[good], changes[good], h[good], stop[good]
            first, last = (np.searchsorted(due, each, "right") for each in (now[runs], stop))
            own = np.repeat(np.arange(len(runs)), last - first)
            rows = np.arange(len(own)) + (last - np.cumsum(last - first))[own]
            weights = _weights((due[rows] - now[runs[own]]) / h[own])
            states[rows, runs[own]] = x[runs[own]] + (weights[:, None] @ changes[own])[:, 0]
            x[runs] += changes[:, -1]
            now[runs], speeds[runs] = stop, _SLOPES[-1] @ changes / h[:, None]
            self._floor = np.fmax(self._floor, 1e-3 * np.fmax.reduce(abs(x)))
        return x, states

    def _step(
        self, t: np.ndarray, h: np.ndarray, x: np.ndarray, speeds: np.ndarray, pushes: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The stages' changes (runs, stages, n), and the error over the tolerance, or infinity."""
        n, middle, h, x = x.shape[1], _STAGES // 2, h[:, None, None], x[:, None]
        changes = h * _NODES[1:, None] * speeds[:, None]
        units = np.maximum(abs(x), abs(x + changes[:, -1:])) + self._floor
        slopes = dense_jacobian(
            self._field, t[:, middle], x[:, 0] + changes[:, middle], pushes[:, 0]
        )
        slopes = np.nan_to_num(h * slopes[..., :n] * units / units.swapaxes(1, 2), False, 0, 0, 0)
        try:
            inverses = np.linalg.inv(_VALUES[:, None, None] * np.eye(n) - slopes[:, None])
        except np.linalg.LinAlgError:
            return changes, np.full(len(x), np.inf)
        going, last, sizes = np.arange(len(x)), np.inf, np.empty(len(x))
        for _ in range(_MOST_ITERATIONS):
            own, scale = changes[going], units[going]
            rates = evaluate_at(self._field, t[going, :_STAGES], x[going] + own, pushes[going])
            residual = _INTO @ ((h[going] * rates - _SLOPES @ own) / scale)
            update = (_BACK @ (inverses[going] @ residual[..., None])[..., 0]).real * scale
            changes[going] = own = own + update
            size = (abs(update) / (scale + abs(own[:, -1:]))).max((1, 2)) / self._tolerance
            sizes[going], on = size, (size > 0.3) & (size < last)
            if not len(going := going[on]):
                break
            last = size[on]
        rates = evaluate_at(self._field, t[:, _STAGES:], x + _AT_PROBES[0] @ changes, pushes)
        defect = (h * rates - _AT_PROBES[1] @ changes) / units
        error = abs(defect @ inverses[:, 0].real.swapaxes(1, 2)) * units
        error = (error / (units + abs(changes[:, -1:]))).max((1, 2)) / self._tolerance
        return changes, np.where((sizes <= 1) & (error >= 0), error + 1e-30, np.inf)

    def _first_kink(
        self, t: np.ndarray, x: np.ndarray, changes: np.ndarray, pushes: np.ndarray
    ) -> np.ndarray:
        """About the share of each step at which a gap first changes its sign, or else 1."""
        points = np.concatenate([x[:, None], x[:, None] + changes], axis=1)
        gaps = evaluate_at(self._gaps, t[:, np.r_[_STAGES, :_STAGES]], points, pushes)
        before, after = gaps[:, :-1], gaps[:, 1:]
        shares = _NODES[:-1, None] + np.diff(_NODES)[:, None] * before / (before - after)
        return np.where((before * after < 0) & (shares > 1e-7), shares, 1.0).min((1, 2), initial=1)
