"""From a problem and options to a tube, by either method."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from normotope.errors import InputError
from normotope.geometry.norms import Norm, get_norm
from normotope.problem import Problem
from normotope.settings import DEFAULT_MAX_PIECES, Settings
from normotope.tube import Tube
from normotope.verification.refinement import Refinement
from normotope.verification.results import assemble, outcome_of


def settings_for(
    problem: Problem,
    *,
    norm: Norm | float | str | None = None,
    max_pieces: int | None = None,
    **options: Any,
) -> Settings:
    """Check the options of `normotope.reach`, and fill in those that depend on the problem."""
    chosen = problem.initial.norm if norm is None else get_norm(norm)
    pieces = DEFAULT_MAX_PIECES if max_pieces is None else max_pieces
    return Settings(norm=chosen, max_pieces=pieces, **options)


def solve(
    problem: Problem, *, progress: Callable[[str], None] | None = None, **options: Any
) -> Tube:
    """The tube of a problem. The options are those of `normotope.reach`."""
    settings = settings_for(problem, **options)
    if settings.method == "ilqr":
        return _solve_by_ilqr(problem, settings, progress)
    run = Refinement(problem, settings, progress).run()
    return assemble(problem, settings, outcome_of(run), run.clock.elapsed)


def _solve_by_ilqr(
    problem: Problem, settings: Settings, progress: Callable[[str], None] | None
) -> Tube:
    # Imported here, as the default method needs none of it and should start quickly.
    from normotope.ilqr_tube import ilqr_tube
    from normotope.search.ilqr import self_tuned

    if settings.objective not in ("balanced", "volume"):
        raise InputError(f"Reach-iLQR minimises the final volume, not {settings.objective!r}")
    result = self_tuned(problem, settings.norm, time_budget=settings.time_budget, progress=progress)
    tube = ilqr_tube(problem, result)
    return replace(tube, settings={**settings.as_dict(), **tube.settings})
