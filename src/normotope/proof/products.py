"""The cover of a whole system, from those of its parts. `docs/method.md` has the proof."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from normotope.arithmetic.environment import rigorous
from normotope.arithmetic.interval import Interval
from normotope.proof.cells import Cell
from normotope.proof.claims import from_chords
from normotope.proof.cover import Cover
from normotope.proof.records import Method, Record, Spool, read
from normotope.systems.parts import Corridor, conditions_in, neighbours_of, part_of
from normotope.systems.problem import Problem


class Product(Method):
    """One piece, whose boxes are the parts'. A state that is in no part stays unproved."""

    name = "parts"

    def __init__(self, problem: Problem, record: Record, spool: Spool | None = None) -> None:
        """The record has the `times`, which must be among each part's own, and any corridor."""
        super().__init__(spool)
        self.problem = problem
        self._cover = Cover.blank(problem, read(record, "times", None), [Cell()], 1)
        self.corridor, shape = None, self._cover.saved.lower.shape[1:]
        if "centers" in record:
            centers, radii = (read(record, name, *shape) for name in ("centers", "radii"))
            if not (np.isfinite([centers, radii]).all() and np.all(radii > 0)):
                raise ValueError("a corridor must be finite, and have room")
            self.corridor = Corridor(self._cover.times, centers, radii)
        #: The states that some part takes to be in the corridor.
        self._supposed: set[int] = set()
        #: For each state, over how many steps a part of its own has kept it there.
        self._kept = np.zeros(shape[1], dtype=int)
        self.note(record)

    @property
    def times(self) -> np.ndarray:
        return self._cover.times

    def part(self, record: Record) -> Problem:
        states = read(record, "states", None, kind=np.int64).tolist()
        return part_of(self.problem, states, self.corridor)

    @rigorous()
    def add(self, record: Record, part: Problem, proved: Cover) -> None:
        """Write down what is `proved` of `part = self.part(record)`."""
        if not proved.answers_for(part, Cell()):
            raise ValueError("the pieces do not cover a part's initial set")
        states: Sequence[int] = record["states"].tolist()
        cover, times = self._cover, proved.times[: proved.steps.min() + 1]
        rows = np.searchsorted(
            times, cover.times[np.cumprod(np.isin(cover.times, times), dtype=bool)]
        )
        (saved, between), starts, last = proved.hull(), rows[:-1], rows[-1]
        cover.saved.lower[0][: len(rows), states] = saved.lower[rows]
        cover.saved.upper[0][: len(rows), states] = saved.upper[rows]
        if last:
            steps = slice(len(starts))
            cover.between.lower[0][steps, states] = np.minimum.reduceat(
                between.lower[:last], starts
            )
            cover.between.upper[0][steps, states] = np.maximum.reduceat(
                between.upper[:last], starts
            )
            margins = np.minimum.reduceat(proved.margins.min(0)[:, :last], starts, axis=1)
            cover.margins[0][conditions_in(self.problem, states), steps] = margins
        if self.corridor:
            self._supposed.update(neighbours_of(self.problem, states))
            inside = np.cumprod(self.excursions(states, part, proved)[:last] < 1, axis=0)
            self._kept[states] = (rows[1:, None] <= inside.sum(0)).sum(0)
        self.note(record)

    @rigorous()
    def excursions(self, states: Sequence[int], part: Problem, proved: Cover) -> np.ndarray:
        """As (steps, states): the share of the corridor's radius that a part's runs take.

        It is a bound over each step that has no time of the corridor inside it. It is NaN where
        nothing is proved, and for a state on which only the part itself depends.
        """
        assert self.corridor is not None
        others = sorted(set(range(len(self.problem.states))) - set(states))
        watched = set(neighbours_of(self.problem, others))
        (saved, between), times = proved.hull(), Interval.of(proved.times)
        slack = from_chords(part, Interval(proved.times[:-1], proved.times[1:]), between)
        shares = np.full(slack.shape, np.nan)
        for i in (i for i, state in enumerate(states) if state in watched):
            center, radius = (table.enclose(times) for table in self.corridor.tables(states[i]))
            away = Interval.of((saved[:, i] - center).magnitude)
            first, second = ((away[end] + slack[:, i]) / radius[end] for end in np.s_[:-1, 1:])
            shares[:, i] = np.maximum(first.upper, second.upper)
        return shares

    def cover(self) -> Cover:
        """Once a state may have left its corridor, nothing is known of any."""
        known = self._cover
        steps = self._kept[list(self._supposed)].min(initial=len(known.times))
        if steps >= len(known.times) - 1:
            return replace(known)
        cover = Cover.blank(self.problem, known.times, [Cell()], 1)
        for new, old, rows in (
            (cover.saved, known.saved, steps + 1),
            (cover.between, known.between, steps),
        ):
            new.lower[:, :rows], new.upper[:, :rows] = old.lower[:, :rows], old.upper[:, :rows]
        cover.margins[..., :steps] = known.margins[..., :steps]
        return cover
