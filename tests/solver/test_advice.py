"""Attained widths, the warning about a loose tube, and the cause that it names."""

import itertools
import json

import numpy as np
import pytest

from normotope import Tube
from normotope.cli.report import describe_result
from normotope.readers.modelfile import parse_problem
from normotope.solver.solve import solve
from normotope.solver.tightening import Tightening


def model(dynamics, box, horizon, **more):
    initial = {"box": dict(zip(dynamics, box, strict=True))}
    content = {"states": list(dynamics), "dynamics": dynamics, "initial": initial}
    return parse_problem(json.dumps(content | {"horizon": horizon} | more))


@pytest.fixture
def chain_alone(monkeypatch):
    monkeypatch.setattr(Tightening, "by_all_means", lambda self, plain, _: plain.cover)


def test_the_adversary_finds_the_resonance_that_constant_pushes_miss(tmp_path):
    problem = model({"x": "v", "v": "w - x"}, [0, 0], 4 * np.pi, disturbances={"w": [-1, 1]})
    solve(problem).save(tmp_path)
    tube = Tube.load(tmp_path)
    # Twice the integral of |sin| over two periods.
    assert tube.attained_widths == pytest.approx({"x": 16, "v": 16}, rel=0.01)
    assert 1 <= tube.looseness < 1.2
    assert tube.message == ""
    assert "attained 1" in describe_result(tube)


def test_a_single_run_is_not_called_loose():
    tube = solve(model({"x": "-x", "y": "x - y^2", "z": "0"}, [1, 0, 0], 3))
    assert tube.looseness == 1
    assert tube.message == ""


@pytest.mark.usefixtures("chain_alone")
def test_a_loose_tube_warns_and_names_the_disturbance():
    pushes = {"breeze": [-1e-3, 1e-3], "gust": [-0.052, 0.052]}
    problem = model(
        {"x": "v", "v": "gust + breeze - x - 0.1*v + x^2"}, [0, 0], 10, disturbances=pushes
    )
    tube = solve(problem)
    assert tube.status == "complete"
    assert tube.looseness > 2
    assert "the disturbance gust" in tube.message
    assert "kink" not in tube.message
    assert f"Warning: {tube.message}" in describe_result(tube)
    assert "too wide" in repr(tube)


@pytest.mark.usefixtures("chain_alone")
def test_an_early_stop_names_the_range_and_the_kink_that_is_crossed():
    dynamics = {"x": "v + abs(9 + x) - 9 - x", "v": "-x - 6*max(x, 0)", "y": "-y + y^2*x"}
    tube = solve(model(dynamics, [[0.5, 1.5], 0, 0.1], 30), max_pieces=1)
    assert "the initial range of x" in tube.message
    assert "in the equation of v;" in tube.message


@pytest.mark.parametrize("other", [0.1, [0.1, 0.2]])
def test_a_state_that_starts_from_a_point_is_not_blamed_for_its_range(other):
    """The samples of x follow the logistic map, which is chaotic."""
    controller = {"period": 1, "outputs": {"u": "3.9*x*(1 - x) - x"}}
    problem = model({"x": "u", "y": "0"}, [0.3, other], 100, controller=controller)
    tube = solve(problem, max_pieces=1)
    assert "The bounds on x" in tube.message
    assert "initial range" not in tube.message
    assert ("only one run" in tube.message) is (other == 0.1)
    assert ("more pieces" in tube.message) is (other != 0.1)


def test_a_tank_that_runs_dry_is_followed_until_then_and_its_rewrite_works():
    def tank(outflow):
        return model({"h": f"q - {outflow}"}, [[1, 1.2]], 4, disturbances={"q": [0, 0.5]})

    tube = solve(tank("sqrt(h)"))
    # With no inflow, the root of the level falls by a half in a unit of time.
    assert tube.status == "left_domain" and 1.85 < tube.time_reached < 2
    assert "sqrt(max(h, 0))" in tube.message
    assert solve(tank("sqrt(max(h, 0))")).status == "complete"


def test_a_run_that_is_stopped_later_is_never_wider():
    problem = model({"x": "v", "v": "(1 - x^2)*v - x"}, [[0.5, 2.5], [0, 1]], 3)

    def stopped_at(stage):
        stages = itertools.count()

        def progress(_):
            if next(stages) == stage:
                raise KeyboardInterrupt

        return solve(problem, progress=progress)

    tubes = [stopped_at(stage) for stage in (2, 4, 5, 6)]
    assert tubes[0].time_reached < tubes[-1].time_reached
    for earlier, later in itertools.pairwise(tubes):
        assert later.time_reached >= earlier.time_reached
        old, new = (np.subtract(*t.bounds(earlier.times)[::-1]) for t in (earlier, later))
        assert np.all(new <= 1.005 * old)
