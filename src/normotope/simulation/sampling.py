"""Seeded simulations: the truth that tubes are compared with.

Only the model's equations are shared with the methods under test. No guarantee rests on this.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from normotope.errors import InputError
from normotope.sets.norms import LINF, Norm, sign_vectors
from normotope.sets.region import Region
from normotope.simulation.fixed_steps import just_before
from normotope.systems.evaluate import evaluate_at
from normotope.systems.layers import evaluate_batch
from normotope.systems.problem import Problem
from normotope.systems.schedules import breaks_of, jumps_with_state

#: The integrator's relative tolerance.
TOLERANCE = 1e-13
#: The error assumed of a simulated state, relative to the largest size that it has had so far.
SIMULATION_ERROR = 1e-10
_SEGMENTS = 12
# A system counts as stiff if the explicit method has this many steps left at the edge of stability.
_STIFF_STEPS = 500
_CHATTER_STEPS = 300
# Past this many states, implicit steps cost more than kinks do.
_MOST_KINKED = 32


@dataclass(frozen=True, eq=False)
class Scenarios:
    """N initial states (N, n), each with a piecewise constant disturbance.

    `disturbances[k]` (N, m) acts from `switch_times[k]` to the next switch. The first is at 0.
    """

    initial: np.ndarray
    switch_times: np.ndarray
    disturbances: np.ndarray

    def at(self, time: float) -> np.ndarray:
        """The disturbances from this time on."""
        return self.disturbances[np.searchsorted(self.switch_times, time, side="right") - 1]

    def joined(self, other: Scenarios) -> Scenarios:
        """Both in one batch, which takes less time to simulate than two do."""
        times = np.union1d(self.switch_times, other.switch_times)
        pushes = [np.vstack([self.at(time), other.at(time)]) for time in times]
        return Scenarios(np.vstack([self.initial, other.initial]), times, np.stack(pushes))


@dataclass(frozen=True, eq=False)
class Trajectories:
    """`states` (T, N, n) at the times `t` (T,). NaN from where the integrator could not go on."""

    t: np.ndarray
    states: np.ndarray
    #: The error of each state (n,) however small it is, from the integrator's absolute tolerance.
    least_error: np.ndarray | float = 0.0
    #: With modes or switches, the mode (T, N) of each run; -1 once it has ended or is given up.
    modes: np.ndarray | None = None

    @property
    def error(self) -> np.ndarray:
        """How far each state (T, n) may be from the exact solution through integration error."""
        size = np.where(np.isfinite(self.states), abs(self.states), 0.0).max(axis=1)
        return SIMULATION_ERROR * np.maximum.accumulate(size, axis=0) + self.least_error


def sample_coordinates(region: Region, count: int, rng: np.random.Generator) -> np.ndarray:
    """Admissible z of a region, as rows: a third each of vertices, boundary and interior."""
    parts = ((region.norm, region.ball), (LINF, region.rank - region.ball))
    third = count // 3
    extreme = count - 2 * third
    z = np.hstack([_sample_ball(norm, size, extreme, third, rng) for norm, size in parts])
    if not region.ball and 2**region.rank <= extreme:
        z[: 2**region.rank] = sign_vectors(region.rank)
    return z


def _sample_ball(
    norm: Norm, size: int, extreme: int, third: int, rng: np.random.Generator
) -> np.ndarray:
    if not size:
        return np.empty((extreme + 2 * third, 0))
    others = norm.sample_sphere(rng, 2 * third, size)
    others[third:] *= rng.uniform(size=(third, 1)) ** (1 / size)
    return np.vstack([norm.sample_extreme(rng, extreme, size), others])


def sample_scenarios(problem: Problem, count: int, seed: int = 0) -> Scenarios:
    """Draw initial states, and disturbances that range from constant to always switching."""
    if count < 1:
        raise InputError(f"the number of samples must be at least 1, not {count}")
    if seed < 0:
        raise InputError(f"the seed must not be negative, but is {seed}")
    rng = np.random.default_rng(seed)
    initial = problem.initial.point(sample_coordinates(problem.initial, count, rng))
    if problem.disturbance is None:
        return Scenarios(initial, np.zeros(1), np.empty((1, count, 0)))
    switch_times = np.sort(np.append(0.0, rng.uniform(0, problem.horizon, _SEGMENTS - 1)))
    z = np.stack(
        [rng.permutation(sample_coordinates(problem.disturbance, count, rng)) for _ in switch_times]
    )
    # Held values push furthest in slow systems, and switching ones in oscillators.
    switch_chance = rng.choice([0.0, 0.2, 1.0], size=count)
    for segment in range(1, _SEGMENTS):
        held = rng.uniform(size=count) >= switch_chance
        z[segment, held] = z[segment - 1, held]
    return Scenarios(initial, switch_times, problem.disturbance.point(z))


def simulate(
    problem: Problem, times: ArrayLike, *, count: int = 200, seed: int = 0
) -> Trajectories:
    """Accurate trajectories from `count` seeded samples, at the given increasing times."""
    return integrate(problem, sample_scenarios(problem, count, seed), times)


@np.errstate(all="ignore")
def integrate(
    problem: Problem, scenarios: Scenarios, times: ArrayLike, tolerance: float = TOLERANCE
) -> Trajectories:
    """Follow all scenarios, with a restart at every switch and table row.

    They are one system for SciPy's DOP853, unless they have kinks or turn out to be stiff.
    `Trajectories.error` holds for the default `tolerance`.
    """
    from normotope.simulation.collocation import Collocation, kink_gaps

    t = _checked_times(times)
    if problem.discrete:
        return _iterate(problem, scenarios, t)
    if problem.hybrid:
        return _with_events(problem, scenarios, t, tolerance)
    state = np.array(scenarios.initial, dtype=float)
    states = np.full((len(t), *state.shape), np.nan)
    states[t == 0] = state
    starts = np.union1d(scenarios.switch_times, breaks_of(problem.field))
    starts = np.union1d(starts, problem.samples[problem.samples < t[-1]])
    ends = np.minimum(np.append(starts[1:], np.inf), t[-1])
    held = held_outputs(problem, 0.0, state, scenarios.at(0.0))
    first_rate = evaluate_at(problem.field, 0.0, state, held, scenarios.at(0.0))
    sizes = _typical_sizes(state, first_rate, t[-1])
    apart = Collocation(problem, len(state), sizes, 10 * tolerance)
    together = len(sizes) > _MOST_KINKED or not kink_gaps(problem.field).outputs
    for start, end in zip(starts, ends, strict=True):
        if start in problem.samples:
            held = held_outputs(problem, start, state, scenarios.at(start))
        reached, disturbance = start, np.hstack([held, scenarios.at(start)])
        steps = _steps(problem, state, disturbance, (start, end), sizes, tolerance)
        for solver, stiff in steps if together else ():
            rows = slice(*np.searchsorted(t, [reached, solver.t], side="right"))
            if t[rows].size:
                states[rows] = solver.dense_output()(t[rows]).T.reshape(-1, *state.shape)
            reached, state, together = solver.t, solver.y.reshape(state.shape), not stiff
            if stiff:
                break
        if reached < end:
            if together:
                break
            rows = slice(*np.searchsorted(t, [reached, end], side="right"))
            state, states[rows] = apart.follow(state, disturbance, (reached, end), t[rows])
    return Trajectories(t, states, 10 * TOLERANCE * sizes)


@np.errstate(all="ignore")
def _iterate(problem: Problem, scenarios: Scenarios, t: np.ndarray) -> Trajectories:
    """A map's state stays as it is from one step to the next."""
    states, held = [np.array(scenarios.initial, float)], np.empty((len(scenarios.initial), 0))
    for step in np.arange(np.floor(t[-1])):
        if step in problem.samples:
            held = held_outputs(problem, step, states[-1], scenarios.at(step))
        states.append(evaluate_batch(problem.field, step, states[-1], held, scenarios.at(step)))
    return Trajectories(t, np.stack(states)[t.astype(int)])


def _with_events(
    problem: Problem, scenarios: Scenarios, t: np.ndarray, tolerance: float
) -> Trajectories:
    from normotope.simulation.events import Simulation
    from normotope.systems.automaton import Automaton

    given = scenarios.initial, scenarios.switch_times, scenarios.disturbances
    runs = Simulation(Automaton(problem), *given, t, 10 * tolerance)
    # A crossing at a shallow angle magnifies the integrator's error.
    sizes = np.fmax.reduce(abs(runs.states), axis=(0, 1), initial=0.0)
    return Trajectories(t, runs.states, 100 * SIMULATION_ERROR * sizes, runs.modes)


def held_outputs(problem: Problem, t: float, states: np.ndarray, pushes: np.ndarray) -> np.ndarray:
    """What the controller, if there is one, gives for a batch."""
    if problem.sampling is None:
        return states[:, :0]
    return evaluate_batch(problem.sampling.policy, t, states, pushes)


def _steps(
    problem: Problem,
    state: np.ndarray,
    disturbance: np.ndarray,
    span: tuple[float, float],
    sizes: np.ndarray,
    tolerance: float,
) -> Iterator[tuple[Any, bool]]:
    """Yield the solver after each step, until the end of `span` or until it fails.

    With it comes whether the fastest mode leaves too many steps to take.
    """
    from scipy.integrate import DOP853  # It takes half a second, which most commands skip.

    def rate(time: float, flat: np.ndarray) -> np.ndarray:
        time = min(time, just_before(span[1]))
        return evaluate_at(problem.field, time, flat.reshape(state.shape), disturbance).ravel()

    start, end = span
    # From a NaN, SciPy would derive a NaN step and never return.
    if end <= start or not np.isfinite(rate(start, state)).all():
        return
    absolute = np.tile(tolerance / 10 * sizes, len(state))
    solver = DOP853(rate, start, state.ravel(), end, rtol=tolerance, atol=absolute)
    few = slice(None, None, math.ceil(len(state) / 4))
    held, earlier = 0, -math.inf
    for step in itertools.count():
        if step % _CHATTER_STEPS == 0 and jumps_with_state(problem.field):
            if solver.t - earlier < 1e-6 * (end - start):
                return  # A run slides along a jump, which no step is short enough for.
            earlier = solver.t
        if step % 4 == 0:
            # Once a fast mode has died out, the error estimate admits steps at the edge of
            # stability, and values between those steps are wrong by far more than the tolerance.
            points = solver.y.reshape(state.shape)[few]
            solver.max_step = 1 / _fastest_rate(problem, solver.t, points, disturbance[few], sizes)
            held = held + 1 if step and solver.step_size > 0.1 * solver.max_step else 0
        solver.step()
        if solver.status == "failed" or not np.isfinite(solver.y).all():
            return
        yield solver, held > 2 and problem.horizon - solver.t > _STIFF_STEPS * solver.max_step
        if solver.status != "running":
            return


def _fastest_rate(
    problem: Problem, t: float, points: np.ndarray, disturbance: np.ndarray, sizes: np.ndarray
) -> np.float64:
    """The largest spectral radius of the Jacobian at the points, by finite differences."""
    nudges = 1e-7 * (abs(points) + sizes)
    shifts = np.eye(len(sizes) + 1, len(sizes), -1) * nudges[:, None]
    rates = evaluate_at(problem.field, t, points[:, None] + shifts, disturbance[:, None])
    similar = np.nan_to_num((rates[:, 1:] - rates[:, :1]) / nudges[:, None], posinf=0, neginf=0)
    return np.float64(abs(np.linalg.eigvals(similar)).max())


def integrate_euler(problem: Problem, scenarios: Scenarios, times: ArrayLike) -> Trajectories:
    """Take one Euler step from each time to the next, as the paper does. The first must be 0."""
    problem.require_ode("Euler's method")
    t = _checked_times(times)
    if t[0] != 0:
        raise InputError(f"Euler's method starts at t = 0, not at {t[0]}")
    states = [np.array(scenarios.initial, dtype=float)]
    segments = np.searchsorted(scenarios.switch_times, t, side="right") - 1
    with np.errstate(all="ignore"):
        for time, step, segment in zip(t, np.diff(t), segments, strict=False):
            rate = evaluate_at(problem.field, time, states[-1], scenarios.disturbances[segment])
            states.append(states[-1] + step * rate)
    return Trajectories(t, np.stack(states))


def _typical_sizes(state: np.ndarray, rate: np.ndarray, duration: float) -> np.ndarray:
    """One for each state, in its own units. A state at rest at zero borrows the smallest."""
    size = abs(state).max(axis=0)
    size = np.where(size > 0, size, abs(rate).max(axis=0) * duration)
    size = np.where(size > 0, size, size[size > 0].min(initial=1.0))
    return np.maximum(size, 1e-280)


def _checked_times(times: ArrayLike) -> np.ndarray:
    t = np.array(times, dtype=float, ndmin=1)
    if t.ndim != 1 or not t.size or not np.isfinite(t).all() or t[0] < 0 or any(np.diff(t) <= 0):
        raise InputError("times must be finite, not negative, and strictly increasing")
    return t
