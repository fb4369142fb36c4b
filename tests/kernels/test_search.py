"""The search's kernels. A fault would only loosen tubes, which no check of soundness sees."""

import math
from fractions import Fraction

import numpy as np
import pytest
from flint import arb, arb_series
from scipy.integrate import solve_ivp

from normotope.arithmetic.basis import Layout, basis_for
from normotope.arithmetic.tables import Table
from normotope.kernels import indices, kernel
from normotope.proof.cells import Cell
from normotope.proof.remainder import Certifier
from normotope.proof.transitions import initial_sets
from normotope.readers.modelfile import parse_problem
from normotope.search.clock import Clock
from normotope.search.ellipsoids import Pattern, Terms, advance, pull_back
from normotope.search.polynomials import FlowBuilder, layout_for
from normotope.search.sweeps import Sweeper
from normotope.simulation.fixed_steps import runge_kutta, spectral_radius
from normotope.systems.evaluate import evaluate
from normotope.systems.graph import ELEMENTARY, Builder
from normotope.systems.patterns import fused
from normotope.systems.programs import program_of

TERMS = 7
SERIES = {
    **{name: getattr(arb_series, name) for name in ("sqrt", "exp", "log", "sin", "cos", "tan")},
    **{name: getattr(arb_series, name) for name in ("asin", "atan", "erf")},
    "reciprocal": lambda x: 1 / x,
    "cbrt": lambda x: (x.log() / 3).exp(),
    "sinh": lambda x: (x.exp() - (-x).exp()) / 2,
    "cosh": lambda x: (x.exp() + (-x).exp()) / 2,
    "tanh": lambda x: 1 - 2 / ((2 * x).exp() + 1),
    "asinh": lambda x: (x + (x * x + 1).sqrt()).log(),
    "acosh": lambda x: (x + (x * x - 1).sqrt()).log(),
    "atanh": lambda x: ((1 + x) / (1 - x)).log() / 2,
    "sinc": lambda x: x.sin() / x,
    "sinc1": lambda x: (x.cos() - x.sin() / x) / x,
}
MODEL = """
states: [a, b, c]
disturbances: {w: [-0.01, 0.01]}
dynamics: {a: b, b: -sin(a) - b*c + w, c: a*b - c + cos(t)}
initial: {box: {a: [0.5, 0.6], b: [0, 0.1], c: [0.2, 0.3]}}
horizon: 1
"""


def series_of(function, x):
    builder, basis = Builder(2), basis_for(Layout((TERMS - 1,), 0))
    graph = fused(builder.graph([function(builder.inputs[1])]), quotients=True)
    inputs = np.zeros(1), np.ones(1), np.reshape(x, (1, -1, 1)), np.zeros((0, 1))
    tables = *basis.products, indices(basis.time), *program_of(graph, 2)
    return kernel("series_along")(*inputs, *tables, out=np.empty((1, TERMS, 1))).ravel()


@pytest.mark.parametrize(
    "ours, theirs, center",
    [
        *((lambda x, n=n: x.apply(n), g, 1.7 if n == "acosh" else 0.6) for n, g in SERIES.items()),
        (lambda x: x.apply("sinc"), SERIES["sinc"], 4.0),
        (lambda x: (2 - x) ** 5 / (x * x + 3), lambda x: (2 - x) ** 5 / (x * x + 3), 0.6),
        (lambda x: x**1.5 + x**0.3, lambda x: x * x.sqrt() + (0.3 * x.log()).exp(), 0.6),
        (lambda x: x.atan2(-(x**2)), lambda x: arb.pi() - (1 / x).atan(), 0.6),
        (lambda x: (-x).apply("abs") * x.maximum(0.1) + x.maximum(2), lambda x: x * x + 2, 0.6),
    ],
)
def test_series_agree_with_arb(ours, theirs, center):
    x = [center, *np.random.default_rng(0).uniform(-0.3, 0.3, TERMS - 1)]
    exact = [float(c) for c in theirs(arb_series(x, prec=TERMS)).coeffs()]
    np.testing.assert_allclose(series_of(ours, x), exact, rtol=1e-9, atol=1e-12)


def test_every_operation_in_floats_agrees_with_numpy():
    tables = [Table.of([-1, 0.5, 1], [*map(Fraction, (3, -1, 2))], held) for held in (False, True)]
    tables += [table.derivative() for table in tables]
    count = len(ELEMENTARY) + len(tables) + 5
    builder = Builder(3 + count)
    *_, v, w = builder.inputs
    outputs = [v.apply(name) for name in sorted(ELEMENTARY)] + [v.look_up(t) for t in tables]
    graph = builder.graph([*outputs, v.atan2(w), v.maximum(w), v.cosine(w), v**7 - w, builder.pi])
    pushes = np.random.default_rng(0).uniform(-3, 3, (2, 37))
    pushes[:, :4] = [[0.5, 0.0, -1.0, 1.0], [0.0, 1.0, 1.0, 1.0]]
    # The rates are constant, so one step of length 1 gives them.
    found = runge_kutta(graph, np.array([0.0, 1.0]), np.zeros((count, 37)), pushes[None])[1]
    with np.errstate(all="ignore"):
        expected = np.broadcast_arrays(*evaluate(graph, [np.zeros(1)] * (1 + count) + [*pushes]))
    np.testing.assert_allclose(found, expected, rtol=1e-11, atol=1e-14)


def test_spectral_radii_agree_with_eigenvalues():
    matrices = np.random.default_rng(0).normal(size=(3, 7, 6, 6))
    exact = abs(np.linalg.eigvals(abs(matrices))).max(-1)
    np.testing.assert_allclose(spectral_radius(matrices), exact, rtol=1e-3)


@pytest.fixture(scope="module")
def certifier():
    problem = parse_problem(MODEL)
    sets = initial_sets(problem.initial, Cell().halves(0))
    builder = FlowBuilder(problem, np.linspace(0, 1, 12), sets, layout_for(sets.layout, 4))
    for _ in range(4):
        builder.raise_order()
    return Certifier(problem, builder.flow)


def test_the_polynomials_follow_scipy(certifier):
    flow, z = certifier.flow, np.array([0.8, -1.0, 0.5])
    start = flow.entry.coefficients[1] @ [1, *z]

    def rate(t, x):
        return [x[1], -math.sin(x[0]) - x[1] * x[2], x[0] * x[1] - x[2] + math.cos(t)]

    exact = solve_ivp(rate, (0, 1), start, "DOP853", rtol=1e-12, atol=1e-13).y[:, -1]
    found = flow.coefficients[..., -1] @ (z**flow.basis.exponents).prod(1)
    np.testing.assert_allclose(found, exact, rtol=0, atol=1e-8)


def test_the_sweeps_take_the_steps_that_jax_differentiates(certifier):
    sweeper, structure = Sweeper(certifier, np.full((11, 3), 0.05), Clock()), certifier.structure
    pattern, gradient = Pattern.of(structure.rows, structure.support, 3), np.zeros((2, 11, 3, 3))
    gradient[:, -1] = np.diag([1.0, 2.0, 3.0])
    costate = sweeper._backward(gradient, None)
    sweep = sweeper._forward(costate, np.full((2, 11, 3, 1), 0.05))
    entry, here, rest = sweeper.entry[:, -1], sweep.curvature[:, -1], sweep.trace[0][:, -1]
    terms = Terms(rest, certifier.linear.channels[:, -1], here.slope_forms, here.middle)
    moving = entry @ sweep.remainder.ellipsoids[:, -2] @ entry.mT
    step, leave = advance(moving, costate[:, -1], terms, pattern), sweeper.leave
    ellipsoid = leave[:, -1] @ step.ellipsoid @ leave[:, -1].mT
    np.testing.assert_allclose(sweep.remainder.multipliers[:, -1], step.multipliers, rtol=1e-6)
    np.testing.assert_allclose(sweep.remainder.ellipsoids[:, -1], ellipsoid, rtol=1e-6)

    sweeper._sensitivity = lambda _: 0 * gradient
    carried = entry.mT @ pull_back(costate[:, -1], step, here.middle, pattern) @ entry
    expected = leave[:, -2].mT @ carried @ leave[:, -2]
    np.testing.assert_allclose(sweeper._backward(gradient, sweep)[:, -2], expected, rtol=1e-6)
