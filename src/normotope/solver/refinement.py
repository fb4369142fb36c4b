"""The stages of a run: steps, one piece, counterexamples, the passes, and then splitting."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from normotope.proof.cells import Cell
from normotope.proof.cover import turned_set
from normotope.proof.derivation import Derivation
from normotope.search.resolution import refine_steps
from normotope.search.survey import Survey, survey
from normotope.solver.attempts import Attempts
from normotope.solver.pieces import Piece
from normotope.solver.runs import BaseRun
from normotope.solver.settings import Settings
from normotope.solver.splitting import Degrees, Splitting
from normotope.solver.tightening import Tightening
from normotope.solver.tree import Tree
from normotope.systems.problem import Problem

# A degree is raised for tightness alone only past this multiple of the tolerance.
_RAISE_FACTOR = 5
_WHOLE = Cell()


class Refinement(BaseRun):
    """One run of the certified method, on the part of the initial set in the cells `roots`."""

    def __init__(
        self,
        problem: Problem,
        settings: Settings,
        progress: Callable[[str], None] | None = None,
        roots: Sequence[Cell] = (_WHOLE,),
        cuts: Sequence[float] = (),
    ) -> None:
        """A segment ends at each of the times `cuts`, and wherever else memory asks for it."""
        super().__init__(problem, settings, progress)
        self.roots, self.cuts = roots, tuple(cuts)
        self.attempts = self._attempts_on(self._no_steps())
        #: The passes over the chain's cover, once the steps are final.
        self.passes: Tightening | None = None
        self._coarse: Attempts | None = None

    @property
    def found(self) -> Survey:
        return self.attempts.found

    @property
    def steps(self) -> int:
        return self.attempts.steps

    @property
    def tree(self) -> Tree:
        return self.attempts.tree

    @property
    def pieces(self) -> list[Piece]:
        return self.attempts.pieces

    @property
    def best(self) -> Derivation:
        """The most that is proved so far."""
        return self.passes.combined(self.attempts.best) if self.passes else self.attempts.best

    def run(self) -> Refinement:
        self.stopped, coarse = self.clock.run(self._work), self._coarse
        if self.stopped and coarse and coarse.best.cover.reached > self.best.cover.reached:
            self.attempts, self.passes = coarse, None
        return self

    def _work(self) -> None:
        self._plan_steps()
        if self.attempts.goal:
            self._refine()

    def _attempts_on(self, found: Survey) -> Attempts:
        shared = self.settings, self.clock, self.spool, self.progress
        return Attempts(self.problem, found, self.roots, *shared)

    def _plan_steps(self) -> None:
        self.progress("choosing the steps")
        # Errors of the first order in the step matter only where the remainder is large.
        turn = self.settings.turn / (2 if self.problem.disturbance else 1)
        marks = (*self.cuts, *(self.settings.times or ()))
        found = replace(survey(self.problem, turn, self.clock, marks), cuts=self.cuts)
        self.attempts = self._attempts_on(found)
        if not self.steps:
            return
        self.attempts.secure_a_start()
        finer = refine_steps(self.problem, found, self.settings.tolerance, self.clock)
        if len(finer.times) > len(found.times):
            self._coarse, self.attempts = self.attempts, self._attempts_on(finer)
            self.attempts.secure_a_start()

    def _refine(self) -> None:
        attempts, degrees = self.attempts, Degrees.of(self.attempts)
        most = degrees.first if len(self.roots) == 1 else degrees.each
        attempts.add(dict.fromkeys(self.roots, (1, most)))
        if len(self.roots) == 1:
            self._raise_order(self.roots[0], max(degrees.first, degrees.each), degrees.most)
        self._look_for_counterexamples()
        self.passes = Tightening(
            self.problem, self.found, self.settings, self.clock, self.spool, self.progress
        )
        if self._passes_suffice(dear=self.problem.disturbance is not None):
            return
        short = any(piece.steps < attempts.goal for piece in self.pieces)
        undecided = any(map(attempts.is_undecided, self.pieces))
        if short or (self.problem.disturbance and undecided):
            attempts.try_point((0.0,) * self.problem.initial.rank)
        if self.tree.is_whole and (short or undecided):
            self._turn_ball()
        Splitting(attempts, self.passes, turned_set(self.problem, attempts.turn)).run()
        if self.tree.children:
            self._passes_suffice(dear=False)
            if not self.refutations:
                self._look_for_counterexamples()

    def _passes_suffice(self, dear: bool) -> bool:
        """Try the passes where the tube leaves room. True if that leaves nothing to want."""
        assert self.passes is not None
        passes, plain, provable = self.passes, self.attempts.best, self.attempts.provable
        if self.found.status not in ("complete", "left_domain"):
            return False
        if not self.problem.disturbance and passes.is_good(plain.cover):
            return True
        cover = passes.by_boxes(plain)
        if self.found.status != "complete":
            return bool(cover.steps.min() >= self.attempts.goal)
        if dear and not self.refutations and not passes.is_good(cover, provable):
            cover = passes.by_all_means(plain, provable)
        return passes.is_good(cover)

    def _raise_order(self, cell: Cell, cheap: int, most: int) -> None:
        """A set that blows up has a slow series: split it, if few variables are to blame."""
        attempts = self.attempts
        can_split = self.settings.max_pieces > 1 and not cell.ball(self.problem.initial)
        while True:
            piece = self.tree.pieces[cell]
            short = piece.steps < attempts.goal
            limit = cheap if can_split and short and piece.share > 1 / 3 else most
            unsettled = attempts.is_undecided(piece) and self._too_loose(piece, 0.1)
            if piece.order >= limit or not (
                short or unsettled or self._too_loose(piece, _RAISE_FACTOR)
            ):
                return
            order = min(piece.order + max(piece.order // 2, 1), limit)
            attempts.add({cell: (order, order)})
            new = self.tree.pieces[cell]
            if short:
                gained = new.steps - piece.steps >= (attempts.goal - piece.steps) / 8
            else:
                gained = new.looseness < 0.7 * piece.looseness
            if new is piece or not gained:
                return

    def _too_loose(self, piece: Piece, factor: float) -> bool:
        return piece.steps == self.steps and piece.looseness > factor * self.settings.tolerance

    def _turn_ball(self) -> None:
        """Cuts are along axes, and an ℓ2 ball has none of its own: use the most stretched ones."""
        region, whole = self.problem.initial, self.tree.pieces[_WHOLE]
        if not region.ball or not np.isfinite(whole.stretch).all():
            return
        turn = np.linalg.eigh(whole.stretch[: region.ball, : region.ball])[1]
        if region.turned(turn) is not region:
            self.attempts.turn = turn
            blame = np.array(whole.blame)
            blame[: region.ball] = blame[: region.ball].sum() * np.eye(region.ball)[-1]
            self.tree.pieces[_WHOLE] = replace(whole, blame=tuple(blame))

    def _look_for_counterexamples(self) -> None:
        if not self.problem.conditions:
            return
        cover = self.best.cover
        for i, margins in enumerate(cover.least_margins(self.problem).T):
            doubtful = [k for k in np.argsort(margins, kind="stable") if not margins[k] > 0]
            if not doubtful:
                continue
            near = [cover.cells[k] for k in doubtful] if cover.linked and cover.turn is None else []
            self.attempts.provable &= self._falsify(self.found, i, near)
            self.attempts.refuted = bool(self.refutations)
