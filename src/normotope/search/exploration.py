"""Adaptive simulation of a batch of runs, which stops where they fail and says why."""

from __future__ import annotations

from bisect import bisect_right
from typing import NamedTuple

import numpy as np

from normotope.kernels import kernel
from normotope.search.clock import Clock
from normotope.simulation.dormand_prince import ERROR, NODES, STAGES
from normotope.simulation.fixed_steps import spectral_radius
from normotope.simulation.implicit import radau_step, step_error
from normotope.systems.evaluate import evaluate_at
from normotope.systems.problem import Problem
from normotope.systems.programs import program_of
from normotope.systems.schedules import jumps_with_state, stops_of

#: The steps to take anyway when the horizon is out of reach.
CONSOLATION_STEPS = 3000
#: The most that a stiff step may be, against the fastest time constant, before rounding shows.
_MOST_STIFFNESS = 1e8
# Stability must hold back this many steps in a row, with this many to go, to count as stiffness.
_HELD_STEPS, _STEPS_TO_GO = 12, 80
_ROUGH_STEPS = 500
_TABLEAU = np.array([np.pad(row, (0, 7 - len(row))) for row in (NODES[:0], *STAGES, ERROR / 1e-6)])


class Runs(NamedTuple):
    times: np.ndarray
    #: Shape (times, n, runs).
    states: np.ndarray
    #: "complete", "singular", "step_limit", "time_budget", or from the explicit method "stiff".
    status: str


class _Progress:
    def __init__(self, x: np.ndarray, problem: Problem, limit: int, clock: Clock) -> None:
        self.times, self.states, self.scale = [0.0], [x], abs(x).max(1, keepdims=True)
        self.horizon, self.limit, self.clock = problem.horizon, limit, clock
        stops, complete = stops_of(problem.field, self.horizon, limit // 2)
        self.stops = [*stops.tolist(), self.horizon]
        #: A step this short is kept whatever its error, if there are jumps or kinks inside steps.
        self.least = self.horizon / _ROUGH_STEPS * (jumps_with_state(problem.field) or not complete)
        self.stuck = False

    def status(self, h: float) -> str | None:
        """Why to take no step of this length, if there is a reason."""
        t, count = self.times[-1], len(self.times)
        if t >= self.horizon:
            return "complete"
        if self.stuck or h < 1e-9 * t + 1e-16 * self.horizon or self.scale.max() > 1e60:
            return "singular"
        # The latest half of many steps can show that the rest would be far too many.
        pace = 2 * (t - self.times[count // 2]) / count
        hopeless = count > CONSOLATION_STEPS and self.horizon - t > 10 * self.limit * pace
        if count > self.limit or hopeless:
            return "step_limit"
        return "time_budget" if self.clock.elapsed > self.clock.budget / 3 and count > 16 else None

    def next_time(self, h: float) -> float:
        t = self.times[-1]
        stop = self.stops[bisect_right(self.stops, t)]
        return stop if h >= (stop - t) * 0.99 else t + h

    def next_length(self, h: float, step: float, factor: float) -> float:
        """After a `step`, which a stop may have cut short of `h`."""
        kept = h * (factor >= 1 and step < 0.9 * h)
        return min(max(step * factor, kept, self.least), self.horizon / 32)

    def accepts(self, end: float, x: np.ndarray, error: np.ndarray, stable: bool) -> float:
        """Keep a step if its error, in units of the tolerance, allows. Returns the relative one."""
        size = np.maximum(self.scale, abs(x).max(1, keepdims=True))
        excess = float((error / (size + 1e-100)).max())
        # A state that leaves zero like a high power of t has no scale to be accurate to yet.
        early = self.times[-1] < 1e-6 * self.horizon and not self.scale.all()
        short = end - self.times[-1] <= 1.02 * self.least
        self.stuck = short and not excess < 1e7
        if excess <= 1 or (excess < 1e7 and (short or (early and stable))):
            self.times.append(end)
            self.states.append(x)
            self.scale = size
        return excess

    def runs(self, status: str) -> Runs:
        return Runs(np.array(self.times), np.array(self.states), status)


def explore(problem: Problem, x: np.ndarray, pushes: np.ndarray, limit: int, clock: Clock) -> Runs:
    """From the states (n, runs), under constant disturbances (m, runs), by the explicit method."""
    run = _Progress(x, problem, limit, clock)
    program = program_of(problem.field, 1 + len(x) + len(pushes))
    h, held = problem.horizon / 256, 0
    while not (status := run.status(h)):
        t, x, end = run.times[-1], run.states[-1], run.next_time(h)
        trial, errors, turn = kernel("embedded_step")(
            t, end, x, pushes, run.scale[:, 0], NODES, _TABLEAU, *program
        )
        step, error = end - t, run.accepts(end, trial, errors, stable=not turn > 3)
        if run.times[-1] > t:
            held = (held + 1) * bool(turn > 1.2 and step > 1.02 * run.least)
            if held >= _HELD_STEPS and problem.horizon - end > _STEPS_TO_GO * step:
                # Steps that keep shrinking are nearing a singularity instead.
                recent = np.diff(run.times[-_HELD_STEPS - 1 :]).reshape(2, -1).sum(1)
                if recent[1] > 0.8 * recent[0]:
                    return run.runs("stiff")
        h = run.next_length(h, step, _stretch(error, 5))
    return run.runs(status)


def explore_stiff(
    problem: Problem, x: np.ndarray, pushes: np.ndarray, limit: int, clock: Clock
) -> Runs:
    """The same by the implicit method."""
    run, field, horizon = (
        _Progress(x, problem, limit, clock),
        problem.field,
        problem.horizon,
    )
    h = horizon / 256
    while not (status := run.status(h)):
        t, x, end = run.times[-1], run.states[-1].T, run.next_time(h)
        step = radau_step(field, t, end - t, x, pushes.T, run.scale.T)
        reached = x + step.changes[:, -1]
        rate = (end - t) * evaluate_at(field, t, x, pushes.T)
        errors = step_error(step, rate, np.maximum(abs(reached), run.scale.T)).T / 1e-4
        turn = float(spectral_radius(step.slopes[0]))
        # The first step must not pass over a transient, however small that is.
        fits = step.converged & (t > 0 or turn < 1)
        error = run.accepts(end, reached.T, np.where(fits, errors, np.nan), stable=turn < 1)
        h = run.next_length(h, end - t, min(_stretch(error, 4), _MOST_STIFFNESS / turn))
    return run.runs(status)


def _stretch(error: float, order: int) -> float:
    return min(max(0.9 * (error + 1e-30) ** (-1 / order), 0.2), 4) if error >= 0 else 0.25
