"""Relaxed kinks, against closed forms and accurate runs."""

import json

import numpy as np
import pytest

from normotope import verify
from normotope.arithmetic.interval import Interval
from normotope.proof.cells import Cell
from normotope.proof.cover import Cover
from normotope.proof.kinks.method import RelaxedKinks
from normotope.proof.records import Spool
from normotope.readers.modelfile import parse_problem
from normotope.search.attained import Attained
from normotope.search.clock import Clock
from normotope.search.kinks.ranges import relax_kinks
from normotope.search.scenarios import Scenarios
from normotope.search.survey import Survey
from normotope.solver.solve import solve
from normotope.solver.tightening import Tightening
from normotope.systems.evaluate import evaluate_at

FINER = 16
LOOPS = {
    "selector": {"x": "v", "v": "min(1 - v, 0.5 - x - 1.5*v) + w"},
    "clip": {"x": "v + 0.1*sin(x + 2*t)", "v": "max(-0.4, min(0.6, w - x - v)) - 0.3*v"},
    "product": {"x": "v - x", "v": "w - v + 0.3*x*abs(x - t) - 0.2*v^2"},
    "square": {"x": "w^2 - 0.3*x + max(v, t - 1)", "v": "2*cos(4*t) - x"},
}


def model(dynamics, spec="x + abs(v) - w <= 9", box=(-0.5, 0.5), horizon=1.5):
    text = {
        "states": list(dynamics),
        "disturbances": {"w": [-0.5, 0.5]},
        "dynamics": dynamics,
        "initial": {"box": dict.fromkeys(dynamics, box)},
        "horizon": horizon,
        "spec": {"always": [spec]},
    }
    return parse_problem(json.dumps(text))


def opened(problem, steps):
    times = np.linspace(0, problem.horizon, steps + 1)
    return RelaxedKinks(problem, Cover.blank(problem, times, [Cell()], 1), Spool())


def searched(problem, steps):
    relax_kinks(method := opened(problem, steps), Clock())
    return method, dict(method.log[0]())


def assert_holds_runs(method):
    """An adversary's runs and random ones, on a finer grid."""
    problem, cover, steps = method.problem, method.cover(), method.steps
    times = np.linspace(0, problem.horizon, FINER * (len(cover.times) - 1) + 1)
    runs = Scenarios(problem, times)
    paths = runs.simulate(*runs.extremes(200))
    attained = Attained(problem, Survey(times, paths[0], paths[0]))
    attained.pursue(Clock())
    saved, between = cover.hull()
    for states in (paths, attained.lower[None], attained.upper[None]):
        within = states[:, : FINER * steps].reshape(len(states), steps, FINER, states.shape[-1])
        ends = states[:, : FINER * steps + 1 : FINER]
        for box, values in ((between[:steps, None], within), (saved[: steps + 1], ends)):
            assert np.all((box.lower <= values + 1e-9) & (values <= box.upper + 1e-9))
    margins = evaluate_at(problem.conditions[0].margins, times, paths, np.array([0.5])).max(-1)
    assert np.all(margins[:, : FINER * steps] >= cover.margins[0, 0, :steps].repeat(FINER))


def test_the_side_that_needs_no_chord_is_exact():
    """The largest x follows the first side until that meets the second, at x = 1/2."""
    method, _ = searched(model({"x": "min(0.5, 1 - x) + w"}, "x <= 9", (-3, 0), 2), 64)
    exact = 1.5 - np.exp(-1.5)
    assert exact <= method.cover().hull()[0].upper[-1, 0] <= 1.01 * exact


def test_an_unstable_plant_is_followed_out_of_its_clip():
    rate = "4*sin(x) - max(-2, min(2, 12*x + 4*v)) + 0.1*w"
    method, _ = searched(model({"x": "v", "v": rate}, box=(0.05, 0.27), horizon=3), 120)
    assert method.steps == 120
    assert_holds_runs(method)
    assert np.all(method.cover().hull()[0].radius[-1] < 0.06)


@pytest.mark.parametrize("name", LOOPS)
def test_no_run_escapes_from_long_steps_whatever_the_lines(name):
    method, record = searched(model(LOOPS[name]), 12)
    assert method.steps == 12
    assert_holds_runs(method)
    record["shares"] = np.random.default_rng(0).uniform(size=record["shares"].shape)
    record |= {"lower": record["lower"] - 1, "upper": record["upper"] + 1, "depth": np.array(5)}
    (method := opened(method.problem, 12)).extend(record)
    assert method.steps >= 2
    assert_holds_runs(method)


@pytest.mark.parametrize("name", LOOPS)
def test_the_mean_over_a_step_is_within_the_bow(name):
    method, record = searched(model(LOOPS[name]), 12)
    bow = method.linearised(Interval(record["lower"], record["upper"])).bow
    runs = Scenarios(method.problem, np.linspace(0, 1.5, 12 * FINER + 1))
    paths = runs.simulate(*runs.extremes(100))
    means = (paths[:, 1:] + paths[:, :-1]).reshape(100, 12, FINER, 2).mean(2) / 2
    off = means - (paths[:, FINER::FINER] + paths[:, :-1:FINER]) / 2
    assert np.all((bow.lower <= off) & (off <= bow.upper))
    assert np.any(abs(off - bow.mid) > bow.radius / 2)


def test_a_margin_that_falls_with_time_is_taken_at_the_end():
    method, _ = searched(model({"x": "max(x, -9) - x"}, "x + 3*t <= 9"), 6)
    assert method.cover().margins.min() == pytest.approx(4)


@pytest.fixture(scope="module")
def selector():
    return searched(model(LOOPS["selector"]), 12)


@pytest.mark.parametrize("row", range(5))
@pytest.mark.parametrize("end", ["lower", "upper"])
def test_nothing_is_proved_from_a_range_that_runs_leave(selector, row, end):
    record = {name: array.copy() for name, array in selector[1].items()}
    record[end][7, row] = (record["lower"][7, row] + record["upper"][7, row]) / 2
    (method := opened(selector[0].problem, 12)).extend(record)
    assert method.steps == method.cover().steps.min() == 7
    assert np.all(method.cover().margins[..., 7:] == -np.inf)


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("shares", lambda shares: shares + 1),
        ("shares", lambda shares: shares * np.nan),
        ("shares", lambda shares: shares[:, :, :0]),
        ("shares", lambda shares: shares[..., :1]),
        ("lower", lambda lower: lower * np.nan),
        ("depth", lambda depth: np.array(0 * depth)),
    ],
)
def test_a_malformed_record_is_refused(selector, name, change):
    method, record = selector
    with pytest.raises(ValueError, match="not fit"):
        opened(method.problem, 12).extend(record | {name: change(record[name])})


def test_the_solver_proves_what_the_chain_cannot_and_the_certificate_holds(tmp_path, monkeypatch):
    for others in ("_by_tiles", "_by_values"):
        monkeypatch.setattr(Tightening, others, lambda *_: ())
    problem = model({"x": "v", "v": "min(1 - v, -x - 2*v) + 0.2*w"}, "x <= 0.4", (-9, 0), 6)
    tube = solve(problem, max_pieces=1, certificate=True, progress=(said := []).append)
    assert any("through the kinks" in line for line in said)
    # A critically damped loop does not overshoot the push's own offset of 0.1.
    assert 0 < tube.conditions[0]["margin"] <= 0.301
    tube.save(tmp_path)
    assert verify(tmp_path)
