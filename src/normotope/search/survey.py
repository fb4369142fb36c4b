"""A first look by simulation: the steps to take, the set's rough size, and any singularity."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from normotope.arithmetic.rounding import solved
from normotope.search.clock import Clock
from normotope.search.exploration import CONSOLATION_STEPS, explore, explore_stiff
from normotope.simulation.fixed_steps import dense_jacobian, spectral_radius
from normotope.systems.evaluate import evaluate_at
from normotope.systems.problem import Problem
from normotope.systems.schedules import stops_of

_SAMPLES = 24
_FEWEST_STEPS = 64
# Stiff steps are taken if ordinary ones would be more than this many, and this many times as many.
# Under disturbances, the ordinary step is the tighter.
_MANY_STEPS, _SAVING = (400, 1200), 2.5
# A mode is slow if it turns no further than this over the horizon.
_SLOW_TURNS = 150


@dataclass(frozen=True)
class Survey:
    times: np.ndarray
    #: A rough half-width of the reachable set at each time, always positive.
    widths: np.ndarray
    #: Roughly the run from the set's centre.
    path: np.ndarray
    #: Why `times` ends before the horizon, as a tube's status; "complete" if it does not.
    status: str = "complete"
    #: The state that blew up or left the domain, and its last value.
    culprit: tuple[int, float] = (0, 0.0)
    #: Times at which a segment must end.
    cuts: tuple[float, ...] = ()
    #: Whether the steps pass over the fastest modes, so that only implicit methods can take them.
    stiff: bool = False
    #: For stiff steps, roughly the highest rate of those modes.
    fastest: float = 0.0
    #: For stiff steps, the times of ordinary ones, if those are few enough to take instead.
    ordinary: np.ndarray | None = None

    def halved(self, which: np.ndarray | slice = slice(None)) -> Survey:
        """The same with some steps, by default all, cut in two."""
        return self.on(np.union1d(self.times, (self.times[:-1] + self.times[1:])[which] / 2))

    def on(self, times: np.ndarray) -> Survey:
        widths = [np.interp(times, self.times, column) for column in np.log(self.widths).T]
        path = [np.interp(times, self.times, column) for column in self.path.T]
        return replace(self, times=times, widths=np.exp(widths).T, path=np.transpose(path))


def step_limit(problem: Problem) -> int:
    """Memory follows the steps times the squared number of states."""
    return min(100_000, 20_000_000 // len(problem.states) ** 2)


@np.errstate(all="ignore")
def survey(problem: Problem, turn: float, clock: Clock, marks: Sequence[float] = ()) -> Survey:
    """Simulate a few extreme trajectories.

    `turn` is the wanted product of step and speed, and a step ends at each of `marks`.
    """
    rng = np.random.default_rng(0)
    directions = rng.normal(size=(_SAMPLES // 2, problem.initial.rank))
    start = problem.initial.point(problem.initial.farthest(np.vstack([directions, -directions])))
    start = np.vstack([problem.initial.center.mid, start])
    disturbance = np.zeros((len(start), 0))
    if problem.disturbance:
        pushes = problem.disturbance.farthest(
            rng.normal(size=(len(start), problem.disturbance.rank))
        )
        pushes[0] = 0.0
        disturbance = problem.disturbance.point(pushes)
    limit = step_limit(problem)
    times, states, status = explore(problem, start.T, disturbance.T, limit, clock)
    if implicit := status == "stiff":
        times, states, status = explore_stiff(problem, start.T, disturbance.T, limit, clock)

    widths = np.ptp(states, axis=-1) / 2
    if problem.disturbance and len(times) > 1:
        widths += _disturbed_widths(problem, times, states[..., 0], implicit)
    sizes = abs(states).max(-1)
    # A set that has shrunk a thousandfold is not worth more work to resolve.
    floor = 1e-3 * np.maximum.accumulate(widths) + 1e-7 * np.maximum.accumulate(sizes)
    # A state that starts at one value has no width yet, and borrows a little from its future.
    soon = np.searchsorted(times, times[-1] / (1 if status == "complete" else 2))
    growing = np.arange(len(times))[:, None] <= widths[: soon + 1].argmax(0)
    floor += (widths[0] == 0) * growing * 1e-2 * widths[: soon + 1].max(0)
    floor += 1e-7 * sizes[np.searchsorted(times, times[-1] / 8)] + 1e-30
    found = Survey(times, widths + floor, states[..., 0], status)
    if status == "singular":
        rates = evaluate_at(problem.field, times[-1], states[-1].T, disturbance).T
        found = replace(found, **_diagnose(rates, times, states))
    if len(times) == 1:
        return found

    speed = _speed(problem, times, states, disturbance)
    turns = np.diff(times) * np.minimum(
        np.maximum(speed[:-1], speed[1:]), 4 * np.sqrt(speed[:-1] * speed[1:])
    )
    # Where the fast modes matter only for stability, take longer steps.
    least = 0.25 / turn * np.maximum(1, _FEWEST_STEPS * np.diff(times) / times[-1])
    counts = np.maximum(turns / np.clip(turns.sum() / 1000, turn, max(turn, 0.8)), least)
    marks = [*marks, *stops_of(problem.field, problem.horizon, limit // 2)[0]]
    if implicit:
        if problem.disturbance:
            # The remainder is large, and a turning one is best bounded over short steps.
            least = np.maximum(
                least, np.diff(times) * _slow_speed(problem, times, found.path) / turn
            )
        if counts.sum() > max(_MANY_STEPS[bool(problem.disturbance)], _SAVING * least.sum()):
            if status == "complete" and counts.sum() + len(marks) < limit / 2:
                found = replace(found, ordinary=_spread(problem, times, counts, marks))
            counts, found = least, replace(found, stiff=True, fastest=float(speed.max()))
    grid = _spread(problem, times, counts, marks)
    if len(grid) > limit + 1 or status == "step_limit":
        return replace(found.on(grid[: min(limit, CONSOLATION_STEPS) + 1]), status="step_limit")
    return found.on(grid)


def _diagnose(rates: np.ndarray, times: np.ndarray, states: np.ndarray) -> dict:
    """Tell growth without bound from arrival at the edge of a function's domain."""
    sizes = abs(states).max(-1)
    growth = sizes[-1] / (sizes[: np.searchsorted(times, times[-1] / 2) + 1].max(0) + 1e-300)
    if growth.max() > 30:
        state = int(growth.argmax())
        return {"status": "blow_up", "culprit": (state, float(sizes[-1, state]))}
    # The trajectory at fault changes fastest for its size, or already has no derivative.
    haste = np.nan_to_num(abs(rates) / (abs(states[-1]) + 1e-300), nan=np.inf)
    state, sample = np.unravel_index(haste.argmax(), haste.shape)
    value = float(states[-1, state, sample])
    value = value if abs(value) > 1e-4 * sizes[:, state].max() else 0.0
    return {"status": "left_domain", "culprit": (int(state), value)}


def _speed(
    problem: Problem, times: np.ndarray, states: np.ndarray, disturbance: np.ndarray
) -> np.ndarray:
    """Roughly the largest spectral radius of |∂f/∂x| over the samples, at each time."""
    n = states.shape[1]
    speeds = []
    for part in np.array_split(np.arange(len(times)), 1 + states.size * n // 200_000):
        matrix = dense_jacobian(problem.field, times[part, None], states[part].mT, disturbance)
        speeds.append(spectral_radius(matrix[..., :n]).max(1))
    return np.concatenate(speeds)


def _slow_speed(problem: Problem, times: np.ndarray, path: np.ndarray) -> np.ndarray:
    """Over each step, the frequency of the slow modes. Their decay counts for less."""
    assert problem.disturbance is not None
    slopes = dense_jacobian(problem.field, times[1:], path[1:], problem.disturbance.center.mid)
    modes = np.linalg.eigvals(np.nan_to_num(slopes[..., : path.shape[1]], posinf=0.0, neginf=0.0))
    speeds = 0.6 * abs(modes.imag) + 0.2 * abs(modes.real)
    return np.where(abs(modes) * times[-1] < _SLOW_TURNS, speeds, 0.0).max(1)


def _disturbed_widths(
    problem: Problem, times: np.ndarray, path: np.ndarray, stiff: bool
) -> np.ndarray:
    """Roughly what a varying disturbance adds to the widths, by a linear ellipsoidal bound.

    The samples hold their disturbances constant, which misses resonance.
    """
    assert problem.disturbance is not None
    n, lengths = path.shape[1], np.diff(times)[:, None, None]
    slopes = dense_jacobian(problem.field, times[1:], path[1:], problem.disturbance.center.mid)
    slopes = np.nan_to_num(slopes * lengths, posinf=0.0, neginf=0.0)
    half, pushes = slopes[..., :n] / 2, slopes[..., n:] @ problem.disturbance.generators.mid
    if stiff:
        steps = np.nan_to_num(solved(np.eye(n) - 2 * half, np.eye(n), abs(path[1:])))
        pushes = steps @ pushes
    else:
        steps = np.linalg.pinv(np.eye(n) - half) @ (np.eye(n) + half)
    # The L2 gain over the time that the system remembers stands in for the peak gain.
    energy, memory = np.zeros((2, n, n))
    widths = np.zeros((len(times), n))
    for k, (step, push, h) in enumerate(zip(steps, pushes, lengths[:, 0, 0], strict=True), start=1):
        memory = step @ (memory + 2 * h * energy) @ step.T + push @ push.T
        energy = step @ energy @ step.T + push @ push.T / h
        widths[k] = np.sqrt(abs(memory.diagonal()))
    return np.nan_to_num(widths, posinf=0.0)


def _spread(
    problem: Problem, times: np.ndarray, counts: np.ndarray, marks: Sequence[float]
) -> np.ndarray:
    """About `counts` steps between the times, ending at the marks and at each window's ends."""
    count = np.append(0, np.cumsum(counts))
    marks = [*marks, *(t for each in problem.conditions for t in (each.start, each.end))]
    edges = np.unique(np.minimum([0.0, *marks, times[-1]], times[-1]))
    levels = np.interp(edges, times, count)
    grid = [edges]
    for low, high in itertools.pairwise(levels):
        steps = int(np.ceil(min(high - low, 1e7)))
        grid.append(np.interp(np.linspace(low, high, steps + 1)[1:-1], count, times))
    return np.unique(np.concatenate(grid))
