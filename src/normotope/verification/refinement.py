"""Decides where more work is needed: a higher degree, a split, or a counterexample."""

from __future__ import annotations

import itertools
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any

import numpy as np

from normotope.certification.cells import MAX_CUTS, Cell
from normotope.problem import Problem
from normotope.search.clock import Clock, OutOfTimeError
from normotope.search.resolution import affordable_order, refine_steps, work
from normotope.search.survey import Survey, survey
from normotope.settings import DEFAULT_TOLERANCE, Settings
from normotope.verification.counterexamples import falsify
from normotope.verification.pieces import Piece, attempt

# Multiplications to spend: on a first try, at most on an unsplit set, on a piece, on a batch.
_FIRST_WORK, _MOST_WORK, _PIECE_WORK, _BATCH_WORK = 6e7, 4e8, 2e7, 2e8
# Work is redone for tightness alone only past these multiples of the tolerance.
_RAISE_FACTOR, _SPLIT_FACTOR = 5, 10


class Refinement:
    """One run of the certified method. It can be stopped at any point and still has a result."""

    def __init__(
        self, problem: Problem, settings: Settings, progress: Callable[[str], None] | None = None
    ) -> None:
        self.problem, self.settings = problem, settings
        #: The problem that cells refer to. Its initial set may be a slightly larger, turned one.
        self.cut = problem
        self.progress = progress or (lambda _: None)
        self.clock = Clock(settings.time_budget)
        self.found = Survey(np.zeros(1), np.ones((1, len(problem.states))))
        self.roots: Sequence[Cell] = [Cell()]
        self.pieces: dict[Cell, Piece] = {}
        self.children: dict[Cell, list[Cell]] = {}
        #: By condition's index: the least simulated margin, and any proved counterexample.
        self.simulated: dict[int, float] = {}
        self.counterexamples: dict[int, dict[str, Any]] = {}
        #: The steps that splitting can be expected to reach.
        self.goal = 0
        #: "time_budget" or "interrupted", if one of them ended the run.
        self.stopped: str | None = None

    def run(self, roots: Sequence[Cell] = (Cell(),)) -> Refinement:
        """Certify the part of the initial set that lies in the cells `roots`."""
        self.roots = roots
        try:
            self._plan_steps()
            if self.goal:
                self._refine()
        except OutOfTimeError:
            self.stopped = "time_budget"
        except KeyboardInterrupt:
            self.stopped = "interrupted"
        return self

    def best(self) -> list[Piece]:
        """Pieces that cover the roots, or none if some root has no result."""
        if not all(root in self.pieces for root in self.roots):
            return []
        chosen = [piece for root in self.roots for piece in self._best_below(root)]
        reached = min(piece.steps for piece in chosen)
        if reached < self.steps:
            # Pieces that get further than the worst one would add nothing but rows.
            return [piece for root in self.roots for piece in self._fewest_below(root, reached)]
        return chosen

    @property
    def steps(self) -> int:
        return len(self.found.times) - 1

    def _best_below(self, cell: Cell) -> list[Piece]:
        own, children = self.pieces[cell], self.children.get(cell, [])
        if not children or not all(child in self.pieces for child in children):
            return [own]
        below = [piece for child in children for piece in self._best_below(child)]
        return below if min(piece.steps for piece in below) >= own.steps else [own]

    def _fewest_below(self, cell: Cell, steps: int) -> list[Piece]:
        if self.pieces[cell].steps >= steps:
            return [self.pieces[cell]]
        return [p for child in self.children[cell] for p in self._fewest_below(child, steps)]

    def _plan_steps(self) -> None:
        self.progress("choosing the steps")
        # Errors of the first order in the step matter only where the remainder is large.
        turn = self.settings.turn / (2 if self.problem.disturbance else 1)
        self.found = survey(self.problem, turn, self.clock)
        if self.settings.time_budget is not None:
            self._secure_a_start()
        if self.steps:
            finer = refine_steps(self.problem, self.found, self.settings.tolerance, self.clock)
            if len(finer.times) > len(self.found.times):
                self.found, self.pieces = finer, {}
                if self.settings.time_budget is not None:
                    self._secure_a_start()
        self.goal = self.steps
        if self.found.status in ("blow_up", "left_domain"):
            self._aim_short_of(self.steps)

    def _aim_short_of(self, step: int) -> None:
        """No split gets past a step at which single trajectories fail, and few get near it."""
        self.goal = min(int(np.searchsorted(self.found.times, 0.9 * self.found.times[step])), step)

    def _secure_a_start(self) -> None:
        """Certify ever longer beginnings cheaply, so that a spent budget leaves something."""
        budget, steps = self.clock.budget, 8
        while (
            steps < 8 * self.steps and self.clock.elapsed < budget / 2
        ) or steps == 8 <= 8 * self.steps:
            steps = min(steps, self.steps)
            # The first few steps are worth having even if the budget is gone already.
            clock = self.clock if steps > 8 else Clock()
            early = self.found.on(self.found.times[: steps + 1])
            blind = replace(self.problem, conditions=())
            count = len(self.problem.conditions)
            for root in self.roots:
                (piece,) = attempt(blind, early, [root], (1, 1), self.settings, clock)
                unproved = np.full(count, -np.inf), np.zeros(count, dtype=int)
                self._keep(
                    replace(piece, margins=unproved[0], margin_steps=unproved[1], looseness=np.inf)
                )
            if any(self.pieces[root].steps < steps for root in self.roots):
                break
            steps *= 8

    def _refine(self) -> None:
        problem, effort = self.problem, (DEFAULT_TOLERANCE / self.settings.tolerance) ** 0.5
        first, most, each = (
            affordable_order(problem, self.steps, effort * budget)
            for budget in (_FIRST_WORK, _MOST_WORK, _PIECE_WORK)
        )
        # Without second-order terms, a set that needs any more work needs a great deal of it.
        each = max(each, min(most, 2))
        self._attempt(self.roots, (1, first if len(self.roots) == 1 else each))
        if len(self.roots) == 1:
            self._raise_order(self.roots[0], max(first, each), most)
        if list(self.roots) == [Cell()] and problem.disturbance:
            self._try_finer_steps()
        self._look_for_counterexamples()
        if any(self.pieces[root].steps < self.goal for root in self.roots):
            self._probe()

        if list(self.roots) == [Cell()] and self._wants_split(Cell()):
            self._turn_ball()

        frontier, count = list(self.roots), len(self.roots)
        while frontier:
            for cell in frontier:
                self._lower_goal_if_stuck(cell)
            needy = [cell for cell in frontier if self._wants_split(cell)]
            needy.sort(key=lambda cell: self._merit(self.pieces[cell]))
            frontier = []
            for cell in needy[: max(self.settings.max_pieces - count, 0)]:
                halves = cell.halves(int(np.argmax(self.pieces[cell].blame)))
                self.children[cell] = [half for half in halves if half.meets(problem.initial)]
                frontier += self.children[cell]
                count += len(self.children[cell]) - 1
            self._attempt(frontier, (min(2, each), each))
        if self.children:
            self._look_for_counterexamples()

    def _raise_order(self, cell: Cell, cheap: int, most: int) -> None:
        """A set that blows up has a slow series, and is better split than given a dear degree."""
        can_split = self.settings.max_pieces > 1 and not cell.ball(self.problem.initial)
        while True:
            piece = self.pieces[cell]
            limit = cheap if can_split and piece.steps < self.goal else most
            if piece.order >= limit:
                return
            unsettled = self._undecided(piece) and piece.looseness > 0.1 * self.settings.tolerance
            if not (piece.steps < self.goal or unsettled or self._too_loose(piece, _RAISE_FACTOR)):
                return
            order = min(piece.order + max(piece.order // 2, 1), limit)
            self._attempt([cell], (order, order))
            new = self.pieces[cell]
            if new.steps == self.steps == piece.steps:
                if new.looseness > 0.7 * piece.looseness:
                    return
            elif new.steps < self.goal and new.steps - piece.steps < (self.goal - piece.steps) / 8:
                return

    def _try_finer_steps(self) -> None:
        """Near the largest disturbance that can be bounded, errors of order h tip the balance."""

        def quality(piece: Piece, found: Survey) -> tuple[float, float]:
            widths = (piece.rows.upper - piece.rows.lower) / (2 * found.widths[: piece.steps + 1])
            return found.times[piece.steps], -widths.max()

        old = self.pieces[Cell()]
        reached, tightness = quality(old, self.found)
        if self.found.status != "complete" or self.steps > 1000:
            return
        # If the centre alone gets through, the set needs splitting instead.
        center = old if reached == self.found.times[-1] else self._center()
        if center.steps == self.steps and (center is not old or tightness > -3):
            return
        finer = self.found.halved().halved()
        orders = (old.order, old.order)
        (new,) = attempt(self.problem, finer, [Cell()], orders, self.settings, self.clock)
        if quality(new, finer) > (reached, tightness):
            self.found, self.pieces = finer, {Cell(): new}
            self.goal = self.steps

    def _center(self) -> Piece:
        center = Cell(point=(0.0,) * self.problem.initial.rank)
        blind = replace(self.problem, conditions=())
        return attempt(blind, self.found, [center], (0, 0), self.settings, self.clock)[0]

    def _probe(self) -> None:
        """If even the set's centre cannot be carried to the horizon, no split will do it."""
        piece = self._center()
        if piece.steps < self.goal:
            self._aim_short_of(piece.steps)

    def _turn_ball(self) -> None:
        """Cuts are along axes, and an ℓ2 ball has none of its own: use the most stretched ones."""
        region, whole = self.problem.initial, self.pieces[Cell()]
        if not region.ball or whole.stretch is None or not np.isfinite(whole.stretch).all():
            return
        turned = region.turned(np.linalg.eigh(whole.stretch[: region.ball, : region.ball])[1])
        if turned is not region:
            self.cut = replace(self.problem, initial=turned)
            blame = np.array(whole.blame)
            blame[: region.ball] = blame[: region.ball].sum() * np.eye(region.ball)[-1]
            self.pieces[Cell()] = replace(whole, blame=tuple(blame))

    def _lower_goal_if_stuck(self, cell: Cell) -> None:
        """Give up on a step that several splits in a row have not got past."""
        patience = 3 + min(self.problem.initial.rank, 5)
        ancestor, steps = self.pieces.get(Cell(cell.cuts[:-patience])), self.pieces[cell].steps
        if len(cell.cuts) >= patience and ancestor and steps <= ancestor.steps < self.goal:
            self.goal = steps

    def _look_for_counterexamples(self) -> None:
        pieces = self.best()
        for i, condition in enumerate(self.problem.conditions):
            doubtful = sorted(
                (p for p in pieces if not p.margins[i] > 0), key=lambda p: p.margins[i]
            )
            if not doubtful or i in self.counterexamples:
                continue
            self.progress(f"looking for a counterexample to {condition.text}")
            near = [piece.cell for piece in doubtful] if self.cut is self.problem else []
            suspect, example = falsify(
                self.problem, self.found, condition, self.settings, self.clock, near
            )
            self.simulated[i] = min(suspect, self.simulated.get(i, np.inf))
            if example:
                self.counterexamples[i] = example

    def _undecided(self, piece: Piece) -> bool:
        """Whether a tighter set might yet prove the spec."""
        hopeless = min(self.simulated.values(), default=np.inf) <= 1e-11 * self.found.widths.max()
        return not hopeless and piece.steps == self.steps and not np.all(piece.margins > 0)

    def _too_loose(self, piece: Piece, factor: float) -> bool:
        return piece.steps == self.steps and piece.looseness > factor * self.settings.tolerance

    def _wants_split(self, cell: Cell) -> bool:
        piece = self.pieces[cell]
        if not self.problem.initial.rank or len(cell.cuts) >= MAX_CUTS:
            return False
        if piece.steps < self.goal or self.goal < self.steps:
            return piece.steps < self.goal
        if self._undecided(piece) and self.found.status == "complete":
            return True
        parent = self.pieces.get(Cell(cell.cuts[:-1])) if cell.cuts else None
        stalled = parent and parent.steps == self.steps and piece.looseness > 0.7 * parent.looseness
        # A proved spec needs no tighter set, and the boxes that cover a ball are no tighter.
        pointless = self.problem.conditions or cell.ball(self.problem.initial) or stalled
        one_to_blame = max(piece.blame, default=0.0) > sum(piece.blame) / 8
        return not pointless and one_to_blame and self._too_loose(piece, _SPLIT_FACTOR)

    @staticmethod
    def _merit(piece: Piece) -> tuple[int, float, float]:
        looseness = piece.looseness if np.isfinite(piece.looseness) else np.inf
        return piece.steps, min(float(piece.margins.min(initial=1.0)), 0.0), -looseness

    def _keep(self, piece: Piece) -> None:
        old = self.pieces.get(piece.cell)
        if old is None or self._merit(piece) >= self._merit(old):
            self.pieces[piece.cell] = piece

    def _attempt(self, cells: Sequence[Cell], orders: tuple[int, int]) -> None:
        """Run the cells in batches, on all cores. NumPy releases the interpreter's lock."""
        size = int(np.clip(_BATCH_WORK // work(self.problem, orders[1], self.steps), 1, 32))
        # The batches do not depend on the number of cores, so neither does the result.
        size = min(size, max((len(cells) + 1) // 2, 4))

        def ball(cell: Cell) -> int:
            return cell.ball(self.problem.initial)

        groups = [list(group) for _, group in itertools.groupby(sorted(cells, key=ball), ball)]
        batches = [group[i : i + size] for group in groups for i in range(0, len(group), size)]

        def run(batch: list[Cell]) -> list[Piece]:
            self.clock.check()
            return attempt(self.cut, self.found, batch, orders, self.settings, self.clock)

        self._report(len(cells))
        with ThreadPoolExecutor(_cores()) as pool:
            try:
                for pieces in (pool.map if len(batches) > 1 else map)(run, batches):
                    for piece in pieces:
                        self._keep(piece)
            except KeyboardInterrupt:
                self.clock.interrupted = True
                raise

    def _report(self, pending: int) -> None:
        pieces = self.best()
        reached = self.found.times[min((piece.steps for piece in pieces), default=0)]
        self.progress(
            f"certified to t = {reached:.4g} of {self.problem.horizon:g}; "
            f"working on {pending} piece{'s' * (pending != 1)} of {self.steps} steps"
        )


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
