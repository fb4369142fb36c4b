"""What single runs show: counterexamples, that runs last, and the widths that they attain."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from normotope.proof.hybrid.witness import Witness
from normotope.proof.records import Spool
from normotope.proof.refutation import proved_to_last
from normotope.search.attained import with_floor
from normotope.search.clock import Clock
from normotope.search.hybrid.witnesses import Trials
from normotope.systems.automaton import Automaton

_ROUNDS = 3


class Samples:
    def __init__(self, automaton: Automaton, clock: Clock, spool: Spool | None) -> None:
        self.automaton, self.clock, self.spool = automaton, clock, spool
        self.trials: list[Trials] = []
        self.witnesses: list[Witness] = []
        #: By condition's index, the least simulated margin.
        self.simulated: dict[int, float] = {}

    @property
    def falsify(self) -> bool:
        return any(witness.margin < 0 for witness in self.witnesses)

    def glance(self) -> None:
        """Simulate a first batch of runs, and prove what they plainly break."""
        self.trials.append(Trials.spread(self.automaton))
        for index in range(len(self.automaton.problem.conditions)):
            self.witnesses += filter(None, [self.trials[0].refute(index, self.clock, self.spool)])

    def examine(self, undecided: Sequence[int]) -> None:
        """Try harder to refute these conditions, and prove that a run comes to every window."""
        problem, first = self.automaton.problem, self.trials[0]
        for index in set(undecided) - {each.index for each in self.witnesses} - set(self.simulated):
            self.witnesses += filter(None, [self._refute(index)])
        for start in sorted({each.start for each in problem.conditions}, reverse=True):
            if start > proved_to_last(problem, self.witnesses):
                self.witnesses += filter(None, [first.lasting(start, self.clock, self.spool)])

    def _refute(self, index: int) -> Witness | None:
        condition, trials = self.automaton.problem.conditions[index], self.trials[0]
        least, tries = np.inf, 0 if self.falsify else _ROUNDS
        for turn in range(tries + 1):
            margins = trials.margins(condition)[0]
            if turn and (witness := trials.refute(index, self.clock, self.spool)):
                return witness
            if margins.min() < least:
                least, best = float(margins.min()), (trials, int(margins.argmin()))
                self.simulated[index] = least
            if turn == tries or least == np.inf:
                break
            trials = best[0].near(best[1], turn)
            self.trials.append(trials)
        return None

    def blocked(self) -> list[float]:
        """The times, in order, at which runs could neither stay nor jump."""
        courses = (course for each in self.trials for course in each.simulation.courses)
        return sorted(course.blocked for course in courses if course.blocked is not None)

    def attained(self) -> tuple[np.ndarray, np.ndarray] | None:
        """The widths at the horizon, and the same with a floor for states that have converged."""
        if not self.trials:
            return None
        states = np.hstack([each.simulation.states for each in self.trials])
        if np.isfinite(states[-1]).all(-1).sum() < 2:
            return None
        widths = np.fmax.reduce(states, axis=1) - np.fmin.reduce(states, axis=1)
        return widths[-1], with_floor(np.nan_to_num(widths), np.nanmax(abs(states), (0, 1)))[-1]

    def are_near(self, widths: np.ndarray, ratio: float) -> bool:
        """Whether proved final widths are within this ratio of those attained."""
        attained = self.attained()
        return attained is not None and bool(np.all(widths <= ratio * attained[1]))
