"""The time budget, shared by every thread of a run."""

from __future__ import annotations

import math
import time


class OutOfTimeError(Exception):
    """The budget is spent, or the run was interrupted."""


class Clock:
    def __init__(self, budget: float | None = None) -> None:
        self.start = time.perf_counter()
        self.budget = math.inf if budget is None else budget
        self.interrupted = False

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self.start

    def check(self) -> None:
        if self.interrupted or self.elapsed > self.budget:
            raise OutOfTimeError
