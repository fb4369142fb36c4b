"""Tight bounds on the values of a polynomial."""

from __future__ import annotations

from functools import cache

import numpy as np

from normotope.arithmetic.basis import Basis, basis_for
from normotope.arithmetic.interval import Interval
from normotope.arithmetic.rounding import above
from normotope.kernels import indices, kernel
from normotope.proof.flow import at_time


def tight_range(space: Basis, coefficients: np.ndarray) -> Interval:
    """Enclose polynomials in z alone, given as (..., monomials, lanes).

    On a box this is exact if the linear terms dominate. For the upper bound, flip signs so that the
    linear part peaks at y = (1, ..., 1). A term -c y^m with c > 0 is at most
    -c + c Σ_j m_j (1 - y_j), and the linear terms lose l_j (1 - y_j) away from that vertex. So each
    such term counts as -c for as large a fraction of it as the linear terms can pay for.
    """
    if space.layout.ball or space.layout.order < 2:
        return space.range(coefficients)
    return Interval(*kernel("vertex_range")(coefficients, *_tree(space)))


def range_by_parts(basis: Basis, coefficients: np.ndarray, parts: int) -> tuple[Interval, Interval]:
    """Enclose polynomials in (τ, z) at the ends of, and throughout, equal parts of the step.

    Both results have a new first axis. `parts` divides 16. Between two values of τ that are Δ
    apart, a function is within Δ²/8 times its largest second derivative of its chord.
    """
    space = basis_for(basis.layout.without_time())
    ends = []
    for tau in np.linspace(-1, 1, parts + 1):
        fixed, error = at_time(basis, coefficients, tau)
        ends.append(tight_range(space, fixed) + Interval(-error, error))
    lower, upper = np.stack([e.lower for e in ends]), np.stack([e.upper for e in ends])
    bend = above((basis.time * (basis.time - 1.0)) @ abs(coefficients) / (2 * parts**2))
    chord = Interval(np.minimum(lower[:-1], lower[1:]), np.maximum(upper[:-1], upper[1:]))
    return Interval(lower, upper), chord + Interval(-bend, bend)


@cache
def _tree(space: Basis) -> tuple[np.ndarray, ...]:
    """The `Tree` of `kernels/polynomials.c`."""
    rows, variables = space.exponents, np.arange(space.layout.variables)
    factors = (rows > 0).argmax(1)
    index = {row.tobytes(): m for m, row in enumerate(rows)}
    parents = [index.get(row.tobytes(), 0) for row in rows - (variables == factors[:, None])]
    return indices(parents), indices(1 + factors), indices(space.even), indices(variables)
