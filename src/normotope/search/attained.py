"""Bounds that real runs attain. They prove nothing, but say how much a proved tube could gain."""

from __future__ import annotations

import numpy as np

from normotope.arithmetic.interval import Interval
from normotope.search.clock import Clock
from normotope.search.scenarios import Scenarios
from normotope.search.survey import Survey
from normotope.sets.region import Region
from normotope.systems.problem import Problem

_MOST_ROUNDS, _RANDOM_RUNS, _MOST_TIMES = 12, 32, 4
#: The most numbers that one batch of runs may take.
_MOST_ENTRIES = 10_000_000
#: A width counts as at least this share of its largest: a state that dies out is no measure.
_LEAST_SHARE = 0.02


class Attained:
    """An adversary for each bound of each state, at a few times. It works only when asked to."""

    def __init__(self, problem: Problem, found: Survey, steps: int | None = None) -> None:
        """Over the survey's first `steps` steps, by default all."""
        steps, n = len(found.times) - 1 if steps is None else steps, len(problem.states)
        self._runs, self._path = (
            Scenarios(problem, found.times[: steps + 1], found.stiff),
            found.path,
        )
        size = (steps + 1) * (len(problem.field.nodes) + problem.n_disturbances)
        self._batch = max(_MOST_ENTRIES // size, 2)
        count = int(np.clip(self._batch // (2 * n), 1, _MOST_TIMES))
        #: The indices of the times at which the bounds are pursued. They hold at all times.
        self.marks = np.unique(np.ceil(np.arange(1, count + 1) * steps / count).astype(int))
        self._last = np.repeat(self.marks, 2 * n)
        self._aims = np.tile(np.vstack([np.eye(n), -np.eye(n)]), (len(self.marks), 1))
        self.lower, self.upper = (np.full((steps + 1, n), bound) for bound in (np.inf, -np.inf))
        self._heights, self._strides = np.full(len(self._last), -np.inf), np.ones(len(self._last))
        self._best: list[np.ndarray] = []
        self._goals: list[np.ndarray] = []
        self._rounds = self._idle = 0

    @property
    def widths(self) -> np.ndarray:
        """As (times, n)."""
        return np.maximum(self.upper - self.lower, 0.0)

    @property
    def scales(self) -> np.ndarray:
        return with_floor(self.widths, abs(self._path).max(0))

    def ratios(self, boxes: Interval) -> np.ndarray:
        """Proved widths, given at every time, over attained ones: (marks, n), inf if unproved."""
        ratios = (boxes.upper - boxes.lower)[self.marks] / self.scales[self.marks]
        return np.where(np.isnan(ratios), np.inf, ratios)

    def looseness(self, boxes: Interval, enough: float, clock: Clock) -> float:
        """The largest of the `ratios`, once it is below `enough` or the adversary is stuck."""
        while self._rounds < _MOST_ROUNDS and self._idle < 2:
            if self._rounds and self.ratios(boxes).max() <= enough:
                break
            clock.check()
            self._climb()
        return float(self.ratios(boxes).max())

    def pursue(self, clock: Clock, rounds: int = 3) -> None:
        """Make sure of a few rounds at least."""
        while self._rounds < rounds and self._idle < 2:
            clock.check()
            self._climb()

    @np.errstate(all="ignore")
    def shares(self, state: int) -> np.ndarray:
        """Roughly what each initial range, then each disturbance, adds to a state's last width."""
        problem, n = self._runs.problem, self._aims.shape[1]
        both = len(self._last) - 2 * n + state + np.array([0, n])
        start, signal = (part[both] for part in self._best)
        path = self._runs.simulate(start, signal)
        on_start, on_pushes = self._runs.gradients(path, signal, self._last[both], self._aims[both])
        shares = [abs(on_start).sum(0) * _ranges(problem.initial)]
        if problem.disturbance:
            shares.append(abs(on_pushes).sum((0, 1)) * _ranges(problem.disturbance))
        return np.concatenate(shares)

    @np.errstate(all="ignore")
    def _climb(self) -> None:
        """Conditional gradient steps keep scenarios admissible; random ones get past kinks."""
        runs, before = self._runs, self._heights.copy()
        if not self._rounds:
            path, calm = self._path[None, : runs.steps + 1], np.zeros((1, runs.steps, runs.rank))
            self._goals = list(runs.uphill(path, calm, self._last, self._aims))
            self._best = [goal.copy() for goal in self._goals]
        else:
            self._aim()
        trials = [
            np.concatenate([best + ((goal - best).T * self._strides).T, random])
            for best, goal, random in zip(
                self._best, self._goals, runs.extremes(_RANDOM_RUNS), strict=True
            )
        ]
        self._fresh: list[tuple[np.ndarray, np.ndarray]] = []
        for first in range(0, len(trials[0]), self._batch):
            self._try(*(part[first : first + self._batch] for part in trials))
        gain = (self._heights - before) / (abs(self._aims) * self.scales[self._last]).sum(1)
        self._strides = np.where(gain > 0, np.minimum(2 * self._strides, 1), self._strides / 3)
        self._rounds, self._idle = self._rounds + 1, 0 if np.any(gain > 3e-3) else self._idle + 1

    def _try(self, start: np.ndarray, signal: np.ndarray) -> None:
        path = self._runs.simulate(start, signal)
        path[~np.isfinite(path)] = np.nan
        np.fmin(self.lower, np.fmin.reduce(path), out=self.lower)
        np.fmax(self.upper, np.fmax.reduce(path), out=self.upper)
        state = abs(self._aims).argmax(1)
        heights = np.nan_to_num(path[:, self._last, state] * self._aims.sum(1), nan=-np.inf)
        better = np.flatnonzero(heights.max(0) > self._heights)
        winners = heights.argmax(0)[better]
        self._heights[better] = heights[winners, better]
        self._best[0][better], self._best[1][better] = start[winners], signal[winners]
        if 0 < len(better) <= 2 * self._batch:
            self._fresh.append((better, path[winners]))

    def _aim(self) -> None:
        for which, path in self._fresh:
            aims = self._last[which], self._aims[which]
            self._goals[0][which], self._goals[1][which] = self._runs.uphill(
                path, self._best[1][which], *aims
            )


def _ranges(region: Region) -> np.ndarray:
    """The half-widths that were asked for. What only encloses a decimal is none."""
    return region.bounds().radius * (abs(region.generators.mid).sum(1) > 0)


def with_floor(widths: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """The widths (times, n) by which to judge proved ones. A millionth of a size is noise."""
    floor = _LEAST_SHARE * widths.max(0) + 1e-6 * sizes + 1e-12 * sizes.max() + 1e-30
    return np.maximum(widths, floor)
