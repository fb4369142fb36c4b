"""Bounds on the rounding error of sums and matrix products of doubles.

They rest on one fact. A sum of k products, evaluated in any order with or without fused
multiply-adds, is off by at most k·EPS times the sum of the products' sizes, plus underflow.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from normotope.arithmetic.interval import EPS, Interval
from normotope.kernels import kernel

#: Far more than underflow can lose, and large enough to keep slow subnormals out of later sums.
TINY = 1e-250
_ABOVE = kernel("rounded_above")


def above(value: Any, operations: int = 2**20) -> Any:
    """Bound the exact value of a sum of products of non-negative numbers from its rounded one."""
    return _ABOVE(value, operations)


def transpose(matrix: Any) -> Any:
    """Swap the last two axes of an array or an `Interval`."""
    if isinstance(matrix, Interval):
        return Interval(matrix.lower.mT, matrix.upper.mT)
    return matrix.mT


def matmul(left: Any, right: Any) -> Interval:
    """Enclose a matrix product. Each factor is an `Interval` or an exact array."""
    a, b = Interval.of(left), Interval.of(right)
    if b.lower.ndim != 2 or a.lower.ndim == 2:
        return Interval(*kernel("enclose_product")(a.lower, a.upper, b.lower, b.upper))
    *rows, terms = a.lower.shape
    return matmul(a.reshape(math.prod(rows), terms), b).reshape(*rows, b.lower.shape[1])


def is_positive_definite(matrix: Interval) -> np.ndarray:
    """Prove, for each matrix of a batch, that all its symmetric members are positive definite.

    With L any approximate Cholesky factor of a slightly shifted matrix, M = L Lᵀ + R. If R is
    diagonally dominant with a positive diagonal, so that R ≻ 0, then M ≻ 0. NaN gives False.
    """
    n = matrix.lower.shape[-1]
    # Any positive scaling keeps definiteness; this one makes the test blind to units.
    scale = 1 / np.sqrt(np.diagonal(matrix.upper, axis1=-2, axis2=-1))
    scaled = matrix * scale[..., :, None] * scale[..., None, :]
    shift = 2 * scaled.radius.sum(-1) + 4 * n * (n + 2) * EPS
    factor = cholesky(scaled.mid - shift[..., None] * np.eye(n))
    rest = scaled - matmul(factor, factor.mT)
    beside = above((rest.magnitude * (1 - np.eye(n))).sum(-1))
    return np.all(np.diagonal(rest.lower, axis1=-2, axis2=-1) > beside, axis=-1)


def cholesky(matrix: np.ndarray) -> np.ndarray:
    """Approximate lower Cholesky factors. One that does not exist holds NaN; nothing is raised."""
    return kernel("cholesky")(matrix)


def near_inverse(matrix: np.ndarray) -> np.ndarray:
    """Invert I - E as Π (I + E^(2^k)), for a spectral radius below 1; otherwise overflow.

    Unlike elimination with pivoting, this keeps exact zeros and is blind to the states' units.
    """
    return kernel("near_inverse")(matrix)


def solved(matrix: np.ndarray, right: np.ndarray, units: np.ndarray) -> np.ndarray:
    """Approximate solutions of a batch of systems. One that has none holds NaN; nothing is raised.

    Pivots are chosen for unknowns of the sizes `units`.
    """
    rows = (abs(matrix) * (units[..., None, :] + 1e-100)).max(-1, keepdims=True)
    matrix, right = matrix / rows, right / rows
    try:
        return np.linalg.solve(matrix, right)
    except np.linalg.LinAlgError:
        regular = np.isfinite(np.linalg.slogdet(matrix)[1])[..., None, None]
        matrix = np.where(regular, matrix, np.eye(matrix.shape[-1]))
        return np.where(regular, np.linalg.solve(matrix, right), np.nan)
