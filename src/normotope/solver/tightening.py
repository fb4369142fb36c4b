"""Tries the passes that tighten or extend what the chain has proved, the cheapest first.

Most runs need none of the dearer ones, so each is imported when it is tried.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from itertools import islice
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from normotope.proof.cover import Cover
from normotope.proof.derivation import Derivation
from normotope.proof.faces import MovingBox
from normotope.proof.passes import Pass
from normotope.proof.records import Spool
from normotope.search.attained import Attained
from normotope.search.boxes import move_boxes
from normotope.search.clock import Clock
from normotope.search.survey import Survey
from normotope.solver.settings import Settings
from normotope.systems.problem import Problem

if TYPE_CHECKING:
    from normotope.search.tiling import Resolution

#: A tube no wider than this, against the attained widths, is not worth more work.
GOOD_LOOSENESS = 1.2
# Nor is this worth a grid in more than two states.
_FAIR_LOOSENESS = 1.45
# The degrees of value functions that cost less than coarse tiles in three states.
_CHEAP_DEGREES = 3
_P = TypeVar("_P", bound=Pass)


class Tightening:
    """Each pass starts from all that is proved so far, so none can make the tube wider."""

    def __init__(
        self,
        problem: Problem,
        found: Survey,
        settings: Settings,
        clock: Clock,
        spool: Spool | None,
        progress: Callable[[str], None],
    ) -> None:
        self.problem, self.found, self.settings = problem, found, settings
        self.clock, self.spool, self.progress = clock, spool, progress
        self.attained = Attained(problem, found)
        #: What the passes have proved, if any has run.
        self.best: Derivation | None = None
        self._included: Cover | None = None
        self._barred: Cover | None = None

    def looseness(self, cover: Cover) -> float:
        """Infinite for a cover that stops early."""
        if cover.steps.min() < len(self.found.times) - 1:
            return np.inf
        return self.attained.looseness(cover.hull()[0], GOOD_LOOSENESS, self.clock)

    def is_good(self, cover: Cover, provable: bool = True, enough: float = GOOD_LOOSENESS) -> bool:
        decided = not provable or np.all(cover.least_margins(self.problem) > 0)
        return bool(decided and self.looseness(cover) <= enough)

    def combined(self, plain: Derivation) -> Derivation:
        """A cover of the chain's, with what the passes have proved. The finer gives its pieces."""
        if self.best is None or (self._included and not _adds_to(plain.cover, self._included)):
            return self.best or plain
        first, second = sorted(
            (plain, self.best), key=lambda each: (-each.cover.steps.min(), -len(each.cover))
        )
        return first.meet(self.problem, second)

    def by_boxes(self, plain: Derivation) -> Cover:
        """The moving box is cheap, and exact for cooperative systems."""
        self.best, self._included = self.combined(plain), plain.cover
        self.progress("tightening the boxes")
        # Pieces that stop short get further, and stay tighter, each in a box of its own.
        apart = len(plain.cover) > 1 and plain.cover.steps.min() < self.best.cover.steps.min()
        with self._applying(MovingBox, plain if apart else None) as box:
            move_boxes(box, self.found, self.clock)
        return self.best.cover

    def by_all_means(self, plain: Derivation, provable: bool) -> Cover:
        """The dearer passes, for sets that disturbances or kinks make wide."""
        self.best, self._included = self.combined(plain), plain.cover
        if self.found.stiff:  # The other passes take explicit steps.
            if provable:
                self._by_barriers()
            return self.best.cover
        for attempts, enough in self._means():
            for _ in () if self.is_good(self.best.cover, provable, enough) else attempts:
                if provable:
                    self._by_barriers()
                if self.is_good(self.best.cover, provable, enough):
                    break
        return self.best.cover

    def _means(self) -> list[tuple[Iterator[None], float]]:
        """Series of attempts, each with the looseness at which it is not worth going on."""
        from normotope.search.grids import gridded_states
        from normotope.search.tiling import planar_resolutions, resolutions

        axes, ladder = len(gridded_states(self.problem)), resolutions(self.problem)
        aim = GOOD_LOOSENESS if axes <= 2 else _FAIR_LOOSENESS
        values, tiles = self._by_values(), self._by_tiles(ladder)
        cheap = (islice(values, _CHEAP_DEGREES), GOOD_LOOSENESS)
        dear, kinks = (values, GOOD_LOOSENESS), (self._by_kinks(), _FAIR_LOOSENESS)
        # Tiles are the cheaper in a plane, and grow dear quickly with each further axis.
        if axes <= 2:
            return [(tiles, aim), dear, kinks]
        if axes > 3:
            return [dear, kinks, (tiles, aim)]
        planar = self._by_tiles(planar_resolutions(self.problem), again=True)
        return [cheap, (islice(tiles, 1), aim), (planar, aim), dear, (tiles, aim), kinks]

    @contextmanager
    def _applying(self, kind: type[_P], start: Derivation | None = None) -> Iterator[_P]:
        """A pass whose gains are kept, even if the time runs out."""
        known = start or self.best
        assert known is not None
        method = kind(self.problem, known.cover, self.spool)
        try:
            yield method
        finally:
            after = known.after(method)
            if _adds_to(after.cover, known.cover):
                self.best = self.combined(after) if start else after

    def _by_barriers(self) -> None:
        """Once the tube is whole, try the conditions that it leaves open."""
        from normotope.proof.barriers import Barriers, has_barrier
        from normotope.search.barriers import raise_barrier

        assert self.best is not None
        cover = self.best.cover
        if cover is self._barred or cover.steps.min() < len(self.found.times) - 1:
            return
        for i in np.flatnonzero(~(cover.least_margins(self.problem).min(0) > 0)).tolist():
            if has_barrier(self.problem, condition := self.problem.conditions[i]):
                self.progress(f"looking for a barrier for {condition.text}")
                with self._applying(Barriers) as barriers:
                    raise_barrier(barriers, i, self.clock)
        self._barred = self.best.cover

    def _by_kinks(self) -> Iterator[None]:
        from normotope.proof.kinks.method import RelaxedKinks
        from normotope.proof.kinks.opened import can_open
        from normotope.proof.tiles.polytopes import TooManyError
        from normotope.search.kinks.ranges import relax_kinks

        if can_open(self.problem):
            self.progress("passing linear bounds back through the kinks")
            with suppress(TooManyError), self._applying(RelaxedKinks) as method:
                relax_kinks(method, self.clock)
            yield

    def _by_tiles(self, ladder: list[Resolution], again: bool = False) -> Iterator[None]:
        """Make the tiles finer while that pays. If tried `again`, even the first must gain."""
        from normotope.proof.tiles.method import Tiles
        from normotope.search.tiling import move_tiles

        assert self.best is not None
        reached, excess = 0.0, np.inf
        if again and ladder:
            reached = self.found.times[self.best.cover.steps.min()]
            excess = self.looseness(self.best.cover) - 1
        for resolution in ladder:
            self.progress(f"covering the set with about {resolution.pieces} tiles")
            with self._applying(Tiles) as tiles:
                move_tiles(tiles, self.found, resolution, self.settings.max_pieces, self.clock)
            yield
            assert self.best is not None
            new = self.looseness(self.best.cover) - 1
            further = tiles.time > reached + (self.problem.horizon - reached) / 20
            if not (further or new < 0.9 * excess):
                return
            reached, excess = tiles.time, new

    def _by_values(self) -> Iterator[None]:
        """Raise the degree of the value functions while that pays."""
        from normotope.proof.values import ValueFunctions
        from normotope.search.frames import affordable_degrees, settle, simulated_boxes

        steps, gains = len(self.found.times) - 1, []
        self.attained.pursue(self.clock)
        boxes = simulated_boxes(self.problem, self.found, self.attained)
        for degree, depth in affordable_degrees(self.problem, steps):
            self.progress(f"passing back value functions of degree {degree}")
            with self._applying(ValueFunctions) as method:
                reached = settle(method, boxes, degree, depth, self.clock)
            yield
            assert self.best is not None
            gains.append((reached, self.looseness(self.best.cover)))
            if len(gains) > 1:
                (before, old), (_, new) = gains[-2:]
                if not (reached > before + (steps - before) / 10 or new < 0.98 * old):
                    return


def _adds_to(new: Cover, old: Cover) -> bool:
    same = (
        np.array_equal(a, b, equal_nan=True)
        for a, b in ((new.saved.radius, old.saved.radius), (new.margins, old.margins))
    )
    return new.cells != old.cells or not all(same)
