"""One attempt with an earlier solve's steps, widths, pieces and degrees. They are only hints."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from normotope.arithmetic.interval import Interval
from normotope.proof.cells import Cell, covers
from normotope.proof.cover import turned_set
from normotope.proof.derivation import Derivation
from normotope.proof.records import Spool
from normotope.search.clock import Clock
from normotope.search.survey import Survey
from normotope.solver.attempts import Attempts
from normotope.solver.outcome import Outcome
from normotope.solver.refinement import Refinement
from normotope.solver.settings import Settings
from normotope.systems.graph import Graph
from normotope.systems.parts import states_in
from normotope.systems.problem import Problem

#: How many times wider or narrower the sets may end, and the remainders be, for the hints to fit.
_LIKENESS = 1.5
#: What the passes and coarser pieces may have gained, for the pieces alone to count as the tube.
_NEGLIGIBLE = 1.02


@dataclass(frozen=True)
class Plan:
    """How a problem was solved. It holds no bound."""

    problem: Problem
    settings: Settings
    found: Survey
    turn: np.ndarray | None
    #: Each piece's degree.
    orders: dict[Cell, int]
    #: The most `Piece.looseness` that the first solve settled for, and the last half-widths.
    looseness: float
    radii: np.ndarray


def plan_of(run: Refinement, outcome: Outcome) -> Plan | None:
    """None unless the chain's pieces were all that it took."""
    if outcome.status != "complete" or outcome.refutations or run.stopped:
        return None
    pieces = run.pieces
    if not all(piece.steps == run.steps and np.all(piece.margins > 0) for piece in pieces):
        return None
    own = Derivation.joined([piece.derivation for piece in pieces]).cover.hull()[0]
    tightest = outcome.derivation.cover.hull()[0].radius
    if not np.all(own.radius <= _NEGLIGIBLE * tightest + _floor(own)):
        return None
    orders, looseness = {p.cell: p.order for p in pieces}, max(p.looseness for p in pieces)
    return Plan(
        run.problem, run.settings, run.found, run.attempts.turn, orders, looseness, own.radius[-1]
    )


def restart(
    problem: Problem, plan: Plan, settings: Settings, clock: Clock
) -> tuple[Outcome, Plan] | None:
    """None unless the hints fit, and give a complete tube that is tight and verifies the spec."""
    if not _fits(problem, plan, settings):
        return None
    for new, old in zip(_graphs(problem), _graphs(plan.problem), strict=False):
        if new == old:
            # The same nodes have the same derivatives.
            new.cache.update(old.cache)
    spool = Spool() if settings.certificate else None
    cells = list(plan.orders)
    attempts = Attempts(problem, plan.found, cells, settings, clock, spool, lambda _: None)
    attempts.turn = plan.turn

    def work() -> None:
        attempts.add({cell: (order, order) for cell, order in plan.orders.items()})

    if clock.run(work):
        return None
    loosest = max(5 * settings.tolerance, _LIKENESS * plan.looseness)
    if not all(
        piece.steps == attempts.steps and np.all(piece.margins > 0) and piece.looseness < loosest
        for piece in attempts.pieces
    ):
        return None
    best = attempts.best
    boxes = best.cover.hull()[0]
    radii, floor = boxes.radius, _floor(boxes)
    ratios = (radii[-1] + floor[-1]) / (plan.radii + floor[-1])
    if not np.all((ratios < _LIKENESS) & (ratios > 1 / _LIKENESS)):
        return None
    # A set that keeps moving takes its widths along.
    widths = radii + floor + 1e-2 * (radii[0] <= floor[0]) * radii.max(0)
    found = replace(plan.found, widths=widths, path=boxes.mid)
    outcome = Outcome(best, [], attempts.steps, max(plan.orders.values()), "complete", "")
    return outcome, replace(plan, problem=problem, found=found, radii=radii[-1])


def _fits(problem: Problem, plan: Plan, settings: Settings) -> bool:
    """Whether the steps and the pieces mean anything for this problem."""
    new, old = problem.initial, plan.problem.initial
    marks = [t for each in problem.conditions for t in (each.start, each.end)]
    return bool(
        not (problem.is_loop or problem.hybrid)
        and (new.dimension, new.rank, new.ball) == (old.dimension, old.rank, old.ball)
        and problem.horizon == plan.problem.horizon
        and settings.tolerance == plan.settings.tolerance
        and (not plan.found.stiff or states_in(problem.field, new.dimension))
        and len(plan.orders) <= settings.max_pieces
        and np.isin([*marks, *(settings.times or ())], plan.found.times).all()
        and (plan.turn is None or new.norm == old.norm)
        and covers(plan.orders, turned_set(problem, plan.turn))
    )


def _floor(boxes: Interval) -> np.ndarray:
    return 1e-3 * np.maximum.accumulate(boxes.radius) + 1e-7 * boxes.magnitude.max(0) + 1e-30


def _graphs(problem: Problem) -> list[Graph]:
    return [problem.field, *(each.targets or each.margins for each in problem.conditions)]
