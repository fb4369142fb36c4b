"""Proposes the remainder's ellipsoids: sweep forward with the costate frozen, then back for it."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from normotope.arithmetic.rounding import near_inverse
from normotope.kernels import indices, kernel
from normotope.proof.curvature import Curvature
from normotope.proof.remainder import Certifier, Remainder
from normotope.search.clock import Clock
from normotope.search.objectives import Objective

# What the search adds to its own bounds, so that they pass the certifier's rounded ones.
_ROOM = 1 + 1e-6
_DOMAIN_ROOM = 1.15
_MOST_SWEEPS = 10
# Between two looks at the clock, the steps times the cube of the states.
_STRETCH = 20_000_000


class Sweep(NamedTuple):
    remainder: Remainder
    #: For each piece, the steps before the remainder blew up.
    steps: np.ndarray
    curvature: Curvature
    extents: np.ndarray
    #: The `rest` of each step's terms, and the `gain`, `grown` and `kept` of its `Step`.
    trace: tuple[np.ndarray, ...]


class Sweeper:
    """Arrays have leading axes (pieces, steps), as the certifier's do."""

    def __init__(self, certifier: Certifier, widths: np.ndarray, clock: Clock) -> None:
        self.certifier, self.widths, self.clock = certifier, widths, clock
        linear, n = certifier.linear, widths.shape[-1]
        self.entry, self.leave = linear.entry.mid, near_inverse(linear.exit.mid)
        self.entry_size = linear.entry.magnitude
        self.exit_size = linear.exit.magnitude @ abs(self.leave)
        # The a-priori box b solves b = extent + δ(b); its linear part is solved here, once.
        carry = np.eye(n) + linear.mean_turn
        feedback = _ROOM * (linear.turn + linear.leak + carry @ linear.slopes)
        self.from_extent = _ROOM * near_inverse(np.eye(n) - feedback)
        self.from_forcing = self.from_extent @ carry
        # Where rounding makes up the errors, another machine will find them a little different.
        errors = linear.jump + linear.defect
        sizes = self.entry_size @ linear.values.magnitude[..., None]
        self.noise = np.minimum(0.25 * errors, 1e-13 * sizes) + 1e-240
        offset = linear.jump + linear.bow + linear.push + self.noise
        self.least_box = self.from_extent @ offset + self.from_forcing @ linear.defect
        self.pattern = indices(certifier.structure.rows), indices(certifier.structure.support)
        pieces, steps = certifier.flow.shape
        length = max(_STRETCH // (pieces * n**3), 1)
        self.stretches = [slice(k, k + length) for k in range(0, steps, length)]

    @cached_property
    def at_center(self) -> Curvature:
        return self.certifier.curvature(np.zeros_like(self.least_box))

    @np.errstate(all="ignore")
    def optimise(self, objective: Objective, enough: float) -> Remainder:
        """The best remainder found. Stops once sweeps gain less than `enough` in the cost."""
        pieces, steps = self.certifier.flow.shape
        costate = self._backward(objective.opening(), None)
        domains = least = 0.03 * np.broadcast_to(self.widths, self.entry.shape[:-1])[..., None]
        record = _Record(pieces, steps, enough)
        for _ in range(_MOST_SWEEPS):
            sweep = self._forward(costate, domains)
            remainder = sweep.remainder
            valid = np.all(sweep.steps == steps) and np.all(remainder.boxes <= domains)
            if (
                record.best is None
                and valid
                and objective.settled(remainder.ellipsoids, enough).all()
            ):
                return remainder
            cost, gradient = objective(remainder.ellipsoids, sweep.steps)
            best = record.update(sweep, cost)
            settled = (record.steps == steps) & objective.settled(best.ellipsoids, enough)
            if np.all(settled | record.stalled):
                break
            alive = (np.arange(steps) < sweep.steps[:, None])[..., None, None]
            # Only each costate's direction matters, so scale both alike before averaging.
            old, new = (
                c / (c * remainder.ellipsoids).sum((-2, -1), keepdims=True)
                for c in (costate, self._backward(gradient, sweep))
            )
            costate = np.where(alive & np.isfinite(old + new), 0.3 * old + 0.7 * new, costate)
            domains = np.where(alive, np.maximum(_DOMAIN_ROOM * remainder.boxes, least), domains)
        return best

    def _forward(self, costate: np.ndarray, domains: np.ndarray) -> Sweep:
        curvature = self.certifier.curvature(domains)
        # The curvature at the centre matters only to a sweep that leaves its domains.
        if "at_center" not in vars(self):
            sweep = self._steps(costate, domains, curvature, curvature)
            if not np.any(sweep.remainder.boxes > domains):
                return sweep
        return self._steps(costate, domains, curvature, self.at_center)

    def _steps(
        self, costate: np.ndarray, domains: np.ndarray, curvature: Curvature, least: Curvature
    ) -> Sweep:
        linear = self.certifier.linear
        (pieces, steps, n, channels), rows = linear.channels.shape, len(self.pattern[0])
        inputs = [
            *(self.entry, self.leave, self.entry_size, self.exit_size),
            *(self.from_extent, self.from_forcing, self.least_box[..., 0], self.noise[..., 0]),
            least.spread,
            *(column[..., 0] for column in (linear.jump, linear.bow, linear.push, linear.defect)),
            *(linear.leak, linear.mean_turn, linear.turn, linear.slopes, linear.channels),
            *(curvature.middle, curvature.spread, curvature.shift, curvature.slopes),
            *(curvature.slope_forms, curvature.leap[..., 0], domains[..., 0], costate),
        ]
        shapes = (n, n), (n,), (n + channels + 2 * rows,), (n,), (n,), (n, n), (n, n), ()
        outputs = [np.empty((pieces, steps, *shape)) for shape in shapes]
        ellipsoids, boxes, multipliers, extents, *trace = outputs
        start = self.certifier.flow.entry.ellipsoid
        for part in self.stretches:
            self.clock.check()
            out = tuple(array[:, part] for array in outputs)
            kernel("sweep_forward")(*(a[:, part] for a in inputs), start, *self.pattern, out=out)
            start = out[0][:, -1]
        alive = np.cumprod(np.isfinite(ellipsoids).all((-2, -1)), axis=1).sum(1)
        remainder = Remainder(ellipsoids, boxes[..., None], domains, multipliers)
        return Sweep(remainder, alive, curvature, extents, tuple(trace))

    def _slope(self, forms: np.ndarray, at: np.ndarray) -> np.ndarray:
        """The matrix whose row i is atᵀ forms_i."""
        structure = self.certifier.structure
        rows = at[..., structure.support, :].mT @ forms @ structure.pick_support
        return structure.pick_rows.T @ rows[..., 0, :]

    def _coupling(self) -> np.ndarray:
        """Twice ∂(yᵀH_i y)/∂X_jj for a remainder as wide as the set, as under disturbances."""
        widths = self.widths[..., None]
        return 2 * self._slope(abs(self.at_center.middle), widths) / widths.mT

    def _sensitivity(self, sweep: Sweep) -> np.ndarray:
        """Roughly ∂rest_i/∂X_jj: what the terms that are bounded by boxes charge for width."""
        linear, boxes = self.certifier.linear, sweep.remainder.boxes

        slope = self._slope
        size = abs(sweep.curvature.middle)
        forcing = sweep.curvature.first_order + 2 * slope(size, boxes)
        on_box = (
            linear.leak
            + linear.mean_turn @ forcing
            + forcing @ (linear.mean_turn + forcing)
            + 2 * slope(size, boxes - sweep.extents[..., None])
            + 3 * slope(sweep.curvature.spread, boxes)
        )
        return on_box @ self.from_extent / (2 * sweep.extents[..., None, :])

    def _backward(self, gradient: np.ndarray, sweep: Sweep | None) -> np.ndarray:
        """The costate at the end of each step, in its frame. With no sweep yet, a guess."""
        inputs: list[np.ndarray] = [self.entry, self.leave, gradient]
        if sweep:
            name, tables = "sweep_backward", list(self.pattern)
            inputs += [self._sensitivity(sweep), sweep.curvature.shift, sweep.curvature.middle]
            inputs += [sweep.remainder.multipliers, *sweep.trace]
        elif self.certifier.linear.channels.shape[-1]:
            name, tables = "sweep_opening", []
            inputs += [self._coupling(), self.widths[None]]
        else:
            name, tables = "sweep_opening", []
            inputs += [np.zeros(self.entry[:1].shape), 0 * self.widths[None]]
        costate, carried = np.empty(self.entry.shape), np.zeros(self.entry[:, 0].shape)
        for part in reversed(self.stretches):
            self.clock.check()
            operands = (array[:, part] for array in inputs)
            carried = kernel(name)(*operands, *tables, carried, out=(costate[:, part], None))[1]
        return costate


class _Record:
    """Each piece's best sweep so far: the one that gets furthest, then the one that costs least."""

    def __init__(self, pieces: int, horizon: int, enough: float) -> None:
        self.horizon, self.enough = horizon, enough
        self.best: Remainder | None = None
        self.steps, self.cost = np.full(pieces, -1), np.full(pieces, np.inf)
        self.stalled = np.zeros(pieces, dtype=bool)

    def update(self, sweep: Sweep, cost: np.ndarray) -> Remainder:
        new = sweep.remainder
        # A sweep counts only as far as it stays inside the domains that it assumed.
        valid = np.cumprod((new.boxes <= new.domains).all((-2, -1)), axis=1).sum(1)
        steps = np.minimum(valid, sweep.steps)
        complete = self.steps == self.horizon
        further = sweep.steps > self.steps + 0.1 * (self.horizon - self.steps)
        self.stalled = ~np.where(complete, cost < self.cost - self.enough, further)

        better = (steps > self.steps) | (steps == self.steps) & (cost < self.cost)
        self.steps, self.cost = (
            np.where(better, steps, self.steps),
            np.where(better, cost, self.cost),
        )
        if self.best is not None:
            pairs = zip(vars(new).values(), vars(self.best).values(), strict=True)
            new = Remainder(*(np.where(better, a.T, b.T).T for a, b in pairs))
        self.best = new
        return new
