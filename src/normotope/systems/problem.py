"""What is asked: a system, where it starts, for how long, and what must hold."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from normotope.arithmetic.environment import check_environment
from normotope.arithmetic.interval import Interval
from normotope.errors import InputError, UnsupportedOperationError
from normotope.sets.region import Region
from normotope.systems.evaluate import substitute
from normotope.systems.exponentials import with_exponentials_merged
from normotope.systems.graph import Builder, Graph
from normotope.systems.modes import Inequalities, Mode, has_switches, with_tables
from normotope.systems.sampling import MOST_SAMPLES, Sampling
from normotope.systems.schedules import can_jump, for_integration


@dataclass(frozen=True, eq=False)
class Condition:
    """At every time from `start` to `end`, at least one output of `margins` must be positive.

    `margins` has inputs (t, x...). `a <= b` is the one output `b - a`; a chain is one condition
    for each link; a region to avoid has one output for each of its inequalities, negated.
    Strict and non-strict inequalities need no telling apart: "verified" takes a positive margin
    and "falsified" a negative one.

    A condition with `targets` asks for that at one time only, which may differ from run to run.
    Its one margin is the least of the targets. A disturbance is a node "any" (`disturbed.py`).
    """

    text: str
    #: "always", "during", "avoid", "finally" or "eventually".
    kind: str
    start: float
    end: float
    margins: Graph
    #: What `margins` was read from: the inequalities, and the constants that they may name.
    inequalities: tuple[str, ...] = ()
    constants: Mapping[str, Any] = dataclasses.field(default_factory=dict, repr=False)
    #: For "eventually": the margin of each inequality.
    targets: Graph | None = None
    #: For each pair a <= e <= b among those that is continuous in t and x, the outputs e - a,
    #: b - e, and the least of (b - a) / 2 and the other targets.
    bands: tuple[Graph, ...] = ()
    #: If given, only runs in the mode with this index are concerned.
    mode: int | None = None


@dataclass(frozen=True, eq=False)
class Problem:
    """The system `x' = field(t, x, w)` on [0, horizon], with x(0) in `initial`.

    `field` has inputs (t, x..., w...). The last `n_parameters` of the `states` are unknown
    constants, with derivative zero. w(t) is any measurable signal in `disturbance`.

    With `sampling`, its held outputs u follow x among the inputs of `field` and of the conditions.
    If `discrete`, t counts steps, and `field` gives the next state.
    """

    states: tuple[str, ...]
    field: Graph
    initial: Region
    horizon: float
    disturbance: Region | None = None
    disturbance_names: tuple[str, ...] = ()
    n_parameters: int = 0
    conditions: tuple[Condition, ...] = ()
    name: str = "model"
    #: The text of the model file, if there is one.
    source: str | None = None
    #: The files that the text names, by their paths as written there.
    files: Mapping[str, bytes] = dataclasses.field(default_factory=dict, repr=False)
    discrete: bool = False
    sampling: Sampling | None = None
    #: If there are any, they take the place of `field`, which is then a first one's.
    modes: tuple[Mode, ...] = ()
    #: If given, the spec is about the system of this name, which has only some of these runs.
    encloses: str = ""
    #: It has at least those with at most so many jumps.
    shared_jumps: int = -1

    def __post_init__(self) -> None:
        check_environment()  # Reading the sets has rounded outward already.
        if not self.discrete:
            field = for_integration(with_exponentials_merged(self.field), self.horizon)
            object.__setattr__(self, "field", field)
        n = len(self.states)
        if len(self.field.outputs) != n or self.initial.dimension != n:
            raise InputError(
                f"there are {n} states, but the dynamics give {len(self.field.outputs)} "
                f"derivatives and the initial set has {self.initial.dimension} coordinates"
            )
        if self.field.n_inputs != 1 + n + len(self.held) + self.n_disturbances:
            raise InputError("the dynamics must be a function of t, the states and disturbances")
        if not (math.isfinite(self.horizon) and self.horizon > 0):
            raise InputError(f"the horizon must be positive and finite, not {self.horizon}")
        for condition in self.conditions:
            if not 0 <= condition.start <= condition.end <= self.horizon:
                raise InputError(
                    f"'{condition.text}' is to hold from t = {condition.start:g} to "
                    f"{condition.end:g}, which is not within 0 to the horizon {self.horizon:g}"
                )
        self._check_hybrid()
        if self.is_loop:
            self._check_loop()

    def _check_loop(self) -> None:
        period = self.sampling.period if self.sampling else 1.0
        if self.horizon > MOST_SAMPLES * min(period, 1.0 if self.discrete else math.inf):
            what = "steps" if self.discrete else "of the controller's periods"
            raise InputError(f"the horizon is past the limit of {MOST_SAMPLES} {what}")
        counts = {"the horizon": self.horizon, "the controller's period": period}
        for each in self.conditions:
            counts |= {f"the start of '{each.text}'": each.start}
            counts |= {f"the end of '{each.text}'": each.end}
        for name, count in counts.items() if self.discrete else ():
            if count != int(count):
                raise InputError(f"{name} counts steps, so it must be whole, but is {count:g}")

    @property
    def is_loop(self) -> bool:
        """Whether this is a map or has a sampled controller, and so is no plain ODE."""
        return self.discrete or self.sampling is not None

    @property
    def held(self) -> tuple[str, ...]:
        return self.sampling.names if self.sampling else ()

    @property
    def graphs(self) -> tuple[Graph, ...]:
        return (self.field, self.sampling.policy) if self.sampling else (self.field,)

    @property
    def has_layers(self) -> bool:
        """Whether a matrix, such as a network's, is kept whole."""
        return any(node.op == "dot" for graph in self.graphs for node in graph.nodes)

    @cached_property
    def samples(self) -> np.ndarray:
        """The times at which the controller is evaluated."""
        return self.sampling.times(self.horizon) if self.sampling else np.zeros(0)

    @cached_property
    def plant(self) -> Problem:
        """The ODE between two samples, with the held outputs as further unknown constants."""
        builder, held = Builder(self.field.n_inputs), len(self.held)
        field = builder.graph([*substitute(self.field, builder, builder.inputs), *[0] * held])
        origin = Interval.of(np.zeros(held))
        return dataclasses.replace(
            self,
            states=self.states + self.held,
            field=field,
            initial=self.initial.times(Region.from_bounds(origin, origin)),
            n_parameters=self.n_parameters + held,
            sampling=None,
            conditions=(),
        )

    def opens_with_a_jump(self, condition: Condition) -> bool:
        """Whether the condition uses a held output that changes just as its window opens."""
        uses = max(frozenset().union(*condition.margins.dependencies), default=0)
        later = 0 < condition.start < condition.end and condition.start in self.samples
        return later and uses > len(self.states) and not self.discrete

    def has_run_with(self, jumps: int) -> bool:
        """Whether a run with so many jumps is sure to be one that the spec is about."""
        return not self.encloses or jumps <= self.shared_jumps

    def require_ode(self, method: str) -> None:
        """Refuse to apply a method for differential equations to anything else."""
        if self.is_loop:
            what = "discrete time" if self.discrete else "a sampled controller"
            raise UnsupportedOperationError(f"{method} does not apply to a system with {what}")

    @cached_property
    def hybrid(self) -> tuple[Mode, ...]:
        """The modes, of which a field with switches is one. There are none in a plain ODE."""
        if self.modes or self.discrete or not has_switches(self.field):
            return self.modes
        return (Mode("", self.field, Inequalities.none(len(self.states)), initial=True),)

    @cached_property
    def relaxed(self) -> Problem:
        """For switches without modes: a plain ODE that has all the runs, and perhaps more."""
        if self.modes:
            raise ValueError("a system with modes is proved by its stays alone")
        return dataclasses.replace(self, field=with_tables(self.field))

    def _check_hybrid(self) -> None:
        if self.is_loop and self.hybrid:
            raise UnsupportedOperationError(
                "modes, and switches (if, sign, where) in the dynamics, cannot be used together "
                "with a map or a sampled controller; a switch may stand in an update or an output"
            )
        others = [each.margins for each in self.conditions] + [
            graph for mode in self.modes for graph in mode.graphs[1:]
        ]
        if any(map(has_switches, others)):
            raise UnsupportedOperationError(
                "a switch (if, sign, where) may stand in the dynamics alone, not in a spec, an "
                "invariant, a guard or a reset"
            )
        if self.hybrid and any(map(can_jump, [*others, *(mode.field for mode in self.hybrid)])):
            raise UnsupportedOperationError(
                "a held table cannot be used together with modes or switches; write its "
                "steps with if"
            )
        if self.hybrid and any(each.targets for each in self.conditions):
            raise UnsupportedOperationError(
                "'eventually' cannot be used together with modes or switches; name a time with "
                "'during' or 'finally'"
            )

    @property
    def n_disturbances(self) -> int:
        return self.disturbance.dimension if self.disturbance else 0
