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

    It lies within `spread` of `middle`; `spread` is NaN where f or its Jacobian may be undefined.
    A row that has a kink nearby, or bends sharply, is bounded to first order instead: its
    `middle` and `spread` are zero, and its term in u is at most `kinks` times |r|.
    """

    middle: np.ndarray
    spread: np.ndarray
    #: An n × n matrix: how much the Jacobian can vary, times the step length.
    kinks: np.ndarray

    def __getitem__(self, index: Any) -> Curvature:
        return Curvature(self.middle[index], self.spread[index], self.kinks[index])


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
    smooth = np.ones(middle.shape[:2], dtype=bool)
    place_of = {(m, structure.support[m, j]): j for m, j in structure.places.values()}
    for k, (entry, column) in enumerate(zip(second.rows, second.columns, strict=True)):
        m, j = structure.places[entry]
        smooth[:, m] &= np.isfinite(radius[:, k])
        # A mixed derivative whose mirror image is identically zero is zero too.
        other = place_of.get((m, column - 1), -1)
        if other >= j:
            middle[:, m, j, other] = middle[:, m, other, j] = mid[:, k]
            spread[:, m, j, other] = spread[:, m, other, j] = radius[:, k]

    # f(p + r) - f(p) is r times a mean of Jacobians over the box, also across a kink.
    first = structure.first
    slopes = enclose_at(first.graph, flow.spans, states[-1], pushes)
    widths = above((slopes.upper - slopes.lower) * flow.lengths.upper[:, None])
    kinks = np.zeros((len(widths), n, n))
    for entry in structure.places:
        kinks[:, first.rows[entry], first.columns[entry] - 1] = widths[:, entry]
    box = radii[-1][:, structure.support, None]
    by_hessian = (box.mT @ (abs(middle) + spread) @ box)[..., 0, 0]
    smooth &= by_hessian <= (kinks @ radii[-1][..., None])[:, structure.rows, 0]
    middle[~smooth] = spread[~smooth] = 0.0
    kinks[:, structure.rows] = np.where(smooth[..., None], 0.0, kinks[:, structure.rows])

    rates = enclose_at(problem.field, flow.spans, states[-1], pushes)
    spread[~(np.isfinite(rates.magnitude).all(-1) & np.isfinite(widths).all(-1))] = np.nan
    return Curvature(flow.unfold(middle), flow.unfold(spread), flow.unfold(kinks))
