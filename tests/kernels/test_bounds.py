"""The kernels that the proof trusts, against exact fractions, at extreme sizes and values."""

import itertools
import math
from fractions import Fraction

import numpy as np
import pytest

from normotope.arithmetic.basis import Layout, basis_for
from normotope.arithmetic.interval import Interval
from normotope.arithmetic.rounding import matmul
from normotope.arithmetic.taylor import TaylorModel
from normotope.proof.flow import at_time
from normotope.proof.hulls import ellipsoid_around
from normotope.proof.linearisation import bound_frame
from normotope.proof.ranges import tight_range

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
exact = np.vectorize(Fraction, otypes=[object])
#: Powers of ten: plain, with subnormal products, near overflow, and all of them at once.
SCALES = [(0, 0), (-170, -150), (-324, -305), (150, 154), (-320, 307)]
LAYOUTS = [Layout((2, 1, 0), 2), Layout((1, 1, 0), 3, 2, 1.0), Layout((1, 1, 0), 3, 2, 2.0)]


def numbers(rng, scale, *shape, share=0.7):
    sizes = 10.0 ** rng.uniform(*scale, size=shape)
    return rng.uniform(-2, 2, size=shape) * sizes * (rng.uniform(size=shape) < share)


def assert_holds(box, truth):
    """NaN claims nothing. Python compares a float with a fraction exactly."""
    bounds = (np.broadcast_to(a, truth.shape).ravel().tolist() for a in (box.lower, box.upper))
    for lower, upper, value in zip(*bounds, truth.ravel(), strict=True):
        assert not (lower > value or upper < value)


def monomials(basis, points):
    powers = np.column_stack([basis.time, basis.exponents]).tolist()
    return np.array([[math.prod(map(pow, p, row)) for row in powers] for p in points], object)


@pytest.mark.parametrize("scale", SCALES)
def test_matrix_products_in_every_kind_of_tile(scale):
    rng = np.random.default_rng(0)
    for m, k, n in itertools.product((0, 1, 5), (0, 1, 6), (0, 1, 3, 5, 9)):
        a, b = numbers(rng, scale, k, m).T, numbers(rng, scale, k, 2 * n)[:, ::-2]
        product = matmul(a, b)
        assert scale[1] > 0 or np.isfinite(product.magnitude).all()
        assert_holds(product, exact(a) @ exact(b))
        wide = (Interval(np.minimum(x, x / 3), np.maximum(x, x / 3)) for x in (a, b))
        assert_holds(matmul(*wide), exact(a) @ exact(b))


@pytest.mark.parametrize("bad", [np.nan, np.inf])
@pytest.mark.parametrize("size", [1, 3, 5, 9])
def test_a_zero_factor_hides_no_unknown_entry(bad, size):
    zero, upper = np.zeros((2, size, size))
    upper[-1, -1] = bad
    unknown = Interval(zero, upper)
    assert np.isnan(matmul(unknown, zero).upper[-1]).all()
    assert np.isnan(matmul(zero, unknown).lower[:, -1]).all()


@pytest.mark.parametrize("scale", SCALES)
@pytest.mark.parametrize(("variables", "order"), [(1, 6), (2, 4), (4, 2)])
def test_range_at_vertices(scale, variables, order):
    """The linear terms run from negligible to dominant, through those that pay only in part."""
    rng, space = np.random.default_rng(1), basis_for(Layout((0,) * (order + 1), variables))
    coefficients = numbers(rng, scale, space.size, 19, share=0.4)
    coefficients[1 : 1 + variables] = numbers(rng, scale, variables, 19) * np.linspace(0, 4, 19)
    sides = [-1, 1] if variables > 2 else [-1, Fraction(-3, 4), 0, Fraction(7, 8), 1]
    points = [(0, *z) for z in itertools.product(sides, repeat=variables)]
    assert_holds(tight_range(space, coefficients), monomials(space, points) @ exact(coefficients))


def test_a_variable_pays_for_each_time_that_it_is_a_factor():
    """3 x - x⁴ peaks inside, at 2.04, and 4 x - x⁴ at the vertex."""
    coefficients = np.array([[0, 3, 0, 0, -1.0], [0, 4, 0, 0, -1.0]]).T
    inside, vertex = tight_range(basis_for(Layout((0,) * 5, 1)), coefficients).upper
    assert 2.05 < inside < 2.26 and 3 <= vertex < 3 + 1e-5


@pytest.mark.parametrize("scale", SCALES)
@pytest.mark.parametrize("layout", LAYOUTS)
def test_products_and_ranges_of_polynomials(scale, layout):
    rng, basis = np.random.default_rng(2), basis_for(layout)
    a, b = numbers(rng, scale, 2, basis.size, 9, share=0.25)
    inner = (Fraction(3, 5), Fraction(-4, 5) if layout.ball_order == 2 else Fraction(-2, 5))
    points = [(t, *z, t) for t in (-1, 1) for z in ((1, 0), (0, -1), inner)]
    at = monomials(basis, points)
    left, right = TaylorModel.of(basis, a), TaylorModel.of(basis, b)
    assert_holds(basis.range(a), at @ exact(a))
    for other, coefficients in ((left, a), (right, b)):
        product, truth = left * other, (at @ exact(a)) * (at @ exact(coefficients))
        known = np.isfinite(product.error)
        assert scale[1] > 0 or known.all()
        gap = at @ exact(product.coefficients[:, known]) - truth[:, known]
        assert np.all(abs(gap) <= exact(product.error[known]))


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_coefficient_that_is_not_finite_leaves_no_bound(bad, layout):
    """An infinite one may be a partial sum that overflowed. Other lanes keep their bounds."""
    for basis in map(basis_for, (layout, layout.without_time())):
        coefficients = np.ones((basis.size, basis.size + 1))
        np.fill_diagonal(coefficients, bad)
        model = TaylorModel.of(basis, coefficients)
        error = (model * TaylorModel.of(basis, np.zeros_like(coefficients))).error
        bounds = [error, at_time(basis, coefficients, 0.0)[1]]
        ranges = [basis.range(coefficients)]
        if not basis.time.any():
            ranges.append(tight_range(basis, coefficients))
        for bound in bounds + [end for box in ranges for end in (box.lower, box.upper)]:
            assert np.isfinite(bound).tolist() == [False] * basis.size + [True]


@pytest.mark.parametrize("scale", [(0, 0), (-170, -150), (-320, 150)])
def test_ellipsoid_around_a_segment_that_rounding_would_tilt(scale):
    rng = np.random.default_rng(3)
    for n, columns in ((2, 1), (5, 2), (9, 3)):
        generators = numbers(rng, scale, n, columns)
        matrix = exact(ellipsoid_around(generators, np.arange(columns), rng.normal(size=columns)))
        for v in [*exact(np.linalg.svd(generators)[0].T), *np.eye(n, dtype=int)]:
            assert abs(v @ exact(generators)).sum() ** 2 <= v @ matrix @ v


@pytest.mark.parametrize("n", [1, 3, 5, 9])
def test_frame_bounds_are_the_sums_of_the_terms(n):
    frame, series = np.random.default_rng(4).normal(size=(2, 3, n, n))
    frame[0] = np.eye(n)
    theta, residual = exact(frame), np.zeros((5, n, n), object)
    for p, q in np.ndindex(3, 3):
        residual[p + q] += theta[p] @ exact(series[q])
    residual[0] += 2 * theta[1]
    residual[1] += 4 * theta[2]
    truths = abs(theta[1:]).sum(0), abs(theta[1]) / 2 + abs(theta[2]) / 3, abs(residual).sum(0)
    for bound, truth in zip(bound_frame(frame, series), truths, strict=True):
        assert np.all(truth <= exact(bound)) and np.all(bound <= truth * (1 + 1e-9))
