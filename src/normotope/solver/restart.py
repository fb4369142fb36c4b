"""One attempt with an earlier tube's steps, widths and degree. They are only hints."""

from __future__ import annotations

import numpy as np

from normotope.arithmetic.running import SERIAL_BLAS
from normotope.proof.cells import Cell
from normotope.proof.records import Spool
from normotope.results.tube import Tube
from normotope.search.clock import Clock, OutOfTimeError
from normotope.search.resolution import affordable_order
from normotope.search.survey import Survey, step_limit
from normotope.solver.outcome import Outcome
from normotope.solver.pieces import attempt
from normotope.solver.settings import Settings
from normotope.systems.graph import Graph
from normotope.systems.problem import Problem

#: How many times wider or narrower the sets may end for the hints to count as fitting.
_LIKENESS = 1.5
_MOST_WORK = 1e10


def restart(problem: Problem, earlier: Tube, settings: Settings, clock: Clock) -> Outcome | None:
    """None unless the hints fit, and give a complete tube that is tight and verifies the spec."""
    order, times = earlier.settings.get("degree"), earlier.times
    marks = [t for each in problem.conditions for t in (each.start, each.end)]
    if (
        problem.is_loop
        or problem.hybrid
        or not (earlier.settings.get("plain") is True and isinstance(order, int))
        or (len(earlier.states), earlier.pieces) != (len(problem.states), 1)
        or not (
            times[0] == 0 and times[-1] == problem.horizon and len(times) <= step_limit(problem)
        )
        or not np.isin([*marks, *(settings.times or ())], times).all()
        or not 0 <= order <= affordable_order(problem, len(times), _MOST_WORK)
    ):
        return None
    for new, old in zip(_graphs(problem), _graphs(earlier.problem), strict=False):
        if new == old:
            # The same nodes have the same derivatives.
            new.cache.update(old.cache)
    radii, path = earlier.upper / 2 - earlier.lower / 2, earlier.upper / 2 + earlier.lower / 2
    floor = 1e-3 * np.maximum.accumulate(radii) + 1e-7 * abs(path).max(0) + 1e-30
    found = Survey(times, radii + floor + 1e-2 * (radii[0] <= floor[0]) * radii.max(0), path)
    if not (np.isfinite(found.widths).all() and np.all(found.widths > 0)):
        return None
    try:
        with SERIAL_BLAS, clock.running():
            spool = Spool() if settings.certificate else None
            (piece,) = attempt(problem, found, [Cell()], (order, order), settings, clock, spool)
    except OutOfTimeError:
        return None
    ratios = (piece.derivation.cover.saved.radius[0, -1] + floor[-1]) / (radii + floor)[-1]
    fits = np.all((ratios < _LIKENESS) & (ratios > 1 / _LIKENESS))
    if not (fits and np.all(piece.margins > 0) and piece.looseness < 5 * settings.tolerance):
        return None
    return Outcome(piece.derivation, [], piece.steps, piece.order, "complete", "")


def _graphs(problem: Problem | None) -> list[Graph]:
    if problem is None:
        return []
    return [problem.field, *(each.targets or each.margins for each in problem.conditions)]
