"""The check that a sequence of ellipsoids holds the remainder. `docs/method.md` has the proof."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from normotope.arithmetic.interval import Interval
from normotope.arithmetic.rounding import above, is_positive_definite, matmul, transpose
from normotope.proof.curvature import Curvature, bound_curvature
from normotope.proof.flow import Flow
from normotope.proof.linearisation import Linearisation, linearise
from normotope.proof.structure import Structure, structure_of
from normotope.systems.problem import Problem

#: The least variance of an ellipsoid along any axis, and the least multiplier.
FLOOR = 1e-200


@dataclass(frozen=True)
class Remainder:
    """The second half of a proposal. Leading axes are (pieces, steps)."""

    #: Q at the end of each step: the claim is (λᵀr)² <= λᵀQ λ for every λ.
    ellipsoids: np.ndarray
    #: b, a claimed bound on |r| throughout the step, and a box at least as large, over which to
    #: bound derivatives. Both are columns.
    boxes: np.ndarray
    domains: np.ndarray
    #: One multiplier for each state, channel, and (twice) curved row, in the order of `terms`.
    multipliers: np.ndarray


class Proved(NamedTuple):
    """What has been proved. Only the first `steps[piece]` steps of a piece mean anything."""

    flow: Flow
    steps: np.ndarray
    ellipsoids: np.ndarray
    #: Throughout a step, |r| <= `boxes`, and r is within `slack` of the ellipsoid `moving`.
    boxes: np.ndarray
    moving: Interval
    slack: np.ndarray
    #: A box around every state that the step visits.
    region: Interval
    curvature: Curvature
    linear: Linearisation
    structure: Structure


class Certifier:
    """Checks remainders for one flow. The search may read `linear`, which is computed once."""

    def __init__(self, problem: Problem, flow: Flow) -> None:
        self.problem, self.flow = problem, flow
        self.structure = structure_of(problem.field)
        self._last: tuple[np.ndarray, Curvature] | None = None
        with np.errstate(all="ignore"):
            self.linear = linearise(problem, flow)

    def curvature(self, domains: np.ndarray) -> Curvature:
        """The last is kept, as the search mostly proposes the very domains that it asked about."""
        if self._last is None or not np.array_equal(self._last[0], domains):
            domains = domains.copy()
            bounds = bound_curvature(self.problem, self.flow, self.linear, domains[..., 0])
            for array in vars(bounds).values():
                array.flags.writeable = False
            self._last = domains, bounds
        return self._last[1]

    def _around(self, radius: np.ndarray) -> Interval:
        return self.linear.values + Interval(-radius[..., 0], radius[..., 0])

    def _check_shapes(self, remainder: Remainder) -> None:
        """Broadcasting would count one entry for several, and so prove a false claim."""
        *batch, n, channels = self.linear.channels.shape
        shapes = [(n, n), (n, 1), (n, 1), (n + channels + 2 * len(self.structure.rows),)]
        for array, shape in zip(vars(remainder).values(), shapes, strict=True):
            if array.shape != (*batch, *shape) or array.dtype != np.float64:
                raise ValueError("the remainder does not fit the flow")

    @np.errstate(all="ignore")
    def check(self, remainder: Remainder) -> Proved:
        """Check all steps as one batch. A piece is certified up to its first failing step."""
        self._check_shapes(remainder)
        linear, boxes = self.linear, remainder.boxes.copy()
        after = (remainder.ellipsoids + remainder.ellipsoids.mT) / 2
        before = np.concatenate([self.flow.entry.ellipsoid[:, None], after[:, :-1]], axis=1)
        moving = matmul(matmul(linear.entry, before), transpose(linear.entry))
        moving = moving + _diagonal(padding(linear.entry.magnitude, before))
        extent = above(np.sqrt(np.diagonal(moving.upper, axis1=-2, axis2=-1)))[..., None]
        curvature = self.curvature(remainder.domains)
        slack, rest = map(above, step_errors(self.structure, linear, curvature, extent, boxes))

        # r cannot be the first to leave the box, since inside it r stays strictly inside.
        holds = ((above(extent + slack) < boxes) & (boxes <= remainder.domains)).all((-2, -1))
        holds &= ((boxes > 0) & (boxes < np.inf)).all((-2, -1))
        holds &= (remainder.multipliers > 0).all(-1)
        target = matmul(matmul(linear.exit, after), transpose(linear.exit))
        holds &= _step_holds(
            self.structure, linear, curvature, rest[..., 0], moving, target, remainder.multipliers
        )
        steps = np.cumprod(holds, axis=1).sum(1)
        return Proved(
            self.flow,
            steps,
            after,
            boxes,
            moving,
            slack,
            self._around(boxes),
            curvature,
            linear,
            self.structure,
        )


def padding(frame_size: np.ndarray, ellipsoid: np.ndarray) -> np.ndarray:
    """Variances that outweigh the rounding errors of moving an ellipsoid into a frame."""
    extent = frame_size @ np.sqrt(abs(ellipsoid.diagonal(0, -2, -1)))[..., None]
    return 1e-11 * ellipsoid.shape[-1] ** 2 * extent[..., 0] ** 2 + FLOOR


def quadratic(structure: Structure, matrix: np.ndarray, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The column with aᵀ matrix_i b in each curved row i, and zero elsewhere."""
    support = structure.support
    rows = a.take(support, -2).mT @ matrix @ b.take(support, -2)
    return structure.pick_rows.T @ rows[..., 0]


def step_errors(
    structure: Structure,
    linear: Linearisation,
    curvature: Curvature,
    extent: np.ndarray,
    box: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Bounds δ and β, given |y₀| <= extent for y₀ = Θ(-1) r, and |r| <= box over the step.

    |r - y₀| <= δ throughout, and at the end Θ(1) r is within β of
    y₀ + shift y₀ + channels ω + (mean(a_i)ᵀ y₀ + y₀ᵀ middle_i y₀)_i.
    Every term is non-negative, so `above` accounts for the rounding.
    """
    size, slopes = abs(curvature.middle), curvature.first_order
    unfrozen = linear.defect + curvature.leap + quadratic(structure, curvature.spread, box, box)
    forcing = unfrozen + slopes @ box + quadratic(structure, size, box, box)
    framing = linear.jump + linear.bow + linear.leak @ box + linear.mean_turn @ forcing
    moved = framing + forcing + linear.push
    slack, mean_slack = moved + linear.turn @ box, moved + linear.mean_turn @ box
    freezing = slopes @ mean_slack + quadratic(structure, size, 2 * extent + slack, mean_slack)
    return slack, framing + unfrozen + freezing


def terms(structure: Structure, multipliers: np.ndarray) -> list[np.ndarray]:
    """Split the multipliers into those for β, the disturbances, a_iᵀ y₀ and y₀ᵀ H_i y₀."""
    rows, n = structure.pick_rows.shape
    return np.split(multipliers, [n, multipliers.shape[-1] - 2 * rows, -rows], axis=-1)


def _step_holds(
    structure: Structure,
    linear: Linearisation,
    curvature: Curvature,
    rest: np.ndarray,
    moving: Interval,
    target: Interval,
    multipliers: np.ndarray,
) -> np.ndarray:
    """Prove [[Y - T, F X], [X Fᵀ, (1 - κ) X - X Ω X]] ≻ 0.

    X is `moving`, Y is `target`, and F = I + shift.
    """
    for_rest, for_channels, for_slopes, for_curvature = terms(structure, multipliers)
    kappa = above((rest / for_rest * rest).sum(-1) + (1 / for_channels).sum(-1))

    per_row = (Interval.of(for_slopes) + for_curvature)[..., None]
    added = matmul(structure.pick_rows.T, per_row) + for_rest[..., None]
    added = Interval(*(_diagonal(bound[..., 0]) for bound in (added.lower, added.upper)))
    weighted = Interval.of(linear.channels) * for_channels[..., None, :]
    if for_channels.shape[-1]:
        added = added + matmul(weighted, linear.channels.mT)

    # (y₀ᵀ H y₀)² <= y₀ᵀ H X H y₀, because y₀ is in the ellipsoid X.
    support, pick = structure.support, structure.pick_support
    local = moving[..., support[:, :, None], support[:, None, :]]
    bent = matmul(matmul(curvature.middle, local), curvature.middle)
    forms = (
        Interval.of(curvature.slope_forms) / for_slopes[..., None, None]
        + bent / for_curvature[..., None, None]
    )
    # Multiplying by a one-hot matrix only moves entries, which is exact.
    flat = (*kappa.shape, -1, pick.shape[-1])
    placed = Interval(forms.lower @ pick, forms.upper @ pick).reshape(*flat)
    omega = matmul(pick.reshape(-1, pick.shape[-1]).T, placed)

    kept = moving * (1.0 - Interval.of(kappa))[..., None, None]
    shifted = moving + matmul(curvature.shift, moving) if curvature.shift.any() else moving
    kept = kept - matmul(matmul(moving, omega), moving)
    blocks = [[target - added, shifted], [transpose(shifted), kept]]
    matrix = Interval(
        np.block([[block.lower for block in row] for row in blocks]),
        np.block([[block.upper for block in row] for row in blocks]),
    )
    return (kappa <= 1) & is_positive_definite(matrix)


def _diagonal(vector: np.ndarray) -> np.ndarray:
    return vector[..., None] * np.eye(vector.shape[-1])
