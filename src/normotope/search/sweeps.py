"""Proposes the remainder's ellipsoids: sweep forward with the costate frozen, then back for it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from normotope.certification.curvature import Curvature
from normotope.certification.remainder import Certifier, Remainder, padding, quadratic, step_errors
from normotope.embeddings.curvature import Step, Terms, advance, pull_back
from normotope.search.clock import Clock
from normotope.search.objectives import Objective
from normotope.search.simulate import near_inverse

# What the search adds to its own bounds, so that they pass the certifier's rounded ones.
_ROOM = 1 + 1e-6
_MOST_SWEEPS = 10


class Sweep(NamedTuple):
    remainder: Remainder
    #: For each piece, the steps before the remainder blew up.
    steps: np.ndarray
    curvature: Curvature
    trace: list[Step]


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
        forcing = linear.defect + linear.push
        self.least_box = self.from_extent @ linear.jump + self.from_forcing @ forcing
        self.by_step = [linear[:, k] for k in range(certifier.flow.shape[1])]

    @np.errstate(all="ignore")
    def optimise(self, objective: Objective, enough: float) -> Remainder:
        """The best remainder found. Stops once sweeps gain less than `enough` in the cost."""
        pieces, steps = self.certifier.flow.shape
        guess = np.broadcast_to(
            (0.01 * self.widths[..., None]) ** 2 * np.eye(self.widths.shape[-1]), self.entry.shape
        )
        start = Objective("widths", objective.durations, objective.widths, objective.image)
        costate = self._backward(
            start(guess, np.full(pieces, steps))[1]
            + objective.durations[:, None, None] * np.linalg.inv(guess) * 5e-3,
            None,
        )
        domains = 0.02 * np.broadcast_to(self.widths, self.entry.shape[:-1])[..., None]
        best: Remainder | None = None
        best_steps, best_cost = np.full(pieces, -1), np.full(pieces, np.inf)
        idle = np.zeros(pieces, dtype=int)
        for _ in range(_MOST_SWEEPS):
            sweep = self._forward(costate, domains)
            remainder = sweep.remainder
            outside = ~(remainder.boxes <= domains).all((-2, -1)) & (
                np.arange(steps) < sweep.steps[:, None]
            )
            valid = np.where(outside.any(1), outside.argmax(1), sweep.steps)
            cost, gradient = objective(remainder.ellipsoids, sweep.steps)
            better = (valid > best_steps) | ((valid == best_steps) & (cost < best_cost))
            gained = (valid > best_steps + 0.01 * steps) | (valid == steps) & (
                (best_steps < steps) | (cost < best_cost - enough)
            )
            idle = np.where(gained, 0, idle + np.where(outside.any(1), 1, 2))
            best = remainder if best is None else _choose(better, remainder, best)
            best_steps, best_cost = (
                np.where(better, valid, best_steps),
                np.where(better, cost, best_cost),
            )
            if np.all(
                (idle >= np.where(best_steps < steps, 3, 2))
                | (best_steps == steps) & objective.settled(best.ellipsoids, enough)
            ):
                break
            alive = (np.arange(steps) < sweep.steps[:, None])[..., None, None]
            fresh = self._backward(gradient, sweep)
            old, new = (
                (c / (c * remainder.ellipsoids).sum((-2, -1), keepdims=True))
                for c in (costate, fresh)
            )
            costate = np.where(alive & np.isfinite(old + new), 0.3 * old + 0.7 * new, costate)
            domains = _next_domains(domains, remainder.boxes, alive)
        assert best is not None
        return best

    def _forward(self, costate: np.ndarray, domains: np.ndarray) -> Sweep:
        structure, curvature = self.certifier.structure, self.certifier.curvature(domains)
        pieces, steps, n, _ = self.entry.shape
        size, identity = abs(curvature.middle) + curvature.spread, np.eye(n)
        ellipsoids, boxes = np.full(self.entry.shape, np.nan), np.full(domains.shape, np.nan)
        count = n + self.certifier.linear.channels.shape[-1] + 2 * len(structure.rows)
        multipliers, trace = np.full((pieces, steps, count), np.nan), []
        ellipsoid = np.zeros((pieces, n, n))
        for k, linear in enumerate(self.by_step):
            self.clock.check()
            entry, leave, here = self.entry[:, k], self.leave[:, k], curvature[:, k]
            pad = padding(self.entry_size[:, k], ellipsoid)
            moving = entry @ ellipsoid @ entry.mT + pad[..., None] * identity
            extent = np.sqrt(moving.diagonal(0, -2, -1))[..., None]
            box = self._box(k, extent, size[:, k])
            if np.isnan(box[:, 0]).all():
                break
            rest = _ROOM * step_errors(structure, linear, here, extent, box)[1][..., 0] + 1e-240
            terms = Terms(
                rest,
                linear.channels,
                linear.slope_forms,
                here.middle,
                structure.rows,
                structure.support,
            )
            step = advance(moving, costate[:, k], terms)
            pad = padding(self.exit_size[:, k], step.ellipsoid)
            ellipsoid = leave @ (step.ellipsoid + pad[..., None] * identity) @ leave.mT
            ellipsoids[:, k], boxes[:, k], multipliers[:, k] = ellipsoid, box, step.multipliers
            trace.append(step)
        alive = np.cumprod(np.isfinite(ellipsoids).all((-2, -1)), axis=1).sum(1)
        return Sweep(Remainder(ellipsoids, boxes, domains, multipliers), alive, curvature, trace)

    def _box(self, k: int, extent: np.ndarray, size: np.ndarray) -> np.ndarray:
        """Picard iteration for the a-priori box. NaN for a piece that has none."""
        box = base = self.from_extent[:, k] @ extent + self.least_box[:, k]
        for _ in range(8 + len(extent[0])):
            trial = 1.25 * box
            box = base + self.from_forcing[:, k] @ quadratic(
                self.certifier.structure, size, trial, trial
            )
            if not (box > trial).any():
                break
        return np.where(((box <= trial) & (box < 1e70)).all(1, keepdims=True), box, np.nan)

    def _backward(self, gradient: np.ndarray, sweep: Sweep | None) -> np.ndarray:
        """The costate at the end of each step, in its frame. With no sweep, of the linear part."""
        costate, carried = np.zeros(self.entry.shape), np.zeros(self.entry[:, 0].shape)
        support = self.certifier.structure.support
        for k in reversed(range(len(sweep.trace) if sweep else self.entry.shape[1])):
            entry, leave = self.entry[:, k], self.leave[:, k]
            costate[:, k] = inner = leave.mT @ (carried + gradient[:, k]) @ leave
            if sweep:
                inner = pull_back(inner, sweep.trace[k], sweep.curvature.middle[:, k], support)
            carried = entry.mT @ inner @ entry
            # Past the step at which a piece fails, there is nothing to carry back.
            carried[~np.isfinite(carried).all((1, 2))] = 0.0
        return costate


def _next_domains(domains: np.ndarray, boxes: np.ndarray, alive: np.ndarray) -> np.ndarray:
    """Room around the boxes just found. Past a failure, a guess that is not blown up with it."""
    return np.where(alive, np.maximum(1.5 * boxes, 0.5 * domains), domains)


def _choose(first: np.ndarray, a: Remainder, b: Remainder) -> Remainder:
    pairs = zip(vars(a).values(), vars(b).values(), strict=True)
    return Remainder(*(np.where(first.reshape(-1, *[1] * (x.ndim - 1)), x, y) for x, y in pairs))
