"""A few of the random systems. `snakemake random_systems` runs hundreds."""

import json
from collections import Counter

import numpy as np
import pytest

from normotope.model import parse_model
from normotope.search.clock import Clock
from normotope.simulation.adversary import attack
from normotope.simulation.collocation import Collocation
from normotope.simulation.random_systems import (
    any_system,
    driven_system,
    kinked_system,
    random_system,
)
from normotope.simulation.sampling import integrate, integrate_euler, sample_scenarios
from normotope.simulation.soundness import check_tube
from normotope.systems.evaluate import evaluate_at
from normotope.systems.graph import Graph


def test_seeds_cross_every_family_norm_tolerance_and_disturbance():
    systems = [random_system(seed) for seed in range(54)]
    kinds = {(s.family, "disturbances" in s.model, *s.options.values()) for s in systems}
    assert len(kinds) == 54
    assert random_system(7) == systems[7]


def test_the_families_take_turns_and_repeat_no_system():
    systems = [any_system(index) for index in range(112)]
    assert list(Counter(system.family for system in systems).values()) == [16] * 7
    assert len({parse_model(json.dumps(system.model)).problem.name for system in systems}) == 112


@pytest.mark.parametrize("seed", range(16))
def test_a_kinked_system_has_runs_on_both_sides_of_a_kink(seed):
    problem = parse_model(json.dumps(kinked_system(seed).model)).problem
    nodes, times = problem.field.nodes, np.linspace(0, problem.horizon, 100)
    states = integrate_euler(problem, sample_scenarios(problem, 24), times).states
    every = Graph(nodes, tuple(range(len(nodes))), problem.field.n_inputs)
    values = evaluate_at(every, times[:, None], states, np.zeros(len(problem.disturbance_names))).T
    gaps = [
        values[node.args[0]] - (values[node.args[1]] if node.op == "max" else 0)
        for node in nodes
        if node.op in ("max", "abs")
    ]
    assert any(gap.min() < 0 < gap.max() for gap in gaps)


@pytest.mark.parametrize(
    "system",
    [*map(random_system, range(0, 54, 7)), driven_system(4), kinked_system(6)],
    ids=lambda system: system.model["name"],
)
def test_no_trajectory_escapes(system):
    model = parse_model(json.dumps(system.model))
    tube = model.reach(**system.options)
    assert tube.certified
    assert tube.time_reached > 0
    for result in (check_tube(model.problem, tube), attack(model.problem, tube)):
        assert result.sound, result.message


def test_a_kink_at_the_very_end_of_a_step_does_not_hold_up_a_run(monkeypatch):
    problem = parse_model(
        "{states: [x], dynamics: {x: 3*cos(9*t) - abs(x)}, initial: {box: [[-1, 1]]}, horizon: 1}"
    ).problem
    scenarios, times = sample_scenarios(problem, 4, 0), np.array([0.0, 1.0])
    expected = integrate(problem, scenarios, times).states
    monkeypatch.setattr(Collocation, "_first_kink", lambda *_: 1 - 2.0**-53)
    with Clock(60).running():
        np.testing.assert_allclose(integrate(problem, scenarios, times).states, expected, atol=1e-9)
