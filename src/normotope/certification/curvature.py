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

# Taylor's remainder is a mean of the Hessian at p + s r with weight 2 (1 - s). Bounding it over
# nested boxes, each with the exact weight of its range of s, gains a factor of 2.4 on cubic terms.
_LEVELS = np.array([1, 2, 3, 4, 6, 8]) / 8
_WEIGHTS = np.diff(1 - (1 - _LEVELS) ** 2, prepend=0.0)


@dataclass(frozen=True)
class Curvature:
    """H_i, half a mean Hessian of f_i times the step length, on each curved row's support.

    It lies within `spread` of `middle`, and is NaN where f or a derivative may be undefined.
    """

    middle: np.ndarray
    spread: np.ndarray

    def __getitem__(self, index: Any) -> Curvature:
        return Curvature(self.middle[index], self.spread[index])


@np.errstate(all="ignore")
def bound_curvature(problem: Problem, flow: Flow, values: Interval, reach: np.ndarray) -> Curvature:
    """For each piece and step, p lies in the box `values`, and |r| <= reach."""
    structure, n = structure_of(problem.field), len(problem.states)
    radii = above(_LEVELS[:, None, None] * reach.reshape(-1, n), 1)
    states = Interval(values.lower.reshape(-1, n), values.upper.reshape(-1, n))
    states = states + Interval(-radii, radii)
    center, generators = disturbance_terms(problem, flow)
    size = above(generators.magnitude.sum(-1))
    pushes = center + Interval(-size, size)

    second = structure.second
    levels = enclose_at(second.graph, flow.spans, states, pushes)
    mean = levels[0] * _WEIGHTS[0]
    for level in range(1, len(_WEIGHTS)):
        mean = mean + levels[level] * _WEIGHTS[level]
    entries = mean * (flow.lengths * 0.5)[:, None]
    width = structure.support.shape[1]
    middle, spread = np.zeros((2, len(entries.lower), len(structure.rows), width, width))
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
        defined &= np.isfinite(enclose_at(graph, flow.spans, states[-1], pushes).magnitude).all(-1)
    spread[~defined] = np.nan
    return Curvature(flow.unfold(middle), flow.unfold(spread))
