"""Proposes the ranges that relaxed kinks assume, and widens them until they hold."""

from __future__ import annotations

import numpy as np

from normotope.arithmetic.interval import Interval
from normotope.proof.kinks.method import MOST_WORK, RelaxedKinks, swept, work
from normotope.proof.kinks.sweeps import sweep
from normotope.search.clock import Clock
from normotope.search.kinks.shares import Shares
from normotope.search.scenarios import Scenarios

# The descents on the shares in each round.
_DESCENTS = (10, 8, 6, 4, 4, *[0] * 15)
# The room that a range is given, as a share of it. That of a kink's side widens its chord.
_STATE_ROOM, _SIDE_ROOM = 0.05, 0.003
_RUNS, _LEAST_DEPTH = 64, 64
# Bounds that are this many times wider than the simulated runs ever are will not settle.
_HOPELESS = 8.0


@np.errstate(all="ignore")
def relax_kinks(method: RelaxedKinks, clock: Clock) -> None:
    """Ranges start at those of simulated runs. It stops once it cannot gain, or settle."""
    system, times = method.system, method.known.times
    steps = depth = len(times) - 1
    while work(system, steps, depth) > MOST_WORK:
        if (depth := depth // 2) < _LEAST_DEPTH:
            return
    assumed = _simulated(method)
    widest = assumed.radius.max(0) + 1e-9 * assumed.magnitude.max(0) + 1e-30
    rows = np.arange(len(widest))
    watched = np.isin(rows, system.aims[system.signs > 0])
    room = np.where(rows < system.n, _STATE_ROOM, np.where(watched, _SIDE_ROOM, np.inf))
    pad = room * np.maximum(assumed.radius, widest / 10)
    # Upper bounds on the rows' negatives, and on the rows.
    sides = np.array([-assumed.lower, assumed.upper]) + pad
    shares, gaps = Shares(method, steps, depth), slice(system.n + 2, system.n + 3 * system.kinks, 3)
    # A step's bounds rest on earlier steps alone, so those that have settled are left as they are.
    settled = 0
    for descents in _DESCENTS:
        clock.check()
        assumed = Interval(-sides[0], sides[1])
        linear = method.linearised(assumed)
        ranges = system.ranges(Interval(times[:-1], times[1:]), assumed)[1]
        shares.improve(linear, ranges[:, gaps], descents, settled)
        bounds = sweep(system, linear, times, method.problem.initial, shares.values, depth)
        saved = method.at_times(bounds)
        new = swept(saved[:-1], linear.speeds, times)
        sane = np.logical_and.accumulate((new.radius < _HOPELESS * widest)[:, watched].all(1))
        if not _gains(method, saved, int(sane.sum())):
            return
        wanted = np.array([-new.lower, new.upper])
        excess = np.where(sane[:, None] & watched, wanted - sides, -np.inf)
        holding = int(np.cumprod(sane & (excess < 0).all((0, 2))).sum())
        if holding == sane.sum():
            break
        settled = 0 if descents else holding
        moved = np.isfinite(excess) if descents else excess > -pad / 4
        moved[:, :settled] = False
        sides = np.where(moved, wanted + pad + (not descents) * excess.clip(0) / 2, sides)
    ends = {"lower": assumed.lower, "upper": assumed.upper}
    method.extend(ends | {"shares": shares.values, "depth": np.array(depth, np.int64)})


def _simulated(method: RelaxedKinks) -> Interval:
    """The rows' ranges over each step, on some extreme runs."""
    system, times = method.system, method.known.times
    runs, rows = Scenarios(method.problem, times), len(system.rows.outputs)
    lower, upper = np.full((2, len(times), rows), np.nan)
    given = Interval(np.full(lower.shape, -np.inf), np.full(lower.shape, np.inf))
    for path in runs.simulate(*runs.extremes(_RUNS)):
        given.lower[:, : system.n] = given.upper[:, : system.n] = path
        values = system.ranges(Interval.of(times), given)[1]
        lower, upper = np.fmin(lower, values.lower), np.fmax(upper, values.upper)
    return Interval(np.minimum(lower[:-1], lower[1:]), np.maximum(upper[:-1], upper[1:]))


def _gains(method: RelaxedKinks, saved: Interval, steps: int) -> bool:
    """Whether bounds on the first `steps` go further than is known, or end clearly tighter."""
    known, system = method.known, method.system
    if steps != known.steps.min():
        return bool(steps > known.steps.min())
    return bool(np.any(saved[steps, : system.n].radius < 0.9 * known.hull()[0][steps].radius))
