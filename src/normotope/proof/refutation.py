"""The proof that one admissible run breaks a condition."""

from __future__ import annotations

import itertools
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from normotope.arithmetic.environment import rigorous
from normotope.arithmetic.interval import Interval
from normotope.proof.cells import Cell
from normotope.proof.chain import chain_for
from normotope.proof.flow import signal_values
from normotope.proof.records import Record, Spool, Stored, read
from normotope.sets.norms import LINF
from normotope.systems.disturbed import confined, is_disturbed
from normotope.systems.evaluate import substitute
from normotope.systems.graph import Builder
from normotope.systems.problem import Condition, Problem

_MOST_WINDOWS = 16


class InadmissibleError(ValueError):
    """The run is not one that the problem allows, or the time is not one that it asks about."""


class SingleRun(ABC):
    """An admissible start and disturbance, and a condition that they may break at `time`."""

    #: Its records, from the first on.
    log: list[Stored]

    @rigorous()
    def __init__(self, problem: Problem, record: Record) -> None:
        """The start and the signal are in the coordinates of their sets."""
        self.problem, region = problem, problem.disturbance
        self.index = int(read(record, "condition", kind=np.int64))
        self.time, self.times = float(read(record, "time")), read(record, "times", None)
        start = read(record, "start", problem.initial.rank)
        self.signal = read(record, "signal", len(self.times) - 1, region.rank if region else 0)
        self.cell = Cell(point=tuple(start.tolist()))
        #: Those that it has taken between modes.
        self.jumps: list[Any] = []
        if not (np.isfinite(start).all() and np.isfinite(self.signal).all()):
            raise InadmissibleError("the counterexample is not finite")
        pushes = (Cell(point=tuple(w)) for w in np.unique(self.signal, axis=0))
        if not self.cell.meets(problem.initial) or (
            region and region.rank and not all(push.meets(region) for push in pushes)
        ):
            raise InadmissibleError("the counterexample's start or disturbance is not allowed")

    @cached_property
    def condition(self) -> Condition:
        problem = self.problem
        if not 0 <= self.index < len(problem.conditions):
            raise InadmissibleError("the counterexample is to no condition of the spec")
        condition = problem.conditions[self.index]
        if (
            not (condition.end if condition.targets else condition.start)
            <= self.time
            <= condition.end
        ):
            raise InadmissibleError("the counterexample's time is outside the condition's window")
        if problem.is_loop and len(self.times) > 2 and self.times[-1] != self.time:
            raise InadmissibleError("the counterexample does not end at its time")
        if problem.opens_with_a_jump(condition) and self.time == condition.start:
            raise InadmissibleError("the counterexample uses an output from before the window")
        return condition

    @abstractmethod
    def extend(self, record: Record) -> None:
        """Check a saved record."""

    @property
    @abstractmethod
    def margin(self) -> float:
        """An upper bound on the run's margin at `time`. If negative, the condition is false."""

    @rigorous()
    def enclosures(self) -> tuple[Interval, Interval]:
        """Starts (n,) and disturbances (steps, m) that include the run's. All break it alike."""
        start, region = self.cell.affine(self.problem.initial)[0], self.problem.disturbance
        return start, signal_values(region, self.signal) if region else Interval.of(self.signal)

    def described(self) -> dict[str, Any]:
        """The entry `counterexample` of a summary."""
        problem, (start, pushes) = self.problem, self.enclosures()
        values = list(zip(problem.states, _inside(start).tolist(), strict=True))
        split, disturbance = len(values) - problem.n_parameters, None
        if problem.disturbance:
            switches = np.flatnonzero(np.append(True, np.diff(self.signal, axis=0).any(1)))
            columns = _inside(pushes)[switches].T.tolist()
            disturbance = {
                "times": self.times[switches].tolist(),
                "values": dict(zip(problem.disturbance_names, columns, strict=True)),
            }
        return {
            "condition": problem.conditions[self.index].text,
            "time": self.time,
            "initial_state": dict(values[:split]),
            "parameters": dict(values[split:]),
            "disturbance": disturbance,
            "margin": self.margin,
        }


class Refutation(SingleRun):
    """A chain along one run, for the claim that each of a condition's margins is negative.

    For "eventually", the claim is that some target is negative at each time of the window.
    """

    @rigorous()
    def __init__(self, problem: Problem, record: Record, spool: Spool | None = None) -> None:
        super().__init__(problem, record)
        condition = self.condition
        broken = tuple(part for each in self._negated(condition) for part in self._pushed(each))
        negated = replace(problem, conditions=broken)
        kind = chain_for(problem)
        self.chain = kind(negated, self.times, [self.cell], LINF, spool, signal=self.signal)
        self.log = self.chain.log
        if spool is not None:
            self.log[0] = spool.put(record)

    def extend(self, record: Record) -> None:
        self.chain.extend(record)

    def _negated(self, condition: Condition) -> list[Condition]:
        graph = condition.targets or condition.margins
        builder = Builder(graph.n_inputs)
        margins = [-margin for margin in substitute(graph, builder, builder.inputs)]
        if condition.targets:
            return [Condition("", "avoid", condition.start, condition.end, builder.graph(margins))]
        return [Condition("", "during", self.time, self.time, builder.graph([m])) for m in margins]

    def _pushed(self, condition: Condition) -> Iterator[Condition]:
        """Parts of the window, each with the values that this run's disturbance has there."""
        if not is_disturbed(condition.margins):
            yield condition
            return
        before, after, pushes = self.times[:-1], self.times[1:], self.enclosures()[1]
        switches = before[1:][np.diff(self.signal, axis=0).any(1)]
        switches = switches[(condition.start < switches) & (switches < condition.end)]
        cuts = switches[:: len(switches) // _MOST_WINDOWS + 1].tolist()
        for start, end in itertools.pairwise([condition.start, *cuts, condition.end]):
            steps = (
                (after > start) & (before < end)
                if start < end
                else (after >= end) & (before <= end)
            )
            if not steps.any():
                raise InadmissibleError("the counterexample ends before its time")
            box = Interval(pushes.lower[steps].min(0), pushes.upper[steps].max(0))
            yield replace(condition, start=start, end=end, margins=confined(condition.margins, box))

    @property
    def margin(self) -> float:
        return -float(self.chain.cover().least_margins(self.chain.problem).min())


def proved_to_last(problem: Problem, runs: Sequence[SingleRun]) -> float:
    """A time that some run reaches, if a tube does. Only an invariant can end one."""
    if not any(mode.invariant.margins.outputs for mode in problem.hybrid):
        return problem.horizon
    from normotope.proof.hybrid.witness import Witness

    reached = max((run.reached for run in runs if isinstance(run, Witness)), default=-np.inf)
    # A run of an enclosing model may be none of the system that the spec is about.
    return min(reached, 0.0) if problem.encloses else reached


def _inside(box: Interval) -> np.ndarray:
    """The number of fewest digits near each middle, so that a start of 0.1 reads as that."""
    best = box.mid
    for digits in (16, 15):
        short = np.vectorize(lambda x, d=digits: float(f"{x:.{d}g}"), otypes=[float])(box.mid)
        best = np.where(abs(short - box.mid) <= 0.5 * box.radius, short, best)
    return np.where(abs(box.mid) <= 0.5 * box.radius, 0.0, best)
