"""The time budget, shared by every thread of a run."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from normotope.arithmetic.environment import rigorous
from normotope.arithmetic.running import SERIAL_BLAS, watched


class OutOfTimeError(Exception):
    """The budget is spent, or the run was interrupted."""


class Clock:
    def __init__(self, budget: float | None = None) -> None:
        self.start = time.perf_counter()
        self.budget = math.inf if budget is None else budget
        self.interrupted = False
        self._certifying: list[float] = []

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self.start

    @property
    def left(self) -> float:
        """The budget for a further stage. It is positive, as a budget must be."""
        return max(self.budget - self.elapsed, 1e-9)

    def check(self) -> None:
        if self.interrupted or self.elapsed > self.budget:
            raise OutOfTimeError

    @contextmanager
    def running(self) -> Iterator[None]:
        """Within this, in this thread, every long loop keeps to the budget."""
        with watched(self.check), rigorous():
            yield

    def run(self, work: Callable[[], None]) -> str | None:
        """Do a run's work. Returns "time_budget" or "interrupted", if one of them ended it."""
        try:
            with SERIAL_BLAS, self.running():
                work()
        except OutOfTimeError:
            return "interrupted" if self.interrupted else "time_budget"
        except KeyboardInterrupt:
            self.interrupted = True
            return "interrupted"
        return None

    @contextmanager
    def certifying(self) -> Iterator[None]:
        start = time.perf_counter()
        yield
        self._certifying.append(time.perf_counter() - start)

    def timings(self) -> dict[str, float]:
        """Seconds in all, and in the certifier summed over threads."""
        return {"total": self.elapsed, "certification": sum(self._certifying)}
