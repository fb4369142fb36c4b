"""One step of the second-order bound on an ellipsoid, and of its costate, for JAX.

A point y of the ellipsoid X moves to y + v + channels ω + Σ_i b_i (a_iᵀ y + yᵀ H_i y), where
|v| <= rest, |ω| <= 1 and (a_iᵀ y)² <= yᵀ N_i y. For any positive multipliers τ, one for each
term, it stays in the ellipsoid

    Y = ((1 - κ) X⁻¹ - Ω)⁻¹ + T,

with κ = Σ rest²/τ + Σ 1/τ, Ω = Σ N_i/τ + Σ H_i X H_i/τ, and T the sum of τ b bᵀ over the
terms' directions b. The multipliers are the hypercontrol. Given the costate Λ = ∂cost/∂Y, the
best ones are explicit, which is what `advance` uses. `kernels/sweeps.c` has the same steps in C.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from normotope.arithmetic.interval import namespace

_FLOOR = 1e-200


class Pattern(NamedTuple):
    """Row `rows[i]` is curved, on the columns `support[i]`. Get one from `of`."""

    rows: np.ndarray
    #: Where the entries on each support are, in a flattened matrix.
    entries: np.ndarray
    #: One-hot forms of the rows and the supports.
    pick_rows: np.ndarray
    pick_support: np.ndarray
    identity: np.ndarray

    @staticmethod
    def of(rows: np.ndarray, support: np.ndarray, n: int) -> Pattern:
        identity, entries = np.eye(n), n * support[:, :, None] + support[:, None, :]
        return Pattern(rows, entries, identity[rows], identity[support], identity)

    def gather(self, matrix: Any) -> Any:
        """A matrix on each support."""
        return _flat(matrix).take(self.entries, -1)

    def scatter(self, forms: Any) -> Any:
        """The sum of quadratic forms that are each given on a support."""
        pick, n = self.pick_support, len(self.identity)
        return pick.reshape(-1, n).T @ (forms @ pick).reshape(*forms.shape[:-3], -1, n)


class Terms(NamedTuple):
    """What moves a point. N_i and H_i are given on the supports of a `Pattern`."""

    rest: Any
    channels: Any
    slope_forms: Any
    hessians: Any


class Step(NamedTuple):
    """Y, the multipliers, and what `pull_back` needs."""

    ellipsoid: Any
    multipliers: Any
    #: F = ((1 - κ) I - X Ω)⁻¹, F X, and 1 - κ.
    gain: Any
    grown: Any
    kept: Any


def advance(ellipsoid: Any, costate: Any, terms: Terms, pattern: Pattern) -> Step:
    """Take the step with the multipliers that make tr(Λ Y) least."""
    xp = namespace(ellipsoid, costate, terms.hessians)
    dot, identity, channels = xp.vecdot, pattern.identity, terms.channels
    price, disturbed = xp.sqrt(costate.diagonal(0, -2, -1)), channels.shape[-1] > 0
    pushed = dot(terms.rest, price)[..., None]
    if disturbed:
        channel_price = xp.sqrt(abs(dot((costate @ channels).mT, channels.mT)) + _FLOOR)
        pushed = pushed + channel_price.sum(-1, keepdims=True)
    total = xp.sqrt(abs(dot(_flat(costate), _flat(ellipsoid))))[..., None] + 1.001 * pushed
    for_rest = terms.rest * total / price + _FLOOR
    for_channels = total / channel_price if disturbed else total[..., :0]
    kept = 1 - pushed / total * (1 + 1e-7)

    extent = xp.sqrt(ellipsoid.diagonal(0, -2, -1))
    column, row = extent[..., None], extent[..., None, :]
    outer = column * row
    local, local_outer = pattern.gather(ellipsoid), _flat(pattern.gather(outer))
    forms = xp.asarray([terms.slope_forms, terms.hessians @ local @ terms.hessians])
    flat = _flat(forms)
    priced = dot(flat, _flat(pattern.gather(ellipsoid @ costate @ ellipsoid)))
    # No term may use up more than a quarter of X⁻¹, nor let rounding errors dominate.
    bent = dot(abs(_flat(terms.hessians)), local_outer)
    rough = xp.asarray([dot(abs(flat[0]), local_outer), bent * bent])
    least = 4 * dot(flat, _flat(local)) + 0.01 * rough
    best = xp.sqrt(abs(priced) + 1e-300) / price.take(pattern.rows, -1)
    for_forms = xp.maximum(best, least) / kept + _FLOOR
    weighted = forms / for_forms[..., None, None]
    omega = pattern.scatter(weighted[0] + weighted[1])

    # In units of the ellipsoid's own extent, so that the states' units do not matter.
    correlation = ellipsoid / outer
    load = correlation @ (omega * outer)
    size = xp.sqrt(abs(dot(_flat(load), _flat(load.mT))) + _FLOOR)[..., None]
    excess = xp.maximum((size + size) / kept, 1.0)
    for_forms = for_forms * excess
    gain = xp.linalg.inv(kept[..., None] * identity - load / excess[..., None])
    half = (gain @ correlation) * (0.5 * outer)
    grown = half + half.mT
    for_slopes, for_bends = for_forms[0], for_forms[1]
    added = (for_rest + (for_slopes + for_bends) @ pattern.pick_rows)[..., None] * identity
    if disturbed:
        added = added + (channels * for_channels[..., None, :]) @ channels.mT
    multipliers = xp.concatenate([for_rest, for_channels, for_slopes, for_bends], axis=-1)
    return Step(grown + added, multipliers, gain * (column / row), grown, kept)


def pull_back(costate: Any, step: Step, hessians: Any, pattern: Pattern) -> Any:
    """∂cost/∂X from ∂cost/∂Y. The multipliers are held still, as they are optimal."""
    local = pattern.gather(step.grown @ costate @ step.grown)
    bent = hessians @ local @ hessians / step.multipliers[..., -len(pattern.rows) :, None, None]
    return step.kept[..., None] * (step.gain.mT @ costate @ step.gain) + pattern.scatter(bent)


def _flat(matrix: Any) -> Any:
    return matrix.reshape(*matrix.shape[:-2], -1)
