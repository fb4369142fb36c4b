"""Turns a simulated run that breaks a condition into a proof that it does."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from normotope.proof.cells import Cell
from normotope.proof.records import Spool
from normotope.proof.refutation import InadmissibleError, Refutation
from normotope.search.clock import Clock
from normotope.search.counterexamples import Suspect, hunt
from normotope.search.proposals import Effort, Hints, drive
from normotope.search.survey import Survey
from normotope.solver.settings import Settings
from normotope.systems.problem import Problem


def falsify(
    problem: Problem,
    found: Survey,
    index: int,
    settings: Settings,
    clock: Clock,
    near: Sequence[Cell],
    spool: Spool | None,
) -> tuple[float, Refutation | None]:
    """The least margin seen on any run, and a refutation of the condition if one is proved."""
    condition = problem.conditions[index]
    if (condition.end if condition.targets else condition.start) > found.times[-1]:
        return np.inf, None
    found = found if problem.discrete else found.halved()
    suspect = hunt(problem, found, condition, clock, near)
    # Simulation is the less accurate of the two, so near misses are worth a proof too.
    if suspect.margin > 1e-3 * found.widths.max():
        return suspect.margin, None
    # The worst moment may be just before a blow-up, where no proof gets through.
    suspects = [suspect] + [replace(suspect, time=suspect.onset)] * (suspect.onset < suspect.time)
    least = np.inf
    for each in suspects:
        try:
            refutation = Refutation(problem, _record(found, index, each), spool)
        except InadmissibleError:
            continue
        effort = Effort((0, 0), settings.objective, settings.tolerance, aim=False)
        if problem.is_loop:
            from normotope.proof.loops.chain import Loop
            from normotope.search.loops.proposals import Sizes, follow

            assert isinstance(refutation.chain, Loop)
            sizes = Sizes(refutation.chain, len(refutation.times) - 1)
            follow(refutation.chain, found.on(refutation.times), 0, sizes)
        else:
            drive(refutation.chain, found.on(refutation.times), effort, Hints(1, 0), clock)
        if refutation.margin < 0:
            return refutation.margin, refutation
        least = min(least, refutation.margin)
    return least if np.isfinite(least) else suspect.margin, None


def _record(found: Survey, index: int, suspect: Suspect) -> dict[str, np.ndarray]:
    time = suspect.time
    times = np.append(found.times[found.times < time], time) if time else found.times[:2]
    if found.stiff:
        times = _after_switches(found, times, suspect.signal)
    return {
        "condition": np.array(index, np.int64),
        "time": np.array(time),
        "times": times,
        "start": suspect.start,
        "signal": suspect.signal[np.searchsorted(found.times, times[:-1], side="right") - 1],
    }


def _after_switches(found: Survey, times: np.ndarray, signal: np.ndarray) -> np.ndarray:
    """Each switch wakes the fast modes. Add steps that grow from their time scale."""
    switches = 1 + np.flatnonzero(np.diff(signal[: len(times) - 1], axis=0).any(1))
    graded, delays = [times], 0.5 * 1.6 ** np.arange(60) / found.fastest
    for k in switches:
        graded.append(times[k] + delays[delays < 0.7 * (times[k + 1] - times[k])])
    return np.unique(np.concatenate(graded))
