"""From a problem and options to a tube, by either method."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from normotope.errors import InputError, UnsupportedOperationError
from normotope.results.tube import Tube
from normotope.search.clock import Clock
from normotope.solver.assembly import assemble
from normotope.solver.outcome import Outcome, outcome_of, refinement_for
from normotope.solver.parts import parts_of, solve_parts
from normotope.solver.refinement import Refinement
from normotope.solver.restart import Plan, plan_of, restart
from normotope.solver.settings import Settings
from normotope.systems.problem import Problem

#: Past this many coordinates a high degree is dear, and weak couplings are worth cutting. A tube
#: from parts that is looser than `_FAIR` is compared with that of the whole.
_MOST_UNPARTED, _FAIR = 20, 1.5


@np.errstate(all="ignore")
def solve(
    problem: Problem,
    *,
    progress: Callable[[str], None] | None = None,
    start_from: Tube | None = None,
    **options: Any,
) -> Tube:
    """The tube of a problem. The options are those of `normotope.reach`."""
    settings = Settings.for_problem(problem, **options)
    if not isinstance(start_from, Tube | None):
        raise InputError(f"start_from must be a Tube, not {type(start_from).__name__}")
    if settings.method == "ilqr":
        return _solve_by_ilqr(problem, settings, progress)
    if start_from is None or not isinstance(start_from._plan, Plan):
        return _solve_afresh(problem, settings, progress)
    clock = Clock(settings.time_budget)
    if done := restart(problem, start_from._plan, settings, clock):
        return assemble(problem, settings, done[0], clock.timings(), done[1])
    rest = replace(settings, time_budget=settings.time_budget and clock.left)
    if clock.interrupted:
        return _as_asked(_solve_whole(problem, rest, progress, interrupted=True), settings, clock)
    return _as_asked(_solve_afresh(problem, rest, progress), settings, clock)


def _solve_afresh(
    problem: Problem, settings: Settings, progress: Callable[[str], None] | None
) -> Tube:
    if parts := parts_of(problem):
        return assemble(problem, settings, *solve_parts(problem, parts, settings, progress))
    if problem.hybrid:
        from normotope.solver.hybrid import HybridRun

        hybrid = HybridRun(problem, settings, progress)
        return assemble(problem, settings, hybrid.outcome(), hybrid.clock.timings())
    if len(problem.states) > _MOST_UNPARTED and not problem.is_loop:
        return _solve_large(problem, settings, progress)
    return _solve_whole(problem, settings, progress)


def _solve_whole(
    problem: Problem,
    settings: Settings,
    progress: Callable[[str], None] | None,
    interrupted: bool = False,
) -> Tube:
    run = refinement_for(problem)(problem, settings, progress)
    run.clock.interrupted = interrupted
    outcome = outcome_of(run.run())
    plan = plan_of(run, outcome) if isinstance(run, Refinement) else None
    return assemble(problem, settings, outcome, run.clock.timings(), plan)


def _solve_large(
    problem: Problem, settings: Settings, progress: Callable[[str], None] | None
) -> Tube:
    """By weakly coupled parts if that gives a good tube, and otherwise the better of both ways."""
    from normotope.solver.coupling import solve_coupled

    clock, outcomes = Clock(settings.time_budget), list[Outcome | None]()
    share = replace(settings, time_budget=settings.time_budget and 0.6 * settings.time_budget)
    own = Clock(share.time_budget)
    own.run(lambda: outcomes.append(solve_coupled(problem, share, own, progress)))
    tubes = [assemble(problem, settings, each, clock.timings()) for each in outcomes if each]
    if not tubes or _shortfall(tubes[0]) > (False, False, _FAIR):
        rest = replace(settings, time_budget=settings.time_budget and clock.left)
        tubes.append(_solve_whole(problem, rest, progress, own.interrupted))
    return _as_asked(min(tubes, key=_shortfall), settings, clock)


def _as_asked(tube: Tube, settings: Settings, clock: Clock) -> Tube:
    """A tube from one of several stages, with the budget and the time of them all."""
    asked = tube.settings | {"time_budget": settings.as_dict()["time_budget"]}
    return replace(tube, settings=asked, timings=tube.timings | {"total": clock.elapsed})


def _shortfall(tube: Tube) -> tuple[bool, bool, float]:
    """A counterexample counts for more than the horizon."""
    return tube.verdict == "unknown", tube.status != "complete", tube.looseness or np.inf


def _solve_by_ilqr(
    problem: Problem, settings: Settings, progress: Callable[[str], None] | None
) -> Tube:
    start = time.perf_counter()
    problem.require_ode("Reach-iLQR")
    # Imported here, as the default method needs none of it and should start quickly.
    from normotope.ilqr import self_tuned
    from normotope.ilqr.tubes import ilqr_tube

    if problem.hybrid:
        raise UnsupportedOperationError("Reach-iLQR does not apply to modes or switches")
    if settings.objective not in ("balanced", "volume"):
        raise InputError(f"Reach-iLQR minimises the final volume, not {settings.objective!r}")
    if any(node.op in ("abs", "max", "table") for node in problem.field.varying_operations):
        raise UnsupportedOperationError(
            "Reach-iLQR needs smooth dynamics, without abs, min, max or tables; use the "
            "certified method"
        )
    left = settings.time_budget and max(settings.time_budget - time.perf_counter() + start, 1e-9)
    result = self_tuned(problem, settings.norm, time_budget=left, progress=progress)
    tube = ilqr_tube(problem, result)
    message = (
        "Reach-iLQR's tubes are not certified, so they prove nothing. Use the certified method."
    )
    reports = tuple(
        {"text": c.text, "verdict": "unknown", "margin": None, "time": c.start, "message": message}
        for c in problem.conditions
    )
    return replace(
        tube,
        settings={**settings.as_dict(), **tube.settings},
        timings={"total": sum(tube.timings.values()), **tube.timings},
        verdict="unknown" if reports else None,
        conditions=reports,
    )
