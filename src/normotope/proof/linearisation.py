"""Proved bounds on the equation that the remainder r = x - p obeys over each step.

With time scaled to τ in [-1, 1] and every rate multiplied by the step length,

    2 dr/dτ = A(τ) r + u,    u_i = (E(τ) ω)_i + defect_i + a_iᵀ r + rᵀ H_i r.

This module bounds all but H_i, none of which depends on the remainder's size. `curvature` bounds
H_i, or puts a secant in place of a row's last two terms. `docs/method.md` has the proof.
"""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from normotope.arithmetic.basis import Basis, Layout, basis_for, product_work
from normotope.arithmetic.interval import EPS, Interval
from normotope.arithmetic.rounding import above, matmul
from normotope.kernels import kernel
from normotope.proof.flow import Flow, along, at_time
from normotope.proof.hulls import ellipsoid_around, group_lengths
from normotope.proof.structure import Structure, structure_of
from normotope.systems.problem import Problem


@dataclass(frozen=True)
class Linearisation:
    """Arrays with leading axes (pieces, steps). Vectors are columns."""

    #: |p(-1, z) - the previous step's p(1, z)|, or the entry set's, times |Θ(-1)|.
    jump: np.ndarray
    #: How far p is from solving the equation, apart from E(τ) ω, the part linear in ω.
    defect: np.ndarray
    #: The mean of Θ E ω over the step is within `bow` of `channels` times a vector in [-1, 1].
    #: `push` bounds the size of that product.
    channels: np.ndarray
    bow: np.ndarray
    push: np.ndarray
    #: Row i bounds |a_i|. For curved rows, (a_iᵀ v)² <= vᵀ `slope_forms`_i v on the support.
    slopes: np.ndarray
    slope_forms: np.ndarray
    #: The largest and the mean of |Θ(τ) - I|, where Θ is the frame that moves with A.
    turn: np.ndarray
    mean_turn: np.ndarray
    #: |2 Θ' + Θ A|, and the effect of a_i outside the support.
    leak: np.ndarray
    #: Θ(-1) and Θ(1).
    entry: Interval
    exit: Interval
    #: A box around p, and bounds on A(τ).
    values: Interval
    followed: Interval

    def __getitem__(self, index: Any) -> Linearisation:
        return Linearisation(*(getattr(self, field.name)[index] for field in fields(self)))


def linearise(problem: Problem, flow: Flow) -> Linearisation:
    check_domain(problem, flow)
    rank = problem.disturbance.rank if problem.disturbance and flow.signal is None else 0
    layout = replace(flow.layout, disturbances=rank)
    values = Interval.stack(
        [flow.basis.range(p) for p in flow.coefficients], flow.spans.lower.shape
    )
    defect, inputs = bound_defect(problem, flow, basis_for(layout))
    series, slopes, stray, forms = bound_slopes(problem, flow, layout, values.radius)
    frame = np.moveaxis(kernel("moving_frame")(np.moveaxis(series, 0, 1)), 1, 0)
    # The frame is a guess, of which the bounds assume only this.
    frame[0] = np.eye(len(problem.states))
    turn, mean_turn, residual = bound_frame(frame, series)
    channels, bow = bound_channels(frame, inputs)
    entry, exit_ = (_sum_series(frame, sign) for sign in (-1.0, 1.0))
    parts = {
        "jump": above(entry.magnitude @ bound_jumps(flow)[..., None]),
        "defect": defect[..., None],
        "channels": channels,
        "bow": bow,
        "push": above(abs(channels).sum(-1, keepdims=True)),
        "slopes": slopes,
        "slope_forms": forms,
        "turn": turn,
        "mean_turn": mean_turn,
        "leak": above(residual + stray + mean_turn @ stray),
    }
    followed = Interval.around(series[0], above(abs(series[1:]).sum(0)))
    boxes = {"entry": entry, "exit": exit_, "values": values, "followed": followed}

    def sealed(array: np.ndarray) -> np.ndarray:
        """The search reads these bounds, and must not be able to change them."""
        unfolded = flow.unfold(array)
        unfolded.flags.writeable = False
        return unfolded

    bounds: dict[str, Any] = {name: sealed(part) for name, part in parts.items()}
    for name, box in boxes.items():
        bounds[name] = Interval(sealed(box.lower), sealed(box.upper))
    return Linearisation(**bounds)


def bound_defect(problem: Problem, flow: Flow, basis: Basis) -> tuple[np.ndarray, np.ndarray]:
    """Split h f(t, p, w) - 2 ∂p/∂τ into (E₀ + E₁ τ) ω and a rest. Returns |rest| and E."""
    n, _, total = flow.coefficients.shape
    rank, lengths = basis.layout.disturbances, flow.lengths
    defect, inputs = np.empty((total, n)), np.empty((2, total, n, rank))
    linear = np.array([basis.first_of(a, 0, 1) if rank else 0 for a in (0, 1)])[
        :, None
    ] + np.arange(rank)
    # The terms in ω come after all others.
    places = slice(flow.basis.size)
    for lanes, rates in along(problem.field, problem, flow, basis):
        for i, rate in enumerate(rates):
            change = rate * lengths[lanes]
            speed = speed_of(flow.basis, flow.coefficients[i, :, lanes])
            rest = change.coefficients
            rest[places] -= speed
            inputs[:, lanes, i] = rest[linear].mT
            rest[linear] = 0.0
            rounding = 2 * EPS * (change.mass + abs(speed).sum(0))
            defect[lanes, i] = above(basis.range(rest).magnitude + change.error + rounding)
    return defect, inputs


def bound_channels(frame: np.ndarray, inputs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Write Θ(τ) E(τ) as the chord (1 - τ) C₋ + (1 + τ) C₊ and a rest of mean size `bow`.

    Both weights are non-negative with mean 1, so the chord's mean effect is C₋ ω₋ + C₊ ω₊ for
    two weighted means of ω.
    """
    slope = inputs[1] + frame[1] @ inputs[0]
    channels = np.concatenate([inputs[0] - slope, inputs[0] + slope], axis=-1) / 2
    level, tilt = abs(inputs).sum(-1, keepdims=True)
    sizes, n = abs(frame), frame.shape[-1]
    higher = np.tensordot(1 / np.arange(3, len(frame) + 1), sizes[2:], 1)
    rounding = 2 * (n + 4) * EPS * (level + tilt + sizes[1] @ level)
    return channels, above(sizes[1] @ tilt / 3 + higher @ (level + tilt) + rounding)


def bound_jumps(flow: Flow) -> np.ndarray:
    """How far each step's polynomial starts from where the last one ended, as (lanes, n)."""
    start, start_error = at_time(flow.basis, flow.coefficients, -1.0)
    end, end_error = at_time(flow.basis, flow.coefficients, 1.0)
    before, before_error = np.roll(end, 1, axis=-1), np.roll(end_error, 1, axis=-1)
    first, entry = slice(None, None, flow.shape[1]), flow.entry
    before[..., first], before_error[..., first] = 0.0, entry.error.T
    before[:, : entry.coefficients.shape[-1], first] = np.moveaxis(entry.coefficients, 0, -1)
    return above(abs(start - before).sum(1) + start_error + before_error).T


def bound_slopes(
    problem: Problem, flow: Flow, layout: Layout, units: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Split h ∂f/∂x(t, p, w) into a series A(τ) and a deviation with rows a_i.

    Returns the series, |a| on the support, |a| off it, and the rows' quadratic forms.
    """
    structure, basis = structure_of(problem.field), basis_for(_slope_layout(layout))
    n, _, total = flow.coefficients.shape
    terms, lengths = layout.time_degrees[0] + 1, flow.lengths
    series = np.zeros((terms, total, n, n))
    slopes, stray = np.zeros((2, total, n, n))
    forms = np.empty((total, *structure.support.shape, structure.support.shape[1]))
    for lanes, entries in along(structure.first.graph, problem, flow, basis):
        count = lanes.stop - lanes.start
        generators = np.zeros((count, *structure.support.shape, basis.size - terms))
        errors = np.zeros(generators.shape[:-1])
        for k, entry in enumerate(entries):
            i, j = structure.first.rows[k], structure.first.columns[k] - 1
            entry = entry * lengths[lanes]
            series[:, lanes, i, j] = entry.coefficients[:terms]
            size = above(basis.class_sizes(entry.coefficients)[terms:].sum(0) + entry.error)
            if k in structure.places:
                row, position = structure.places[k]
                slopes[lanes, i, j], errors[:, row, position] = size, entry.error
                generators[:, row, position] = entry.coefficients[terms:].T
            else:
                stray[lanes, i, j] = size
        forms[lanes] = _slope_forms(structure, basis, generators, errors, units[lanes])
    return series, slopes, stray, forms


def bound_frame(frame: np.ndarray, series: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The largest and the mean of |Θ - I|, and the largest |2 Θ' + Θ A|. Θ(0) is I."""
    return kernel("bound_frame")(np.moveaxis(frame, 0, -3), np.moveaxis(series, 0, -3))


def _sum_series(series: np.ndarray, tau: float) -> Interval:
    powers = np.cumprod([1.0] + [tau] * (len(series) - 1))
    flat = matmul(powers[None], series.reshape(len(series), -1))
    return flat.reshape(*series.shape[1:])


def _slope_forms(
    structure: Structure,
    basis: Basis,
    generators: np.ndarray,
    errors: np.ndarray,
    units: np.ndarray,
) -> np.ndarray:
    """Ellipsoids around the rows a_i, with shares that suit a remainder shaped like `units`."""
    terms, width = basis.size - generators.shape[-1], errors.shape[-1]
    groups = basis.group[terms:] - terms
    count = len(basis.group_starts) - terms
    columns = np.concatenate(
        [generators / basis.round_weights[terms:], errors[..., None] * np.eye(width)], axis=-1
    )
    groups = np.concatenate([groups, count + np.arange(width)])
    scale = units[:, structure.support, None] + 1e-100
    shares = group_lengths(scale / scale.max(-2, keepdims=True) * np.eye(width), columns, groups)
    return ellipsoid_around(columns, groups, shares)


def _slope_layout(layout: Layout) -> Layout:
    """The deviation is only bounded, so a low degree serves as well as the flow's own."""
    degrees = tuple(map(min, layout.time_degrees, (layout.time_degrees[0], 2, 1)))
    small = replace(layout, time_degrees=degrees)
    return small if product_work(small) < 2000 else small.up_to(1)


def speed_of(basis: Basis, coefficients: np.ndarray) -> np.ndarray:
    """2 ∂p/∂τ, which is the rate of change times the step's length."""
    derivative, factors = np.zeros(coefficients.shape), 2.0 * basis.time[:, None]
    for degree, top in enumerate(basis.layout.time_degrees):
        block = basis.block(degree)
        width = (block.stop - block.start) // (top + 1)
        higher = slice(block.start + width, block.stop)
        lower = derivative[block.start : block.stop - width]
        np.multiply(factors[higher], coefficients[higher], out=lower)
    return derivative


def check_domain(problem: Problem, flow: Flow) -> None:
    """Refuse a flow whose times or variables do not mean what the proof takes them to."""
    layout, region = flow.layout, problem.initial
    degrees, rank = layout.time_degrees, problem.disturbance.rank if problem.disturbance else 0
    sound = (
        flow.times.dtype == flow.coefficients.dtype == np.float64
        and flow.times[0] == flow.entry.time
        and min(flow.shape) > 0
        and np.isfinite(flow.times[-1])
        and (flow.signal is None or flow.signal.shape == (flow.shape[1], rank))
        and bool(np.all(np.diff(flow.times) > 0))
        and flow.coefficients.shape == (region.dimension, flow.basis.size, np.prod(flow.shape))
        and layout.disturbances == 0
        and degrees[0] >= 1
        and list(degrees) == sorted(degrees, reverse=True)
        and (layout.order >= 1) == (layout.variables > 0)
        and layout.up_to(flow.entry.layout.order).without_time() == flow.entry.layout
    )
    if not sound:
        raise ValueError("the flow does not fit the problem")
