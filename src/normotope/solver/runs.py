"""What a run on an ODE and a run on a loop both keep, and how they look for counterexamples."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from normotope.proof.cells import Cell
from normotope.proof.records import Spool
from normotope.proof.refutation import Refutation
from normotope.search.clock import Clock
from normotope.search.survey import Survey
from normotope.solver.falsification import falsify
from normotope.solver.settings import Settings
from normotope.systems.problem import Problem


class BaseRun:
    def __init__(
        self, problem: Problem, settings: Settings, progress: Callable[[str], None] | None
    ) -> None:
        self.problem, self.settings = problem, settings
        self.spool = Spool() if settings.certificate else None
        self.progress = progress or (lambda _: None)
        self.clock = Clock(settings.time_budget)
        #: By condition's index: the least simulated margin, and any proved counterexample.
        self.simulated: dict[int, float] = {}
        self.refutations: dict[int, Refutation] = {}
        #: "time_budget" or "interrupted", if one of them ended the run.
        self.stopped: str | None = None

    def _no_steps(self) -> Survey:
        return Survey(np.zeros(1), *np.ones((2, 1, len(self.problem.states))))

    def _falsify(self, found: Survey, index: int, near: Sequence[Cell]) -> bool:
        """Look for a run that breaks a condition. True if a tighter set may yet prove it."""
        self.progress(f"looking for a counterexample to {self.problem.conditions[index].text}")
        margin, example = falsify(
            self.problem, found, index, self.settings, self.clock, near, self.spool
        )
        self.simulated[index] = min(margin, self.simulated.get(index, np.inf))
        if example:
            self.refutations[index] = example
        return bool(margin > 1e-11 * found.widths.max())
