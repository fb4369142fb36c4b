"""Offsets for normotopes around a polynomial image plus an ellipsoid. Their shapes are guesses."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from normotope.arithmetic.basis import Basis
from normotope.arithmetic.interval import EPS, Interval
from normotope.arithmetic.rounding import above, matmul, transpose
from normotope.proof.hulls import ellipsoid_around, group_lengths
from normotope.proof.ranges import tight_range
from normotope.sets.norms import Norm


class Image(NamedTuple):
    """A batch of sets: each is a polynomial in z, plus a box, plus an ellipsoid."""

    space: Basis
    #: Shapes (sets, n, monomials), (sets, n) and (sets, n, n).
    coefficients: np.ndarray
    error: np.ndarray
    ellipsoid: np.ndarray


class Shapes(NamedTuple):
    """A proposal for each set. `guide` is a frame in which to weigh the polynomial's terms."""

    center: np.ndarray
    shape: np.ndarray
    guide: np.ndarray


class Normotopes(NamedTuple):
    center: np.ndarray
    shape: np.ndarray
    offset: np.ndarray


def bound_offsets(image: Image, box: Interval, shapes: Shapes, norm: Norm) -> np.ndarray:
    """Bound ‖shape (x - center)‖ on each set, of which `box` is an enclosure. Infinite if not."""
    center, shape, guide = shapes
    least, terms = thickness(box), Terms(image, thickness(box))

    def moved(origin: np.ndarray) -> Interval:
        return _times(shape, Interval.of(origin) - center)

    # The largest row sum bounds the largest eigenvalue.
    squared = matmul(matmul(shape, terms.ellipsoid(guide)), shape.mT).magnitude.sum(-1).max(-1)
    offsets = np.sqrt(squared) * widening(norm, least) + norm(moved(terms.center).magnitude)
    if norm.order != 2:
        projected, rest = project(image, shape)
        others = moved(image.coefficients[..., 0]) + Interval(-rest, rest)
        padding = (abs(shape) @ least[..., None])[..., 0]
        rows = tight_range(image.space, projected.mT) + others
        offsets = np.fmin(offsets, norm(rows.magnitude + padding))
        if has_vertices(image):
            offsets = np.fmin(offsets, from_vertices(image, projected, others.magnitude, norm))
    return np.where(offsets > 0, above(offsets), np.inf)


class Terms:
    """A set as a centre plus a Minkowski sum: of groups of terms, a box and its own ellipsoid."""

    def __init__(self, image: Image, least: np.ndarray) -> None:
        space, coefficients, n = image.space, image.coefficients, least.shape[-1]
        # An even monomial is 1/2 ± 1/2.
        halves = coefficients[..., space.even] / 2
        self.center, self.own = coefficients[..., 0] + halves.sum(-1), image.ellipsoid
        rounding = EPS * (abs(self.center) + space.size * abs(halves).sum(-1))
        error = above(image.error + rounding) + least
        self.generators = np.empty((*coefficients.shape[:-1], space.size - 1 + n))
        weights = (space.round_weights * (1 + space.even))[1:]
        np.divide(coefficients[..., 1:], weights, out=self.generators[..., :-n])
        self.generators[..., -n:] = error[..., None] * np.eye(n)
        self.groups = np.concatenate([space.group[1:], len(space.group_starts) + np.arange(n)]) - 1

    def parts(self, guide: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
        """Two matrices and their weights, whose weighted sum is an ellipsoid around the set."""
        shares = group_lengths(guide, self.generators, self.groups)
        own = np.sqrt(abs(((guide @ self.own) * guide).sum((-2, -1))))
        ratio = np.clip(own / shares.sum(-1), 1e-12, 1e12)[:, None, None]
        polynomial = ellipsoid_around(self.generators, self.groups, shares)
        return [(polynomial, above(1 + ratio)), (self.own, above(1 + 1 / ratio))]

    def ellipsoid(self, guide: np.ndarray) -> Interval:
        first, second = (Interval.of(matrix) * weight for matrix, weight in self.parts(guide))
        return first + second


def project(image: Image, shape: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`shape (x - constant term)` as a polynomial, and a bound on the rest."""
    varying = image.coefficients.copy()
    varying[..., 0] = 0.0
    error = image.error + (shape.shape[-1] + 1) * EPS * abs(varying).sum(-1)
    variance = matmul(matmul(shape, image.ellipsoid), transpose(shape)).magnitude
    rest = (abs(shape) @ error[..., None])[..., 0] + np.sqrt(variance.diagonal(0, -2, -1))
    return shape @ varying, above(rest)


def has_vertices(image: Image) -> bool:
    return bool(image.space.layout.ball) and image.space.layout.ball_order == 1


def from_vertices(image: Image, projected: np.ndarray, rest: np.ndarray, norm: Norm) -> np.ndarray:
    """On an ℓ1 ball, the norm of the linear part is largest at a vertex."""
    linear, others = slice(1, 1 + image.space.layout.ball), projected.copy()
    others[..., linear] = 0.0
    bent = tight_range(image.space, others.mT).magnitude + rest
    return norm(projected[..., linear].mT).max(-1) + norm(bent)


def widening(norm: Norm, vectors: np.ndarray) -> float:
    """‖v‖ <= n^(1/p - 1/2) ‖v‖₂ for p <= 2, and ‖v‖ <= ‖v‖₂ beyond."""
    return vectors.shape[-1] ** max(1 / norm.order - 0.5, 0.0)


def thickness(box: Interval) -> np.ndarray:
    """Keeps a flat set thick enough for an accurately simulated state to test as inside."""
    return 1e-9 * box.magnitude + 1e-100


def upright(box: Interval, norm: Norm) -> Normotopes:
    """Axis-aligned normotopes around boxes."""
    shape = (1 / (box.radius + thickness(box)))[..., None] * np.eye(box.lower.shape[-1])
    return Normotopes(box.mid, shape, above(norm(np.ones_like(box.lower))))


def smallest(candidates: list[Normotopes]) -> Normotopes:
    """For each set of the batch, the candidate of least volume."""
    n = candidates[0].center.shape[-1]
    costs = np.array([n * np.log(c.offset) - np.linalg.slogdet(c.shape)[1] for c in candidates])
    best = np.argmin(np.where(np.isfinite(costs), costs, np.inf), axis=0)
    sets = best, *np.indices(best.shape)
    return Normotopes(*(np.array(part)[sets] for part in zip(*candidates, strict=True)))


def holds(outer: Normotopes, inner: Normotopes, box: Interval, norm: Norm) -> np.ndarray:
    """Prove that each `outer` holds what lies in both `inner` and `box`."""
    same = (outer.center == inner.center).all(-1) & (outer.shape == inner.shape).all((-2, -1))
    result = same & (outer.offset >= inner.offset)
    rest = ~result & np.isfinite(outer.shape).all((-2, -1))
    if not rest.any():
        return result
    (center, shape, offset), (middle, own, size) = ([a[rest] for a in s] for s in (outer, inner))
    by_box = norm(_times(shape, box[rest] - center).magnitude)
    # For any M, S (x - c) = M S' (x - c') + (S - M S') (x - c') + S (c' - c).
    change = shape @ np.linalg.inv(own)
    others = _times(shape - matmul(change, own), box[rest] - middle)
    others = others + _times(shape, Interval.of(middle) - center)
    if norm.order == 2:
        stretch = np.sqrt(matmul(change.mT, change).magnitude.sum(-1).max(-1))
    else:
        stretch = abs(change).sum(-1 if norm.order > 2 else -2).max(-1)
    by_inner = stretch * size + norm(others.magnitude)
    result[rest] = above(np.fmin(by_box, by_inner), 8 * center.shape[-1] + 16) <= offset
    return result


def _times(matrix: np.ndarray | Interval, vector: Interval) -> Interval:
    return matmul(matrix, vector[..., None])[..., 0]
