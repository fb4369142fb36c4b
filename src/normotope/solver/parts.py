"""Solves a large system part by part, if its parts do not move each other. See `coupling` too."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from normotope.proof.derivation import Derivation, Operation
from normotope.proof.products import Product
from normotope.proof.records import Spool
from normotope.proof.refutation import Refutation
from normotope.search.clock import Clock
from normotope.search.survey import survey
from normotope.solver.advice import Assessment
from normotope.solver.falsification import falsify
from normotope.solver.outcome import Outcome, outcome_of
from normotope.solver.refinement import Refinement
from normotope.solver.settings import Settings
from normotope.systems.parts import can_be_parted, conditions_in, states_in
from normotope.systems.problem import Problem

#: A system of up to this many states is solved whole, and parts are joined up to this size.
_MOST_WHOLE, _SMALL_PART = 12, 4
_SAVED_STEPS = 64


def parts_of(problem: Problem, weak: np.ndarray | None = None) -> list[list[int]]:
    """Sets of states that share no equation and no condition. Unknown parameters may be shared.

    Where `weak[i, j]`, it does not count that the rate of state i depends on state j.
    """
    n = len(problem.states)
    if n <= _MOST_WHOLE or not can_be_parted(problem):
        return []
    moving = set(range(n - problem.n_parameters))
    ties = [
        {i - 1 for i in used if 0 < i <= n and (weak is None or not weak[k, i - 1])} | {k}
        for k, used in enumerate(problem.field.dependencies)
    ]
    groups: list[set[int]] = []
    for tie in [*ties, *(states_in(each.margins, n) for each in problem.conditions)]:
        met = [group for group in groups if group & tie & moving]
        if met or not any(tie <= group for group in groups):
            groups = [group for group in groups if group not in met] + [tie.union(*met)]
    parts: list[set[int]] = []
    for group in sorted(groups, key=sorted):
        if parts and len(parts[-1] | group) <= _SMALL_PART:
            parts[-1] |= group
        else:
            parts.append(group)
    return [sorted(part) for part in parts] if max(map(len, parts)) <= 0.7 * n else []


def solve_parts(
    problem: Problem,
    parts: list[list[int]],
    settings: Settings,
    progress: Callable[[str], None] | None,
) -> tuple[Outcome, dict[str, float]]:
    """With the timings. Each part has an even share of what is left of the budget."""
    clock, spool = Clock(settings.time_budget), Spool() if settings.certificate else None
    windows = [t for each in problem.conditions for t in (each.start, each.end)]
    even = np.linspace(0, problem.horizon, _SAVED_STEPS + 1)
    times = np.unique([0.0, problem.horizon, *windows, *(settings.times or even)])
    product, outcomes = Product(problem, {"times": times}, spool), []
    for done, states in enumerate(parts):
        outcome = solve_part(product, states, settings, clock, len(parts) - done, progress)
        reached = outcome.derivation.cover.times[outcome.steps]
        outcomes.append(replace(outcome, steps=int(np.sum(times[1:] <= reached))))
    indices = [conditions_in(problem, states) for states in parts]
    pairs = list(zip(indices, outcomes, strict=True))
    broken = {own[each.index] for own, outcome in pairs for each in outcome.refutations}
    return replace(
        min(outcomes, key=lambda outcome: (outcome.steps, not outcome.advice)),
        derivation=joined(product, parts, outcomes),
        refutations=refuted(problem, sorted(broken), settings, clock, spool),
        simulated={own[i]: m for own, outcome in pairs for i, m in outcome.simulated.items()},
        assessment=_assessment(problem, parts, outcomes),
    ), {"total": clock.elapsed}


def solve_part(
    product: Product,
    states: Sequence[int],
    settings: Settings,
    clock: Clock,
    sharing: int,
    progress: Callable[[str], None] | None,
) -> Outcome:
    """So many parts are `sharing` what is left of the budget."""
    budget, times = settings.time_budget and clock.left / sharing, tuple(product.times)
    part = product.part({"states": np.array(states, np.int64)})
    run = Refinement(part, replace(settings, times=times, time_budget=budget), progress)
    run.clock.interrupted = clock.interrupted
    outcome = outcome_of(run.run())
    clock.interrupted |= run.clock.interrupted
    return outcome


def joined(product: Product, parts: list[list[int]], outcomes: list[Outcome]) -> Derivation:
    program: list[Operation] = []
    for states, outcome in zip(parts, outcomes, strict=True):
        own = outcome.derivation
        record = {"states": np.array(states, np.int64)}
        record["operations"] = np.array(len(own.program), np.int64)
        product.add(record, product.part(record), own.cover)
        program += own.program
    return Derivation.of(product, program)


def refuted(
    problem: Problem, broken: list[int], settings: Settings, clock: Clock, spool: Spool | None
) -> list[Refutation]:
    """A counterexample is a run of the whole system."""
    refutations: list[Refutation] = []

    def work() -> None:
        found = survey(problem, settings.turn, clock) if broken else None
        for index in broken:
            assert found is not None
            if example := falsify(problem, found, index, settings, clock, (), spool)[1]:
                refutations.append(example)

    clock.run(work)
    return refutations


def _assessment(problem: Problem, parts: list[list[int]], outcomes: list[Outcome]) -> Assessment:
    if not all(each.assessment.widths and each.status == "complete" for each in outcomes):
        return Assessment()
    both = np.zeros((2, len(problem.states)))
    for states, outcome in zip(parts, outcomes, strict=True):
        both[:, states] = outcome.assessment[:2]
    return Assessment(both[0].tolist(), both[1].tolist())
