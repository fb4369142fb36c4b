"""Parts of the linearisation that no trajectory is sharp enough to see, in exact arithmetic."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from hand_made import Case, graph_of

from normotope.arithmetic.basis import Layout, basis_for
from normotope.arithmetic.interval import Interval
from normotope.kernels import kernel
from normotope.proof import linearisation
from normotope.proof.cells import Cell
from normotope.proof.flow import Flow
from normotope.proof.linearisation import (
    bound_channels,
    bound_frame,
    bound_jumps,
    linearise,
)
from normotope.proof.transitions import initial_sets
from normotope.sets.norms import L2
from normotope.sets.region import Region
from normotope.systems.problem import Problem

exact = np.vectorize(Fraction, otypes=[object])


@pytest.mark.parametrize("step", [0, 1])
def test_jump_covers_what_rounding_hides(step):
    """Summed in doubles, 1 + 2⁻⁶⁰ τ - τ² can be 0 at both ends of its step."""
    terms = {(0, step, 0): 1.0, (0, step, 1): 2.0**-60, (0, step, 2): -1.0}
    case = Case(lambda t, x, w: [0.0], (0,), (0.0, 1.0, 2.0), terms=terms)
    assert bound_jumps(case.flow())[1, 0] >= 2.0**-60


@pytest.mark.parametrize(("center", "generator"), [(0.25, 0.0), (0.0, 0.25)])
def test_jump_covers_an_initial_set_known_only_roughly(center, generator):
    case = Case(lambda t, x, w: [0.0], (1,), carried={0: 1.0})
    region = Region(
        Interval.around(np.zeros(1), center), Interval.around(np.ones((1, 1)), generator)
    )
    assert bound_jumps(replace(case.flow(), entry=initial_sets(region, [Cell()])))[0, 0] >= 0.25


def test_bow_covers_the_rounding_of_the_channels():
    inputs = np.random.default_rng(0).normal(size=(2, 50, 1, 1))
    frame = np.stack([np.ones((50, 1, 1)), np.zeros((50, 1, 1))])
    channels, bow = bound_channels(frame, inputs)
    gap = exact(channels).sum(-1, keepdims=True) - exact(inputs[0])
    assert gap.any() and np.all(abs(gap) <= exact(bow))


def test_leak_covers_the_rounding_of_the_frame():
    """A is nilpotent, so Θ = I - A τ/2 + A² τ²/8 solves its equation but for rounding."""
    slope = np.tril(np.random.default_rng(1).normal(size=(20, 3, 3)), -1)
    frame = np.stack([np.eye(3) + 0 * slope, -slope / 2, slope @ slope / 8])
    leak = bound_frame(frame, np.stack([slope, 0 * slope, 0 * slope]))[2]
    terms = exact(frame)
    at_end = 2 * terms[1] + 4 * terms[2] + terms.sum(0) @ exact(slope)
    assert at_end.any() and np.all(abs(at_end) <= exact(leak))


@pytest.mark.parametrize("power", [1, 2, 3])
def test_turn_and_its_mean(power):
    frame = np.zeros((4, 1, 1, 1))
    frame[0], frame[power] = 1.0, -1.0
    turn, mean_turn, _ = bound_frame(frame, np.zeros_like(frame))
    assert turn.item() >= 1 and Fraction(mean_turn.item()) >= Fraction(1, power + 1)


def test_the_frame_is_the_identity_in_mid_step_whatever_is_guessed(monkeypatch):
    """A frame of zeros would solve its equation, and seem not to turn."""
    guesses = {"moving_frame": np.zeros_like}
    monkeypatch.setattr(linearisation, "kernel", lambda name: guesses.get(name) or kernel(name))
    case = Case(lambda t, x, w: [x[0]], (0,), (0.0, 0.5))
    linear = linearise(case.problem, case.flow())
    assert linear.exit.lower.item() <= 1 <= linear.exit.upper.item() and linear.leak.item() >= 0.5


def test_slopes_over_a_disc():
    """The slope of z' = (x + y)² z along z reaches 2 on the unit disc."""
    region = Region(Interval.of(np.zeros(3)), Interval.of(np.eye(3)[:, :2]), L2, 2)
    field = graph_of(lambda t, x, w: [0.0, 0.0, (x[0] + x[1]) ** 2 * x[2]], 3)
    layout = Layout((1, 0, 0), 2, 2)
    coefficients = np.zeros((3, basis_for(layout).size, 1))
    coefficients[0, 2] = coefficients[1, 3] = 1.0
    flow = Flow(np.array([0.0, 1.0]), initial_sets(region, [Cell()]), layout, coefficients)
    linear = linearise(Problem(("x", "y", "z"), field, region, 1.0), flow)
    assert linear.slopes[0, 0, 2, 2] >= 2
    assert linear.slope_forms[0, 0, 0, 2, 2] >= 4
