"""How wide a tube is against real runs, and what makes it so. None of this is proved."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from normotope.arithmetic.interval import Interval
from normotope.search.attained import Attained
from normotope.search.clock import Clock
from normotope.search.survey import Survey
from normotope.systems.evaluate import enclose_at, substitute
from normotope.systems.graph import Builder, Graph
from normotope.systems.problem import Problem

#: A tube that ends this many times wider than real runs do gets a warning.
FAR_WIDER = 2.0
_MOST_NAMED = 3


class Assessment(NamedTuple):
    #: At the tube's last time: the widths that real runs attain, and those to judge the tube by.
    widths: list[float] | None = None
    scales: list[float] | None = None
    #: Sentences on what makes the bounds grow, and on what to do about it.
    cause: str = ""


def assess(
    problem: Problem, found: Survey, attained: Attained, boxes: Interval, clock: Clock, why: bool
) -> Assessment:
    """For proved `boxes` on a beginning of the survey's times. A cause is sought if `why`."""
    last, cause = len(boxes.lower) - 1, ""

    def work() -> None:
        nonlocal cause
        attained.looseness(boxes, 1.1, clock)
        if why or attained.ratios(boxes)[-1].max() > FAR_WIDER:
            cause = _cause(problem, found, attained, boxes)

    clock.run(work)
    if not np.isfinite(attained.lower[last]).all():
        return Assessment()
    return Assessment(attained.widths[last].tolist(), attained.scales[last].tolist(), cause)


def _cause(problem: Problem, found: Survey, attained: Attained, boxes: Interval) -> str:
    ratios = 2 * boxes.radius / attained.scales
    worst = np.maximum.accumulate(ratios.max(1)[::-1])[::-1]
    # The onset is the last time at which the tube was much nearer the runs than it ends.
    near = np.flatnonzero(ratios.max(1) <= max(np.sqrt(worst[-1]), 1.0))
    onset = min(near.max(initial=0) + 1, len(ratios) - 1)
    state, time = int(ratios[onset].argmax()), found.times[onset]
    sentences = [
        f"The bounds on {problem.states[state]} are the first to grow, near t = {time:.3g}."
    ]
    sentences.append(_source(problem, attained.shares(state)))
    if rows := _crossed_kinks(problem, Interval.of(found.times[: onset + 1]), boxes[: onset + 1]):
        names = ", ".join(problem.states[row] for row in rows[:_MOST_NAMED])
        sentences.append(
            f"The set also lies across a kink (abs, min or max) in the equation of {names}; a "
            "smooth form such as tanh, or a set on one side of it, is easier to bound."
        )
    return " ".join(filter(None, sentences))


def _source(problem: Problem, shares: np.ndarray) -> str:
    """The input that adds most to a state's width."""
    n = len(problem.states)
    if not problem.initial.rank and not (problem.disturbance and problem.disturbance.rank):
        return (
            "There is only one run, so that width is the error of the computation, which the "
            "dynamics magnify: use a shorter horizon."
        )
    if not 0 < shares.sum() < np.inf:
        return ""
    index = int(shares.argmax())
    opening = f"About {shares[index] / shares.sum():.0%} of its last width comes from"
    if index >= n:
        names = problem.disturbance_names or [f"w{i + 1}" for i in range(problem.n_disturbances)]
        return (
            f"{opening} the disturbance {names[index - n]}: narrow it, or make it a parameter if "
            "it does not vary in time."
        )
    kind = "parameter" if index >= n - problem.n_parameters else "initial range of"
    return f"{opening} the {kind} {problem.states[index]}: narrow it, or solve it in parts."


def _crossed_kinks(problem: Problem, times: Interval, boxes: Interval) -> list[int]:
    """The equations that have a kink with states on both sides of it at one time."""
    if problem.is_loop:
        return []
    field = problem.field
    pushes = problem.disturbance.bounds() if problem.disturbance else Interval.of(np.zeros(0))
    kinks = [i for i, node in enumerate(field.nodes) if node.op in ("abs", "max")]
    builder = Builder(field.n_inputs)
    sides = []
    for index in kinks:
        args = Graph(field.nodes, field.nodes[index].args, field.n_inputs)
        first, *other = substitute(args, builder, builder.inputs)
        sides.append(first - sum(other))
    side = enclose_at(builder.graph(sides), times, boxes, pushes)
    crossed = ((side.lower < 0) & (side.upper > 0)).any(0)
    reached = {index for index, across in zip(kinks, crossed, strict=True) if across}
    for index, node in enumerate(field.nodes):
        if reached.intersection(node.args):
            reached.add(index)
    return [row for row, output in enumerate(field.outputs) if output in reached]
