"""Simulates runs through modes and switches. Each run has its own steps, which end at events."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from normotope.arithmetic.running import checkpoint
from normotope.simulation.dormand_prince import ERROR, STAGES
from normotope.systems.automaton import Automaton, Location, Place
from normotope.systems.evaluate import evaluate
from normotope.systems.graph import Graph
from normotope.systems.switches import Side

#: As shares of the horizon: how nearly an event is located, and what counts as no time at all.
_SHARP, INSTANT = 2e-14, 1e-9
_MOST_MISSES = 16
_MOST_EVENTS, _MOST_AT_ONCE, _MOST_CHOSEN, _MOST_ROUNDS = 400, 12, 30, 30_000


class Event(NamedTuple):
    """A run has flowed in `place` until `time`, and may then take a jump of that number."""

    time: float
    place: Place
    #: The index among the location's triggers; None for a time that was chosen freely.
    trigger: int | None
    jump: int | None = None
    #: A time from which on the trigger was positive.
    since: float = 0.0


@dataclass
class Course:
    """One run. `blocked` is when it could neither stay nor jump. It may also just be given up."""

    first: int
    place: Place
    #: How often, per unit of time, it takes a jump that it need not take.
    haste: float
    events: list[Event] = field(default_factory=list)
    blocked: float | None = None
    #: Jumps that it is still to take: when, and to which mode.
    plan: list[tuple[float, int]] = field(default_factory=list)


class _Laws:
    """What a location asks of a run, as graphs and indices into its triggers."""

    def __init__(self, location: Location) -> None:
        automaton, triggers = location.automaton, location.triggers
        self.field = automaton.graph(location.field)
        self.margins = automaton.graph(atom.margin for atom in triggers)
        self.with_rates = automaton.graph(
            [*(atom.margin for atom in triggers), *map(location.rate, triggers)]
        )
        order, held = np.arange(len(triggers)), [atom.terms for atom in location.held]
        self.declared = order < len(location.declared)
        self.binding = np.array([a.terms not in held for a in triggers], bool)
        self.optional = order >= len(location.invariant)
        self.binding &= ~self.optional
        #: A change of the disturbance can take those of a slide below zero at a stroke.
        self.sudden = self.binding & ~self.declared & bool(held)
        place = {atom.terms: k for k, atom in enumerate(triggers)}
        self.guards = {
            number: [(place[atom.reverse().terms], atom.strict) for atom in edge.guard]
            for number, edge in location.jumps.items()
            if not any(atom.truth is False for atom in edge.guard)
        }

    def enabled(self, here: np.ndarray, beyond: np.ndarray) -> list[int]:
        """The jumps whose guards hold at an event that lies between two points."""
        least, most = np.minimum(here, beyond), np.maximum(here, beyond)
        return [
            number
            for number, atoms in self.guards.items()
            if all(most[k] < 0 if strict else least[k] <= 0 for k, strict in atoms)
        ]


class Simulation:
    """A third of the runs jump as late as they may, a third as early, and the rest at random."""

    @np.errstate(all="ignore")
    def __init__(
        self,
        automaton: Automaton,
        initial: np.ndarray,
        switch_times: np.ndarray,
        disturbances: np.ndarray,
        times: np.ndarray,
        tolerance: float,
        seed: int = 0,
        course: Course | None = None,
    ) -> None:
        """Runs as in `Scenarios`, up to the last of `times`. A lone one may have a `course`."""
        self.automaton, self.times, self.tolerance = automaton, times, tolerance
        self._switch_times, self._disturbances = switch_times, disturbances
        self._stops = np.union1d(times, switch_times[switch_times < times[-1]])
        self._rng, self._span = np.random.default_rng(seed), automaton.problem.horizon
        if course is not None:
            self._stops = np.union1d(self._stops, [time for time, _ in course.plan])
        self._laws: dict[Place, _Laws] = {}
        # By the mode, the sides and a surface.
        self._side_rates: dict[tuple[int, tuple[Side, ...], int], Graph] = {}
        self._can_hold: dict[tuple[int, tuple[Side, ...], int], bool] = {}
        count = len(initial)
        self._y = np.vstack([initial.T, np.zeros(count)])
        self._sizes = abs(self._y).max(1)
        self._step, self._since = np.full(count, 1e-6 * self._span), np.zeros(count)
        #: An event is known to come before this time.
        self._before = np.full(count, np.inf)
        self._misses = np.zeros(count, dtype=int)
        self._going = np.ones(count, dtype=bool)
        #: As (times, runs, n) and (times, runs); NaN and -1 for a run that has ended.
        self.states = np.full((len(times), *initial.shape), np.nan)
        self.modes = np.full((len(times), count), -1)
        #: After each step: the mode, the runs, and their states with the time as the last row.
        self.trace: list[tuple[int, np.ndarray, np.ndarray]] = []

        starts = [k for k, mode in enumerate(automaton.problem.hybrid) if mode.initial]
        hastes = [0.0, np.inf, np.nan] * count
        self.courses = [
            Course(mode, automaton.entrance(mode), haste)
            for mode, haste in zip(self._rng.choice(starts, count).tolist(), hastes, strict=False)
        ]
        if course is not None:
            self.courses = [course]
        for run in range(count):
            self._start(run)
        self._hastes = np.array([course.haste for course in self.courses])
        for _ in range(_MOST_ROUNDS):
            checkpoint()
            groups = defaultdict(list)
            for run in np.flatnonzero(self._going & (self._y[-1] < times[-1])).tolist():
                groups[self.courses[run].place].append(run)
            if not groups:
                break
            for place, runs in groups.items():
                self._advance(place, np.array(runs))
        self._keep_to_plan(0, 1e-6 * self._span)

    def _laws_of(self, place: Place) -> _Laws:
        if place not in self._laws:
            self._laws[place] = _Laws(self.automaton[place])
        return self._laws[place]

    def _push(self, runs: np.ndarray | int) -> np.ndarray:
        stretch = np.searchsorted(self._switch_times, self._y[-1, runs], side="right") - 1
        return self._disturbances[stretch, runs].T

    def _values(self, graph: Graph, y: np.ndarray, push: np.ndarray) -> np.ndarray:
        zero = np.float64(0)
        inputs = [zero, *y, *push]
        result = np.empty((len(graph.outputs), *y.shape[1:]))
        for k, row in enumerate(evaluate(graph, inputs + [zero] * (graph.n_inputs - len(inputs)))):
            result[k] = row
        return result

    def _start(self, run: int) -> None:
        course, y = self.courses[run], self._y[:, run]
        if np.isnan(course.haste):
            course.haste = 300 ** self._rng.uniform() / self._span
        declared = self.automaton.graph(a.margin for a in self.automaton[course.place].declared)
        if not np.all(self._values(declared, y, self._push(run)) >= -1e-15 * abs(y).max()):
            self._going[run] = False
            return
        self._save(course.first, np.array([run]))
        self._choose_sides(run, y, y)
        self._keep_to_plan(run)
        if course.haste == np.inf and self._going[run]:
            self._jump_freely(run)

    def _keep_to_plan(self, run: int, slack: float = 0.0) -> bool:
        """Take the planned jumps that are due, each by the guard that holds best."""
        course, planned = self.courses[run], len(self.courses[run].plan)
        while course.plan and course.plan[0][0] <= self._y[-1, run] + slack:
            y, laws, target = (
                self._y[:, run].copy(),
                self._laws_of(course.place),
                course.plan.pop(0)[1],
            )
            values, jumps = (
                self._values(laws.margins, y, self._push(run)),
                self.automaton[course.place].jumps,
            )
            misses = [
                (max((values[k] for k, _ in atoms), default=-np.inf), number)
                for number, atoms in laws.guards.items()
                if jumps[number].target.mode == target
            ]
            if misses:
                self._jump(run, Event(y[-1], course.place, None, min(misses)[1]), y)
        return len(course.plan) < planned

    def _save(self, mode: int, runs: np.ndarray) -> None:
        y = self._y[:, runs]
        rows = np.searchsorted(self.times, y[-1]).clip(max=len(self.times) - 1)
        due = self.times[rows] == y[-1]
        self.states[rows[due], runs[due]], self.modes[rows[due], runs[due]] = y[:-1, due].T, mode
        self.trace.append((mode, runs, y))

    def _advance(self, place: Place, runs: np.ndarray) -> None:
        """Try one step for each of these runs."""
        laws, y, push = self._laws_of(place), self._y[:, runs], self._push(runs)
        stop = self._stops[np.searchsorted(self._stops, y[-1], side="right")]
        end = np.minimum(y[-1] + self._step[runs], stop)
        h, slopes = end - y[-1], np.empty((len(ERROR), *y.shape))
        slopes[0], flat = self._values(laws.field, y, push), slopes.reshape(len(ERROR), -1)
        for i, row in enumerate(STAGES, start=1):
            new = y + h * (row @ flat[:i]).reshape(y.shape)
            slopes[i] = self._values(laws.field, new, push)
        new[-1] = end
        sizes = self._sizes[:, None] + abs(new) + 1e-6 * self._span * abs(slopes).max(0) + 1e-300
        error = (abs(h * (ERROR @ flat).reshape(y.shape)) / sizes).max(0) / self.tolerance
        short = h <= _SHARP * self._span
        accurate = (error <= 1) | (short & np.isfinite(error))
        growth = np.clip(np.nan_to_num(0.8 * error**-0.2, nan=0.0), 0.2, 8)
        step = np.where(
            accurate & (end == stop), np.maximum(h * growth, self._step[runs]), h * growth
        )

        ends = self._values(laws.with_rates, np.stack([y, new], axis=1), push[:, None])
        (first, last), (down, up) = ends.reshape(2, -1, 2, len(h)).swapaxes(1, 2)
        fallen = laws.binding[:, None] & ((last < first) | laws.sudden[:, None])
        fallen |= laws.optional[:, None] & (first >= 0) & (self._hastes[runs] > 0)
        fallen &= last < 0
        hit = accurate & fallen.any(0)
        # A margin that turns within the step may have dipped below zero unseen.
        turn = down / (down - up)
        dips = laws.binding[:, None] & (down < 0) & (up > 0) & (h > INSTANT * self._span)
        dips &= first + h * down * turn / 2 < 0.5 * np.minimum(first, last)
        dips &= (first > 0) & (turn < 0.99)
        dipped = accurate & dips.any(0)
        step[dipped] = (h * np.where(dips, turn, 1).min(0, initial=1).clip(0.05))[dipped]

        before = self._before[runs]
        self._since[runs] = np.where(hit & np.isinf(before), y[-1], self._since[runs])
        taken = accurate & ~hit & ~dipped
        before = np.where(hit, end, np.where(taken & (end >= before), np.inf, before))
        # Step to just short of the secant's zero, and then try the bracket's end again.
        secant = np.where(fallen, first / (first - last), 1).min(0, initial=1)
        step = np.where(hit, h * np.clip(0.98 * secant, 0.02, 0.9), step)
        step = np.where(taken & np.isfinite(before), before - end, step)
        self._before[runs] = before
        self._step[runs] = np.clip(step, 0.5 * _SHARP * self._span, self._span / 64)
        self._going[runs[short & ~accurate]] = False
        if taken.any():
            self._y[:, runs[taken]] = new[:, taken]
            self._sizes = np.maximum(self._sizes, abs(new[:, taken]).max(1))
            self._save(place.mode, runs[taken])

        # Near a grazing point, a step that short may be too short to change the state.
        self._misses[runs] = np.where(np.isinf(before), 0, self._misses[runs] + hit)
        stalled = (self._misses[runs] > _MOST_MISSES) & (h < INSTANT * self._span)
        for k in np.flatnonzero(hit & (short | stalled)):
            trigger = int(fallen[:, k].argmax())
            self._at_event(runs[k], trigger, new[:, k], laws.enabled(first[:, k], last[:, k]))
        self._keep_to_plan(0)
        if laws.guards:
            wishing = taken & (self._rng.exponential(size=len(h)) < h * self._hastes[runs])
            wishing &= np.any(
                [(last[[k for k, _ in g]] <= 0).all(0) for g in laws.guards.values()], 0
            )
            for run in runs[wishing & (end < self.times[-1])]:
                self._jump_freely(run)

    def _at_event(self, run: int, trigger: int, beyond: np.ndarray, enabled: list[int]) -> None:
        course, here = self.courses[run], self._y[:, run].copy()
        laws = self._laws_of(course.place)
        event = Event(here[-1], course.place, trigger, since=self._since[run])
        self._before[run], self._step[run] = np.inf, 1e-5 * self._span
        if self._keep_to_plan(run, 1e-6 * self._span):
            return
        wanted = course.haste == np.inf or self._rng.uniform() < 0.2
        if enabled and (laws.declared[trigger] or (wanted and len(course.events) < _MOST_CHOSEN)):
            self._jump(run, event._replace(jump=int(self._rng.choice(enabled))), beyond)
        elif laws.declared[trigger]:
            course.blocked, self._going[run] = float(here[-1]), False
        else:
            self._y[:, run] = beyond
            self._save(course.place.mode, np.array([run]))
            if laws.binding[trigger]:
                self._note(run, event)
                self._choose_sides(run, here, beyond)

    def _jump_freely(self, run: int) -> None:
        course, y = self.courses[run], self._y[:, run].copy()
        laws = self._laws_of(course.place)
        values = self._values(laws.margins, y, self._push(run))
        if (enabled := laws.enabled(values, values)) and len(course.events) < _MOST_CHOSEN:
            self._jump(run, Event(y[-1], course.place, None, int(self._rng.choice(enabled))), y)

    def _jump(self, run: int, event: Event, beyond: np.ndarray) -> None:
        assert event.jump is not None
        edge, push = self.automaton[event.place].jumps[event.jump], self._push(run)
        reset = self.automaton.graph(edge.reset or self.automaton.states)
        here, beyond = (self._values(reset, y, push) for y in (self._y[:, run], beyond))
        self._note(run, event)
        self._y[:, run], self.courses[run].place = here, edge.target
        self._before[run], self._step[run] = np.inf, 1e-6 * self._span
        self._save(edge.target.mode, np.array([run]))
        self._choose_sides(run, here, beyond)

    def _note(self, run: int, event: Event) -> None:
        events = self.courses[run].events
        events.append(event)
        hurried = len(events) > _MOST_AT_ONCE and (
            event.time - events[-_MOST_AT_ONCE].time < INSTANT * self._span
        )
        self._going[run] &= not hurried and len(events) < _MOST_EVENTS

    def _choose_sides(self, run: int, here: np.ndarray, beyond: np.ndarray) -> None:
        """By the sign of each surface's function, or on the surface by both sides' fields."""
        course, push, automaton = self.courses[run], self._push(run), self.automaton
        switches = automaton.switches(course.place.mode)
        surfaces = automaton.graph(g.margin for g in switches.surfaces)
        first, last = (np.sign(self._values(surfaces, y, push)) for y in (here, beyond))
        sides = [
            old if old.slides else Side(int(b)) if a * b > 0 else Side.NEW
            for a, b, old in zip(first, last, course.place.sides, strict=True)
        ]
        for i in [i for i, side in enumerate(sides) if abs(side) != 1]:
            key = course.place.mode, tuple(sides), i
            if key not in self._side_rates:
                self._side_rates[key] = automaton.graph(switches.rates(*key[1:]))
            up, down = self._values(self._side_rates[key], beyond, push)
            either = min(up, down) > 0 or up == down
            sides[i] = (
                Side.ABOVE if (self._rng.uniform() < 0.5 if either else up > down) else Side.BELOW
            )
            if max(up, down) < 0:
                key = course.place.mode, tuple(sides), i
                if key not in self._can_hold:
                    allowed = (each[i] for _, each in switches.choices(*key[1:]))
                    self._can_hold[key] = Side.HELD in allowed
                sides[i], self._going[run] = Side.HELD, self._going[run] and self._can_hold[key]
        course.place = course.place._replace(sides=tuple(sides))
