"""The stages of a run for a system with modes or switches."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from normotope.proof.cells import Cell
from normotope.proof.derivation import Derivation
from normotope.proof.hybrid.network import Network
from normotope.proof.records import Spool
from normotope.search.clock import Clock
from normotope.search.hybrid.exploration import MOST_STAYS, Exploration
from normotope.search.hybrid.samples import Samples
from normotope.solver.advice import FAR_WIDER, Assessment
from normotope.solver.outcome import Outcome, outcome_of
from normotope.solver.refinement import Refinement
from normotope.solver.settings import DEFAULT_TOLERANCE, Settings
from normotope.systems.automaton import Automaton
from normotope.systems.problem import Problem

_SAVED_STEPS, _MOST_LEVELS, _SOME_STAYS = 256, 4, 32
#: Halving the sets again must take this share off some width to be tried once more.
_LEAST_GAIN = 0.05


class HybridRun:
    """Explores with whole sets, and then with smaller parts of them while that pays."""

    def __init__(
        self,
        problem: Problem,
        settings: Settings,
        progress: Callable[[str], None] | None = None,
        cell: Cell | None = None,
    ) -> None:
        """With a `cell`, the tube is of the runs from that part of the initial set."""
        self.problem, self.settings, self.progress = problem, settings, progress or (lambda _: None)
        self.clock, self.cell = Clock(settings.time_budget), cell or Cell()
        self.spool = Spool() if settings.certificate else None
        self.stopped: str | None = None
        self.tries: list[Exploration] = []
        self._derivations: dict[Exploration, Derivation] = {}
        #: The outcome for the switches as held tables, if that has been tried.
        self._plain: Outcome | None = None
        self.samples = Samples(Automaton(problem), self.clock, self.spool)

    def outcome(self) -> Outcome:
        self._begin(0)
        self.stopped = self.clock.run(self._solve) or self.stopped
        best, samples = max(self.tries, key=self._merit), self.samples
        derivation, plain = self._proved(best), self._plain
        if plain and plain.derivation.cover.reached > derivation.cover.reached:
            return replace(plain, refutations=samples.witnesses, simulated=samples.simulated)
        steps = int(derivation.cover.steps.min())
        status, message = self._explain(best, derivation.cover.reached)
        assessment = Assessment()
        if status == "complete" and (attained := samples.attained()) and not self.cell.cuts:
            assessment = Assessment(*(each.tolist() for each in attained))
        found = samples.simulated, self._remedy(), assessment
        return Outcome(derivation, samples.witnesses, steps, 0, status, message, *found)

    def _begin(self, level: int) -> None:
        problem, settings = self.problem, self.settings
        windows = (t for each in problem.conditions for t in (each.start, each.end))
        marks = np.unique([0.0, problem.horizon, *windows, *(settings.times or ())])
        even = np.linspace(0, problem.horizon, _SAVED_STEPS + 1)
        apart = abs(
            even[:, None] - marks[np.searchsorted(marks, even).clip(1)[:, None] - [0, 1]]
        ).min(1)
        record = {"times": np.union1d(even[apart > 1e-6 * problem.horizon], marks), "marks": marks}
        record["cuts"] = np.array(self.cell.cuts, np.int64).reshape(-1, 2)
        network = Network(problem, record, self.spool)
        self.tries.append(
            Exploration(network, level, settings.tolerance, settings.turn, self.clock)
        )

    @property
    def _can_relax(self) -> bool:
        return not (self.problem.modes or self.cell.cuts or self._plain)

    def _solve(self) -> None:
        self._refine()
        if self._can_relax and not self.samples.falsify:
            reached = max(self._proved(each).cover.reached for each in self.tries)
            if reached < self.problem.horizon:
                self._relax()

    def _refine(self) -> None:
        samples, conditions = self.samples, self.problem.conditions
        samples.glance()
        for level in range(_MOST_LEVELS + 1):
            if level:
                self._begin(level)
            latest = self.tries[-1]
            latest.hasty = self._can_relax
            latest.run(self.progress)
            if latest.status == "irregular":
                if level or self._relax():
                    return
                latest.status, latest.hasty = None, False
                latest.run(self.progress)
            merits = [self._merit(each) for each in self.tries[-2:]]
            cover = self._proved(latest).cover
            undecided = np.flatnonzero(~(cover.least_margins(self.problem).min(0) > 0))
            if not level:
                self.progress("simulating single runs")
                samples.examine(undecided.tolist())
            if (
                samples.falsify
                or latest.status in ("zeno", "step_limit")
                or 2 ** (level + 1) > self.settings.max_pieces
            ):
                return
            steps, decided, margin, size = merits[-1]
            done = steps == len(cover.times) - 1 and decided == len(conditions)
            final = 2 * cover.hull()[0][-1].radius
            if done and (not latest.could_gain or self._is_enough(latest, final)):
                return
            nearer = merits[-1][:2] > merits[0][:2] or margin > 0.7 * merits[0][2]
            if level and not nearer and size < merits[0][3] + _LEAST_GAIN:
                return

    def _relax(self) -> bool:
        """Try the method for ODEs, to which a jump is an error. True if that settles the matter."""
        self.samples.examine(range(len(self.problem.conditions)))
        left = self.settings.time_budget and self.clock.left
        settings = replace(self.settings, time_budget=left)
        run = Refinement(self.problem.relaxed, settings, self.progress).run()
        self._plain, self.stopped = outcome_of(run), run.stopped
        return self._plain.status == "complete" or run.stopped is not None

    def _is_enough(self, latest: Exploration, widths: np.ndarray) -> bool:
        """Whether a complete tube is tight enough. One that verifies a spec has less to gain."""
        tolerance, answered = self.settings.tolerance, bool(self.problem.conditions)
        work = len(latest.network.stays) * tolerance / DEFAULT_TOLERANCE
        if answered and tolerance >= DEFAULT_TOLERANCE:
            return (
                latest.level > 0 or work > _SOME_STAYS or self.samples.are_near(widths, FAR_WIDER)
            )
        return work > 2 * _SOME_STAYS or self.samples.are_near(widths, 1 + 10 * tolerance)

    def _proved(self, exploration: Exploration) -> Derivation:
        """It is built once, so ask only when the exploration has ended."""
        if exploration not in self._derivations:
            self._derivations[exploration] = Derivation.of(exploration.network)
        return self._derivations[exploration]

    def _merit(self, exploration: Exploration) -> tuple[int, int, float, float]:
        """Steps, verified conditions, the worst margin below zero, and less the log widths."""
        cover = self._proved(exploration).cover
        steps, margins = int(cover.steps.min()), cover.least_margins(self.problem).min(0)
        widths = cover.hull()[0].radius[: steps + 1]
        floor = 0.02 * widths.max(0) + 1e-300
        size = np.log(widths[-1] + floor).mean() + np.log(widths + floor).mean()
        return steps, int(np.sum(margins > 0)), float(margins.min(initial=0.0)), -float(size)

    def _remedy(self) -> str:
        if self.stopped == "interrupted":
            return "Run it again without interrupting."
        if self.stopped == "time_budget":
            return "Try a larger time budget."
        return "Try a smaller tolerance, a shorter horizon, or a smaller initial set."

    def _explain(self, best: Exploration, reached: float) -> tuple[str, str]:
        problem, between = self.problem, best.network.rows.between
        if reached == problem.horizon:
            visited = np.flatnonzero((between.lower <= between.upper).all(-1))
            if not len(visited):
                return (
                    "complete",
                    "There is no run: the initial set is outside its mode's invariant.",
                )
            if visited[-1] < len(between.lower) - 1:
                end = best.network.rows.times[visited[-1] + 1]
                return (
                    "complete",
                    f"Every run has ended by t = {end:.6g}: it could neither stay nor jump.",
                )
            if best.accumulation is not None:
                return "complete", (
                    f"Jumps accumulate near t = {best.accumulation:.4g} (Zeno behaviour). The tube "
                    "holds the runs for any number of jumps, but they may end there."
                )
            if blocked := self.samples.blocked():
                return "complete", (
                    f"Some runs end early: one can neither stay nor jump at t = {blocked[0]:.4g}. "
                    "The tube and the spec concern each run for as long as it lasts."
                )
            return "complete", ""
        stop = f"Certified up to t = {reached:.6g} of {problem.horizon:g}."
        where = (
            f" in mode {problem.modes[best.place.mode].name}"
            if problem.modes and best.place
            else ""
        )
        if best.status == "zeno":
            return "zeno", (
                f"{stop} Jumps then accumulate{where} (Zeno behaviour), or go to and fro at one "
                "instant. Add hysteresis or a mode for rest, or use a horizon before that time."
            )
        if best.status == "step_limit":
            return "step_limit", f"{stop} The runs take more than the {MOST_STAYS} jumps allowed."
        if best.status is None and self.stopped:
            why = (
                "It was interrupted."
                if self.stopped == "interrupted"
                else "The time budget ran out."
            )
            return self.stopped, f"{stop} {why} {self._remedy()}"
        return "too_loose", (
            f"{stop} The bounds then grow too fast to continue{where}, or reach points where the "
            f"dynamics are undefined. {self._remedy()}"
        )
