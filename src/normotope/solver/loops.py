"""Decides the degree and the splits for a map, or for a plant under a sampled controller."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from normotope.proof.cells import MAX_CUTS, Cell
from normotope.proof.derivation import Derivation
from normotope.proof.loops.chain import Loop
from normotope.search.attained import Attained
from normotope.search.clock import OutOfTimeError
from normotope.search.counterexamples import first_margins
from normotope.search.loops.probes import Probe
from normotope.search.loops.proposals import Sizes, degrees_for, follow
from normotope.search.loops.survey import survey_loop
from normotope.solver.batches import batched, on_all_cores
from normotope.solver.pieces import Piece
from normotope.solver.runs import BaseRun
from normotope.solver.settings import DEFAULT_TOLERANCE, Settings
from normotope.solver.tree import Tree, merit
from normotope.systems.problem import Problem

_WHOLE = Cell()
# The fewest pieces that are worth a thread, and the most in one batch.
_BATCH = 48, 192
# While pieces fail early, their parts are only followed this many times as far.
_LOOKOUT = 2.5
# The pieces that it is worth to have for tightness alone, and once no verdict can come of them.
_FOR_TIGHTNESS, _IN_VAIN = 32, 8
# A piece is too loose past this multiple of the tolerance.
_LOOSE = 5
# Up to this many pieces cost little more than one, so a generation may cut along several axes.
_FEW = 16


class LoopRefinement(BaseRun):
    """One run on the part of the initial set in the cells `roots`. See `Refinement`."""

    passes = None

    def __init__(
        self,
        problem: Problem,
        settings: Settings,
        progress: Callable[[str], None] | None = None,
        roots: Sequence[Cell] = (_WHOLE,),
    ) -> None:
        super().__init__(problem, settings, progress)
        self.tree, self.found = Tree(roots), self._no_steps()
        self._attained: Attained | None = None
        self._sizes: dict[Cell, Sizes] = {}
        #: The pieces that have not failed, but were only followed for a part of the way.
        self._waiting: set[Cell] = set()
        #: Whether a tighter set may prove the spec.
        self._provable = True

    @property
    def steps(self) -> int:
        return len(self.found.times) - 1

    @property
    def pieces(self) -> list[Piece]:
        return self.tree.best(self.steps)

    @property
    def best(self) -> Derivation:
        return self.tree.joined(self.steps, self._open)

    def run(self) -> LoopRefinement:
        self.stopped = self.clock.run(self._work)
        return self

    def _work(self) -> None:
        self.progress("choosing the steps")
        self.found = survey_loop(self.problem, self.settings.turn, self.settings.times or ())
        if self.steps:
            self._refine()

    def _refine(self) -> None:
        order, most = degrees_for(self.problem)
        leads = first_margins(self.problem, self.found)
        self._refute(np.flatnonzero(leads < 0))
        self._attempt(self.tree.roots, order)
        self._refute(np.flatnonzero((leads >= 0) & (leads < 0.3) & self._doubtful()))
        if not self.refutations:
            self._split(self._best_degree(order, most))
            self._refute(np.flatnonzero(self._doubtful()))

    def _best_degree(self, order: int, most: int) -> int:
        """Raise the degree while that pays, or else lower it if that costs little."""
        first = order
        while needy := self._needy(self.tree.roots):
            probe, higher = self._probe(needy[0].cell), min(order + (order + 1) // 2, most)
            if higher > order and probe.gain_of_degree(higher) > 1.6:
                self._attempt(self.tree.roots, order := higher)
            else:
                return order - (1 < order == first and probe.gain_of_degree(order - 1) > 0.85)
        return order

    def _split(self, order: int) -> None:
        """Cut the pieces that need it, one generation at a time."""
        tree, leaves, region = self.tree, self.tree.roots, self.problem.initial
        while (needy := self._next(leaves, order)) and (room := self._room(needy[0])) > 0:
            typical = needy[len(needy) // 3]
            shares = self._probe(typical.cell).shares(typical.order)
            axes: list[int] = []
            if self._is_futile(needy[0], shares):
                return
            far = typical.steps < self.steps or typical.looseness > 1
            while not axes or (far and len(needy) * 2 ** (len(axes) + 1) <= min(_FEW, room)):
                axes.append(int(shares.argmax()))
                shares[axes[-1]] /= 2
            frontier = []
            for piece in needy[: room // (2 ** len(axes) - 1)]:
                parts = [piece.cell]
                for axis in axes:
                    parts = [half for part in parts for half in part.halves(axis)]
                tree.children[piece.cell] = [part for part in parts if part.meets(region)]
                frontier += tree.children[piece.cell]
            leaves = [cell for cell in leaves if cell not in tree.children] + frontier
            # With a whole tube to fall back on, a piece that breaks the spec need not go on.
            whole = min(piece.steps for piece in self.pieces) == self.steps
            hasty = whole and self._provable and room > 2 * len(frontier)
            ahead = int(_LOOKOUT * needy[len(needy) // 2].steps) + 8
            self._attempt(frontier, order, hasty, ahead if 2 * ahead < self.steps else None)

    def _next(self, leaves: list[Cell], order: int) -> list[Piece]:
        """The pieces to cut. Those that wait go to the horizon together, once no other fails."""
        if not self._waiting:
            return self._needy(leaves)
        others = [self.tree.pieces[cell] for cell in leaves if cell not in self._waiting]
        reached = min(self.tree.pieces[cell].steps for cell in self._waiting)
        short = [piece.cell for piece in others if piece.steps < self.steps]
        needy = self._needy(short, or_wide=False)
        if needy and (self._room(needy[0]) > 0 or needy[0].steps <= reached):
            return needy
        self._attempt([cell for cell in leaves if cell in self._waiting], order)
        return self._needy(leaves)

    def _needy(self, cells: Sequence[Cell], or_wide: bool = True) -> list[Piece]:
        """The pieces to work on, the worst first."""
        problem, times = self.problem, self.found.times
        goal = times[-1] * (1.0 if self.found.status == "complete" else 0.9)

        def is_needy(piece: Piece) -> bool:
            if times[piece.steps] < goal or goal < problem.horizon:
                return bool(times[piece.steps] < goal)
            return self._provable and not np.all(piece.margins > 0)

        pieces = [self.tree.pieces[cell] for cell in cells if len(cell.cuts) < MAX_CUTS - 4]
        if not problem.initial.rank:
            return []
        needy = sorted(filter(is_needy, pieces), key=merit)
        return needy if needy or not or_wide else self._too_wide(pieces)

    def _too_wide(self, pieces: list[Piece]) -> list[Piece]:
        """Those that stick out from real runs. With a network, a verdict is all that is sought."""
        problem, allowed = self.problem, _LOOSE * self.settings.tolerance
        if self.found.status != "complete" or (problem.conditions and problem.has_layers):
            return []
        attained = self._attained = self._attained or Attained(problem, self.found)
        attained.looseness(self.best.cover.hull()[0], 1 + allowed, self.clock)

        def excess(piece: Piece) -> float:
            box = piece.derivation.cover.saved[0]
            beyond = np.maximum(box.upper - attained.upper, attained.lower - box.lower)
            return float((beyond / attained.scales)[attained.marks].max())

        return sorted((p for p in pieces if excess(p) > allowed / 2), key=excess, reverse=True)

    def _room(self, worst: Piece) -> int:
        """How many more pieces there may be."""
        most, effort = self.settings.max_pieces, DEFAULT_TOLERANCE / self.settings.tolerance
        if not self._provable or self.found.status != "complete":
            most = min(most, _IN_VAIN)
        elif self._is_settled(worst):
            most = min(most, int(_FOR_TIGHTNESS * effort))
        return most - self.tree.leaves

    def _is_futile(self, worst: Piece, shares: np.ndarray) -> bool:
        """Whether the disturbances are to blame, or many cuts in a row have gained nothing."""
        problem = self.problem
        if self._is_settled(worst):
            return problem.disturbance is not None and bool(shares.sum() < 0.25)
        if problem.disturbance and shares.sum() < 0.25:
            center = Cell(point=tuple(worst.cell.box(problem.initial.rank)[0]))
            (point,) = self._certify([center], 0)
            if point.steps < self.steps or not np.all(point.margins > 0):
                return True
        old = self.tree.ancestor(worst.cell, 4 + 2 * min(problem.initial.rank, 5))
        if old is None or worst.steps != old.steps:
            return False
        return worst.steps < self.steps or not worst.deficit < 0.9 * old.deficit

    def _is_settled(self, piece: Piece) -> bool:
        return piece.steps == self.steps and bool(np.all(piece.margins > 0))

    def _probe(self, cell: Cell) -> Probe:
        return Probe(self.problem, self.found, cell, self._sizes[cell])

    def _doubtful(self) -> np.ndarray:
        """For each condition, whether it is unproved."""
        return np.asarray(~(np.array([piece.margins for piece in self.pieces]) > 0).all(0))

    def _refute(self, conditions: np.ndarray) -> None:
        """Look for a counterexample to these, until there is one."""
        for i in conditions.tolist():
            if self.refutations:
                return
            near = [piece.cell for piece in sorted(self.pieces, key=lambda p: p.margins[i])]
            self._provable &= self._falsify(self.found, i, near)

    def _open(self, cells: Sequence[Cell]) -> Loop:
        spool = self.spool if cells[0].point is None else None
        return Loop(self.problem, self.found.times, cells, self.settings.norm, spool)

    def _attempt(
        self, cells: Sequence[Cell], order: int, hasty: bool = False, until: int | None = None
    ) -> None:
        """A piece that gets to the step `until` waits there."""
        self.progress(self.tree.news(self.found.times, self.problem.horizon, len(cells)))
        run = partial(self._certify, order=order, hasty=hasty, until=until)
        size = 20 * self.steps * len(self.problem.states) ** 2
        self._waiting -= set(cells)
        batches = batched(run, cells, self.problem.initial, size, _BATCH)
        for piece in on_all_cores(batches, self.clock, self.settings.jobs):
            self.tree.keep(piece)
            if piece.steps == until:
                self._waiting.add(piece.cell)
        if any(self.tree.pieces[cell].steps < self.steps for cell in cells):
            self.clock.check()

    def _certify(
        self, cells: Sequence[Cell], order: int, hasty: bool = False, until: int | None = None
    ) -> list[Piece]:
        """If stopped, it keeps the segments that are finished."""
        loop = self._open(cells)
        sizes = Sizes(loop, self.steps)
        try:
            follow(loop, self.found, order, sizes, hasty=hasty, until=until)
        except (OutOfTimeError, KeyboardInterrupt) as stop:
            if not loop.step:
                raise
            self.clock.interrupted |= isinstance(stop, KeyboardInterrupt)
        cover = loop.cover()
        margins, looseness = cover.least_margins(self.problem), sizes.looseness
        self._sizes |= {cell: sizes.of_piece(k) for k, cell in enumerate(cells)}
        return [
            Piece(
                derivation,
                int(cover.steps[k]),
                margins[k],
                order,
                float(looseness[k]),
                tuple(sizes.linear[k]),
                bool(sizes.undefined[k]),
                np.zeros((0, 0)),
            )
            for k, derivation in enumerate(Derivation.pieces_of(loop))
        ]
