"""Uncoupled parts, `start_from` and `jobs`, against closed forms."""

import itertools
import json
import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from normotope import Box, InputError, reach, verify
from normotope.model import parse_model
from normotope.proof.replay import replay
from normotope.results.certificates import Archive
from normotope.solver.parts import parts_of
from normotope.systems.parts import part_of

N = 14


def decays(spec=None, **changes):
    """x' = -k x², so x = x₀ / (1 + k x₀ t). All share the one unknown k."""
    keys = {
        "states": [f"x{i}" for i in range(N)],
        "parameters": {"k": [1, 1.1]},
        "dynamics": {f"x{i}": f"-k*x{i}^2" for i in range(N)} | changes,
        "initial": {"box": [[1 + i / 8, 1.0625 + i / 8] for i in range(N)]},
        "horizon": 1,
        "spec": spec,
    }
    return parse_model(json.dumps(keys))


def test_parts_are_as_tight_as_small_systems_and_are_verified(tmp_path):
    tube = decays({"finally": "x0 + x13 <= 1.26", "always": "x5 >= 0.6"}).reach(certificate=True)
    starts = 1 + np.arange(N) / 8 + np.array([[0], [0.0625]])
    for t in (0.3, 1.0):
        lower, upper = (bound[:N] for bound in tube.bounds(t))
        exact = starts / (1 + np.array([[1.1], [1]]) * starts * t)
        assert np.all((lower <= exact[0]) & (exact[1] <= upper))
    assert np.all(upper - lower < 1.05 * (exact[1] - exact[0]))
    assert [each["verdict"] for each in tube.conditions] == ["falsified", "verified"]
    tube.save(tmp_path)
    assert verify(tmp_path, jobs=2)

    program, problem = Archive(tube.certificate._file).program(), tube.problem
    with pytest.raises(ValueError, match="depend on others"):
        replay(replace(problem, field=decays(x0="-k*x0^2 + x7").problem.field), "inf", program)
    fewer = [program[0]._replace(log=program[0].log[:2]), program[1]]
    assert replay(problem, problem.initial.norm, fewer).steps.min() == 0


def test_states_that_move_each_other_stay_together():
    problem = decays(x0="x9").problem
    assert any({0, 9} <= set(part) for part in parts_of(problem))
    assert not parts_of(decays(**{f"x{i}": f"x{i + 1}" for i in range(N - 1)}).problem)
    with pytest.raises(ValueError, match="depend on others"):
        part_of(problem, [0, N])


def test_a_hint_is_used_but_never_trusted():
    rate = [1.0]

    def f(t, x):
        return -rate[0] * x

    spec = {"finally": "x1 <= 0.45"}
    first = reach(f, Box([1.0], [1.1]), 1.0, spec=spec)
    moved = reach(f, Box([1.01], [1.11]), 1.0, spec=spec, start_from=first)
    assert (moved.verdict, moved.attained_widths) == ("verified", None)
    assert np.ravel(moved.bounds(1.0)) == pytest.approx(np.array([1.01, 1.11]) / math.e, rel=1e-5)
    rate[0] = 0.8
    assert reach(f, Box([1.0], [1.1]), 1.0, spec=spec, start_from=moved).verdict == "falsified"
    other = reach(lambda t, x: -x, Box([1.0, 0.0], [1.1, 1.0]), 2.0, start_from=moved)
    assert other.contains(2.0, [math.exp(-2), 0.0])
    with pytest.raises(InputError, match="start_from must be a Tube"):
        reach(f, Box([1.0], [1.1]), 1.0, start_from="result")


def test_a_result_does_not_depend_on_the_cores():
    model = parse_model(
        "{states: [x, y], dynamics: {x: y, y: -sin(x)}, horizon: 4, "
        "initial: {box: {x: [0.5, 2.8], y: [-0.2, 0.2]}}}"
    )
    one, two = (model.reach(jobs=jobs, max_pieces=16) for jobs in (1, 2))
    assert one.pieces > 4
    assert np.array_equal(one.lower, two.lower)
    with pytest.raises(InputError, match="jobs must be"):
        model.reach(jobs=0)


def test_a_hint_brings_its_pieces_and_they_cover_the_new_set(tmp_path):
    def swing(low, **options):
        box = {"x": [low, low + 2], "y": [-0.2, 0.2]}
        keys = {"states": ["x", "y"], "dynamics": {"x": "y", "y": "-sin(x)"}, "horizon": 4}
        return parse_model(json.dumps(keys | {"initial": {"box": box}})).reach(**options)

    first = swing(0.5)
    moved = swing(0.52, start_from=first, certificate=True)
    assert first.pieces == moved.pieces > 1 and moved.attained_widths is None
    moved.save(tmp_path)
    assert verify(tmp_path)
    for start in itertools.product(np.linspace(0.52, 2.52, 9), (-0.2, 0.2)):
        run = solve_ivp(lambda t, x: [x[1], -math.sin(x[0])], (0, 4), start, rtol=1e-12, atol=1e-12)
        assert moved.contains(4.0, run.y[:, -1])
    assert swing(0.52, start_from=first, max_pieces=1).pieces == 1


def pair(x, y):
    keys = {"states": ["x", "y"], "dynamics": {"x": x, "y": y}, "horizon": 1}
    return parse_model(json.dumps(keys | {"initial": {"box": [[0.9, 1.1], [0.4, 0.6]]}}))


def test_a_stiff_hint_suits_even_a_system_at_rest():
    tube = pair("0", "0").reach(start_from=pair("y - x", "1e5*(x^2/4 - y)").reach(), time_budget=99)
    assert np.ravel(tube.bounds(1.0)) == pytest.approx([0.9, 0.4, 1.1, 0.6], rel=1e-5)
    assert tube.settings["time_budget"] == 99


def test_ctrl_c_while_a_hint_is_tried_ends_the_run(monkeypatch):
    def interrupt(*_):
        monkeypatch.undo()
        raise KeyboardInterrupt

    first = pair("y", "-x").reach()
    monkeypatch.setattr("normotope.solver.pieces.drive", interrupt)
    assert pair("y", "-x").reach(start_from=first).status == "interrupted"


@pytest.mark.parametrize(("bound", "verdict"), [(2.05, "falsified"), (2.15, "verified")])
def test_a_part_has_the_disturbances_that_its_conditions_name(bound, verdict):
    dynamics = {f"x{i}": f"-x{i}" for i in range(13)} | {"x12": "v - x12"}
    keys = {"states": list(dynamics), "dynamics": dynamics, "horizon": 1}
    keys |= {"initial": {"box": [[1, 1.1]] * 13}, "disturbances": {"v": [0, 0.1], "w": [0, 1]}}
    tube = parse_model(json.dumps(keys | {"spec": {"always": f"x0 + w <= {bound}"}})).reach()
    assert tube.verdict == verdict
    assert tube.conditions[0]["margin"] == pytest.approx(bound - 2.1, abs=2e-3)
