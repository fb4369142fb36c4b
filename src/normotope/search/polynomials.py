"""Proposes the polynomial part of a tube, one degree in the initial set at a time.

Given the lower degrees, each degree obeys a linear equation. So its forcing is evaluated for all
steps at once, and only a small linear recurrence runs in sequence.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from normotope.arithmetic.basis import Layout, basis_for
from normotope.arithmetic.rounding import near_inverse
from normotope.arithmetic.running import checkpoint
from normotope.kernels import indices, kernel
from normotope.proof.flow import Flow
from normotope.proof.transitions import Sets
from normotope.search.smoothing import Smoothing, smoothing_of
from normotope.simulation.fixed_steps import just_before, runge_kutta
from normotope.systems.derivatives import jacobian
from normotope.systems.evaluate import evaluate_at, substitute
from normotope.systems.graph import Builder, Graph
from normotope.systems.patterns import fused
from normotope.systems.problem import Problem
from normotope.systems.programs import program_of

# The multiplications between two checkpoints.
_STRETCH = 400_000_000


def layout_for(space: Layout, order: int) -> Layout:
    """For the variables of `space`. Higher degrees in z are smaller, and need fewer powers of τ."""
    top = max(7, order + 1)
    degrees = tuple(max(top - d, 3) for d in range(order + 1 if space.variables else 1))
    return replace(space, time_degrees=degrees)


def nominal_field(problem: Problem, field: Graph | None = None) -> Graph:
    """The field that the polynomial follows: the middle of what the disturbance can do.

    Where w enters nonlinearly, that is not the field at the middle w. The drift is half the
    second-order term along each generator of the disturbance set. A `field` in place of the
    problem's may have further inputs after w.
    """
    region, field, n = problem.disturbance, field or problem.field, len(problem.states)
    if region is None:
        return field
    key = ("nominal", region)
    if key not in field.cache:
        builder, last = Builder(field.n_inputs - region.dimension), n + region.dimension

        def at(w: np.ndarray) -> np.ndarray:
            inputs = list(builder.inputs)
            inputs[1 + n : 1 + n] = [builder.constant(float(entry)) for entry in w]
            return np.array(substitute(field, builder, inputs))

        pushes = jacobian(field, range(1 + n, 1 + last))
        curved = [
            i
            for i, used in enumerate(pushes.graph.dependencies)
            if any(n < j <= last for j in used)
        ]
        rows, columns = (
            sorted({pushes.rows[i] for i in curved}),
            [pushes.columns[i] - 1 - n for i in curved],
        )
        center = region.center.mid
        middle = at(center)
        total = middle.copy()
        for generator in region.generators.mid.T:
            if generator[columns].any():
                total[rows] += (at(center + generator) + at(center - generator) - 2 * middle)[
                    rows
                ] / 4
        field.cache[key] = builder.graph(total)
    return field.cache[key]


class FlowBuilder:
    """Starts with the centre's path, and adds a degree with each call of `raise_order`."""

    def __init__(
        self,
        problem: Problem,
        times: np.ndarray,
        entry: Sets,
        layout: Layout,
        signal: np.ndarray | None = None,
    ) -> None:
        self.layout = layout
        self.field = nominal_field(problem) if signal is None else problem.field
        self.pushes = np.zeros((len(times) - 1, 0))
        if signal is not None and problem.disturbance:
            self.pushes = problem.disturbance.point(signal)
        space = basis_for(entry.layout)
        self.starts = [
            entry.coefficients[..., space.block(d)] for d in range(entry.layout.order + 1)
        ]
        centers = self._first_guess(times, layout.time_degrees[0])
        self.flow = Flow(times, entry, layout.up_to(0), centers, signal)
        #: Further inputs of the field, for each lane.
        self.fits = np.zeros((0, centers.shape[-1]))
        if smoothing := smoothing_of(problem.field):
            self._follow_fits(problem, smoothing)
        else:
            self._settle()

    def _follow_fits(self, problem: Problem, smoothing: Smoothing) -> None:
        """The fits depend on the set, which depends on them: find both, a degree at a time."""
        plain, guess = self.field, self.flow
        smooth = (
            smoothing.field if guess.signal is not None else nominal_field(problem, smoothing.field)
        )
        for order in range(3 if self.layout.order else 1):
            while self.flow.layout.order < min(order, self.layout.order):
                self.raise_order()
            fits = smoothing.fit(problem, self.flow, self.layout)
            centers = self.flow.coefficients[:, : guess.basis.size].copy()
            self.flow = replace(guess, coefficients=centers)
            if order and fits is None and self.field is plain:
                return
            self.field, self.fits = (plain, self.fits[:0]) if fits is None else (smooth, fits)
            self._settle()

    def _settle(self) -> None:
        """Newton's method for the centre's path."""
        for _ in range(8):
            self._linearise()
            change = self._correct(0)
            # Newton's method squares the error, so this one leaves about 1e-14.
            size = abs(self.flow.coefficients).sum(1)
            if not np.any(change > 1e-7 * size + 1e-12 * np.fmax.reduce(size, 1, keepdims=True)):
                break
        if self.layout.order:
            self._linearise()

    def raise_order(self) -> np.ndarray:
        """Add the next degree. Returns its size, as (n, lanes)."""
        layout = self.layout.up_to(self.flow.layout.order + 1)
        known = self.flow.coefficients
        padded = np.pad(known, ((0, 0), (0, basis_for(layout).size - known.shape[1]), (0, 0)))
        self.flow = replace(self.flow, layout=layout, coefficients=padded)
        return self._correct(layout.order)

    def _first_guess(self, times: np.ndarray, top: int) -> np.ndarray:
        """Cubic Hermite interpolation of a Runge-Kutta path."""
        start, pushes = self.starts[0][..., 0].T, self.pushes[..., None]
        path = runge_kutta(self.field, times, start, pushes).transpose(2, 0, 1)
        half = np.diff(times)[:, None] / 2
        left, right = path[:, :-1], path[:, 1:]
        leaving = half * evaluate_at(self.field, times[:-1], left, self.pushes)
        arriving = half * evaluate_at(self.field, just_before(times[1:]), right, self.pushes)
        square, cube = (arriving - leaving) / 4, (arriving + leaving - right + left) / 4
        guess = np.zeros((top + 1, *left.shape))
        guess[:4] = (left + right) / 2 - square, (right - left) / 2 - cube, square, cube
        return np.ascontiguousarray(guess.transpose(3, 0, 1, 2)).reshape(len(start), top + 1, -1)

    @cached_property
    def _lanes(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each lane's middle time, half its length, and its disturbances."""
        spans, pushes = self.flow.spans, np.tile(self.pushes.T, len(self.flow.entry))
        return spans.mid, (spans.upper - spans.lower) / 2, pushes

    def _along(self, graph: Graph) -> np.ndarray:
        """The highest degree of (h/2) graph(t, p), as (outputs, monomials, lanes)."""
        basis, states = self.flow.basis, self.flow.coefficients
        (middles, halves, pushes), top = self._lanes, basis.block(basis.layout.order)
        further = np.concatenate([pushes, self.fits])
        program = program_of(fused(graph, quotients=True), 1 + len(states) + len(further))
        tables = *basis.products, indices(basis.time + basis.degree), *program
        result = np.empty((len(graph.outputs), top.stop - top.start, len(halves)))
        count = max(_STRETCH // ((1 + graph.products) * len(basis.products[2])), 16)
        for lanes in (slice(first, first + count) for first in range(0, len(halves), count)):
            checkpoint()
            inputs = (array[..., lanes] for array in (middles, halves, states, further))
            kernel("series_along")(*inputs, *tables, out=result[..., lanes])
        return result

    def _linearise(self) -> None:
        """The series of (h/2) ∂f/∂x along the centre: its entries, and their rows and columns."""
        first = jacobian(self.field, range(1, len(self.flow.coefficients) + 1))
        places = indices(first.rows), indices([column - 1 for column in first.columns])
        self.slopes = self._along(first.graph), *places
        self._moves: dict[int, tuple[np.ndarray, np.ndarray]] = {}

    def _moves_of(self, terms: int) -> tuple[np.ndarray, np.ndarray]:
        """What takes a change from each step's start to its middle, and from there to its end."""
        if terms not in self._moves:
            n, _, lanes = self.flow.coefficients.shape
            out = np.empty((lanes, n, n)), np.empty((lanes, n, n))
            left, right = kernel("transitions")(*self.slopes, indices(terms), out=out)
            self._moves = {terms: (near_inverse(left), right)}
        return self._moves[terms]

    def _correct(self, degree: int) -> np.ndarray:
        """Make the highest degree solve its equation and join up from step to step."""
        flow, terms = self.flow, self.layout.time_degrees[degree] + 1
        block, (n, _, lanes) = flow.basis.block(degree), flow.coefficients.shape
        current = flow.coefficients[:, block].reshape(n, terms, -1, lanes)
        # The first degree starts from zero, and nothing forces it.
        rates = current if degree == 1 else self._along(self.field).reshape(current.shape)
        starts = np.zeros((len(flow.entry), n, current.shape[2]))
        starts += self.starts[degree] if degree < len(self.starts) else 0.0
        corrected, sizes = kernel("correct_degree")(
            current, rates, starts, *self.slopes, *self._moves_of(terms)
        )
        flow.coefficients[:, block] = corrected.reshape(n, -1, lanes)
        return sizes


class LocalBuilder(FlowBuilder):
    """The centre's Taylor series on each step: they show how well it can do, but do not join."""

    def _settle(self) -> None:
        """Each of Picard's iterations settles one more power of τ."""
        path = self.flow.coefficients
        powers = np.arange(1, path.shape[1])[:, None]
        for _ in powers:
            path[:, 1:] = self._along(self.field)[:, :-1] / powers
