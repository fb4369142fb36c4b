"""The polynomial part of a proposal, and its evaluation in Taylor-model arithmetic."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from normotope.arithmetic.basis import Basis, Layout, basis_for
from normotope.arithmetic.interval import EPS, Interval
from normotope.arithmetic.rounding import above, matmul
from normotope.arithmetic.running import checkpoint
from normotope.arithmetic.taylor import TaylorModel
from normotope.kernels import indices, kernel
from normotope.proof.transitions import Sets
from normotope.sets.region import Region
from normotope.systems.evaluate import enclose
from normotope.systems.graph import Graph
from normotope.systems.problem import Problem

# Lanes are evaluated in chunks of about this many coefficients, which bounds the memory.
_CHUNK = 200_000


@dataclass(frozen=True)
class Flow:
    """For each piece and step, a polynomial p(τ, z) that should be near the state.

    τ runs from -1 to 1 over the step, and z is that of the piece's set.
    A *lane* is one step of one piece; lanes are ordered by piece, then by step.
    """

    times: np.ndarray
    #: The sets at the first time.
    entry: Sets
    layout: Layout
    #: Shape (states, monomials, lanes).
    coefficients: np.ndarray
    #: If given, shape (steps, rank): the one disturbance to follow, in its set's coordinates.
    signal: np.ndarray | None = None

    @property
    def basis(self) -> Basis:
        return basis_for(self.layout)

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of pieces and of steps."""
        return len(self.entry), len(self.times) - 1

    @cached_property
    def spans(self) -> Interval:
        """Each lane's interval of time."""
        return Interval(
            *(np.tile(ends, len(self.entry)) for ends in (self.times[:-1], self.times[1:]))
        )

    @cached_property
    def lengths(self) -> Interval:
        """Each lane's step length h."""
        spans = self.spans
        return Interval.of(spans.upper) - spans.lower

    def unfold(self, array: np.ndarray) -> np.ndarray:
        """Split a leading axis of lanes into pieces and steps."""
        return array.reshape(*self.shape, *array.shape[1:])


def chunks(lanes: int, basis: Basis, copies: int = 1) -> Iterator[slice]:
    """Work that keeps more `copies` of its polynomials than usual takes fewer lanes at a time."""
    size = max(16, _CHUNK // (copies * basis.size))
    for start in range(0, lanes, size):
        checkpoint()
        yield slice(start, min(start + size, lanes))


def disturbance_terms(problem: Problem, flow: Flow) -> tuple[Interval, Interval]:
    """The disturbance as `center + generators @ ω`, with a centre for each lane."""
    lanes, region = flow.coefficients.shape[-1], problem.disturbance
    if region is None:
        return Interval.of(np.zeros((lanes, 0))), Interval.of(np.zeros((0, 0)))
    if flow.signal is None:
        return region.center + np.zeros((lanes, 1)), region.generators
    signal = np.tile(flow.signal, (len(flow.entry), 1))
    return signal_values(region, signal), region.generators[:, :0]


def signal_values(region: Region, signal: np.ndarray) -> Interval:
    """Enclose the disturbances that have the given coordinates in their set."""
    return region.center + matmul(region.generators, signal[..., None])[..., 0]


def along(
    graph: Graph, problem: Problem, flow: Flow, basis: Basis, copies: int = 1
) -> Iterator[tuple[slice, list[TaylorModel]]]:
    """Taylor models in `basis` of graph(t, p, w), one chunk of lanes at a time."""
    spans, lengths = flow.spans, flow.lengths
    center, generators = disturbance_terms(problem, flow)
    n = len(problem.states)
    used = {node.value for node in graph.nodes if node.op == "input"}

    def argument(index: int, lanes: slice) -> TaylorModel:
        count = lanes.stop - lanes.start
        if index == 0:
            half = lengths[lanes] * 0.5
            time = TaylorModel.affine(basis, count, {0: half + spans.lower[lanes], 1: half})
            return time.within(spans[lanes])
        if index <= n:
            state = np.ascontiguousarray(flow.coefficients[index - 1, :, lanes])
            return TaylorModel.converted(flow.basis, state, basis)
        row, terms = generators[index - 1 - n], {0: center[lanes, index - 1 - n]}
        terms.update({basis.first_of(0, 0, 1) + j: row[j] for j in range(len(row.lower))})
        return TaylorModel.affine(basis, count, terms)

    for lanes in chunks(flow.coefficients.shape[-1], basis, copies):
        inputs = [argument(i, lanes) if i in used else None for i in range(graph.n_inputs)]
        yield lanes, as_models(enclose(graph, inputs), basis, lanes.stop - lanes.start)


def as_models(outputs: list[TaylorModel | Interval], basis: Basis, lanes: int) -> list[TaylorModel]:
    """A graph's outputs with the constant ones as Taylor models too."""
    return [
        TaylorModel.affine(basis, lanes, {0: output}) if isinstance(output, Interval) else output
        for output in outputs
    ]


def at_time(basis: Basis, coefficients: np.ndarray, tau: float) -> tuple[np.ndarray, np.ndarray]:
    """Fix τ, a multiple of 1/8, in (..., monomials, lanes): a polynomial in z, and its error."""
    *batch, _, lanes = coefficients.shape
    top, (size, *tables) = max(basis.layout.time_degrees), _timeless(basis)
    out = np.empty((*batch, size, lanes)), None
    powers = np.cumprod([1.0] + [tau] * top)
    fixed, mass = kernel("at_time")(coefficients, *tables, powers, out=out)
    return fixed, above((top + 2) * EPS * mass)


@cache
def _timeless(basis: Basis) -> tuple[int, np.ndarray, np.ndarray]:
    """How many monomials are in z alone, and for each monomial its factor in z and power of τ."""
    if basis.layout.disturbances:
        raise ValueError("a polynomial in ω has no value at a time")
    widths = np.bincount(basis.degree[basis.time == 0])
    within = np.arange(basis.size) - np.repeat(basis.starts[:-1], np.diff(basis.starts))
    places = (np.cumsum(widths) - widths)[basis.degree] + within
    return int(widths.sum()), indices(places), indices(basis.time)
