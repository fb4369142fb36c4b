"""Modes and switches, against closed forms."""

import json
import math

import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from scipy.integrate import solve_ivp

from normotope import Box, InputError, Tube, reach, verify
from normotope.cli import main
from normotope.model import parse_model
from normotope.solver.shards import gather, solve_shard

G = 9.81


def model(**keys):
    return parse_model(json.dumps(keys))


def ball(horizon, bounce=0.75, **keys):
    jump = {"when": ["x <= 0", "v <= 0"], "to": "fall", "reset": {"v": f"-{bounce}*v"}}
    fall = {"dynamics": {"x": "v", "v": -G}, "invariant": ["x >= 0"], "jumps": [jump]}
    start = {"box": {"x": [10, 10.2], "v": 0}}
    return model(states=["x", "v"], modes={"fall": fall}, initial=start, horizon=horizon, **keys)


def ball_at(height, t, bounce=0.75):
    speed = math.sqrt(2 * G * height)
    t += speed / G
    while t > 2 * speed / G:
        t, speed = t - 2 * speed / G, bounce * speed
    return [max(speed * t - G * t**2 / 2, 0.0), speed - G * t]


def thermostat(horizon, **keys):
    modes = {
        "off": {
            "dynamics": {"x": "-0.1*x"},
            "invariant": "x >= 18",
            "jumps": {"when": "x <= 18.1", "to": "on"},
        },
        "on": {
            "dynamics": {"x": "0.1*(37 - x)"},
            "invariant": "x <= 29",
            "jumps": {"when": "x == 29", "to": "off"},
            "spec": keys.pop("when_on", None),
        },
    }
    start = {"mode": "off", "box": {"x": 18.2}}
    return model(states=["x"], modes=modes, initial=start, horizon=horizon, **keys)


def assert_ends_at(tube, lower, upper, slack):
    found = np.array(tube.bounds(tube.horizon))
    room = (found - [lower, upper]) * [[-1], [1]]
    assert np.all((room >= -1e-13) & (room <= slack)), found


def test_bounces_keep_the_dependence_on_the_height(tmp_path):
    tube = ball(6, spec={"always": ["v <= 10.62"]}).reach(certificate=True)
    for t in np.linspace(0.01, 6, 200):
        assert tube.contains(t, [ball_at(height, t) for height in (10.0001, 10.1, 10.1999)]).all()
    ends = np.array([ball_at(height, 6) for height in np.linspace(10, 10.2, 50)])
    assert_ends_at(tube, ends.min(0), ends.max(0), 0.01)
    assert 0 < tube.conditions[0]["margin"] <= 10.62 - 0.75 * math.sqrt(2 * G * 10.2)
    tube.save(tmp_path)
    assert verify(tmp_path)


def test_zeno_runs_are_covered_and_finally_is_not_verified_by_their_end():
    tube = ball(4, bounce=0.2, spec={"finally": ["x <= 100"], "always": ["v <= 3"]}).reach()
    assert [each["verdict"] for each in tube.conditions] == ["verified", "unknown"]
    assert "Zeno" in tube.message
    assert "no run is proved to last" in tube.conditions[1]["message"]


def test_early_and_late_jumps_are_covered_and_rows_know_their_mode(tmp_path):
    tube = thermostat(12, spec={"finally": ["x <= 21.5"]}, when_on={"always": "x <= 30"}).reach()
    ends = [10 * math.log(18.2 / x) + 10 * math.log((37 - x) / 8) for x in (18.1, 18)]
    ends = 29 * np.exp(-0.1 * (12 - np.array(ends)))
    assert_ends_at(tube, ends[:1], ends[1:], 1e-3)
    assert tube.verdict == "verified"
    tube.save(tmp_path)
    rows = Tube.load(tmp_path).to_dataframe().index
    assert {mode for t, mode in rows if 1 <= t <= 8} == {"on"}
    assert {mode for t, mode in rows if t >= 9} == {"off"}
    labels = {text.get_text() for text in tube.plot("x", samples=3).figure.legends[0].get_texts()}
    assert {"in on", "in off"} <= labels


def test_counterexample_that_needs_an_early_jump_lists_it(tmp_path):
    tube = thermostat(12, spec={"finally": ["x >= 20.75"]}).reach(certificate=True)
    jumps = tube.counterexample["jumps"]
    assert [(jump["from"], jump["to"]) for jump in jumps] == [("off", "on"), ("on", "off")]
    x = 18.2 * math.exp(-0.1 * jumps[0]["time"])
    assert 18 <= x <= 18.1 + 1e-9
    assert jumps[1]["time"] - jumps[0]["time"] == pytest.approx(10 * math.log((37 - x) / 8))
    final = 29 * math.exp(-0.1 * (12 - jumps[1]["time"]))
    assert final - 20.75 - 1e-6 <= tube.counterexample["margin"] < 0
    drawn = [line for line in tube.plot("x").lines if line.get_label() == "counterexample"]
    assert drawn[0].get_ydata()[-1] == pytest.approx(final)
    tube.save(tmp_path)
    assert verify(tmp_path)
    assert main(["check", str(tmp_path), "--samples", "9"]) == 0
    jumps[0]["time"] += 1e-3
    tube.save(tmp_path)
    assert "jumps" in verify(tmp_path).message


@pytest.mark.parametrize(
    ("start", "message"), [([0, 0.5], "Every run has ended by t = 1"), ([2, 3], "There is no run")]
)
def test_runs_that_end_verify_nothing_about_later_times(start, message):
    modes = {"only": {"dynamics": {"x": 1}, "invariant": "x <= 1"}}
    tube = model(
        states=["x"],
        modes=modes,
        initial={"box": {"x": start}},
        horizon=2,
        spec={"finally": "x < 9"},
    ).reach()
    assert (tube.verdict, tube.mode[-1]) == ("unknown", -1)
    assert message in tube.message


def test_each_of_several_jumps_at_the_start_is_covered():
    jumps = [{"to": "b", "reset": {"x": "y", "y": "x"}}, {"to": "c", "when": "x >= 0.5"}]
    modes = {
        "a": {"dynamics": {"x": 0, "y": 0}, "invariant": "t <= 0", "jumps": jumps},
        "b": {"dynamics": {"x": 1, "y": 0}},
        "c": {"dynamics": {"x": -1, "y": 0}},
    }
    start = {"mode": "a", "box": {"x": [0, 1], "y": 5}}
    frame = model(states=["x", "y"], modes=modes, initial=start, horizon=1).reach().to_dataframe()
    assert frame.loc[1.0].to_numpy() == pytest.approx(
        np.array([[6, 6, 0, 1], [-0.5, 0, 5, 5]]), abs=1e-4
    )


@pytest.mark.parametrize(
    ("rate", "start", "lower", "upper"),
    [
        ("-sign(x)", [-0.5, 1], 0, 0),
        ("sign(x)", 0, -2, 2),  # Both sides pull away: it leaves at any time, or never.
        ("t - sign(x)", [0, 0.1], 0.5, 0.5),  # It slides until t = 1.
        ("if(x < 1, 2, 0.5)", [0, 0.5], 1.75, 1.875),
        ("if(t >= 1, 1, 0) + if(1 >= 1, 0, 7)", 0, 1, 1),
    ],
)
def test_switches_have_filippovs_meaning(rate, start, lower, upper):
    tube = model(
        states=["x"], dynamics={"x": rate}, initial={"box": {"x": start}}, horizon=2
    ).reach()
    assert_ends_at(tube, [lower], [upper], 0.01)


@pytest.mark.parametrize(
    "f",
    [
        lambda t, x: 0.5 - jnp.sign(x),
        lambda t, x: jnp.where(x > 0, -0.5, 1.5),
        lambda t, x: 1.5 - 2 * (x >= 0),
        lambda t, x: lax.cond(x[0] < 0, lambda: 1.5, lambda: -0.5),
        lambda t, x: jnp.select([x < 0, x > 0], [1.5, -0.5], 9.0),
    ],
)
def test_jax_switches_are_read(f):
    assert_ends_at(reach(f, Box([0.25], [1.0]), 1.0), [0], [0.5], 1e-4)


def test_modes_from_python_are_saved_with_their_certificate(tmp_path):
    jump = {"when": "x >= top", "to": "hold", "reset": lambda t, x, w, p: x * p["k"] + w}
    modes = {
        "rise": {"dynamics": lambda t, x, w, p: 1.0, "invariant": "x <= top", "jumps": [jump]},
        "hold": {"dynamics": lambda t, x, w, p: 0.0, "spec": {"always": "x >= 1.85"}},
    }
    options = {"parameters": {"top": 1.0, "k": (2.0, 3.0)}, "states": ["x"], "mode": "rise"}
    push = Box([-0.1], [0.1])
    tube = reach(modes, Box([0.0], [0.5]), 2.0, disturbance=push, certificate=True, **options)
    assert_ends_at(tube, [1.9, 2], [3.1, 3], 0.02)
    tube.save(tmp_path)
    assert "verified" in verify(tmp_path).message


def test_shards_of_a_hybrid_system_are_gathered_and_verified(tmp_path):
    problem = ball(2, spec={"finally": "x >= 4"}).problem
    paths = [tmp_path / f"{index}.npz" for index in range(2)]
    for index, path in enumerate(paths):
        solve_shard(problem, index, 2, path)
    tube = gather(problem, paths, 2)
    assert tube.verdict == "verified"
    assert tube.contains(2.0, [ball_at(height, 2) for height in (10.001, 10.199)]).all()
    tube.save(tmp_path / "whole")
    assert verify(tmp_path / "whole")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"dynamics": {"x": "sign(w)"}}, "not on a disturbance"),
        ({"dynamics": {"x": "sign(max(x, 0))^2"}}, "third value"),
        ({"dynamics": {"x": "if(p > 0, 1, if(p < 0, 1, 5))"}}, "third value"),
        ({"dynamics": {"x": "1"}, "spec": {"always": "sign(x) < 2"}}, "not in a spec"),
        ({"modes": {"a": {"dynamics": {"x": 1}, "jumps": {"to": "b"}}}}, "'b' is not a mode"),
        (
            {"modes": {"a": {"dynamics": {"x": 1}, "invariant": "w < 1"}}},
            "cannot use a disturbance",
        ),
        ({"modes": {"a": {"dynamics": {"x": 1}}, "b": {"dynamics": {"x": 1}}}}, "initial.mode"),
    ],
)
def test_what_is_not_proved_is_refused(keys, message):
    ranges = {"disturbances": {"w": [-1, 1]}, "parameters": {"p": [-1, 1]}}
    with pytest.raises(InputError, match=message):
        model(states=["x"], initial={"box": {"x": -1}}, horizon=1, **ranges, **keys).reach()


def test_a_jump_that_falls_on_the_horizon_is_no_accumulation():
    assert ball(math.sqrt(20 / G)).reach().status == "complete"


def test_a_field_that_explodes_beyond_its_invariant_is_followed(tmp_path):
    jump = {"when": "x >= 50", "to": "rise", "reset": {"x": 0}}
    modes = {"rise": {"dynamics": {"x": "1 + x^2"}, "invariant": "x <= 50", "jumps": jump}}
    start = {"box": {"x": [0, 0.1]}}
    tube = model(states=["x"], modes=modes, initial=start, horizon=2).reach(certificate=True)
    ends = np.tan(2 - math.atan(50) + np.arctan([[0], [0.1]]))
    assert_ends_at(tube, *ends, 0.02)
    tube.save(tmp_path)
    assert verify(tmp_path)


def test_a_disturbance_that_overcomes_the_switch_is_covered(tmp_path):
    keys = {"disturbances": {"w": [-2, 2]}, "initial": {"box": {"x": 0}}, "horizon": 2}
    tube = model(states=["x"], dynamics={"x": "w - sign(x)"}, **keys).reach(
        certificate=True, max_pieces=1
    )
    assert_ends_at(tube, [-2], [2], 0.02)
    tube.save(tmp_path)
    assert verify(tmp_path)


def test_switches_whose_stays_stop_short_are_solved_as_tables():
    rates = {"x": "w - 0.3*sign(x)*(1 + y^2)", "y": "sign(x)*x - y + sign(x)^2"}
    keys = {"disturbances": {"w": [-1, 1]}, "initial": {"box": {"x": [-0.05, 0.05], "y": [0, 0.1]}}}
    tube = model(states=["x", "y"], dynamics=rates, horizon=1, **keys).reach(max_pieces=1)
    assert tube.status == "complete"

    def outward(t, x):
        return [1 - 0.3 * (1 + x[1] ** 2), x[0] - x[1] + 1]

    lower, upper = tube.bounds(1)
    for y in (0, 0.1):
        end = solve_ivp(outward, (0, 1), [0.05, y], rtol=1e-11, atol=1e-12).y[:, -1]
        assert np.all((lower < end * [-1, 1]) & (end < upper) & (upper < end + 0.15))


def test_a_joint_of_unknown_inertia_sticks_exactly():
    def f(t, x, p):
        return [x[1], (20 * (1 - x[0]) - 4 * x[1] - 0.5 * jnp.sign(x[1])) / p["inertia"]]

    tube = reach(f, Box([-0.02, 0], [0.02, 0]), 2.0, parameters={"inertia": (0.32, 0.38)})
    lower, upper = tube.bounds(2.0)
    # At rest the spring's force is within the friction's.
    assert 0.975 <= lower[0] < upper[0] <= 1.025
    assert upper[1] - lower[1] < 1e-9
