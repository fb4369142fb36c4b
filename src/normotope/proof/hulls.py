"""Ellipsoids around the values of a vector of polynomials."""

from __future__ import annotations

import numpy as np

from normotope.kernels import indices, kernel


def ellipsoid_around(generators: np.ndarray, groups: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """A matrix N with (vᵀx)² <= vᵀN v for every x = Σ_g generators_g ζ_g with all ‖ζ_g‖₂ <= 1.

    `generators` is (..., n, columns), `groups` gives each column's g, and `shares` (..., groups)
    is any guess at the groups' sizes. By Cauchy-Schwarz, N = Σ_g generators_g generators_gᵀ / θ_g
    will do for any positive θ with a sum of at most 1.
    """
    return kernel("ellipsoid_around")(generators, indices(groups), shares)


def group_lengths(frame: np.ndarray, generators: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """The size of each group of columns in a frame: the shares that minimise the trace there."""
    batch = np.broadcast_shapes(frame.shape[:-2], generators.shape[:-2])
    out = np.empty((*batch, groups.max() + 1))
    return kernel("group_lengths")(frame, generators, indices(groups), out=out)
