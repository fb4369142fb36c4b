"""Every number and verdict that a result states, derived from a cover and any refutations."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from normotope.arithmetic.environment import rigorous
from normotope.arithmetic.interval import EPS, Interval
from normotope.arithmetic.rounding import above
from normotope.proof.cells import Cell
from normotope.proof.cover import Cover
from normotope.proof.normotopes import Normotopes, smallest, upright
from normotope.proof.refutation import SingleRun, proved_to_last
from normotope.sets.norms import Norm
from normotope.systems.evaluate import enclose_at
from normotope.systems.problem import Problem

# A result states a little less than is proved, so that a machine that rounds otherwise agrees.
_ROOM, _LOOP_ROOM = 1e-7, 1e-4


class Finding(NamedTuple):
    """What is known of one condition. The margin is least, or broken, at about `time`."""

    verdict: str
    margin: float | None
    time: float


@dataclass(frozen=True)
class Claims:
    """Arrays have the axes (pieces, times). The last time's step is that time alone."""

    times: np.ndarray
    saved: Interval
    between: Interval
    slack: np.ndarray
    normotopes: Normotopes
    complete: bool
    findings: tuple[Finding, ...]
    #: The earliest of the proved counterexamples.
    refutation: SingleRun | None
    #: If the model has modes, that of each row.
    modes: np.ndarray | None = None

    @property
    def verdict(self) -> str | None:
        if not self.findings:
            return None
        if self.refutation is not None:
            return "falsified"
        verified = all(finding.verdict == "verified" for finding in self.findings)
        return "verified" if verified else "unknown"

    def counterexample(self) -> dict[str, Any] | None:
        if self.refutation is None:
            return None
        return self.refutation.described() | {"margin": self.findings[self.refutation.index].margin}

    def rows(self) -> dict[str, np.ndarray]:
        """The arrays of a tube."""
        pieces, count = self.normotopes.offset.shape
        arrays = {
            "t": np.broadcast_to(self.times, (pieces, count)),
            "piece": np.broadcast_to(np.arange(pieces)[:, None], (pieces, count)),
            **self.normotopes._asdict(),
            "lower": self.saved.lower,
            "upper": self.saved.upper,
            "step_lower": self.between.lower,
            "step_upper": self.between.upper,
            "step_slack": self.slack,
            **({} if self.modes is None else {"mode": self.modes}),
        }
        return {name: np.array(a.reshape(-1, *a.shape[2:])) for name, a in arrays.items()}


@rigorous()
def derive(
    problem: Problem, cover: Cover, times: np.ndarray, refutations: Sequence[SingleRun], norm: Norm
) -> Claims:
    """What is proved at `times`, which are among the cover's own. ValueError if that is nothing."""
    if not cover.answers_for(problem, Cell()):
        raise ValueError("the pieces do not cover the initial set")
    rows = np.minimum(np.searchsorted(cover.times, times), len(cover.times) - 1)
    if not (len(rows) and np.array_equal(cover.times[rows], times) and rows[0] == 0):
        raise ValueError("the saved times are not among the proved ones, from 0 on")
    if np.any(np.diff(rows) <= 0) or rows[-1] > cover.steps.min():
        raise ValueError(
            f"the tube reaches t = {times[-1]:g}, but is proved only to {cover.reached:g}"
        )

    saved, between = cover.saved[:, rows], _merged(cover, rows)
    normotopes = Normotopes(*(part[:, rows] for part in cover.normotopes))
    normotopes = smallest([upright(saved, norm), normotopes])
    initial = problem.initial
    if (
        initial.given is not None
        and initial.norm is norm
        and len(cover) == 1
        and not problem.hybrid
    ):
        for part, given in zip(
            normotopes, (*initial.given[:2], initial.covering_offset), strict=True
        ):
            part[0, 0] = given
    smooth = cover.linked and not problem.is_loop
    spans = Interval(times, np.append(times[1:], times[-1]))
    slack = from_chords(problem, spans, between) if smooth else np.full(saved.lower.shape, np.inf)

    complete = bool(times[-1] == problem.horizon)
    lasts = proved_to_last(problem, refutations)
    # A run of an enclosing model may be none of the system that the spec is about.
    own = [each for each in refutations if problem.has_run_with(len(each.jumps))]
    broken = {each.index: each for each in own if each.margin < 0}
    findings = tuple(
        Finding("falsified", broken[i].margin, broken[i].time)
        if i in broken
        else _finding(problem, cover, i)
        if complete and condition.start <= lasts
        else Finding("unknown", None, float(times[-1]))
        for i, condition in enumerate(problem.conditions)
    )
    earliest = min(broken.values(), key=lambda each: (each.time, each.index), default=None)
    modes = None if cover.modes is None else cover.modes[:, rows]
    return Claims(times, saved, between, slack, normotopes, complete, findings, earliest, modes)


@rigorous()
def with_room(problem: Problem, claims: Claims) -> Claims:
    """The slightly weaker claims that a result states."""

    def wider(box: Interval, share: Any) -> Interval:
        room = share * (box.upper - box.lower) + 4 * EPS * box.magnitude
        if problem.is_loop:
            room += (share > 0) * _rounding_of_images(box)
        return Interval(box.lower - room, box.upper + room)

    def weaker(margin: float | None) -> float | None:
        return margin and margin * (1 - of_margins)

    of_margins = _LOOP_ROOM if problem.is_loop else _ROOM
    offset = claims.normotopes.offset * (1 + _ROOM + _rounding_of_offsets(claims))
    if problem.is_loop:
        moved = abs(claims.normotopes.shape) @ _rounding_of_images(claims.saved)[..., None]
        offset += np.minimum(offset, moved.sum((-2, -1)))
    given = problem.initial.given
    if given is not None and claims.normotopes.offset[0, 0] == given[2] and len(offset) == 1:
        offset[0, 0] = given[2]
    findings = tuple(
        f._replace(margin=weaker(f.margin))
        if f.verdict != "unknown"
        else f._replace(margin=f.margin and f.margin * (1 + of_margins))
        for f in claims.findings
    )
    # An initial box is read alike everywhere, but the bounds of other sets take a matrix's inverse.
    computed = (claims.times > 0) | (not problem.initial.is_box)
    return replace(
        claims,
        saved=wider(claims.saved, _ROOM * computed[:, None]),
        between=wider(claims.between, _ROOM),
        slack=claims.slack * (1 + 1e-3),
        normotopes=claims.normotopes._replace(offset=offset),
        findings=findings,
    )


def _rounding_of_images(boxes: Interval) -> np.ndarray:
    """A map's steps and a controller's samples are computed anew, and so rounded anew.

    That rounding does not shrink as the states settle: a network's terms stay of order one. Where
    it makes up the remainder, it also decides which generators are kept.
    """
    widths, peaks = boxes.upper - boxes.lower, np.maximum.accumulate(boxes.magnitude, axis=1)
    own = np.minimum(widths, 1e-11 * boxes.magnitude) + np.minimum(1e-3 * widths, 1e-14)
    return own + np.minimum(widths / 4, 1e-10 * peaks)


def _rounding_of_offsets(claims: Claims) -> np.ndarray:
    """The share of an offset that rounding decides, which is large for a very thin set."""
    center, shape, offset = claims.normotopes
    reach = (abs(shape) @ claims.saved.radius[..., None]).max((-2, -1)) / offset
    size = (abs(shape) @ abs(center)[..., None]).max((-2, -1)) / offset
    return np.minimum(center.shape[-1] * EPS * (reach**2 + 4 * size), 0.1)


def _merged(cover: Cover, rows: np.ndarray) -> Interval:
    """Boxes from each of the given times to the next."""
    between, last = cover.between[:, : rows[-1]], cover.saved[:, rows[-1:]]
    if not cover.linked and len(rows) <= rows[-1]:
        # After a row's first step, its runs may go on in any piece.
        later, hull = ~np.isin(np.arange(rows[-1]), rows)[:, None], cover.hull()[1][: rows[-1]]
        between = Interval(
            np.where(later, hull.lower, between.lower), np.where(later, hull.upper, between.upper)
        )
    return Interval(
        np.minimum.reduceat(np.hstack([between.lower, last.lower]), rows, axis=1),
        np.maximum.reduceat(np.hstack([between.upper, last.upper]), rows, axis=1),
    )


def from_chords(problem: Problem, spans: Interval, between: Interval) -> np.ndarray:
    """A path whose speed stays within c ± ρ for a time h is within ρ h / 2 of its chord."""
    pushes = problem.disturbance.bounds() if problem.disturbance else Interval.of(np.zeros(0))
    slack = enclose_at(problem.field, spans, between, pushes).radius * spans.radius[:, None]
    return np.where(np.isnan(slack), np.inf, above(slack))


def _finding(problem: Problem, cover: Cover, index: int) -> Finding:
    condition, margins = problem.conditions[index], cover.margins[:, index].min(0)
    step = int(margins.argmin())
    if condition.targets:
        margins = min(cover.arrivals(problem, index), key=np.max)
        step = int(margins.argmax())
    near = cover.times[step + 1] if problem.discrete else cover.times[step : step + 2].mean()
    time = float(np.clip(near, condition.start, condition.end))
    if problem.hybrid and margins[step] == np.inf:
        # No run comes to where it applies, though one is proved to last until its window.
        return Finding("verified", None, time)
    if not np.isfinite(margins[step]):
        return Finding("unknown", None, time)
    return Finding("verified" if margins[step] > 0 else "unknown", float(margins[step]), time)
