"""Weakly coupled parts, against a matrix exponential and SciPy."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm

from normotope import verify
from normotope.model import parse_model
from normotope.proof.products import Product
from normotope.search.clock import Clock
from normotope.solver import coupling
from normotope.solver.parts import joined, solve_part
from normotope.solver.settings import Settings
from normotope.solver.solve import _shortfall

N = 21
LOWER = 1 + np.arange(N) / 16
UPPER = LOWER + 0.25


def ring(rate, spec=None):
    dynamics = {f"x{i}": rate.format(x=f"x{i}", next=f"x{(i + 1) % N}") for i in range(N)}
    box = np.column_stack([LOWER, UPPER]).tolist()
    keys = {"states": list(dynamics), "dynamics": dynamics, "initial": {"box": box}}
    return parse_model(json.dumps(keys | {"horizon": 1, "spec": spec}))


def test_a_weak_ring_keeps_its_nonlinear_terms(tmp_path):
    spec = {"always": "x3 >= 0.5", "finally": "x0 <= 0.55"}
    tube = ring("-{x}^2 + 0.01*{next}", spec).reach(certificate=True)
    # The system is cooperative, so the runs from the two corners bound all others.
    exact = [
        solve_ivp(lambda t, x: 0.01 * np.roll(x, -1) - x**2, (0, 1), x, rtol=1e-12, atol=1e-13).y[
            :, -1
        ]
        for x in (LOWER, UPPER)
    ]
    lower, upper = tube.bounds(1.0)
    assert np.all((lower <= exact[0]) & (exact[1] <= upper))
    assert np.all(upper - lower < 1.1 * (exact[1] - exact[0]))
    assert tube.pieces == 1 and tube.settings["degree"] > 1
    assert [each["verdict"] for each in tube.conditions] == ["verified", "falsified"]
    tube.save(tmp_path)
    assert verify(tmp_path)


def test_a_corridor_that_is_too_narrow_is_widened(monkeypatch):
    first = coupling._first_corridor
    monkeypatch.setattr(coupling, "_first_corridor", lambda *a: (first(*a)[0], first(*a)[1] / 20))
    problem = ring("-{x} + 0.02*{next}").problem
    outcome = coupling.solve_coupled(problem, Settings.for_problem(problem), Clock(), None)
    flow, box = expm(0.02 * np.roll(np.eye(N), 1, 1) - np.eye(N)), outcome.derivation.cover.saved
    assert np.all((box.lower[0, -1] <= flow @ LOWER) & (flow @ UPPER <= box.upper[0, -1]))


def supposing(problem, times, centers, radii, parts=([0], [1])):
    record = {"times": np.array(times), "centers": np.array(centers), "radii": np.array(radii)}
    product, settings = Product(problem, record), Settings.for_problem(problem)
    outcomes = [solve_part(product, states, settings, Clock(), 1, None) for states in parts]
    return joined(product, parts, outcomes).cover


@pytest.fixture
def pair():
    """y = t - t², which is 0 at both ends, and x(1) = 1/6."""
    text = """{states: [x, y], dynamics: {x: y, y: 1 - 2*t}, horizon: 1,
        initial: {box: {x: [0, 0], y: [0, 0]}}, spec: {always: x <= 0.12}}"""
    return parse_model(text).problem


def test_nothing_is_claimed_once_a_neighbour_may_have_left_its_corridor(pair):
    cover = supposing(pair, [0.0, 0.1, 1.0], np.zeros((3, 2)), np.full((3, 2), 0.11))
    assert cover.reached == 0.1 and np.isnan(cover.saved.lower[0, -1]).all()
    assert not cover.least_margins(pair) > 0
    cover = supposing(pair, [0.0, 0.1, 1.0], np.zeros((3, 2)), np.full((3, 2), 0.26))
    assert cover.reached == 1 and cover.saved.upper[0, -1, 0] >= 1 / 6


def test_a_neighbour_that_is_in_no_part_supports_nothing(pair):
    cover = supposing(pair, [0.0, 1.0], np.zeros((2, 2)), np.full((2, 2), 0.1), parts=([0],))
    assert np.isnan(cover.saved.lower[0, 1]).all() and not cover.least_margins(pair) > 0


@pytest.mark.parametrize("radius", [0.0, -1.0, np.nan, np.inf])
def test_a_corridor_without_room_is_refused(pair, radius):
    with pytest.raises(ValueError, match="corridor"):
        supposing(pair, [0.0, 1.0], np.zeros((2, 2)), np.full((2, 2), radius))


def test_a_held_table_of_the_states_is_refused(pair):
    text = """{states: [x, y], dynamics: {x: g(y), y: 1}, horizon: 1,
        initial: {box: [[0, 0], [0, 0]]},
        tables: {g: {at: [0, 0.5], values: [0, 1], between: hold}}}"""
    problem = replace(pair, field=parse_model(text).problem.field)
    with pytest.raises(ValueError, match="depend on others"):
        supposing(problem, [0.0, 1.0], np.zeros((2, 2)), np.full((2, 2), 9.0))


def interrupt(*_):
    raise KeyboardInterrupt


@pytest.mark.parametrize("stage", ["solver.parts.falsify", "solver.advice._cause"])
def test_ctrl_c_after_the_last_part_keeps_the_tube(monkeypatch, stage):
    monkeypatch.setattr(f"normotope.{stage}", interrupt)
    tube = ring("-{x} + 0.02*{next}", {"finally": "t <= 0.5"}).reach()
    assert tube.status == "complete"
    assert tube.contains(1.0, expm(0.02 * np.roll(np.eye(N), 1, 1) - np.eye(N)) @ UPPER)


def test_a_counterexample_counts_for_more_than_the_horizon():
    text = "{states: [x], dynamics: {x: %s}, horizon: 2, initial: {box: [[1, 1]]}, spec: %s}"
    short = parse_model(text % ("x^2", "{always: x <= 2}")).reach()
    touching = parse_model(text % ("-x", "{always: x <= 1}")).reach()
    assert (short.status, touching.status) == ("blow_up", "complete")
    assert touching.verdict == "unknown"
    assert min(touching, short, key=_shortfall).verdict == "falsified"
