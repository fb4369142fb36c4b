"""The chain of a map, or of a plant under a sampled controller."""

from __future__ import annotations

import numpy as np

from normotope.arithmetic.basis import Layout
from normotope.arithmetic.environment import rigorous
from normotope.arithmetic.interval import Interval
from normotope.arithmetic.running import checkpoint
from normotope.proof.chain import Chain
from normotope.proof.flow import Flow, signal_values
from normotope.proof.loops import transitions
from normotope.proof.loops.segment import HeldSegment
from normotope.proof.loops.stretches import Stretch, of_flow, of_map
from normotope.proof.normotopes import Shapes
from normotope.proof.records import Record, read
from normotope.proof.transitions import Sets

#: The most steps of a map in one segment.
MOST_ITERATIONS = 64


class Loop(Chain):
    """After the first segment, the sets have the held outputs as their last rows."""

    #: The sets that `entry` was last asked about, the degree, and its answer.
    _entry: tuple[Sets, int, Sets] | None = None

    @rigorous()
    def entry(self, order: int) -> Sets:
        """What the next segment starts from: the sets at that degree, sampled if that is due."""
        if not (self._entry and self._entry[0] is self.sets and self._entry[1] == order):
            self._layout(np.zeros(order + 1, np.int64))
            sets = transitions.of_degree(self.sets, order)
            # A map's segment ends with its sample, which the conditions at that step may use.
            if not (self.problem.discrete and self.step):
                sets = self._sampled(sets, self.step)
            self._entry = self.sets, order, sets
        return self._entry[2]

    def hold(self, layout: Layout, coefficients: np.ndarray) -> HeldSegment:
        """The plant's next steps, which may not pass a sample."""
        times, signal = self.next_steps(coefficients.shape[-1] // len(self.sets))
        samples = self.problem.samples
        if self.problem.discrete or np.any((samples > times[0]) & (samples < times[-1])):
            raise ValueError("a segment passes over a sample")
        flow = Flow(times, self.entry(layout.order), layout, coefficients, signal)
        return HeldSegment(self.problem.plant, flow)

    @rigorous()
    def flowed(self, segment: HeldSegment) -> Stretch:
        """What a segment proves once it is checked."""
        if segment.flow.entry is not self.entry(segment.flow.layout.order):
            raise ValueError("the segment does not start where the chain ends")
        return of_flow(self.problem, segment, self._cover.times, self.step)

    @rigorous()
    def iterated(self, order: int, count: int) -> Stretch:
        """What the next steps of a map prove."""
        steps = np.arange(self.step, self.step + min(max(count, 1), MOST_ITERATIONS) + 1)
        if not (self.problem.discrete and np.array_equal(self.next_steps(count)[0], steps)):
            raise ValueError("the times are not the steps of a map")
        visited = [self.entry(order)]
        for step in steps[:-1].tolist():
            checkpoint()
            sets = transitions.mapped(visited[-1], self.problem.field, self._pushes(step))
            visited.append(self._sampled(sets, step + 1))
        return of_map(self.problem, visited, self._cover.times, self.step)

    @rigorous()
    def take(self, stretch: Stretch, shapes: Shapes) -> None:
        """Write down what was proved, and go on."""
        if stretch.entry is not self.entry(stretch.entry.layout.order):
            raise ValueError("the segment does not start where the chain ends")
        self._write(stretch.window, stretch.found, stretch.margins, shapes, stretch.proposals)

    def _check(self, record: Record) -> None:
        if self.problem.discrete:
            order, count = read(record, "iterations", 2, kind=np.int64).tolist()
            stretch = self.iterated(min(max(order, 0), 2**10), count)
        else:
            segment = self.hold(*self._polynomials(record, len(self.problem.plant.states)))
            segment.check(record["domains"])
            stretch = self.flowed(segment)
        self.take(stretch, self._shapes(record, stretch.found))

    def _sampled(self, sets: Sets, step: int) -> Sets:
        """With fewer symbols, and with new outputs if a sample is due."""
        problem, time = self.problem, float(self._cover.times[step])
        if problem.sampling is None or time not in problem.samples:
            return transitions.simplified(sets)
        states = transitions.simplified(transitions.first_rows(sets, len(problem.states)))
        return transitions.sampled(states, problem.sampling.policy, self._pushes(step))

    def _pushes(self, step: int) -> transitions.Pushes:
        """The disturbances on a step. A signal keeps its last value."""
        region, signal = self.problem.disturbance, self._signal
        if region is None:
            return Interval.of(np.zeros((1, 0))), Interval.of(np.zeros((0, 0)))
        if signal is None:
            return region.center[None], region.generators
        return signal_values(region, signal[: step + 1][-1:]), region.generators[:, :0]
