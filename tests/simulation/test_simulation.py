"""Sampling, the soundness check and the adversary, on systems with closed-form solutions."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import expm

from normotope.errors import InputError
from normotope.results.tube import Tube
from normotope.sets.box import Box
from normotope.sets.normotope import Normotope
from normotope.sets.region import Region
from normotope.simulation.adversary import attack
from normotope.simulation.sampling import (
    Trajectories,
    integrate,
    integrate_euler,
    sample_scenarios,
    simulate,
)
from normotope.simulation.soundness import check, check_tube, gauges
from normotope.systems.graph import Builder
from normotope.systems.problem import Problem


def problem_of(field, initial, horizon, disturbance=None):
    n, m = initial.dimension, disturbance.dimension if disturbance else 0
    builder = Builder(1 + n + m)
    graph = builder.graph(field(*builder.inputs))
    states = tuple(f"x{i}" for i in range(n))
    pushes = Region.of(disturbance) if disturbance else None
    return Problem(states, graph, Region.of(initial), horizon, pushes)


def centered_tube(times, half_widths, shape, norm):
    """A one-piece tube about the origin, for sets whose widths are monotone in time."""
    over_step = np.maximum(half_widths, np.vstack([half_widths[1:], half_widths[-1:]]))
    return Tube(
        t=times,
        piece=np.zeros(len(times)),
        center=np.zeros_like(half_widths),
        shape=shape,
        offset=np.ones(len(times)),
        lower=-half_widths,
        upper=half_widths,
        step_lower=-over_step,
        step_upper=over_step,
        states=[f"x{i}" for i in range(half_widths.shape[1])],
        norm=norm,
        method="closed form",
        certified=True,
        status="complete",
        horizon=times[-1],
    )


def exact_decay(norm="2"):
    """x' = -x and y' = y/2 from the unit ball, with its exact tube."""
    problem = problem_of(lambda t, x, y: [-x, y / 2], Normotope([0, 0], np.eye(2), 1, norm), 2.0)
    times = np.linspace(0, 2, 5)
    widths = np.exp(np.outer(times, [-1, 0.5]))
    return problem, centered_tube(times, widths, np.eye(2) / widths[:, None], norm)


@pytest.mark.parametrize("norm", ["1", "2", "inf"])
def test_samples_cover_vertices_boundary_and_interior(norm):
    initial = Normotope([1, 2, 3], [[2, 1, 0], [0, 3, 1], [1, 0, 5]], 0.5, norm)
    problem = problem_of(lambda t, *x: x, initial, 1.0)
    points = sample_scenarios(problem, 300, seed=1).initial
    assert initial.gauge(points[:200]) == pytest.approx(1)
    assert np.all(initial.gauge(points[200:]) < 1)
    if norm != "2":
        distances = abs(initial.vertices()[:, None] - points).max(axis=-1)
        assert distances.min(axis=1).max() < 1e-12
    assert np.array_equal(points, sample_scenarios(problem, 300, seed=1).initial)
    assert not np.array_equal(points, sample_scenarios(problem, 300, seed=2).initial)


def test_integration_is_within_its_stated_error_in_very_different_units():
    initial = Box([0.1, 1e-9, 0], [0.4, 2e-9, 0])
    problem = problem_of(
        lambda t, x, y, z: [x**2, 3 * t * y, 1e6 * (5 * t).apply("cos")], initial, 2
    )
    t = np.linspace(0, 2, 41)[:, None]
    paths = simulate(problem, t[:, 0], count=30)
    x, y, z = paths.states[0].T
    exact = np.stack([x / (1 - x * t), y * np.exp(1.5 * t**2), z + 2e5 * np.sin(5 * t)], axis=-1)
    assert np.all(abs(paths.states - exact) <= paths.error[:, None])


def test_switching_disturbances_are_admissible_and_integrated_exactly():
    problem = problem_of(lambda t, x, w: [w], Box(0, 0), 3.0, Box(1, 2))
    scenarios = sample_scenarios(problem, 60)
    signal = scenarios.disturbances[..., 0]
    assert (signal.min(), signal.max()) == pytest.approx((1, 2))
    assert 0 < np.count_nonzero(np.ptp(signal, axis=0)) < 60
    expected = np.diff([*scenarios.switch_times, 3.0]) @ signal
    assert integrate(problem, scenarios, [3.0]).states[0, :, 0] == pytest.approx(expected, 1e-12)


def test_euler_takes_exactly_one_step_per_time():
    problem = problem_of(lambda t, x: [-x], Box(1, 1), 1.0)
    paths = integrate_euler(problem, sample_scenarios(problem, 1), np.linspace(0, 1, 11))
    assert paths.states[:, 0, 0] == pytest.approx(0.9 ** np.arange(11))


def test_states_are_nan_past_a_blow_up_or_outside_the_domain():
    blow_up = simulate(problem_of(lambda t, x: [x**2], Box(1, 1), 2.0), [0.5, 1.5], count=1)
    assert blow_up.states[0, 0, 0] == pytest.approx(2)
    assert np.isnan(blow_up.states[1]).all()
    undefined = problem_of(lambda t, x: [x.apply("sqrt")], Box(-2, -1), 1.0)
    assert np.isnan(simulate(undefined, [1.0], count=3).states).all()


@pytest.mark.parametrize("times", [[], [1, 0], [-1], [np.nan]])
def test_bad_times_are_refused(times):
    with pytest.raises(InputError, match="times must be"):
        simulate(exact_decay()[0], times)


@pytest.mark.parametrize("norm", ["1", "2", "inf"])
def test_the_exact_tube_passes_with_no_room_to_spare(norm):
    result = check_tube(*exact_decay(norm))
    assert result.sound
    assert result.gauge == pytest.approx(1, abs=1e-8)
    assert (result.samples, result.times) == (200, 9)


@pytest.mark.parametrize(
    ("array", "factor"),
    [("offset", 1 - 1e-7), ("upper", 1 - 1e-7), ("step_lower", 0.5), ("offset", -1)]
    + [(array, np.nan) for array in ("center", "shape", "offset", "lower", "step_upper")],
)
def test_one_damaged_row_is_caught(array, factor):
    problem, tube = exact_decay("inf")
    damaged = getattr(tube, array).copy()
    damaged[2] *= factor
    result = check_tube(problem, replace(tube, **{array: damaged}))
    assert not result.sound
    assert 1 < result.time < 1.5 if array.startswith("step") else result.time == 1
    assert f"t = {result.time:.6g}" in result.message


def test_a_nan_sample_is_outside():
    _, tube = exact_decay()
    assert not check(tube, Trajectories(np.zeros(1), np.array([[[0, 0], [np.nan, 0]]]))).sound


def test_box_and_normotope_must_hold_a_sample_in_the_same_piece():
    lower, upper = np.array([[-1.0], [1.0]]), np.array([[1.0], [3.0]])
    tube = replace(
        centered_tube(np.zeros(1), np.ones((1, 1)), np.ones((1, 1, 1)), "2"),
        **{"t": [0, 0], "piece": [0, 1], "center": [[0], [2]], "shape": np.ones((2, 1, 1))},
        **{"offset": [9, 0.5], "lower": lower, "upper": upper},
        **{"step_lower": lower, "step_upper": upper},
    )
    points = Trajectories(np.zeros(1), np.array([[[0.5], [2.25], [2.9]]]))
    assert gauges(tube, points)[0] == pytest.approx([0.5, 0.5, 1.8])


@pytest.mark.parametrize(("scale", "sound"), [(1.0, True), (0.99, False)])
def test_gradient_ascent_finds_an_escape_that_sampling_misses(scale, sound):
    # The last state sums 12 others, and a disturbance that must change sign halfway.
    def field(t, *inputs):
        return [0] * 12 + [sum(inputs[:12]) / 12 + (1 - t) * inputs[-1]]

    radius = np.array([1.0] * 12 + [0.0])
    problem = problem_of(field, Box(-radius, radius), 2.0, Box(-1, 1))
    # Each of the last state's two parts is exact: 1 + 1/2 at t = 1, and 2 + 1 at t = 2.
    widths = np.array([[1e3] * 12 + [last] for last in (1e-3, 1.5, 3 * scale)])
    tube = centered_tube(np.arange(3.0), widths, np.eye(13) / widths[:, None], "inf")
    assert check_tube(problem, tube).sound
    result = attack(problem, tube)
    assert result.sound is sound
    assert result.gauge == pytest.approx(1 / scale)


def test_a_fast_mode_that_has_died_out_does_not_spoil_the_accuracy():
    problem = problem_of(lambda t, x, v: [v, -3 * v - 0.0596 * x], Box([-925, 0], [-875, 0]), 100)
    t = np.linspace(0, 100, 401)
    paths = simulate(problem, t, count=6)
    flows = expm(t[:, None, None] * np.array([[0, 1], [-0.0596, -3]]))
    exact = paths.states[0] @ flows.swapaxes(1, 2)
    assert np.all(abs(paths.states - exact) <= paths.error[:, None])


@pytest.mark.parametrize("damping", [0.6, 3.0])
def test_a_stiff_system_is_within_its_stated_error_after_each_switch(damping):
    matrix = np.zeros((4, 4))
    matrix[:3] = [[-1, 1e4, 0, 0], [0, 0, 1e4, 0], [-1, -1e4, -1e4 * damping, 1]]
    problem = problem_of(
        lambda t, *z: [sum(a * b for a, b in zip(row, z, strict=True)) for row in matrix[:3]],
        Box([1, -1e-4, 0], [2, 1e-4, 0]),
        1.0,
        Box(-1, 1),
    )
    scenarios = sample_scenarios(problem, 6)
    t = np.unique([*np.add.outer(scenarios.switch_times, [0, 1e-4, 1e-3]).ravel(), 0.5, 1])
    paths, exact = integrate(problem, scenarios, t), scenarios.initial
    for k in range(1, len(t)):
        exact = np.hstack([exact, scenarios.at(t[k - 1])]) @ expm((t[k] - t[k - 1]) * matrix)[:3].T
        assert np.all(abs(paths.states[k] - exact) <= paths.error[k])


def test_runs_that_cross_a_kink_at_different_times_are_within_their_stated_error():
    problem = problem_of(lambda t, x: [(x + 1 + (x - 1).apply("abs")) / 2], Box(-1, 0.9), 3.0)
    t = np.linspace(0, 3, 61)
    paths = simulate(problem, t)
    past = t[:, None, None] - 1 + paths.states[0]
    exact = np.where(past < 0, 1 + past, np.exp(past))
    assert np.all(abs(paths.states - exact) <= paths.error[:, None])


def test_a_kinked_run_that_blows_up_does_not_end_the_others():
    problem = problem_of(lambda t, x: [x * x.apply("abs")], Box(0.25, 1), 2.0)
    paths = simulate(problem, [0, 2], count=6)
    assert paths.states[0, :2, 0] == pytest.approx([1, 0.25])
    assert paths.states[1, :2, 0] == pytest.approx([np.nan, 0.5], nan_ok=True)


def test_joined_scenarios_keep_their_own_switches():
    problem = problem_of(lambda t, x, w: [w - x], Box(0, 1), 3.0, Box(1, 2))
    parts = [sample_scenarios(problem, 9, seed) for seed in range(2)]
    apart = np.hstack([integrate(problem, part, [1, 3]).states for part in parts])
    assert integrate(problem, parts[0].joined(parts[1]), [1, 3]).states == pytest.approx(apart)


def test_the_stated_error_covers_states_that_start_far_below_the_absolute_tolerance():
    problem = problem_of(lambda t, *x: [1, *x[:-1]], Box(np.zeros(12), np.zeros(12)), 1.0)
    t = np.geomspace(1e-9, 1, 40)
    paths = simulate(problem, t, count=1)
    exact = np.cumprod(t[:, None] / np.arange(1, 13), axis=1)
    assert np.all(abs(paths.states[:, 0] - exact) <= paths.error)
    assert paths.error[0].max() < 1e-11
