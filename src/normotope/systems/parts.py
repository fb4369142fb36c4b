"""The smaller problems that some states obey, with the others left out or made disturbances."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from normotope.arithmetic.interval import Interval
from normotope.arithmetic.tables import Rows, Table
from normotope.sets.region import Region
from normotope.systems.disturbed import among, numbers_in
from normotope.systems.evaluate import substitute
from normotope.systems.graph import Builder, Graph
from normotope.systems.problem import Condition, Problem
from normotope.systems.schedules import jumps_with_state


@dataclass(frozen=True)
class Corridor:
    """Where the states are supposed to stay: linear between the times, and (times, n) at them."""

    times: np.ndarray
    centers: np.ndarray
    radii: np.ndarray
    _tables: dict[int, tuple[Table, Table]] = dataclasses.field(default_factory=dict)

    def tables(self, state: int) -> tuple[Table, Table]:
        if state not in self._tables:
            center, radius = (
                Table(Rows(self.times.tolist(), [*map(Fraction, column[:, state].tolist())]))
                for column in (self.centers, self.radii)
            )
            self._tables[state] = center, radius
        return self._tables[state]


def can_be_parted(problem: Problem) -> bool:
    """Whether it is a plain ODE with no ball among its sets, and with no `eventually`."""
    balls = problem.initial.ball or (problem.disturbance and problem.disturbance.ball)
    targets = any(condition.targets for condition in problem.conditions)
    return not (problem.is_loop or problem.hybrid or balls or targets)


def states_in(graph: Graph, count: int) -> set[int]:
    """The states that a function of (t, x..., w...) depends on."""
    return {i - 1 for i in frozenset().union(*graph.dependencies) if 0 < i <= count}


def conditions_in(problem: Problem, states: Sequence[int]) -> list[int]:
    """The indices of the conditions that concern these states alone."""
    n, own = len(problem.states), set(states)
    return [i for i, each in enumerate(problem.conditions) if states_in(each.margins, n) <= own]


def neighbours_of(problem: Problem, states: Sequence[int]) -> list[int]:
    """The other states that the rates of these depend on."""
    used, n = problem.field.dependencies, len(problem.states)
    return sorted({i - 1 for k in states for i in used[k] if 0 < i <= n} - set(states))


def part_of(problem: Problem, states: Sequence[int], corridor: Corridor | None = None) -> Problem:
    """The problem of some states, in rising order. Their neighbours are anywhere in a corridor."""
    n, field = len(problem.states), problem.field
    if not (can_be_parted(problem) and states and list(states) == sorted({*states} & {*range(n)})):
        raise ValueError("these states are no part of the problem")
    rows, neighbours = field.select(states), neighbours_of(problem, states)
    if neighbours and (corridor is None or jumps_with_state(field)):
        raise ValueError("a part's states depend on others")
    conditions = [problem.conditions[i] for i in conditions_in(problem, states)]
    acting = {i - 1 - n for i in frozenset().union(*rows.dependencies) if i > n}
    pushes = sorted(acting.union(*(numbers_in(each.margins) for each in conditions)))
    inputs = [0, *(1 + i for i in states)]

    def own(condition: Condition) -> Condition:
        return replace(condition, margins=among(_renumbered(condition.margins, inputs), pushes))

    region = _shadow(problem.disturbance, pushes) if problem.disturbance and pushes else None
    if neighbours:
        ones = np.ones(len(neighbours))
        box = Region.from_bounds(Interval.of(-ones), Interval.of(ones))
        region = region.times(box) if region else box
    tables = {1 + j: corridor.tables(j) for j in neighbours} if corridor else {}
    names = [problem.disturbance_names[j] for j in pushes] + [problem.states[j] for j in neighbours]
    return replace(
        problem,
        states=tuple(problem.states[i] for i in states),
        field=_renumbered(rows, [*inputs, *(1 + n + j for j in pushes), *tables], tables),
        initial=_shadow(problem.initial, states),
        disturbance=region,
        disturbance_names=tuple(names),
        n_parameters=sum(i >= n - problem.n_parameters for i in states),
        conditions=tuple(map(own, conditions)),
        source=None,
    )


def _renumbered(
    graph: Graph, inputs: list[int], tables: dict[int, tuple[Table, Table]] | None = None
) -> Graph:
    """An input w with `tables` gives way to centre(t) + radius(t) w."""
    builder = Builder(len(inputs))
    new, time = dict(zip(inputs, builder.inputs, strict=True)), builder.inputs[0]
    for i, (center, radius) in (tables or {}).items():
        new[i] = time.look_up(center) + time.look_up(radius) * new[i]
    old = [new.get(i, time) for i in range(graph.n_inputs)]
    return builder.graph(substitute(graph, builder, old))


def _shadow(region: Region, axes: Sequence[int]) -> Region:
    generators = region.generators[np.array(axes)]
    used = generators.magnitude.any(0)
    return Region(region.center[np.array(axes)], generators[:, used], is_box=region.is_box)
