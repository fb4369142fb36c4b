"""Guesses the centre and shape of a small normotope around each polynomial set."""

from __future__ import annotations

import numpy as np

from normotope.arithmetic.interval import Interval
from normotope.kernels import kernel
from normotope.proof.normotopes import (
    Image,
    Normotopes,
    Shapes,
    Terms,
    from_vertices,
    has_vertices,
    project,
    smallest,
    thickness,
    widening,
)
from normotope.proof.ranges import tight_range
from normotope.sets.norms import Norm


@np.errstate(all="ignore")
def guess_shapes(image: Image, box: Interval, norm: Norm) -> Shapes:
    """Of a few candidates, the one of least volume. `box` encloses the sets."""
    least = thickness(box)
    terms, n = Terms(image, least), least.shape[-1]
    # The weights that minimise the ellipsoid's volume are a fixed point of this iteration.
    matrix = terms.generators @ terms.generators.mT + image.ellipsoid
    for _ in range(3):
        guide = kernel("whitening")(matrix)
        first, second = (part * weight for part, weight in terms.parts(guide))
        matrix = first + second
    shape = _principal_axes(matrix)
    if norm.order == 2:
        return Shapes(terms.center, shape, guide)

    candidates = [Normotopes(terms.center, shape, np.full(len(shape), widening(norm, least)))]
    frames = [shape]
    if image.space.layout.variables == n:
        frames.append(_pseudo_inverse(image.coefficients[..., 1 : n + 1], box.radius + least))
        if has_vertices(image):
            offset = from_vertices(image, *project(image, frames[-1]), norm)
            candidates.append(Normotopes(image.coefficients[..., 0], frames[-1], offset))
    candidates += [_slabs(image, box, least, frame, norm) for frame in frames]
    return Shapes(*smallest(candidates)[:2], guide)


def _slabs(
    image: Image, box: Interval, least: np.ndarray, shape: np.ndarray, norm: Norm
) -> Normotopes:
    """Bound the set along each row of `shape`, then recentre and rescale the rows."""
    projected, rest = project(image, shape)
    rows = tight_range(image.space, projected.mT)
    inverse = _pseudo_inverse(shape.mT, 1 / (box.radius + least)).mT
    shift = inverse @ rows.mid[..., None]
    size = (rows - (shape @ shift)[..., 0]).magnitude + rest
    size += (abs(shape) @ least[..., None])[..., 0]
    center = image.coefficients[..., 0] + shift[..., 0]
    return Normotopes(center, shape / size[..., None], norm(np.ones_like(size)))


def _principal_axes(matrix: np.ndarray) -> np.ndarray:
    """A shape whose rows are the principal axes of `matrix`, in units scaled per state."""
    scale = np.sqrt(matrix.diagonal(0, -2, -1))
    correlation = np.nan_to_num(matrix / scale[..., None] / scale[..., None, :], posinf=0, neginf=0)
    values, vectors = np.linalg.eigh(correlation)
    return vectors.mT / np.sqrt(np.maximum(values, 1e-13))[..., None] / scale[..., None, :]


def _pseudo_inverse(matrix: np.ndarray, row_units: np.ndarray) -> np.ndarray:
    """An approximate inverse, which exists even where `matrix` is singular."""
    scaled = np.nan_to_num(matrix / row_units[..., None])
    inverse = kernel("inverse")(scaled)
    poor = ~((scaled * scaled).sum((-2, -1)) * (inverse * inverse).sum((-2, -1)) < 1e16)
    if poor.any():
        left, values, right = np.linalg.svd(scaled[poor])
        values = np.maximum(values, 1e-8 * values[..., :1]) + 1e-30
        inverse[poor] = (right.mT / values[..., None, :]) @ left.mT
    return inverse / row_units[..., None, :]
