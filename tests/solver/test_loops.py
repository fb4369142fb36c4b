"""Maps and sampled controllers, from the model to the certificate."""

import dataclasses
from fractions import Fraction

import jax.numpy as jnp
import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.integrate import solve_ivp

import normotope
from normotope import Box, Controller, InputError
from normotope.model import parse_model
from normotope.proof.cells import Cell
from normotope.proof.chain import Chain
from normotope.proof.derivation import Operation
from normotope.proof.loops import transitions
from normotope.proof.loops.chain import Loop
from normotope.proof.records import Spool
from normotope.proof.refutation import InadmissibleError, Refutation
from normotope.proof.replay import replay
from normotope.search.loops.proposals import Sizes, follow
from normotope.search.survey import Survey
from normotope.sets.norms import LINF
from normotope.simulation.soundness import check_tube
from normotope.solver.shards import gather, solve_shard

HENON = """
states: [x, y]
update: {x: 1.3 - x^2 + 0.3*y, y: x}
initial: {box: {x: [0.5, 0.6], y: [0.95, 1.05]}}
horizon: 4
"""
# Each period halves x, along a straight line. The outputs are -x(0), -x(0)/2, -x(0)/4.
HALVING = """
states: [x]
controller: {period: 0.5, outputs: {u: -x}}
dynamics: {x: u}
initial: {box: {x: [1, 2]}}
horizon: 1.5
"""


def verified(tube, folder):
    tube.save(folder)
    return normotope.verify(folder)


def test_a_map_holds_its_exact_orbits_tightly(tmp_path):
    tube = parse_model(HENON + "spec: {always: [x + y <= 2.1]}").reach(certificate=True)
    grid = np.linspace(0, 1, 7).tolist()
    x, y = (
        np.array(
            [(5 + Fraction(a), 9 + Fraction(1, 2) + Fraction(b)) for a in grid for b in grid]
        ).T
        / 10
    )
    for step in range(1, 5):
        x, y = Fraction(13, 10) - x * x + Fraction(3, 10) * y, x
        assert tube.contains(step, np.array([x, y], float).T).all()
    assert np.ptp(tube.bounds(4), axis=0)[0] < 1.15 * float(np.ptp(x))
    assert tube.verdict == "verified"
    assert verified(tube, tmp_path)

    (bars,) = tube.plot("x", ax=Figure().add_subplot(), spec=False).collections
    drawn = [(bar.vertices[:, 1].min(), bar.vertices[:, 1].max()) for bar in bars.get_paths()]
    assert drawn == [tuple(np.array(tube.bounds(step))[:, 0]) for step in range(5)]


@pytest.mark.parametrize(
    ("spec", "verdict", "time"),
    [
        ("always: [x >= 0.5]", "falsified", 0),
        ("during: [{from: 1, to: 2, holds: [x >= 0.5]}]", "verified", None),
        ("during: [{from: 1, to: 3, holds: [x >= 1.5]}]", "falsified", 1),
        ("finally: [x <= 3.1]", "falsified", 3),
        ("avoid: [[1.3 <= x <= 1.7]]", "verified", None),
        ("eventually: [{from: 0, to: 3, holds: [1.3 <= x <= 1.7]}]", "falsified", 3),
        ("eventually: [{from: 0, to: 2, holds: [1.5 <= x <= 2.5]}]", "verified", None),
    ],
)
def test_a_map_has_no_states_between_its_steps(spec, verdict, time, tmp_path):
    text = "states: [x]\ndisturbances: {w: [-0.05, 0.05]}\nupdate: {x: x + 1 + w}\n"
    text += f"initial: {{box: {{x: [0, 0.1]}}}}\nhorizon: 3\nspec: {{{spec}}}"
    tube = parse_model(text).reach(certificate=True)
    assert (tube.verdict, (tube.counterexample or {}).get("time")) == (verdict, time)
    assert np.ravel(tube.bounds(3)) == pytest.approx([2.85, 3.25], abs=1e-6)
    assert verified(tube, tmp_path)


def test_a_map_from_python_takes_steps_parameters_and_a_controller(tmp_path):
    tube = normotope.reach(
        lambda k, x, u, p: p["a"] * x + u + k,
        Box([1.0], [2.0]),
        3,
        discrete=True,
        parameters={"a": (0.5, 0.75)},
        controller=Controller(lambda k, x: jnp.array([[0.5]]) @ x, 2),
        spec={"finally": ["u1 >= 0.9"]},
        certificate=True,
    )
    ends = []
    for x, a in ((1, 0.5), (2, 0.75)):
        second = a * (a * x + x / 2) + x / 2 + 1
        ends.append((a + 0.5) * second + 2)
    assert np.array(tube.bounds(3))[:, 0] == pytest.approx(ends, abs=1e-5)
    assert tube.verdict == "verified"
    assert verified(tube, tmp_path)


def test_a_held_output_stays_a_function_of_the_state(tmp_path):
    """With the output as a box, the widths would grow."""
    spec = "spec: {always: [u + x <= 0.01], during: [{from: 0.5, to: 1, holds: [u >= -1.1]}]}"
    tube = parse_model(HALVING + spec).reach(certificate=True)
    assert np.ravel(tube.bounds(1.5)) == pytest.approx([0.125, 0.25], abs=1e-6)
    assert tube.verdict == "verified"
    assert verified(tube, tmp_path)


def test_a_settled_loop_is_verified_where_samples_round_differently(tmp_path, monkeypatch):
    text = HALVING.replace("0.5", "0.99").replace("1.5", "5.94").replace("-x", "1 - (x + 1)")
    tube = parse_model(text + "spec: {finally: [x <= 1e-11]}").reach(certificate=True)
    assert np.ravel(tube.bounds(5.94)) == pytest.approx([1e-12, 2e-12], abs=2e-12)
    honest = transitions.sampled

    def rounded_up(*arguments):
        sets = honest(*arguments)
        sets.coefficients[:, -1, 0] += 2e-16
        return sets

    monkeypatch.setattr(transitions, "sampled", rounded_up)
    assert verified(tube, tmp_path)


def test_a_violation_between_two_samples_is_found(tmp_path):
    model = parse_model(HALVING + "spec: {avoid: [[0.2 <= t <= 0.3, x <= 0.8]]}")
    tube = model.reach(certificate=True)
    found = tube.counterexample
    assert 0.2 <= found["time"] <= 0.3
    assert found["initial_state"]["x"] * (1 - found["time"]) < 0.8
    assert verified(tube, tmp_path)
    assert check_tube(model.problem, tube, count=9).sound
    tube.plot("x", samples=3)


def test_a_disturbed_pendulum_holds_runs_that_scipy_integrates(tmp_path):
    text = """
    states: [a, r]
    disturbances: {w: [-0.05, 0.05], noise: [-0.01, 0.01]}
    tables: {aim: {at: [0, 0.6], values: [0, 0.2], between: hold}}
    controller: {period: 0.3, outputs: {u: "max(-1, -3*(a + noise - aim(t)) - 2*r)"}}
    dynamics: {a: r, r: sin(a) + u + w}
    initial: {box: {a: [0.3, 0.4], r: [-0.05, 0.05]}}
    horizon: 1.2
    """
    tube, rng, ends = (
        parse_model(text).reach(certificate=True, max_pieces=2),
        np.random.default_rng(0),
        [],
    )
    for corner in np.ndindex(2, 2, 2, 2):
        state, w = np.array([0.3, -0.05]) + 0.1 * np.array(corner[:2]), 0.1 * corner[2] - 0.05
        for start in (0, 0.3, 0.6, 0.9):
            seen = state[0] + 0.02 * corner[3] - 0.01 - 0.2 * (start >= 0.6)
            push = max(-1, -3 * seen - 2 * state[1]) + w
            times = [start + rng.uniform(0, 0.3), round(start + 0.3, 1)]
            run = solve_ivp(
                lambda _, x, push=push: [x[1], np.sin(x[0]) + push],
                (start, times[1]),
                state,
                "DOP853",
                times,
                rtol=1e-11,
                atol=1e-12,
            )
            assert tube.contains(times, run.y.T).all()
            state = run.y[:, -1]
        ends.append(state)
    assert np.all(np.ptp(tube.bounds(1.2), axis=0) < 1.5 * np.ptp(ends, axis=0))
    assert verified(tube, tmp_path)


@pytest.fixture(scope="module")
def halving():
    """A problem, and the records of its honest proof."""
    problem, times = parse_model(HALVING).problem, np.array([0, 0.5, 1, 1.5])
    loop = Loop(problem, times, [Cell()], LINF, Spool())
    follow(loop, Survey(times, *np.ones((2, 4, 1))), 1, Sizes(loop, 3))
    return problem, [load() for load in loop.log]


def replayed(problem, records, *further):
    chain = Operation("chain", [lambda record=record: record for record in records])
    return replay(problem, LINF, [chain, *further])


@pytest.mark.parametrize("row", [0, 1])
@pytest.mark.parametrize("domains", [1.0, 1e20])
def test_a_wrong_state_or_output_fails_or_widens_the_set(halving, row, domains):
    problem, (opening, first, second, third) = halving
    assert replayed(problem, [opening, first, second, third]).steps[0] == 3
    wrong = second["coefficients"].copy()
    wrong[:, row] *= 0.9
    second = second | {"coefficients": wrong, "domains": second["domains"] * domains}
    cover = replayed(problem, [opening, first, second])
    assert cover.steps[0] == (1 if domains == 1 else 2)
    assert not (cover.saved.lower[0, 2, 0] > 0.25 or cover.saved.upper[0, 2, 0] < 0.5)


def test_a_proof_cannot_skip_a_sample_or_treat_a_loop_as_an_ode(halving):
    problem, (opening, first, *_) = halving
    with pytest.raises(ValueError, match="passes over a sample"):
        replayed(problem, [opening | {"times": np.array([0, 0.7, 1.5])}, first])
    with pytest.raises(ValueError, match="does not apply"):
        replayed(problem, [opening, first], Operation("moving box"))
    henon = parse_model(HENON).problem
    chain = Chain(henon, np.arange(5.0), [Cell()], LINF)
    with pytest.raises(ValueError, match="does not apply"):
        chain.begin(dataclasses.replace(chain.sets.layout, time_degrees=(1, 1)), np.ones((2, 6, 1)))
    with pytest.raises(ValueError, match="not the steps of a map"):
        Loop(henon, np.array([0.0, 4.0]), [Cell()], LINF).iterated(1, 1)


def test_a_counterexample_cannot_use_the_output_from_before_its_window():
    spec = "spec: {during: [{from: 0.5, to: 1, holds: [u >= -1.1]}]}"
    record = {"condition": np.array(0), "time": np.array(0.5), "times": np.array([0, 0.5])}
    record |= {"start": np.ones(1), "signal": np.zeros((1, 0))}
    with pytest.raises(InadmissibleError, match="before the window"):
        Refutation(parse_model(HALVING + spec).problem, record)


def test_shards_of_a_map_are_gathered_and_verified(tmp_path):
    problem, paths = parse_model(HENON).problem, [tmp_path / f"{i}.npz" for i in range(2)]
    for i, path in enumerate(paths):
        solve_shard(problem, i, 2, path, max_pieces=2)
    tube = gather(problem, paths, 2)
    assert check_tube(problem, tube, count=30).sound
    assert verified(tube, tmp_path / "whole")
    with pytest.raises(InputError, match="another problem"):
        gather(dataclasses.replace(problem, discrete=False), paths, 2)


def test_pieces_that_wait_for_others_still_reach_the_horizon(tmp_path):
    """This is √(0.01 + x²/4), written so that only small pieces get past the first step."""
    text = "states: [x]\nupdate: {x: 'sqrt(sqrt(x^4 + 0.01)^2 - x^4 + x^2/4)'}\n"
    text += "initial: {box: {x: [0, 2]}}\nhorizon: 30"
    tube = parse_model(text).reach(certificate=True)
    assert tube.status == "complete"
    assert tube.pieces > 1
    assert np.ravel(tube.bounds(30)) == pytest.approx([(0.04 / 3) ** 0.5] * 2, abs=1e-6)
    assert verified(tube, tmp_path)


@pytest.mark.parametrize(
    ("term", "total"), [("if(t >= 1, 1, 0)", 2), ("if(t > 1, 1, 0)", 1), ("sign(t - 2)", -2)]
)
def test_a_switch_in_a_map_has_its_stated_value_at_zero(term, total):
    text = f"states: [x]\nupdate: {{x: 'x + {term}'}}\ninitial: {{box: {{x: 0}}}}\nhorizon: 3"
    assert np.ravel(parse_model(text).reach().bounds(3)) == pytest.approx([total] * 2, abs=1e-9)


def test_a_sampled_relay_keeps_its_runs_near_the_switch(tmp_path):
    """With the output as a box, the bounds would grow by 1/4 in each step."""
    text = "states: [x]\ncontroller: {period: 1, outputs: {u: -sign(x)}}\nupdate: {x: x + u/4}\n"
    text += "initial: {box: {x: [-1, 2]}}\nhorizon: 20"
    tube, x = parse_model(text).reach(max_pieces=1, certificate=True), np.linspace(-1, 2, 97)
    for step in range(1, 21):
        x = x - np.sign(x) / 4
        assert tube.contains(step, x[:, None]).all()
    assert abs(np.ravel(tube.bounds(20))).max() < 0.6
    assert verified(tube, tmp_path)


@pytest.mark.parametrize(("update", "status"), [("x^2", "blow_up"), ("log(x)", "left_domain")])
def test_a_map_that_ends_says_why(update, status):
    text = f"states: [x]\nupdate: {{x: {update}}}\ninitial: {{box: {{x: [2, 2.1]}}}}\nhorizon: 20"
    tube = parse_model(text).reach()
    assert tube.status == status
    assert 1 <= tube.time_reached < 20


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        (HENON + "dynamics: {x: 0, y: 0}", {}, "not both"),
        (HENON.replace("4", "4.5"), {}, "must be whole"),
        (HENON, {"times": [0.5]}, "whole steps"),
        (HENON, {"method": "ilqr"}, "Reach-iLQR does not apply"),
        (HALVING.replace("u: -x", "u: -x, v: u"), {}, "controller.outputs.v: 'u' is a held output"),
        (HALVING.replace("0.5", "0"), {}, "controller.period: the period must be positive"),
        (HALVING.replace("0.5", "1e-9"), {}, "past the limit"),
        (HALVING.replace("-x", '"sin(x)[0]"'), {}, "not a network"),
        (HALVING.replace("x: u}", "x: u - sign(x)}"), {}, "in the dynamics, .* sampled controller"),
        (HALVING + "modes: {a: {dynamics: {x: 1}}}", {}, "'modes' and 'controller'"),
    ],
)
def test_what_cannot_be_done_is_refused_by_name(text, options, cause):
    with pytest.raises(InputError, match=cause):
        parse_model(text).reach(**options)


def test_a_policy_from_python_may_switch_but_not_look_up():
    def reach(policy):
        held = Controller(policy, 1)
        return normotope.reach(lambda t, x, u: u, Box([1], [2]), 3, controller=held)

    tube = reach(lambda t, x: jnp.where(t > 1, x, 0) + jnp.where(t <= 0, 1, jnp.sign(t - 1)))
    assert np.ravel(tube.bounds(3)) == pytest.approx([5, 7], abs=1e-6)
    with pytest.raises(InputError, match="the controller's policy"):
        reach(lambda t, x: jnp.arange(3.0)[x.astype(int)])
