"""The bounds that stand in for derivatives where the dynamics or a condition have a kink."""

import itertools

import numpy as np
import pytest
from hand_made import HANDED_OVER, TAUS, Case, certify, graph_of

from normotope.certification import zonotope
from normotope.certification.curvature import bound_curvature
from normotope.certification.margins import bound_margin
from normotope.certification.structure import structure_of
from normotope.intervals.basis import Layout, basis_for
from normotope.intervals.evaluate import apply, evaluate_at, maximum
from normotope.intervals.interval import Interval
from normotope.intervals.taylor import TaylorModel
from normotope.problem import Condition

# SciPy's own error across a kink.
ROOM = 1e-8


def size(x):
    return apply("abs", x)


def relu(x):
    return maximum(x, 0.0)


RATES = {
    "plain": lambda t, x, w: [size(x[1]), -size(x[0])],
    "oblique": lambda t, x, w: [0.0, size(x[0] - 3 * x[1])],
    "nested": lambda t, x, w: [size(size(x[0]) - 0.3), size(size(x[1]))],
    "cancelling": lambda t, x, w: [size(x[0]) - size(-x[0]), size(x[0]) * size(x[0])],
    "with a continuous slope": lambda t, x, w: [x[0] * size(x[0]), x[0] * size(x[1])],
    "moved by time": lambda t, x, w: [relu(x[0] - t + 1), size(t - 1) * x[0] ** 2],
    "moved by the disturbance": lambda t, x, w: [relu(x[1] + w[0] - 1), size(w[0]) * x[0]],
    "beside a smooth row": lambda t, x, w: [x[0] * x[1], x[0] ** 2 + relu(x[1])],
    "sharp but smooth": lambda t, x, w: [apply("tanh", 30 * x[1]), x[0] ** 3],
}


@pytest.mark.parametrize("name", RATES)
def test_curvature_bounds_what_the_jacobian_leaves_out(name):
    case, rng = Case(RATES[name], (0, 0), (0.0, 2.0), disturbed=True), np.random.default_rng(0)
    problem, pieces, samples = case.problem, 60, 400
    structure = structure_of(problem.field)
    first = structure.first
    # Every fifth piece is a point exactly on the kinks at zero.
    centers, radii = (
        rng.uniform(-0.5, 0.5, (2, pieces, 1, 2)) * (np.arange(pieces) % 5 > 0)[:, None, None]
    )
    radii, reach = abs(radii) / 4, rng.uniform(0.01, 0.5, (pieces, 1, 2))
    values = Interval(centers - radii, centers + radii)
    curvature = bound_curvature(problem, case.flow(pieces), values, reach)

    def draw(count):
        return np.clip(rng.uniform(-2, 2, (pieces, samples, count)), -1, 1)

    t, p, r, w = 1 + draw(1)[..., 0], centers + radii * draw(2), reach * draw(2), draw(1)
    slopes = np.zeros((pieces, samples, 2, 2))
    slopes[..., first.rows, np.subtract(first.columns, 1)] = evaluate_at(first.graph, t, p, w)
    change = evaluate_at(problem.field, t, p + r, w) - evaluate_at(problem.field, t, p, w)
    left_out = 2.0 * (change - (slopes @ r[..., None])[..., 0])

    def form(matrix, vector):
        local = vector[..., structure.support, None]
        return (local.mT @ matrix @ local)[..., 0, 0] @ structure.pick_rows

    bound = form(curvature.spread, abs(r)) + (curvature.kinks @ abs(r)[..., None])[..., 0]
    assert np.all(abs(left_out - form(curvature.middle, r)) <= bound + 1e-12)


@pytest.mark.parametrize(
    "rate",
    [
        lambda t, x, w: [apply("sqrt", size(x[0]))],
        lambda t, x, w: [size(apply("log", x[0] - 2))],
        lambda t, x, w: [size(x[0]) + apply("log", x[0] - 2)],
    ],
    ids=["unbounded slope", "undefined under the kink", "undefined with a finite slope"],
)
def test_first_order_bound_does_not_hide_an_undefined_point(rate):
    case, point = Case(rate, (0,)), Interval.of(np.full((1, 1, 1), 0.5))
    curvature = bound_curvature(case.problem, case.flow(), point, np.ones((1, 1, 1)))
    assert np.isnan(curvature.spread).all()


CASES = {
    "flat at the flow": Case(lambda t, x, w: [0.0, relu(x[0] - 0.1)], (1, 0), HANDED_OVER),
    "slope that turns over": Case(lambda t, x, w: [0.0, size(x[0] + 0.01)], (1, 0), HANDED_OVER),
    "flow on the kink": Case(lambda t, x, w: [0.0, size(x[0])], (1, 0), HANDED_OVER),
    "flow across the kink": Case(lambda t, x, w: [0.0, size(x[0])], (1, 0), carried={0: 1.0}),
    "kink in time": Case(lambda t, x, w: [0.0, size(t - 0.3) * x[0]], (1, 0)),
    "kink in the disturbance": Case(lambda t, x, w: [relu(w[0] - 0.1)], (0,), disturbed=True),
}


@pytest.mark.parametrize("name", CASES)
def test_certificate_holds_the_remainder(name):
    certificate, (_, remainders) = certify(CASES[name]), CASES[name].truth()
    _, steps, _, n = remainders.shape
    largest, ends = abs(remainders).max((0, 2)), abs(remainders[:, :, -1]).max(0)
    assert np.all(largest <= certificate.boxes[0, ..., 0] + ROOM)
    assert np.all(ends <= np.sqrt(certificate.ellipsoids[0].diagonal(0, -2, -1)) + ROOM)
    support = zonotope.support(certificate, np.broadcast_to(np.eye(n), (1, steps, n, n)))
    assert np.all(largest <= support.throughout[0] + ROOM)
    assert np.all(ends <= support.at_end[0] + ROOM)


@pytest.mark.parametrize("carried", [0.0, 0.5, 1.0])
@pytest.mark.parametrize(
    "margin",
    [
        lambda t, x, w: [1 - size(x[0])],
        lambda t, x, w: [1 - relu(x[0] - 0.6)],
        lambda t, x, w: [size(x[0])],
        lambda t, x, w: [size(t - 0.375) - size(size(x[0]) - 0.2)],
    ],
    ids=["ridge", "flat at the flow", "valley", "nested and in time"],
)
def test_margin_with_a_kink_is_below_the_truth(margin, carried):
    case = Case(lambda t, x, w: [0.0], (1,), carried={0: carried})
    condition = Condition("", "always", 0.0, 1.0, graph_of(margin, 1))
    bound = bound_margin(case.problem, certify(case), condition)[0]
    (true,) = margin((TAUS[:, None] + 1) / 2, [np.linspace(-1, 1, 21)], [])
    assert -np.inf < bound.min() <= true.min()


def test_taylor_models_of_abs_and_its_slope():
    basis, taus = basis_for(Layout((2,), 0)), np.linspace(-1, 1, 41)
    levels = (-1.5, -1.0, -0.25, 0.0, 0.25, 1.0, 1.5)
    coefficients = np.array(list(itertools.product(levels, (0.0, 1.0), (-0.5, 0.0, 0.5)))).T
    powers = taus[:, None] ** np.arange(3)
    for error, (name, function) in itertools.product(
        (0.0, 0.125), (("abs", abs), ("sign", np.sign))
    ):
        with np.errstate(all="ignore"):
            model = TaylorModel.of(basis, coefficients, error).apply(name)
        for shift in (-error, 0.0, error):
            true = function(powers @ coefficients + shift)
            assert np.all(abs(true - powers @ model.coefficients) <= model.error + 1e-14)


@pytest.mark.parametrize("error", [0.0, 0.125])
def test_taylor_model_of_a_maximum(error):
    basis, rng = basis_for(Layout((2,), 0)), np.random.default_rng(0)
    powers = np.linspace(-1, 1, 41)[:, None] ** np.arange(3)
    first, second = rng.normal(size=(2, 3, 300)) * np.array([[2.0], [1.0], [0.2]])
    with np.errstate(all="ignore"):
        a, b = (TaylorModel.of(basis, c, error) for c in (first, second))
        cases = [(maximum(a, b), powers @ second), (maximum(Interval(-error, error), a), 0.0)]
        far = maximum(a, Interval.of(-1e20))
    for (model, other), up, down in itertools.product(cases, (-error, error), (-error, error)):
        true = np.maximum(powers @ first + up, other + down)
        assert np.all(abs(true - powers @ model.coefficients) <= model.error + 1e-14)
        assert np.all((model.bound.lower <= true + 1e-14) & (true <= model.bound.upper + 1e-14))
    assert np.all(far.error < error + 1e-9)


def test_derivatives_of_abs_on_intervals_that_touch_zero():
    touching = Interval(np.array([-1.0, 0.0, 0.0, -1.0]), np.array([0.0, 1.0, 0.0, 1.0]))
    slopes = touching.apply("sign")
    assert np.all(slopes.lower == -1) and np.all(slopes.upper == 1)
    assert np.isnan(touching.apply("spike").magnitude).all()
    for name in ("abs", "sign", "spike"):
        assert np.isnan(Interval(np.nan, np.nan).apply(name).magnitude)
