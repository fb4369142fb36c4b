"""The proof that one run exists, through its jumps and switches: it lasts, or breaks the spec."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from normotope.arithmetic.environment import rigorous
from normotope.arithmetic.interval import Interval
from normotope.proof.cells import Cell
from normotope.proof.hybrid.entries import Entry
from normotope.proof.hybrid.slices import Slices
from normotope.proof.hybrid.stays import KeptChain
from normotope.proof.records import Method, Record, Spool, read
from normotope.proof.refutation import InadmissibleError, SingleRun
from normotope.sets.region import Region
from normotope.systems.atoms import Atom, Terms, collected, inputs_of, is_continuous, vanishes
from normotope.systems.automaton import Automaton, Location, Place
from normotope.systems.evaluate import substitute
from normotope.systems.graph import Expr
from normotope.systems.problem import Problem
from normotope.systems.switches import Side

#: In place of a condition's index, and of a trigger's.
NO_CONDITION = CLOCK = -1
#: A margin that starts at zero may be shown to rise by so many of its derivatives.
_DERIVATIVES = 2
#: The time of a jump is only enclosed. A violation there is stated to this share of the horizon.
_NEAR = 1e-6


class Taken(NamedTuple):
    time: Interval
    source: int
    target: int


class Phase(NamedTuple):
    """The run flows in `location` until `trigger` is zero."""

    record: Record
    location: Location
    trigger: Atom
    ode: Problem


class Witness(SingleRun, Method):
    """`box` holds the run's present states and time. Each step raises unless it is proved."""

    @rigorous()
    def __init__(self, problem: Problem, record: Record, spool: Spool | None = None) -> None:
        """A phase that the clock ends does so at the next of `times`, where the signal moves on."""
        SingleRun.__init__(self, problem, record)
        Method.__init__(self, spool)
        self.automaton = Automaton(problem)
        self.first = self.mode = int(read(record, "mode", kind=np.int64))
        times = self.times
        if not (len(times) > 1 and times[0] == 0 and np.all(np.diff(times) >= 0)):
            raise InadmissibleError("the run's times do not rise from 0")
        if not 0 <= self.time <= times[-1] <= problem.horizon:
            raise InadmissibleError("the run does not end at its time")
        if not (0 <= self.mode < len(problem.hybrid) and problem.hybrid[self.mode].initial):
            raise InadmissibleError("no run starts in that mode")
        self._condition = None if self.index == NO_CONDITION else self.condition
        self.box, self.jumps = Entry.initial(problem.initial, self.cell).box, list[Taken]()
        self._pushes, self._stretch = self.enclosures()[1], 0
        #: Margins that are known to be at least zero.
        self._facts: dict[Terms, Atom] = {}
        self._opened: tuple[Phase, KeptChain] | None = None
        self._require(self._entrance.declared)
        self.note(record)

    @property
    def reached(self) -> float:
        return max(float(self.box.lower[-1]), 0.0)

    @property
    @rigorous()
    def margin(self) -> float:
        condition, clock = self._condition, self.box[-1]
        if condition is None or condition.mode not in (None, self.mode):
            return np.inf
        first, last = self.reached, float(clock.upper)
        near = max(self.time - first, last - self.time) <= _NEAR * self.problem.horizon
        if not (near and condition.start <= first and last <= condition.end):
            return np.inf
        bound = self._enclose(self.automaton.read(condition.margins)).upper.max()
        return float(bound) if bound < np.inf else np.inf

    def described(self) -> dict[str, Any]:
        names = [mode.name for mode in self.problem.modes]
        if not names:
            return super().described()
        jumps = [
            {"time": float(time.mid), "from": names[source], "to": names[target]}
            for time, source, target in self.jumps
        ]
        return super().described() | {"mode": names[self.first], "jumps": jumps}

    def extend(self, record: Record) -> None:
        if self._opened and "steps" in record:
            self.flow(*self._opened)
            self._opened = None
        elif self._opened:
            self._opened[1].extend(record)
        elif "jump" in record:
            self.jump(record)
        else:
            phase = self.phase(record)
            self._opened = phase, KeptChain(phase.ode, read(record, "times", None), [Cell()])

    @rigorous()
    def jump(self, record: Record) -> None:
        """Take the mode's `jump` of this number."""
        edge = self._entrance.jumps.get(int(read(record, "jump", kind=np.int64)))
        if edge is None:
            raise InadmissibleError("the run's mode has no such jump")
        self._require(edge.guard)
        self.jumps.append(Taken(self.box[-1], self.mode, edge.target.mode))
        self.box, self.mode = self._enclose(edge.reset or self.automaton.states), edge.target.mode
        if not np.isfinite(self.box.radius).all():
            raise InadmissibleError("the run's reset is not defined")
        self._forget(1 + np.flatnonzero(~edge.keeps(self.automaton.size)))
        self._learn(self._entrance.declared)
        self.note(record)

    @rigorous()
    def phase(self, record: Record) -> Phase:
        """The ODE on the `sides`, for the duration of `times`, and the trigger `until`."""
        count = len(self._entrance.place.sides)
        sides = tuple(map(Side, read(record, "sides", count, kind=np.int64).tolist()))
        others = [side for side in sides if abs(side) != 1]
        if others not in ([], [Side.HELD]) or self._stretch == len(self.signal):
            raise InadmissibleError("the run is on no side, or is past its end")
        location = self.automaton[Place(self.mode, sides)]
        until, triggers = int(read(record, "until", kind=np.int64)), location.triggers
        if not CLOCK <= until < len(triggers):
            raise InadmissibleError("the run's mode has no such trigger")
        ode = location.problem(_point(self.box), float(read(record, "times", None).max(initial=0)))
        ode = replace(ode, disturbance=ode.disturbance and _point(self._push))
        return Phase(record, location, self._clock if until == CLOCK else triggers[until], ode)

    @rigorous()
    def flow(self, phase: Phase, chain: KeptChain) -> None:
        """Go on to the first later time at which the trigger is zero."""
        location, trigger = phase.location, phase.trigger
        steps = np.arange(chain.cover().steps.min())
        if chain.problem is not phase.ode or not len(steps) or not is_continuous(trigger.margin):
            raise InadmissibleError("a phase of the run is not enclosed")
        body = replace(chain.body(self.automaton), pushes=self._push)
        passed = body.ends(steps).forms([trigger.margin]).range.upper[0] < 0
        slices = body.whole(steps[: passed.argmax() + 1])
        clear = self._positive(location, trigger, slices, [])
        # At a pole, or the cut of an angle, a margin changes its sign without being zero.
        ends = passed.any() and np.isfinite(slices.forms([trigger.margin]).range.magnitude).all()
        if not (ends and (clear[0] or self._holds(trigger._replace(strict=True)))):
            raise InadmissibleError("a phase of the run is not shown to end")

        before = slices.where(lambda each: each.forms([trigger.margin]))
        self._require(location.held)
        if not all(is_continuous(location.rate(atom)) for atom in location.held) or not all(
            self._keeps(location, atom, before, trigger)
            for atom in (*location.invariant, self._clock)
        ):
            raise InadmissibleError("the run is not shown to keep to its invariant")

        zero = [atom.margin for atom in vanishes(trigger.margin)]
        last = slices.take(~clear).where(lambda each: each.forms(zero))
        boxes = last.forms(self.automaton.states).bounds(last.forms(zero))
        fixed = np.array([row.exact == 0 for row in location.field])
        self.box = Interval(
            np.where(fixed, self.box.lower, boxes.lower.min(1)),
            np.where(fixed, self.box.upper, boxes.upper.max(1)),
        )
        if not np.isfinite(self.box.radius).all():
            raise InadmissibleError("the end of a phase of the run is not enclosed")
        self._forget(1 + np.flatnonzero(~fixed))
        self._learn([*location.invariant, *vanishes(trigger.margin)])
        if trigger.terms == self._clock.terms:
            self._stretch += 1
            self.box.lower[-1] = self.box.upper[-1] = self.times[self._stretch]
            if np.ptp(self.signal[self._stretch - 1 : self._stretch + 1], axis=0).any():
                self._forget(range(self.automaton.size + 1, len(self.automaton.builder.inputs)))
        self.note(phase.record)
        self.log += chain.log[1:]
        self.note({"steps": np.array(len(steps), np.int64)})

    def _keeps(self, location: Location, atom: Atom, slices: Slices, trigger: Atom) -> bool:
        """Whether an atom holds until the phase ends; that of a side, strictly at most times."""
        if atom.terms in (each.terms for each in (trigger, *location.held)):
            return True
        sides = self.automaton.switches(self.mode).invariant(location.place.sides)
        if (
            atom.terms not in (each.terms for each in sides)
            and collected(location.rate(atom)).exact == 0
        ):
            return self._holds(atom)
        return bool(self._positive(location, atom, slices, [trigger.margin]).all())

    def _positive(
        self, location: Location, atom: Atom, slices: Slices, given: list[Expr], depth: int = 0
    ) -> np.ndarray:
        """The steps on which the margin is positive, but for their starts, where `given` holds."""
        positive = (-slices.forms([atom.margin])).maximum(slices.forms(given))[0] < 0
        if depth < _DERIVATIVES and not positive.all() and is_continuous(atom.margin):
            rate = Atom.of(location.rate(atom))
            so_far = self._holds(atom)
            for k, rising in enumerate(self._positive(location, rate, slices, given, depth + 1)):
                so_far = positive[k] = positive[k] or (so_far and rising)
        return positive

    @property
    def _entrance(self) -> Location:
        return self.automaton[self.automaton.entrance(self.mode)]

    @property
    def _clock(self) -> Atom:
        return Atom.of(float(self.times[self._stretch + 1]) - self.automaton.states[-1])

    @property
    def _push(self) -> Interval:
        return self._pushes[min(self._stretch, len(self.signal) - 1)]

    def _enclose(self, values: Sequence[Expr]) -> Interval:
        """States that are known exactly are put in first, so that a zero stays one."""
        automaton, box = self.automaton, self.box
        builder, inputs = automaton.builder, list(automaton.builder.inputs)
        for i in np.flatnonzero(box.lower == box.upper):
            inputs[1 + i] = builder.constant(Fraction(box.lower[i]))
        values = substitute(automaton.graph(values), builder, inputs)
        states = [box[i] for i in range(automaton.size)]
        return Interval.stack(automaton.enclose(values, states, self._push), ())

    def _holds(self, atom: Atom) -> bool:
        lower = self._enclose([atom.margin]).lower[0]
        return bool(lower > 0 or (not atom.strict and (lower == 0 or atom.terms in self._facts)))

    def _require(self, atoms: Iterable[Atom]) -> None:
        if not all(map(self._holds, atoms)):
            raise InadmissibleError("the run is not shown to meet a guard or an invariant")

    def _learn(self, atoms: Iterable[Atom]) -> None:
        self._facts |= {atom.terms: atom for atom in atoms if is_continuous(atom.margin)}

    def _forget(self, inputs: Iterable[int]) -> None:
        changed = set(inputs)
        self._facts = {k: a for k, a in self._facts.items() if not changed & inputs_of(a.margin)}


def _point(box: Interval) -> Region:
    return Region(box, Interval.of(np.zeros((len(box.lower), 0))))
