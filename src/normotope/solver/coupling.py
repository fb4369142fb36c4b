"""Solves a large system whose parts move each other weakly, with neighbours as disturbances."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from normotope.arithmetic.interval import Interval
from normotope.proof.claims import from_chords
from normotope.proof.products import Product
from normotope.proof.records import Spool
from normotope.search.attained import Attained
from normotope.search.clock import Clock
from normotope.search.survey import Survey, survey
from normotope.solver.advice import assess
from normotope.solver.outcome import Outcome
from normotope.solver.parts import joined, parts_of, refuted, solve_part
from normotope.solver.settings import Settings
from normotope.systems.derivatives import jacobian
from normotope.systems.evaluate import evaluate_at
from normotope.systems.parts import can_be_parted, neighbours_of
from normotope.systems.problem import Problem
from normotope.systems.schedules import jumps_with_state

#: A coupling is weak below this share of the strongest term in its equation.
_WEAK = 0.05
#: A corridor's radius over what seems to be needed, and how often it may be chosen.
_ROOM, _MOST_ROUNDS = 1.7, 4


def solve_coupled(
    problem: Problem, settings: Settings, clock: Clock, progress: Callable[[str], None] | None
) -> Outcome | None:
    """None unless there are such parts, and they reach the horizon."""
    if not can_be_parted(problem) or jumps_with_state(problem.field):
        return None
    found = survey(problem, settings.turn, clock, settings.times or ())
    if found.status != "complete" or found.stiff:
        return None
    parts = parts_of(problem, _weak_couplings(problem, found))
    return _solve(problem, found, parts, settings, clock, progress) if parts else None


def _weak_couplings(problem: Problem, found: Survey) -> np.ndarray:
    """Each term is judged by what the width of its state adds to the rate, over the whole time."""
    n, lengths = len(problem.states), np.diff(found.times) / problem.horizon
    sparse = jacobian(problem.field, range(1, n + 1))
    pushes = problem.disturbance.center.mid if problem.disturbance else np.zeros(0)
    slopes = abs(evaluate_at(sparse.graph, found.times[1:], found.path[1:], pushes))
    rows, columns = np.array(sparse.rows, int), np.array(sparse.columns, int) - 1
    effects = np.zeros((n, n))
    effects[rows, columns] = lengths @ (slopes * found.widths[1:, columns])
    strongest = np.maximum(effects.max(1), lengths @ found.widths[1:] / problem.horizon)
    # An unknown parameter is better shared than made a disturbance.
    return (effects < _WEAK * strongest[:, None]) & (np.arange(n) < n - problem.n_parameters)


def _solve(
    problem: Problem,
    found: Survey,
    parts: list[list[int]],
    settings: Settings,
    clock: Clock,
    progress: Callable[[str], None] | None,
) -> Outcome | None:
    """Widen the corridors that a part leaves, and solve again the parts that rest on those."""
    spool, attained = Spool() if settings.certificate else None, Attained(problem, found)
    attained.pursue(clock, rounds=1)
    centers, radii = _first_corridor(problem, found, attained)
    neighbours = [neighbours_of(problem, states) for states in parts]
    supposed = np.isin(range(len(problem.states)), [j for each in neighbours for j in each])
    outcomes: dict[int, Outcome] = {}
    for _ in range(_MOST_ROUNDS):
        if not np.isfinite([centers, radii]).all():
            return None
        product = Product(
            problem, {"times": found.times, "centers": centers, "radii": radii}, spool
        )
        shares = np.zeros(radii.shape)
        for k, states in enumerate(parts):
            if k not in outcomes:
                sharing = len(parts) - len(outcomes)
                outcomes[k] = solve_part(product, states, settings, clock, sharing, progress)
            if outcomes[k].status != "complete":
                return None
            shares[:, states] = _shares(product, states, outcomes[k])
        if not (left := supposed & ~(shares < 1).all(0)).any():
            break
        radii = np.where(left, radii * np.maximum(_ROOM * shares, 1.0), radii)
        outcomes = {k: each for k, each in outcomes.items() if not left[neighbours[k]].any()}
    else:
        return None
    best = joined(product, parts, [outcomes[k] for k in range(len(parts))])
    if best.cover.reached < problem.horizon:
        return None
    doubts = np.flatnonzero(~(best.cover.least_margins(problem) > 0).all(0)).tolist()
    verdicts = refuted(problem, doubts, settings, clock, spool)
    assessment = assess(problem, found, attained, best.cover.hull()[0], clock, bool(doubts))
    order, steps = max(each.order for each in outcomes.values()), len(found.times) - 1
    return Outcome(best, verdicts, steps, order, "complete", "", {}, assessment.cause, assessment)


def _first_corridor(
    problem: Problem, found: Survey, attained: Attained
) -> tuple[np.ndarray, np.ndarray]:
    centers = (attained.lower + attained.upper) / 2
    radii = np.maximum(attained.widths / 2, found.widths)
    lower, upper = centers - radii, centers + radii
    between = Interval(np.minimum(lower[:-1], lower[1:]), np.maximum(upper[:-1], upper[1:]))
    slack = from_chords(problem, Interval(found.times[:-1], found.times[1:]), between)
    needed = np.maximum(radii[:-1], radii[1:]) + slack
    return centers, _ROOM * _at_times(needed)


def _shares(product: Product, states: list[int], outcome: Outcome) -> np.ndarray:
    """About each time, the share of its corridor that each of a part's states takes."""
    part, cover = product.part({"states": np.array(states, np.int64)}), outcome.derivation.cover
    starts = np.searchsorted(cover.times, product.times[:-1])
    return _at_times(np.maximum.reduceat(product.excursions(states, part, cover), starts))


def _at_times(by_step: np.ndarray) -> np.ndarray:
    """The larger of the steps on both sides."""
    padded = np.pad(by_step, [(1, 1), (0, 0)], "edge")
    return np.maximum(padded[:-1], padded[1:])
