"""Looks for a run that breaks a condition."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from normotope.proof.cells import Cell
from normotope.search.clock import Clock
from normotope.search.scenarios import Scenarios
from normotope.search.survey import Survey
from normotope.simulation.fixed_steps import dense_jacobian, just_before
from normotope.systems.disturbed import opened
from normotope.systems.evaluate import evaluate_at
from normotope.systems.parts import states_in
from normotope.systems.problem import Condition, Problem

_ROUNDS, _KEPT = 8, 6
_STRIDES = np.array([1.0, 0.5, 0.2, 0.05])
# Pulls points off the boundary, so that rounding cannot put them outside their set.
_INSIDE = 1 - 1e-12


@dataclass(frozen=True)
class Suspect:
    """The trajectory with the least margin that simulation has found. It proves nothing."""

    margin: float
    time: float
    #: A time soon after the margin turns negative; `time` if it never does.
    onset: float
    #: The initial state and, for each step, the disturbance, in their sets' coordinates.
    start: np.ndarray
    signal: np.ndarray


class _Hunt(Scenarios):
    def __init__(self, problem: Problem, found: Survey, condition: Condition) -> None:
        steps = max(int(np.searchsorted(found.times, condition.end)), 1)
        super().__init__(problem, found.times[: steps + 1], found.stiff)
        self.condition = condition
        self.graph = opened(condition.targets or condition.margins, problem.n_disturbances)

    def margins(self, path: np.ndarray, signal: np.ndarray, when: np.ndarray) -> np.ndarray:
        """The condition's margin at the times `when`, by cubic interpolation."""
        times, pushes = self.times, self.acting(path, signal)
        if self.problem.discrete:
            k = when.astype(int)
            return self._margins_at(when, path[:, k], pushes[:, k])
        k = np.clip(np.searchsorted(times, when) - 1, 0, self.steps - 1)
        h, n = np.diff(times)[:, None], path.shape[-1]
        used = sorted(states_in(self.graph, n))
        field = self.problem.field
        leaving = h * evaluate_at(field, times[:-1], path[:, :-1], pushes)[..., used]
        arriving = h * evaluate_at(field, just_before(times[1:]), path[:, 1:], pushes)[..., used]
        s, start = (when - times[k])[:, None] / h[k], path[..., used]
        change = np.diff(start, axis=1)
        bulge = (1 - s) * (leaving - change)[:, k] + s * (change - arriving)[:, k]
        states = np.moveaxis(np.zeros((n, len(path), len(when))), 0, -1)
        # At the ends of a stiff step, the rates tell of the fast modes and not of the path.
        states[..., used] = start[:, k] + s * (
            change[:, k] + (0.0 if self.stiff else (1 - s) * bulge)
        )
        return self._margins_at(when, states, pushes[:, k])

    def _margins_at(self, when: np.ndarray, states: np.ndarray, pushes: np.ndarray) -> np.ndarray:
        values, smooth = evaluate_at(self.graph, when, states, pushes), not self.problem.discrete
        values = _peaks(values, smooth) if self.condition.targets else values.max(-1)
        return np.where(np.isfinite(values), values, np.inf)

    def steepest(
        self, path: np.ndarray, signal: np.ndarray, when: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The extreme scenarios that the margin's gradient points to, by the adjoint equation."""
        batch = np.arange(len(path))
        last = np.minimum(np.searchsorted(self.times, when), self.steps)
        step, region = (batch, np.maximum(last - 1, 0)), self.problem.disturbance
        point = when, path[batch, last], self.acting(path, signal)[step]
        values = evaluate_at(self.graph, *point)
        active = values.argmin(-1) if self.condition.targets else values.argmax(-1)
        gradient = dense_jacobian(self.graph, *point)[batch, active]
        on_states, direct = np.split(-gradient, [path.shape[-1]], axis=1)
        direct = direct[:, len(self.problem.held) :]
        start, signal = self.uphill(path, signal, last, on_states)
        if region and direct.any():
            signal[step] = region.farthest(np.nan_to_num(direct) @ region.generators.mid)
        return start, signal


def _peaks(targets: np.ndarray, smooth: bool) -> np.ndarray:
    """From (runs, times, targets): each run's best least target at its time, and inf elsewhere.

    A run can cross a thin region between two times, where one target takes over from another.
    """
    least, active = targets.min(-1), targets.argmin(-1)[..., None]
    falls = least[:, :-1] - np.take_along_axis(targets[:, :-1], active[:, 1:], -1)[..., 0]
    gains = np.take_along_axis(targets[:, 1:], active[:, :-1], -1)[..., 0] - least[:, 1:]
    share = np.nan_to_num(falls / (falls - gains))[..., None]
    between = (targets[:, :-1] + share * np.diff(targets, axis=1)).min(-1)
    if smooth:
        least[:, 1:] = np.maximum(least[:, 1:], between)
    return np.where(np.arange(least.shape[1]) == least.argmax(1)[:, None], least, np.inf)


@np.errstate(all="ignore")
def first_margins(problem: Problem, found: Survey) -> np.ndarray:
    """For each condition, the least margin of a batch of runs, over the margins' spread."""
    if not problem.conditions:
        return np.zeros(0)
    runs, leads = Scenarios(problem, found.times), []
    start, signal = runs.extremes(int(np.clip(2_000_000 // found.path.size, 8, 128)))
    start[::3] *= runs.rng.uniform(size=start[::3].shape)
    path = runs.simulate(start, signal)
    for condition in problem.conditions:
        search = _Hunt(problem, found, condition)
        when = search.times[(search.times >= condition.start) & (search.times <= condition.end)]
        scenarios = path[:, : search.steps + 1], signal[:, : search.steps]
        least = search.margins(*scenarios, when).min(1) if len(when) else np.full(1, np.inf)
        leads.append(np.nan_to_num(least.min() / (np.ptp(least) + 1e-300), nan=np.inf))
    return np.array(leads)


@np.errstate(all="ignore")
def hunt(
    problem: Problem, found: Survey, condition: Condition, clock: Clock, near: Sequence[Cell]
) -> Suspect:
    """Sample, also at the centres of the cells `near`, then descend from the best few."""
    search = _Hunt(problem, found, condition)
    room = 4_000_000 // (search.steps * len(problem.states))
    between = 1 if problem.discrete else int(np.clip(room // 128, 2, 6))
    when = np.interp(
        np.arange(search.steps * between + 1) / between, np.arange(search.steps + 1), search.times
    )
    when = when[(when >= condition.start) & (when <= condition.end)]
    if problem.opens_with_a_jump(condition):
        when[0] += 1e-3 * (when[1] - when[0])

    count = int(np.clip(room // between, 2 * _KEPT, 192))
    start, signal = search.extremes(count)
    start[::3] *= search.rng.uniform(size=start[::3].shape)
    centers = [cell.box(problem.initial.rank)[0] for cell in near[: count // 2]]
    for row, center in enumerate(centers):
        if Cell(point=tuple(center)).meets(problem.initial):
            start[row] = center
    best, idle = np.inf, 0
    for _ in range(_ROUNDS):
        clock.check()
        path = search.simulate(start, signal)
        margins = search.margins(path, signal, when)
        kept = np.argsort(margins.min(1), kind="stable")[:_KEPT]
        start, signal, path, margins = start[kept], signal[kept], path[kept], margins[kept]
        idle = idle + 1 if margins.min() >= best - 1e-3 * abs(best) else 0
        best = margins.min()
        if idle == 2:
            break
        # Conditional gradient steps keep scenarios admissible; random ones get past kinks.
        targets = search.steepest(path, signal, when[margins.argmin(1)]), search.extremes(_KEPT)
        start, signal = (
            np.concatenate(
                [
                    old,
                    *(
                        old + stride * (target[part] - old)
                        for target in targets
                        for stride in _STRIDES
                    ),
                ]
            )
            for part, old in enumerate((start, signal))
        )

    broken = when[margins[0] < 0]
    for _ in range(0 if problem.discrete else 3):
        index = int(margins[0].argmin())
        when = np.linspace(when[max(index - 1, 0)], when[min(index + 1, len(when) - 1)], 33)
        margins = search.margins(path[:1], signal[:1], when)
    time = float(when[margins.argmin()])
    onset = float(broken[min(between, len(broken) // 2)]) if len(broken) else time
    if condition.targets:
        time = onset = condition.end
    return Suspect(float(margins.min()), time, onset, start[0] * _INSIDE, signal[0] * _INSIDE)
