"""Why a run ended where it did, and what to try."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from normotope.proof.cover import Cover
from normotope.proof.derivation import Derivation
from normotope.proof.refutation import SingleRun
from normotope.search.attained import Attained
from normotope.search.clock import Clock
from normotope.search.survey import step_limit
from normotope.solver.advice import Assessment, assess
from normotope.solver.refinement import Refinement
from normotope.systems.patterns import as_factors, as_power, as_squares
from normotope.systems.problem import Problem

if TYPE_CHECKING:
    from normotope.solver.loops import LoopRefinement

    Run = Refinement | LoopRefinement

# A tube that stops early ends before it is this many times wider than the simulated set.
_MOST_BLOAT = 5


@dataclass(frozen=True)
class Outcome:
    """All that a run has found. `status` and `message` explain a stop before the horizon."""

    derivation: Derivation
    refutations: Sequence[SingleRun]
    #: The steps to report, which every piece has certified, and the highest degree.
    steps: int
    order: int
    status: str
    message: str
    #: By condition's index, the least simulated margin.
    simulated: dict[int, float] = field(default_factory=dict)
    #: What to try for a condition that is neither proved nor disproved.
    advice: str = ""
    assessment: Assessment = field(default_factory=Assessment)


def refinement_for(problem: Problem) -> type[Run]:
    if not problem.is_loop:
        return Refinement
    from normotope.solver.loops import LoopRefinement

    return LoopRefinement


def outcome_of(run: Run) -> Outcome:
    best, pieces = run.best, run.pieces
    proved = int(best.cover.steps.min())
    steps = _useful_steps(run, best.cover, proved)
    undefined = bool(pieces) and min(pieces, key=lambda piece: piece.steps).undefined
    assessment = _assess(run, best.cover, steps)
    remedy = _remedy(run, assessment.cause)
    status, message = _explain(run, proved, undefined, steps, remedy)
    order = max((piece.order for piece in pieces), default=0)
    refutations = list(run.refutations.values())
    advice = "It was not pursued, as a run breaks another condition." if refutations else remedy
    return Outcome(
        best, refutations, steps, order, status, message, run.simulated, advice, assessment
    )


def _assess(run: Run, cover: Cover, steps: int) -> Assessment:
    if not steps or run.stopped == "interrupted":
        return Assessment()
    if run.passes and steps == run.steps:
        attained = run.passes.attained
    else:
        attained = Attained(run.problem, run.found, steps)
    # A spent budget is overrun a little for this.
    clock = Clock(max(run.clock.budget - run.clock.elapsed, 0.0) + 0.3 + 0.02 * run.clock.budget)
    why = steps < run.steps or not (run.refutations or np.all(cover.least_margins(run.problem) > 0))
    assessment = assess(run.problem, run.found, attained, cover.hull()[0][: steps + 1], clock, why)
    run.clock.interrupted |= clock.interrupted
    return assessment


def _useful_steps(run: Run, cover: Cover, steps: int) -> int:
    """Leave out the last steps before a failure, in which the bounds explode."""
    if steps == run.steps:
        return steps
    box = cover.hull()[0][: steps + 1]
    bloat = (box.radius / (run.found.widths[: steps + 1] + 0.01 * abs(box.mid))).max(1)
    return int(np.flatnonzero(bloat <= _MOST_BLOAT).max(initial=0))


def _remedy(run: Run, cause: str) -> str:
    if run.stopped == "interrupted":
        return "Run it again without interrupting."
    first = ""
    if run.stopped == "time_budget":
        first = "Try a larger time budget."
    elif run.problem.initial.rank and run.tree.leaves >= run.settings.max_pieces:
        first = f"Try more pieces (the limit was {run.settings.max_pieces})."
    return f"{first} {cause}".strip() or "Try a shorter horizon, or a smaller initial set."


def _explain(run: Run, proved: int, undefined: bool, steps: int, remedy: str) -> tuple[str, str]:
    """Why the tube ends where it does, and what to try."""
    problem, found = run.problem, run.found
    reached, end = found.times[steps], found.times[-1]
    if reached == problem.horizon:
        return "complete", ""
    stop = f"Certified up to t = {reached:.6g} of {problem.horizon:g}."
    name, value = problem.states[found.culprit[0]], found.culprit[1]
    if run.stopped == "interrupted":
        return "interrupted", f"{stop} The run was interrupted."
    if not proved and (undefined or found.status == "left_domain") and not run.stopped:
        sets = "initial set or the disturbance" if problem.disturbance else "initial set"
        return "left_domain", (
            f"{stop} The {sets} has points at which the dynamics are undefined or not "
            f"smooth: {_risks(problem)}. Keep it clear of them, for example by starting from "
            f"0.001 in place of 0.{_rewrite(problem)}"
        )
    if run.stopped or found.status == "time_budget":
        stiff = " The system needs very many steps: the horizon is long for its speed."
        return "time_budget", (
            f"{stop} The time budget ran out.{stiff * (run.steps > 3000)} Try a larger budget, "
            "a larger tolerance or a shorter horizon."
        )
    if found.status == "blow_up":
        growth = "passes 1e59" if value > 1e59 else "escapes to infinity"
        return "blow_up", (
            f"{stop} The solution blows up: in simulation, {name} {growth} near t = {end:.4g}. "
            "Check the equations' signs, or use a horizon before that time."
        )
    if found.status == "left_domain":
        return "left_domain", (
            f"{stop} Near t = {end:.4g}, where {name} is about {value:.3g} in simulation, the "
            f"dynamics stop being defined or smooth: {_risks(problem)}. Use a horizon before that "
            f"time, or change the model so that it stays clear of that point.{_rewrite(problem)}"
        )
    if found.status == "step_limit" and proved == run.steps:
        return "step_limit", (
            f"{stop} A fast motion does not die out: the horizon would take more than the "
            f"{step_limit(problem)} steps allowed. Use a shorter horizon, or replace that motion "
            "by its mean and a disturbance."
        )
    if undefined:
        return "left_domain", (
            f"{stop} The computed set then reaches points where the dynamics are undefined or not "
            f"smooth ({_risks(problem)}), though no simulated trajectory does."
            f"{_rewrite(problem)} {remedy}"
        )
    return "too_loose", (
        f"{stop} The error bounds then grow too fast to continue, though no simulated trajectory "
        f"blows up there. {remedy}"
    )


def _rewrite(problem: Problem) -> str:
    """How to define a root past zero. That of a sum of squares needs nothing."""
    nodes = problem.field.nodes
    varying = set(problem.field.varying_operations)
    powers = (as_power(nodes, i) for i, node in enumerate(nodes) if node in varying)
    bases = [p[0] for p in powers if p and p[1].denominator > 1 and not as_squares(nodes, p[0])]
    if not bases:
        return ""
    factors = [nodes[factor] for factor in as_factors(nodes, bases[0])[1]]
    names = dict(enumerate(problem.states, start=1))
    level = next((names.get(f.value, "...") for f in factors if f.op == "input"), "...")
    return (
        " If that quantity stops at zero, as the level of a tank does, clip the argument of every "
        f"root, as in sqrt(max({level}, 0))."
    )


def _risks(problem: Problem) -> str:
    """The ways in which this field can leave its domain."""
    ways = {
        "sqrt": "the argument of a square root reaches zero",
        "log": "the argument of a logarithm, or the base of a power, reaches zero",
        "reciprocal": "a divisor reaches zero",
        "tan": "tan reaches a pole",
        "cbrt": "the argument of a cube root reaches zero",
        "atan2": "atan2 reaches the origin or its cut, where it jumps from π to -π",
        **{op: f"the argument of {op} reaches ±1" for op in ("asin", "acosh", "atanh")},
    }
    used = {node.op for graph in problem.graphs for node in graph.nodes}
    return ", or ".join(way for op, way in ways.items() if op in used) or "a value overflows"
