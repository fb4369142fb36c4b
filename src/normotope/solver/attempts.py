"""Certifies cells on one grid of steps, and keeps the results and what they leave to hope for."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import partial

import numpy as np

from normotope.proof.cells import Cell
from normotope.proof.chain import Chain
from normotope.proof.cover import Cover
from normotope.proof.derivation import Derivation
from normotope.proof.records import Spool
from normotope.search.clock import Clock
from normotope.search.resolution import work
from normotope.search.survey import Survey
from normotope.solver.batches import Batch, batched, on_all_cores
from normotope.solver.pieces import Piece, attempt
from normotope.solver.settings import Settings
from normotope.solver.tree import Tree
from normotope.systems.problem import Problem

# An earlier tube is kept in the proof only if it is somewhere tighter by this share of the width.
_NOTICEABLE = 2e-3


class Attempts:
    def __init__(
        self,
        problem: Problem,
        found: Survey,
        roots: Sequence[Cell],
        settings: Settings,
        clock: Clock,
        spool: Spool | None,
        progress: Callable[[str], None],
    ) -> None:
        self.problem, self.found, self.settings = problem, found, settings
        self.clock, self.spool, self.progress = clock, spool, progress
        self.tree, self.steps = Tree(roots), len(found.times) - 1
        #: Cells are cut from the initial set as turned by this, if it is given.
        self.turn: np.ndarray | None = None
        #: The steps that splitting can be expected to reach.
        self.goal = self.steps
        #: Whether a tighter set may prove the spec, and whether a run is known to break it.
        self.provable, self.refuted = True, False
        self._earlier: list[list[Piece]] = []
        if found.status in ("blow_up", "left_domain"):
            self._aim_short_of(self.steps)

    @property
    def pieces(self) -> list[Piece]:
        return self.tree.best(self.steps)

    @property
    def best(self) -> Derivation:
        """The present pieces, within any earlier tube that is tighter: more work never widens."""
        best = self.tree.joined(self.steps, self._open)
        for pieces in reversed(self._earlier):
            if self._is_somewhere_tighter(pieces, best.cover):
                best = best.meet(self.problem, Derivation.joined([p.derivation for p in pieces]))
        return best

    def add(self, cells: Mapping[Cell, tuple[int, int]]) -> None:
        """Certify cells, each with the first degree within its two that looks enough."""
        self._remember()
        self.progress(self.tree.news(self.found.times, self.problem.horizon, len(cells)))
        batches: list[Batch] = []
        for orders in sorted(set(cells.values())):
            run = partial(self._certify, orders=orders, clock=self.clock, aim=self.provable)
            alike = [cell for cell in cells if cells[cell] == orders]
            each = work(self.problem, orders[1], self.steps)
            batches += batched(run, alike, self.problem.initial, each)
        for piece in on_all_cores(batches, self.clock, self.settings.jobs):
            self.tree.keep(piece)
        if any(self.tree.pieces[cell].steps < self.steps for cell in cells):
            self.clock.check()

    def secure_a_start(self) -> None:
        """Certify ever longer beginnings cheaply, so that a spent budget leaves something."""
        if self.settings.time_budget is None:
            return
        # The first few steps are worth a second more, even if the budget is gone already.
        steps, clock = 8, Clock(self.clock.budget + 1.0 - self.clock.elapsed)
        while True:
            start = self.clock.elapsed
            with clock.running():
                pieces = [
                    self._certify([root], (1, 1), clock, aim=False, steps=steps)[0]
                    for root in self.tree.roots
                ]
            self._remember()
            for piece in pieces:
                self.tree.keep(piece)
            whole = (self.clock.elapsed - start) * self.steps / steps
            ample = 4 * whole + 5 < self.clock.budget - self.clock.elapsed
            late = self.clock.elapsed > self.clock.budget / 2
            if min(piece.steps for piece in pieces) < steps or ample or late:
                return
            steps, clock = 8 * steps, self.clock

    def try_point(self, z: tuple[float, ...]) -> Piece:
        """What fails for a single point of the set, no split can mend."""
        (point,) = self._certify([Cell(point=z)], (0, 0), self.clock)
        self.clock.check()
        if point.steps < self.goal:
            self._aim_short_of(point.steps)
        self.provable &= not self.is_undecided(point)
        return point

    def is_undecided(self, piece: Piece) -> bool:
        """Whether a tighter set might yet prove the spec."""
        return self.provable and piece.steps == self.steps and not np.all(piece.margins > 0)

    def _open(self, cells: Sequence[Cell]) -> Chain:
        return Chain(self.problem, self.found.times, cells, self.settings.norm, self.spool)

    def _remember(self) -> None:
        if self.tree.is_whole and (pieces := self.pieces):
            self._earlier.append(pieces)

    def _is_somewhere_tighter(self, pieces: list[Piece], cover: Cover) -> bool:
        """Whether pieces have a bound that is noticeably better, or prove what a cover does not."""
        new, room = cover.hull()[0], _NOTICEABLE * self.found.widths
        old = [piece.derivation.cover.saved for piece in pieces]
        lower, upper = np.min([b.lower for b in old], 0), np.max([b.upper for b in old], 0)
        proved = np.all([piece.margins > 0 for piece in pieces], 0)
        return bool(
            np.any((lower > new.lower + room) | (upper < new.upper - room))
            or np.any(proved & ~(cover.least_margins(self.problem) > 0).all(0))
        )

    def _aim_short_of(self, step: int) -> None:
        """No split gets past a step at which single trajectories fail, and few get near it."""
        self.goal = int(np.searchsorted(self.found.times, 0.9 * self.found.times[step]))

    def _certify(
        self,
        cells: Sequence[Cell],
        orders: tuple[int, int],
        clock: Clock,
        *,
        aim: bool = True,
        steps: int | None = None,
    ) -> list[Piece]:
        # A point belongs to no cover, and so to no certificate.
        spool = self.spool if cells[0].point is None else None
        options = self.settings, clock, spool
        return attempt(
            self.problem, self.found, cells, orders, *options, turn=self.turn, aim=aim, steps=steps
        )
