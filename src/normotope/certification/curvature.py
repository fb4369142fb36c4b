"""Bounds on the second derivatives over the region that a step can visit."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from normotope.certification.flow import Flow, disturbance_terms
from normotope.certification.structure import structure_of
from normotope.intervals.evaluate import enclose_at
from normotope.intervals.interval import Interval
from normotope.intervals.rounding import above
from normotope.problem import Problem


@dataclass(frozen=True)
class Curvature:
    """H_i, half the Hessian of f_i times the step length, on each curved row's support.

    It lies within `spread` of `middle`, and is NaN where f or a derivative may be undefined.
    """

    middle: np.ndarray
    spread: np.ndarray

    def __getitem__(self, index: Any) -> Curvature:
        return Curvature(self.middle[index], self.spread[index])


def bound_curvature(problem: Problem, flow: Flow, region: Interval) -> Curvature:
    """`region` holds a box of states for each piece and step."""
    structure, n = structure_of(problem.field), len(problem.states)
    states = Interval(region.lower.reshape(-1, n), region.upper.reshape(-1, n))
    center, generators = disturbance_terms(problem, flow)
    reach = above(generators.magnitude.sum(-1))
    arguments = flow.spans, states, center + Interval(-reach, reach)

    second = structure.second
    entries = enclose_at(second.graph, *arguments) * (flow.lengths * 0.5)[:, None]
    width = structure.support.shape[1]
    middle, spread = np.zeros((2, len(states.lower), len(structure.rows), width, width))
    mid, radius = entries.mid, entries.radius
    place_of = {(m, structure.support[m, j]): j for m, j in structure.places.values()}
    for k, (entry, column) in enumerate(zip(second.rows, second.columns, strict=True)):
        m, j = structure.places[entry]
        # A mixed derivative whose mirror image is identically zero is zero too.
        other = place_of.get((m, column - 1), -1)
        if other >= j:
            middle[:, m, j, other] = middle[:, m, other, j] = mid[:, k]
            spread[:, m, j, other] = spread[:, m, other, j] = radius[:, k]

    defined = np.isfinite(radius).all(-1)
    for graph in (problem.field, structure.first.graph):
        defined &= np.isfinite(enclose_at(graph, *arguments).magnitude).all(-1)
    spread[~defined] = np.nan
    return Curvature(flow.unfold(middle), flow.unfold(spread))
