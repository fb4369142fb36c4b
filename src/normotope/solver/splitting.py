"""Chooses, one generation at a time, the pieces that get a higher degree and those to cut."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from normotope.arithmetic.interval import Interval
from normotope.proof.cells import MAX_CUTS, Cell
from normotope.proof.cover import Cover
from normotope.proof.derivation import Derivation
from normotope.search.resolution import affordable_order, work
from normotope.sets.region import Region
from normotope.solver.attempts import Attempts
from normotope.solver.pieces import Piece
from normotope.solver.settings import DEFAULT_TOLERANCE
from normotope.solver.tightening import Tightening
from normotope.solver.tree import merit

# Multiplications to spend: on a first try, at most on one piece, and on each of many pieces.
_FIRST_WORK, _MOST_WORK, _PIECE_WORK = 6e7, 4e8, 2e7
# What a step of a piece costs whatever its degree, and what a step of a batch does.
_STEP_WORK, _BATCH_STEP_WORK = 1e4, 1e5
# The work that tightness alone is worth: for a tube that is far too wide, and for one near its aim.
_WORTH_IF_WIDE, _WORTH_IF_NEAR = 2.5e9, 4e8
# Past this degree, the fit to a kink is what limits a piece.
_KINKED_ORDER = 4
# The share of the remainder that one more degree is taken to leave, until it has been tried.
_DECAY = 0.45


@dataclass(frozen=True)
class Degrees:
    """The highest degrees for a first try, for any one piece, and for each of many."""

    first: int
    most: int
    each: int
    #: The highest that the parts of a piece take over from it.
    kept: int

    @staticmethod
    def of(attempts: Attempts) -> Degrees:
        problem, effort = attempts.problem, _effort(attempts)
        # A degree is cheap while it costs little more than the steps themselves.
        first_work = np.clip(2 * attempts.steps * _BATCH_STEP_WORK, _FIRST_WORK, _MOST_WORK)
        first, most, each = (
            affordable_order(problem, attempts.steps, effort * budget)
            for budget in (first_work, _MOST_WORK, _PIECE_WORK)
        )
        # Without second-order terms, a set that needs any more work needs a great deal of it.
        each = max(each, min(most, 2))
        kinked = any(node.op in ("abs", "max") for node in problem.field.varying_operations)
        kept = min(most, _KINKED_ORDER) if kinked else most
        return Degrees(first, most, min(each, kept), kept)


def _effort(attempts: Attempts) -> float:
    return (DEFAULT_TOLERANCE / attempts.settings.tolerance) ** 0.5


class Splitting:
    """Works for the horizon first, then for the spec, then for tightness while that pays."""

    def __init__(self, attempts: Attempts, passes: Tightening, region: Region) -> None:
        """Cells are cut from `region`."""
        self.attempts, self.passes, self.region = attempts, passes, region
        self.problem, self.tree = attempts.problem, attempts.tree
        self.degrees = Degrees.of(attempts)
        self._leaves = list(self.tree.roots)
        self._decay = dict.fromkeys(self._leaves, _DECAY)
        #: The excess of the whole tube over its aim after each generation, and the work so far.
        self._excesses: list[float] = []
        self._spent = 0.0
        self._works: dict[int, float] = {}

    def run(self) -> None:
        while True:
            needy, optional = self._needy()
            orders, cuts = self._plan(needy, optional)
            if not orders:
                return
            before = {cell: self.tree.pieces.get(cell) for cell in orders}
            for cell, parts in cuts.items():
                self.tree.children[cell] = parts
                self._decay |= dict.fromkeys(parts, self._decay[cell])
            self._leaves = [part for cell in self._leaves for part in cuts.get(cell, [cell])]
            self.attempts.add(orders)
            for cell, old in before.items():
                if old is not None:
                    self._decay[cell] = _decay(old, self.tree.pieces[cell])
            self._try_boxes()

    def _try_boxes(self) -> None:
        """While the pieces stop short, smaller ones may yet get on by the moving box."""
        attempts, known = self.attempts, self.passes.best
        reached = min(self.tree.pieces[cell].steps for cell in self._leaves)
        if known and reached < min(attempts.goal, known.cover.steps.min()) and known.cover.linked:
            leaves = [self.tree.pieces[cell].derivation for cell in self._leaves]
            self.passes.by_boxes(Derivation.joined(leaves))

    def _needy(self) -> tuple[list[Piece], float | None]:
        """The pieces to work on, the worst first; if only for tightness, the work it is worth."""
        attempts, known = self.attempts, self.passes.best.cover if self.passes.best else None
        pieces = sorted((self.tree.pieces[cell] for cell in self._leaves), key=merit)
        pieces = [piece for piece in pieces if len(piece.cell.cuts) < MAX_CUTS - 2]
        if not pieces or not self.region.rank:
            return [], None
        self._probe(pieces[0])
        for piece in pieces:
            self._give_up_if_stuck(piece)
        short = [piece for piece in pieces if piece.steps < attempts.goal]
        reached = known is not None and known.steps.min() == attempts.steps
        if attempts.goal < attempts.steps or attempts.found.status != "complete":
            return ([] if known and known.steps.min() >= attempts.goal else short), None
        proved = reached and known and np.all(known.least_margins(self.problem) > 0)
        urgent = [] if proved else [*short, *filter(attempts.is_undecided, pieces)]
        return (urgent, None) if urgent else self._too_wide(pieces, known if reached else None)

    def _too_wide(self, pieces: list[Piece], known: Cover | None) -> tuple[list[Piece], float]:
        """The pieces that stick out furthest from what real runs attain."""
        attained, attempts = self.passes.attained, self.attempts
        few = len(self.problem.states) - self.problem.n_parameters <= 2
        aim = (5 if few else 10) * attempts.settings.tolerance
        covers = [piece.derivation.cover for piece in pieces]
        boxes = [
            cover.saved[0].intersect(known.hull()[0]) if known else cover.saved[0]
            for cover in covers
        ]
        lower, upper = np.array([box.lower for box in boxes]), np.array([b.upper for b in boxes])
        hull = Interval(lower.min(0), upper.max(0))
        # Boxes that cover a ball are no tighter than it, and a shard does not see the whole tube.
        if not self.tree.is_whole or attempts.refuted:
            return [], 0.0
        excess = attained.looseness(hull, 1 + aim, attempts.clock) - 1
        wide = excess > 2 * aim
        # A proved spec is what was asked for, so only a tube that is far too wide is taken up.
        if excess <= aim or (self.problem.conditions and not wide and not self._excesses):
            return [], 0.0
        self._excesses.append(excess)
        marks, over = attained.marks, attained.ratios(hull) > 1 + aim
        below, above = (
            attained.lower[marks] - lower[:, marks],
            upper[:, marks] - attained.upper[marks],
        )
        outside = np.maximum(below, above) / attained.scales[marks] * over
        reach = outside.max((1, 2))
        order = [k for k in np.argsort(-reach, kind="stable") if reach[k] > aim / 2]
        stalled = len(self._excesses) > 2 and excess > 0.85 * self._excesses[-3]
        if order and stalled and not self._is_truncated(pieces[order[0]]):
            return [], 0.0
        worth = _effort(attempts) * (_WORTH_IF_WIDE if wide else _WORTH_IF_NEAR)
        return [pieces[k] for k in order], worth

    def _is_truncated(self, piece: Piece) -> bool:
        """Whether a piece's remainder is large, and far larger than that of its centre alone."""
        if not piece.looseness < np.inf:
            return True
        center = self.attempts.try_point(tuple(piece.cell.box(self.region.rank)[0]))
        return piece.looseness > 2 * center.looseness + 5 * self.attempts.settings.tolerance

    def _plan(
        self, needy: Sequence[Piece], worth: float | None
    ) -> tuple[dict[Cell, tuple[int, int]], dict[Cell, list[Cell]]]:
        """The least and the highest degree for each cell to try, and the cuts that make them."""
        orders: dict[Cell, tuple[int, int]] = {}
        cuts: dict[Cell, list[Cell]] = {}
        room, steps = self.attempts.settings.max_pieces - len(self._leaves), self.attempts.steps
        for piece in needy:
            cell, short = piece.cell, piece.steps < steps
            order = max(min(piece.order, self.degrees.kept) * (not short), self.degrees.each)
            if worth and short and self._is_creeping(piece):
                order = min(order, 2)
            # A few pieces cost little more than one, so a small generation is cut twice.
            # Each cut then saves about one degree.
            lower = max(order - 2, min(order, 4))
            small = 4 * len(needy) * self._work(lower) <= 2 * steps * _BATCH_STEP_WORK
            # Nor will one cut do for a remainder that is far wider than the set.
            swamped = not short and piece.looseness > 2
            parts = self._parts(piece, 2 if (small or swamped) and room >= 3 else 1)
            can_cut = len(parts) <= room + 1 and not (worth and cell.ball(self.problem.initial))
            if not short and self._prefers_degree(piece, can_cut):
                orders[cell] = (piece.order + 1, piece.order + 1)
            elif can_cut:
                cuts[cell], room = parts, room + 1 - len(parts)
                orders |= dict.fromkeys(parts, (min(2, order), order))
        cost = sum(self._work(order) for _, order in orders.values()) + steps * _BATCH_STEP_WORK
        if worth is not None:
            self._spent += cost
            if self._spent > worth:
                return {}, {}
        return orders, cuts

    def _is_creeping(self, piece: Piece) -> bool:
        """Whether cuts take a piece little further, so that its moving box must do the work."""
        earlier, steps = self.tree.ancestor(piece.cell, 2), self.attempts.steps
        return earlier is not None and piece.steps - earlier.steps < (steps - earlier.steps) / 4

    def _work(self, order: int) -> float:
        if order not in self._works:
            steps = self.attempts.steps
            self._works[order] = work(self.problem, order, steps) + steps * _STEP_WORK
        return self._works[order]

    def _prefers_degree(self, piece: Piece, can_cut: bool) -> bool:
        """Whether one more degree promises more for its work than a cut does."""
        decay, order = self._decay[piece.cell], piece.order
        truncated = piece.looseness > self.attempts.settings.tolerance
        if (
            order >= (self.degrees.kept if can_cut else self.degrees.most)
            or decay > 0.8
            or not truncated
        ):
            return False
        by_degree = -math.log(decay) / math.log(self._work(order + 1) / self._work(order))
        return not can_cut or by_degree > -(order + 1) * math.log2(1 - piece.share / 2)

    def _parts(self, piece: Piece, cuts: int) -> list[Cell]:
        """Cut along the variables that weigh most in the nonlinear terms."""
        blame, parts = np.array(piece.blame), [piece.cell]
        for _ in range(cuts):
            axis = int(np.argmax(blame))
            blame[axis] *= 0.4
            parts = [half for part in parts for half in part.halves(axis)]
            if self.region.ball:
                parts = [part for part in parts if part.meets(self.region)]
        return parts

    def _probe(self, worst: Piece) -> None:
        """A disturbance may defeat even a single point of the worst cell, and so any split."""
        attempts, region = self.attempts, self.problem.initial
        hopeful = worst.steps < attempts.goal == attempts.steps
        if self.problem.disturbance and hopeful and worst.cell.cuts and not region.ball:
            attempts.try_point(tuple(worst.cell.box(region.rank)[0]))

    def _give_up_if_stuck(self, piece: Piece) -> None:
        """Stop trying for what several cuts in a row have brought no nearer."""
        attempts, times = self.attempts, self.attempts.found.times
        ancestor = self.tree.ancestor(piece.cell, 3 + min(self.region.rank, 5))
        earlier = self.tree.ancestor(piece.cell, 2)
        # With the horizon out of reach, a little more time is not worth twice the pieces.
        slow = earlier and times[piece.steps] < 1.05 * times[earlier.steps]
        if (slow and attempts.goal < attempts.steps) or (
            ancestor and piece.steps <= ancestor.steps < attempts.goal
        ):
            attempts.goal = min(attempts.goal, piece.steps)
        elif ancestor and attempts.is_undecided(ancestor) and attempts.is_undecided(piece):
            attempts.provable = piece.deficit < 0.9 * ancestor.deficit


def _decay(old: Piece, new: Piece) -> float:
    """The share of the remainder that a higher degree has left."""
    return max(new.looseness / old.looseness, 0.05) if new.order > old.order else 1.0
