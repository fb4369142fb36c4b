"""Batches of single runs, and the gradients that lead to the extreme ones."""

from __future__ import annotations

import numpy as np

from normotope.kernels import indices, kernel
from normotope.search.loops import runs
from normotope.simulation.fixed_steps import runge_kutta
from normotope.simulation.implicit import pull_back, radau
from normotope.systems.derivatives import jacobian
from normotope.systems.evaluate import evaluate_at
from normotope.systems.problem import Problem


class Scenarios:
    """Scenarios are a `start` (b, d) and a `signal` (b, steps, rank), in the sets' coordinates."""

    def __init__(self, problem: Problem, times: np.ndarray, stiff: bool = False) -> None:
        self.stiff = stiff
        self.problem, self.times, self.steps = problem, times, len(times) - 1
        self.rank = problem.disturbance.rank if problem.disturbance else 0
        self.rng = np.random.default_rng(0)

    def extremes(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Random extreme starts, and extreme disturbances that are constant or switch often."""
        start = self.problem.initial.farthest(
            self.rng.normal(size=(count, self.problem.initial.rank))
        )
        pushes = self.rng.normal(size=(count, 8, self.rank))
        pushes[::2] = pushes[::2, :1]
        return start, self._farthest(pushes[:, np.arange(self.steps) * 8 // self.steps])

    def _farthest(self, direction: np.ndarray) -> np.ndarray:
        region = self.problem.disturbance
        return region.farthest(direction) if region else direction

    def pushes(self, signal: np.ndarray) -> np.ndarray:
        region = self.problem.disturbance
        return region.point(signal) if region else signal

    def acting(self, path: np.ndarray, signal: np.ndarray) -> np.ndarray:
        """The field's inputs after the state, on each step: held outputs, then disturbances."""
        if self.problem.is_loop:
            return runs.acting(self.problem, self.times, path, self.pushes(signal))
        return self.pushes(signal)

    def simulate(self, start: np.ndarray, signal: np.ndarray) -> np.ndarray:
        """The states, as (b, times, n)."""
        pushes, field = self.pushes(signal), self.problem.field
        first = self.problem.initial.point(start).T
        if self.problem.is_loop:
            return runs.simulate(self.problem, self.times, first.T, pushes)
        if self.stiff:
            states = radau(field, self.times, first.T, pushes)
            return np.concatenate([states[:, :1, 0], states[:, :, -1]], axis=1)
        return runge_kutta(field, self.times, first, pushes.transpose(1, 2, 0)).transpose(2, 0, 1)

    def gradients(
        self, path: np.ndarray, signal: np.ndarray, last: np.ndarray, gradient: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Of `gradient` · x at the times with the indices `last`: by the start, and by each push.

        `path` and `signal` are the runs to linearise about: one for each, or one for all.
        """
        problem, n = self.problem, path.shape[-1]
        if problem.is_loop:
            return runs.gradients(problem, self.times, path, self.pushes(signal), last, gradient)
        sparse = jacobian(problem.field, range(1, problem.field.n_inputs))
        middles = (self.times[:-1] + self.times[1:]) / 2, (path[:, :-1] + path[:, 1:]) / 2
        entries = evaluate_at(sparse.graph, *middles, self.pushes(signal))
        entries = np.nan_to_num(entries * np.diff(self.times)[:, None], posinf=0.0, neginf=0.0)
        rows, columns = indices(sparse.rows), indices([column - 1 for column in sparse.columns])
        if not self.stiff:
            pushes = np.zeros(problem.n_disturbances)
            return kernel("pull_back_run")(entries, rows, columns, indices(last), gradient, pushes)
        place, adjoint = np.eye(problem.field.n_inputs - 1)[columns], np.zeros((len(last), n))
        on_pushes = np.zeros((len(last), self.steps, problem.n_disturbances))
        for k in reversed(range(last.max() + 1)):
            adjoint[last == k] = gradient[last == k]
            if k:
                dense = (np.eye(n)[:, rows] * entries[:, k - 1, None]) @ place
                adjoint, mean = pull_back(dense[..., :n], adjoint)
                on_pushes[:, k - 1] = (mean[:, None] @ dense[..., n:])[:, 0]
        return adjoint, on_pushes

    def uphill(
        self, path: np.ndarray, signal: np.ndarray, last: np.ndarray, gradient: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The extreme scenarios to which the `gradients` point."""
        problem, (adjoint, on_pushes) = self.problem, self.gradients(path, signal, last, gradient)
        if problem.disturbance:
            on_pushes = on_pushes @ problem.disturbance.generators.mid
        on_start = np.nan_to_num(adjoint @ problem.initial.generators.mid)
        return problem.initial.farthest(on_start), self._farthest(np.nan_to_num(on_pushes))
