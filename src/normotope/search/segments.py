"""Where to cut a run into segments, and what each should know of the ones after it."""

from __future__ import annotations

import itertools

import numpy as np

from normotope.arithmetic.basis import Layout
from normotope.arithmetic.running import checkpoint
from normotope.kernels import kernel
from normotope.proof.chain import monomial_count
from normotope.search.survey import Survey
from normotope.simulation.fixed_steps import dense_jacobian
from normotope.systems.problem import Problem

#: A piece's segment takes about this many numbers, within these numbers of steps.
_NUMBERS, _FEWEST_STEPS, _MOST_STEPS = 2e6, 256, 1024


def segment_length(problem: Problem, layout: Layout) -> int:
    """Long segments let the sweeps look far ahead, and short ones save memory."""
    n = len(problem.states)
    each = n * monomial_count(layout) + 50 * n * n
    fewest = min(_FEWEST_STEPS, max(10 * _NUMBERS // each, 16))
    return int(np.clip(_NUMBERS // each, fewest, _MOST_STEPS))


def stretch_length(problem: Problem, found: Survey, layout: Layout) -> int:
    """The steps to try out at once on a few single runs, which have no need to look ahead."""
    room = _NUMBERS // (1000 * len(problem.states) ** 2) if found.stiff else _FEWEST_STEPS
    return min(segment_length(problem, layout), int(np.clip(room, 16, _FEWEST_STEPS)))


def segment_ends(problem: Problem, found: Survey, layout: Layout, pieces: int) -> list[int]:
    """The index of the time at which each segment ends."""
    length = segment_length(problem, layout)
    if found.stiff:
        # A stiff step keeps a few matrices for each of about a hundred times.
        room = _NUMBERS // (60 * pieces * len(problem.states) ** 2)
        # Its polynomials are copied more often, too.
        room = min(room, max(_NUMBERS // (4 * len(problem.states) * monomial_count(layout)), 48))
        length = min(length, int(np.clip(room, 8, _FEWEST_STEPS)))
    marks = np.union1d([0, len(found.times) - 1], np.flatnonzero(np.isin(found.times, found.cuts)))
    ends: list[int] = []
    for first, last in itertools.pairwise(marks.tolist()):
        count = -((first - last) // length)
        ends += [first + (last - first) * (k + 1) // count for k in range(count)]
    return ends


@np.errstate(all="ignore")
def futures(problem: Problem, found: Survey, ends: list[int]) -> list[np.ndarray | None]:
    """For each segment but the last, a matrix F that prices the ellipsoid Q which it hands on.

    tr(F Q) is the mean square of what Q adds to later widths, along the centre's linearisation.
    """
    n, times = len(problem.states), found.times
    pushes = problem.disturbance.center.mid if problem.disturbance else np.zeros(0)
    weights = np.diff(times) / times[-1]
    weights[-1] += 0.5
    price, result = np.zeros((n, n)), []
    if found.stiff:
        return [price] * (len(ends) - 1) + [None]
    for first, last in reversed(list(itertools.pairwise(ends))):
        checkpoint()
        span = slice(first, last + 1)
        slopes = dense_jacobian(problem.field, times[span], found.path[span], pushes)[..., :n]
        half = np.diff(times[span])[:, None, None] * (slopes[1:] + slopes[:-1]) / 4
        half = np.nan_to_num(half, posinf=0.0, neginf=0.0)
        moves = kernel("inverse")(np.eye(n) - half) @ (np.eye(n) + half)
        for k in reversed(range(first, last)):
            price = price + np.diag(weights[k] / found.widths[k + 1] ** 2)
            price = moves[k - first].T @ price @ moves[k - first]
        if not np.isfinite(price).all():
            price = np.diag(found.widths[first] ** -2.0)
        result.append(price)
    return [*result[::-1], None]
