"""The remainder's equation over a stiff step, as a constant linear system with bounded inputs.

With time scaled to s in [0, 1], f = C g, and rates multiplied by the step length,

    dr/ds = A r + B u,    A = C G,    B = [I, I - A, C, C E],    |u| <= errors + (0, 0, Δ |r|, 0).
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from normotope.arithmetic.basis import basis_for, positions
from normotope.arithmetic.exponential import Ball
from normotope.arithmetic.interval import EPS, Interval
from normotope.arithmetic.rounding import above, solved
from normotope.proof.flow import Flow, along, disturbance_terms
from normotope.proof.linearisation import bound_jumps, check_domain, speed_of
from normotope.proof.ranges import range_by_parts
from normotope.systems.derivatives import jacobian
from normotope.systems.evaluate import enclose_at
from normotope.systems.problem import Problem
from normotope.systems.stoichiometry import stoichiometry_of

# The mean over the points p + s r is taken over nested boxes, for equal ranges of s.
_LEVELS = np.arange(1, 9) / 8
# The equal parts of a step in which to bound the slopes, without and with disturbances.
_PARTS = 2, 8


class Forcing:
    """Arrays have the lanes as their first axis."""

    def __init__(self, problem: Problem, flow: Flow) -> None:
        check_domain(problem, flow)
        self.problem, self.flow, self._parts = problem, flow, stoichiometry_of(problem.field)
        n, count = self._parts.columns.lower.shape
        #: Where the terms' columns are in B. The disturbances' follow.
        self.terms = slice(2 * n, 2 * n + count)
        ranges = range_by_parts(flow.basis, flow.coefficients, _PARTS[bool(problem.disturbance)])[1]
        self._ranges = Interval(ranges.lower.mT, ranges.upper.mT)
        #: A box around p.
        self.values = Interval(self._ranges.lower.min(0), self._ranges.upper.max(0))
        self._columns = Ball.of(self._parts.columns)
        self._by_part = self._slopes(np.zeros(self.values.lower.shape), _LEVELS[-1:]).mid
        followed = self._by_part.mean(0)
        #: G_j - G.
        self.shifts = Ball.of(self._by_part) - followed
        #: A and B.
        self.matrix = self._columns @ Ball.of(followed)
        identity = Ball.of(np.broadcast_to(np.eye(n), self.matrix.mid.shape))
        damped = self.matrix - np.eye(n)
        damped = Ball(-damped.mid, damped.radius)
        errors, pushes = self._bound_defect(damped)
        lanes = (len(errors), n, count)
        columns = Ball(
            *(np.broadcast_to(a, lanes) for a in (self._columns.mid, self._columns.radius))
        )
        self.inputs = Ball.joined([identity, damped, columns, columns @ Ball.of(pushes)], -1)
        #: A bound on each input, and then on the jump of p at the step's start.
        self.errors = np.hstack(
            [errors, np.ones((len(errors), pushes.shape[-1])), bound_jumps(flow)]
        )

    def deviations(self, reach: np.ndarray) -> np.ndarray:
        """How far the slopes are from G_j in each part j of the step, while |r| <= reach.

        The shape is (parts, lanes, terms, n). It is NaN where f or its Jacobian may be undefined.
        """
        return (self._slopes(reach, _LEVELS) - self._by_part).magnitude

    def _slopes(self, reach: np.ndarray, levels: np.ndarray) -> Interval:
        """The mean of h ∂g/∂x from p to p + r."""
        flow, (n, count), parts = (
            self.flow,
            self._parts.columns.lower.shape,
            len(self._ranges.lower),
        )
        sparse = jacobian(self._parts.terms, range(1, n + 1))
        center, generators = disturbance_terms(self.problem, flow)
        size = above(generators.magnitude.sum(-1))
        pushes, radii = (
            center + Interval(-size, size),
            above(levels[:, None, None, None] * reach, 1),
        )
        shares = Interval(*(np.arange(parts)[:, None] + np.arange(2)[:, None, None]) / parts)
        spans = (flow.lengths * shares + flow.spans.lower).intersect(flow.spans)
        states = self._ranges + Interval(-radii, radii)
        each = enclose_at(sparse.graph, spans, states, pushes)
        entries = sum((each[k] for k in range(1, len(levels))), each[0])
        entries = entries * (flow.lengths * (1 / len(levels)))[:, None]
        lower, upper = np.zeros((2, parts, len(reach), count, n))
        place = (..., np.array(sparse.rows, dtype=int), np.array(sparse.columns, dtype=int) - 1)
        lower[place], upper[place] = entries.lower, entries.upper
        rates = enclose_at(self.problem.field, spans, states[-1], pushes)
        return Interval(lower, upper)._where(np.isfinite(rates.magnitude).all(-1)[..., None, None])

    def _bound_defect(self, damped: Ball) -> tuple[np.ndarray, np.ndarray]:
        """Write h f(t, p, w) - dp/ds as B u. Returns the bounds on u but for ω, and E."""
        problem, flow = self.problem, self.flow
        rank = problem.disturbance.rank if problem.disturbance and flow.signal is None else 0
        basis = basis_for(replace(flow.layout, disturbances=rank))
        places, (n, size, total) = positions(flow.layout, basis.layout), flow.coefficients.shape
        linear = (basis.first_of(0, 0, 1) if rank else 0) + np.arange(rank)
        count, lengths = self.terms.stop - self.terms.start, flow.lengths
        errors, pushes = np.empty((total, self.terms.stop)), np.empty((total, count, rank))

        def sizes(polynomials: np.ndarray) -> np.ndarray:
            flat = np.moveaxis(polynomials, -1, 0).reshape(size, -1)
            return flow.basis.class_sizes(flat).sum(0).reshape(-1, n)

        for lanes, terms in along(self._parts.terms, problem, flow, basis, copies=8):
            kept = np.empty((lanes.stop - lanes.start, count, size))
            for k, term in enumerate(terms):
                term = term * lengths[lanes]
                rest = term.coefficients
                kept[:, k], pushes[lanes, k] = rest[places].T, rest[linear].T
                rest[places], rest[linear] = 0.0, 0.0
                others = basis.range(rest)
                kept[:, k, 0] += others.mid
                errors[lanes, 2 * n + k] = others.radius + term.error + EPS * abs(kept[:, k, 0])
            speed = np.array([speed_of(flow.basis, p) for p in flow.coefficients[..., lanes]])
            speed = np.moveaxis(speed, -1, 0)
            defect = self._columns @ Ball.of(kept) - speed
            # Any guess at (I - A)⁻¹ defect will do, as what it misses is bounded too.
            guess = solved(damped.mid[lanes], defect.mid, self.values.magnitude[lanes])
            missed = damped[lanes] @ Ball.of(guess) - defect.mid
            errors[lanes, :n] = (missed.size + defect.radius + EPS * abs(speed)).sum(-1)
            errors[lanes, n : 2 * n] = sizes(guess)
        return above(errors), pushes
