"""Puts what the proof derives into a tube, with words for what it leaves open."""

from __future__ import annotations

from typing import Any

import numpy as np

from normotope.proof.claims import Finding, derive, with_room
from normotope.proof.refutation import proved_to_last
from normotope.results.certificates import Certificate
from normotope.results.tube import LOOSE, Tube
from normotope.solver.advice import FAR_WIDER
from normotope.solver.outcome import Outcome
from normotope.solver.settings import Settings
from normotope.systems.problem import Condition, Problem


def assemble(
    problem: Problem,
    settings: Settings,
    outcome: Outcome,
    timings: dict[str, float],
    plan: object = None,
) -> Tube:
    derivation = outcome.derivation
    times = derivation.cover.times[: outcome.steps + 1]
    if settings.times is not None:
        times = times[np.isin(times, [0.0, *settings.times, times[-1]])]
    claims = derive(problem, derivation.cover, times, outcome.refutations, settings.norm)
    claims, certificate = with_room(problem, claims), None
    if settings.certificate:
        certificate = Certificate.of(problem, derivation.program, outcome.refutations)
    lasts = proved_to_last(problem, outcome.refutations)
    reports = [
        {"text": condition.text, **finding._asdict()}
        | {"message": _message(condition, finding, outcome, i, claims.complete, lasts)}
        for i, (condition, finding) in enumerate(
            zip(problem.conditions, claims.findings, strict=True)
        )
    ]
    attained, ratios, (widths, scales, _) = None, None, outcome.assessment
    if widths and scales:
        proved = claims.saved.upper[:, -1].max(0) - claims.saved.lower[:, -1].min(0)
        # Simulation has errors of its own, which matter only where the tube is as good as exact.
        attained = dict(zip(problem.states, np.minimum(widths, proved).tolist(), strict=True))
        ratios = proved / scales
    rows: dict[str, Any] = claims.rows()
    return Tube(
        **rows,
        states=problem.states,
        modes=tuple(mode.name for mode in problem.modes),
        norm=settings.norm.name,
        method="certified",
        certified=True,
        status="complete" if claims.complete else outcome.status,
        message=outcome.message or _warning(problem, ratios, outcome),
        attained_widths=attained,
        looseness=None if ratios is None else max(float(ratios.max()), 1.0),
        horizon=problem.horizon,
        verdict=claims.verdict,
        conditions=tuple(reports),
        counterexample=claims.counterexample(),
        settings={**settings.as_dict(), "degree": outcome.order},
        timings=timings,
        model=problem.source,
        files=dict(problem.files),
        name=problem.name,
        problem=problem,
        certificate=certificate,
        _plan=plan,
    )


def _warning(problem: Problem, ratios: np.ndarray | None, outcome: Outcome) -> str:
    if ratios is None or not ratios.max() > FAR_WIDER:
        return ""
    state, times = problem.states[ratios.argmax()], float(f"{ratios.max():.3g}")
    advice = outcome.assessment.cause if outcome.refutations else outcome.advice
    return (
        f"{LOOSE}: it ends {times:,g} times wider in {state} than any runs that were "
        f"found. {advice}"
    ).strip()


def _message(
    condition: Condition,
    finding: Finding,
    outcome: Outcome,
    index: int,
    complete: bool,
    lasts: float,
) -> str:
    verdict, margin, time = finding
    if verdict == "verified":
        return ""
    if verdict == "falsified":
        what = "has not met it by" if condition.targets else "breaks it at"
        return f"a certified trajectory {what} t = {time:.6g}"
    for run in outcome.refutations:
        if run.index == index and run.problem.encloses and run.margin < 0:
            return (
                f"a run of this model breaks it at t = {run.time:.6g}, but {run.problem.encloses} "
                "may not have that run. To see it, delete 'encloses' from the converted model."
            )
    if not complete:
        return f"the tube stops at t = {time:.6g}"
    if condition.start > lasts:
        return f"no run is proved to last until t = {condition.start:g}; they may all end before"
    if margin is None:
        return (
            f"it could not be evaluated near t = {time:.4g}; is it defined there? {outcome.advice}"
        )
    simulated = outcome.simulated.get(index, np.inf)
    message = f"the tube crosses it by {-margin:.3g} near t = {time:.4g}"
    if condition.targets:
        message = f"part of the tube misses it by {-margin:.3g}, at best near t = {time:.4g}"
    if simulated < -1e-3 * abs(margin) - 1e-11:
        return f"{message}. A simulated trajectory breaks it too, but that could not be proved."
    if simulated <= 1e-6 * abs(margin) + 1e-11:
        touching = "a simulated trajectory just touches it. Leave a little room in the bound."
        return f"{message}, and {touching}"
    seen = f", but simulations keep a margin of {simulated:.3g}" if simulated < np.inf else ""
    return f"{message}{seen}. {outcome.advice}"
