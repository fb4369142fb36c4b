"""Systems with tables, against closed forms."""

import math
import shutil

import jax.numpy as jnp
import numpy as np
import pytest

import normotope
from normotope.arithmetic.interval import Interval
from normotope.proof.leaps import bound_leaps
from normotope.readers.modelfile import load_problem, parse_problem
from normotope.simulation.sampling import simulate
from normotope.solver.solve import solve
from normotope.systems.evaluate import enclose, evaluate_at
from normotope.systems.schedules import breaks_of

STEP = "{at: [0, 1], values: [1, 3], between: hold}"


def problem(table, rate, more=""):
    return parse_problem(
        f"states: [x]\ntables: {{g: {table}}}\ndynamics: {{x: {rate}}}\n"
        f"initial: {{box: [[0, 0.1]]}}\nhorizon: 2\n{more}"
    )


def assert_holds(tube, lower, upper, slack):
    (low,), (high,) = tube.bounds(tube.horizon)
    assert lower - slack < low <= lower
    assert upper <= high < upper + slack


def test_a_jump_in_time_costs_nothing_and_the_result_keeps_its_file(tmp_path):
    (tmp_path / "in").mkdir()
    (tmp_path / "in" / "g.csv").write_text("t,u\n0,1\n0.4,900\n0.401,-2\n")
    table = "{file: g.csv, at: t, values: u, between: hold}"
    (tmp_path / "in" / "m.yaml").write_text(
        f"states: [x]\ntables: {{g: {table}}}\ndynamics: {{x: g(t - 0.3) - x}}\n"
        "initial: {box: [[0, 0.1]]}\nhorizon: 2\nspec: {always: [x <= 1.43]}"
    )
    asked = load_problem(tmp_path / "in" / "m.yaml")
    tube = solve(asked, certificate=True)
    end = np.diff(np.exp(np.array([0, 0.7, 0.701, 2]) - 2)) @ [1, 900, -2]
    assert_holds(tube, end, end + 0.1 * math.exp(-2), 1e-6)
    assert simulate(asked, [2.0], count=3).states.min() == pytest.approx(end, abs=1e-10)
    assert tube.verdict == "falsified"
    assert tube.counterexample["time"] == pytest.approx(0.701, abs=0.02)
    tube.save(tmp_path / "out")
    shutil.rmtree(tmp_path / "in")
    assert normotope.verify(tmp_path / "out")


def test_a_linear_table_of_the_state_under_a_disturbance():
    """Past 1 the rate is c + 1, and before that c + x, with c = 1 + w."""
    table, more = "{at: [-1, 1], values: [0, 2]}", "disturbances: {w: [-0.05, 0.05]}"
    ends = [1 + (c + 1) * (2 - math.log((c + 1) / (c + x))) for x, c in ((0, 0.95), (0.1, 1.05))]
    assert_holds(solve(problem(table, "g(x) + w", more)), *ends, 0.02)


def test_a_held_table_of_the_state():
    assert_holds(solve(problem(STEP, "g(x)"), max_pieces=1, tolerance=0.2), 4, 4.3, 0.5)


def test_a_leap_covers_the_change_of_a_held_table():
    field, none = problem(STEP, "g(x)^2 * t").field, Interval.of(np.zeros(0))
    region = Interval(np.array([[0.5], [1.1]]), np.array([[1.0], [2.0]]))
    leaps = bound_leaps(field, Interval(np.zeros(2), np.full(2, 0.5)), region, none)
    assert leaps[0, 0] >= np.ptp(evaluate_at(field, 0.5, np.array([[0.9], [1.0]]))) == 4
    assert leaps[1, 0] < 1e-14


def test_a_band_is_not_crossed_by_a_jump():
    spec = "spec: {eventually: [{from: 0, to: 2, holds: [1.9 <= g(x) <= 2.1]}]}"
    assert solve(problem(STEP, "1", spec), max_pieces=1).verdict != "verified"


def test_a_limit_that_changes_at_the_horizon_counts():
    table = "{at: [0, 2], values: [3, 1], between: hold}"
    asked = problem(table, "g(t)/3", "spec: {always: [x <= g(t)]}")
    assert solve(asked, max_pieces=1).verdict != "verified"


@pytest.mark.parametrize(
    ("point", "argument"),
    [("0.1", "0.1*(g(t) - 1)/2"), ("0.1", "min(t/10, 0.1)"), ("pi/3", "min(t*pi/3, pi/3)")],
)
def test_an_argument_that_rests_at_a_point_reads_its_row(point, argument):
    """The doubles of these points are not the numbers, which the argument is from t = 1 on."""
    tables = f"{STEP}, h: {{at: [0, {point}], values: [0, 1], between: hold}}"
    field = problem(tables, f'"h({argument})"').field
    (rate,) = enclose(field, [Interval(1.4, 1.6), Interval(0.0, 0.0)])
    assert rate.lower <= 1 <= rate.upper


@pytest.mark.parametrize(
    ("argument", "truth"),
    [
        ("-t*sin(pi)", 1),
        ("t*(cos(1e-9) - 1)", 0),
        ("2*t - t*sqrt(2)*sqrt(2)", 1),
        ("-t*exp(-1000)", 0),
        ("t - 2 + 1e17*sin(pi)", 0),
        ("min(t, cos(1e-9) - 1)", 0),
    ],
)
def test_rounding_does_not_choose_the_side_of_a_jump(argument, truth):
    field = problem("{at: [-1, 0], values: [0, 1], between: hold}", f'"g({argument})"').field
    (rate,) = enclose(field, [Interval(1.4, 1.6), Interval(0.0, 0.0)])
    assert rate.lower <= truth <= rate.upper


@pytest.mark.parametrize(
    ("argument", "point", "time"),
    [
        ("t + 1e9*pi", 3141592654, 0.4102068),
        ("t + 1e15*pi", 3141592653589794, 0.8),
        ("pi + 1e-15*t", 3.141592653589794, 0.8),
        ("t*(1e-200*pi*1e-200 + 1 - 1 - 1e-200*(1e-200*3.1415926535897932))", 0, 0.8),
    ],
)
def test_rounding_does_not_move_a_jump(argument, point, time):
    """By the digits of π, the jumps are at 0.41020676, 0.7615, 0.7657 and 0."""
    table = f"{{at: [-1, {point}], values: [0, 1], between: hold}}"
    (rate,) = enclose(problem(table, f"g({argument})").field, [Interval.of(time), Interval.of(0)])
    assert rate.lower <= 1 <= rate.upper


def test_an_irrational_argument_still_jumps_at_a_known_time():
    field = problem(STEP, "g(sqrt(2)*t - pi)").field
    assert breaks_of(field) == pytest.approx([(1 + math.pi) / 2**0.5], rel=1e-14)


def test_a_constant_within_rounding_of_a_jump_is_refused():
    tables = "{at: [0, 0.2], values: [0, 1]}, h: {at: [-1, 0], values: [0, 1], between: hold}"
    with pytest.raises(normotope.InputError, match="within rounding"):
        problem(tables, "h(g(0.1) - 0.5)")
    far = problem("{at: [0, 1e99], values: [2, 1], between: hold}", "g(5)")
    assert evaluate_at(far.field, 0.0, np.zeros(1)).tolist() == [2]


def test_a_time_that_is_written_as_that_of_a_jump_has_the_new_value():
    """The double 1.2 is less than 1 plus the double 0.2."""
    more = "spec: {finally: [x <= g(t - 1)]}\ncontroller: {period: 0.1, outputs: {u: g(t - 1)}}"
    asked = problem("{at: [0, 0.2], values: [3, 1], between: hold}", "u", more)
    for graph in (asked.conditions[0].margins, asked.sampling.policy):
        rest = [Interval(0.0, 0.0)] * (graph.n_inputs - 1)
        for time, value in ((1.1, 3), (1.2, 1), (1.3, 1)):
            (found,) = enclose(graph, [Interval(time, time), *rest])
            assert found.lower <= value <= found.upper
            assert time == 1.2 or found.upper - found.lower < 1e-12


def test_from_python_with_a_certificate(tmp_path):
    def f(t, x):
        held = jnp.array([1.0, -2.0, 4.0])[(t / 0.5).astype(int)]
        return [held + jnp.interp(t, np.array([0.25, 0.75]), np.array([0.0, 1.0]))]

    tube = normotope.reach(f, ([0.0], [0.1]), 1.5, certificate=True)
    assert_holds(tube, 2.5, 2.6, 1e-6)
    tube.save(tmp_path)
    assert normotope.verify(tmp_path)
