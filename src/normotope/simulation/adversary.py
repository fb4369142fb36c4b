"""Try to drive a trajectory out of a tube, by gradient ascent on its gauge.

Random samples seldom come near the worst case when there are many states or a disturbance.
"""

from __future__ import annotations

import numpy as np

from normotope.simulation.enclosure import Enclosure
from normotope.simulation.sampling import Scenarios, integrate, sample_coordinates
from normotope.simulation.soundness import (
    Soundness,
    box_gauge,
    check,
    check_times,
    normotope_gauge,
)
from normotope.systems.problem import Problem

# The ascent needs only slopes. What it finds is then simulated at the full accuracy.
_NUDGE, _TOLERANCE = 1e-4, 1e-9


def worst_scenarios(
    problem: Problem,
    tube: Enclosure,
    *,
    climbers: int = 16,
    rounds: int = 5,
    segments: int = 6,
    seed: int = 0,
) -> Scenarios:
    """Initial states and switching disturbances that end as far out in the tube as can be found.

    Each climber has its own saved time, and aims at either the normotope or the box. It takes
    conditional-gradient steps, towards the admissible point that is furthest uphill, so it never
    leaves the initial and disturbance sets. All slopes come from one batch of nudged simulations.
    """
    rng = np.random.default_rng(seed)
    regions = [problem.initial, *([problem.disturbance] * segments if problem.disturbance else [])]
    cuts = np.cumsum([region.rank for region in regions])[:-1]
    switch_times = np.linspace(0, tube.time_reached, max(len(regions) - 1, 1), endpoint=False)
    aims = np.ceil(np.linspace(1, 0, climbers, endpoint=False) * (len(tube.times) - 1)).astype(int)
    times, time_of = np.unique(tube.times[aims], return_inverse=True)
    rows = aims + np.arange(tube.pieces)[:, None] * len(tube.times)
    each = np.arange(climbers)

    def scenarios(z: np.ndarray) -> Scenarios:
        parts = zip(regions, np.split(z, cuts, axis=1), strict=True)
        initial, *signal = (region.point(part) for region, part in parts)
        return Scenarios(initial, switch_times, np.stack(signal or [np.empty((len(z), 0))]))

    def heights(z: np.ndarray) -> np.ndarray:
        """The gauge that each climber aims at, for z of shape (variants, climbers, unknowns)."""
        variants = len(z)
        states = integrate(problem, scenarios(np.concatenate(z)), times, _TOLERANCE).states
        points = states.reshape(len(times), variants, climbers, -1)[time_of, :, each]
        points = points.swapaxes(0, 1)[:, None]
        in_box = box_gauge(tube.lower[rows], tube.upper[rows], points)
        return np.where(each % 2, in_box, normotope_gauge(tube, rows, points)).min(axis=1)

    best = np.hstack([sample_coordinates(region, climbers, rng) for region in regions])
    nudges = _NUDGE * np.eye(best.shape[1] + 1, best.shape[1], -1)[:, None]
    trial, goal = best, best
    best_height, stride = np.full(climbers, -np.inf), np.ones(climbers)
    for _ in range(rounds):
        height = heights(trial + nudges)
        better = height[0] > best_height
        with np.errstate(invalid="ignore"):
            slopes = np.nan_to_num(height[1:] - height[0], posinf=0, neginf=0).T
        parts = zip(regions, np.split(slopes, cuts, axis=1), strict=True)
        uphill = np.hstack([region.farthest(slope) for region, slope in parts])
        best, goal = np.where(better[:, None], (trial, uphill), (best, goal))
        best_height = np.maximum(best_height, height[0])
        stride = np.where(better, np.minimum(2 * stride, 1), stride / 3)
        trial = best + stride[:, None] * (goal - best)
    return scenarios(np.concatenate([best, trial]))


def attack(problem: Problem, tube: Enclosure, *, seed: int = 0) -> Soundness:
    """Check a tube, at all times, against the worst scenarios that gradient ascent finds."""
    found = worst_scenarios(problem, tube, seed=seed)
    return check(tube, integrate(problem, found, check_times(tube, seed)))
