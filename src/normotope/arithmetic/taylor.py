"""Taylor models: polynomials with a proved error bound, in batches."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import numpy as np

from normotope.arithmetic.basis import Basis, positions
from normotope.arithmetic.fits import Fit, fit_abs, fit_power, near_zero
from normotope.arithmetic.interval import EPS, Interval
from normotope.arithmetic.rounding import above
from normotope.arithmetic.running import checkpoint
from normotope.arithmetic.series import taylor_coefficients
from normotope.arithmetic.tables import Table
from normotope.kernels import kernel

_MOST_SERIES_TERMS = 14
_MOST_LOST = 0.15


@dataclass(frozen=True, slots=True)
class TaylorModel:
    """A quantity that, at every point of the basis's domain, is within `error` of a polynomial.

    `mass` is about the sum of the coefficients' sizes, and never below half of it: it scales the
    rounding errors. `bound` is the same quantity in plain interval arithmetic, which is tighter
    where a series converges badly.
    """

    basis: Basis
    coefficients: np.ndarray
    error: np.ndarray
    mass: np.ndarray
    bound: Interval

    __array_ufunc__ = None
    absorbs_intervals = True

    @staticmethod
    def of(basis: Basis, coefficients: np.ndarray, error: Any = 0.0) -> TaylorModel:
        lower, upper, mass = kernel("quick_range")(coefficients, *basis.shape)
        bound = Interval(lower, upper) + Interval(-error, error)
        return TaylorModel(basis, coefficients, error + 0 * mass, mass, bound)

    @staticmethod
    def affine(basis: Basis, lanes: int, terms: dict[int, Interval]) -> TaylorModel:
        """The sum of the monomials with the given indices, times interval coefficients."""
        coefficients, error = np.zeros((basis.size, lanes)), np.zeros(lanes)
        for index, factor in terms.items():
            coefficients[index] = factor.mid
            error += factor.radius
        return TaylorModel.of(basis, coefficients, above(error))

    @staticmethod
    def converted(source: Basis, coefficients: np.ndarray, target: Basis) -> TaylorModel:
        """A polynomial in another basis. The terms that it lacks become error."""
        if source is target:
            return TaylorModel.of(target, coefficients)
        places = positions(source.layout, target.layout)
        kept = places >= 0
        moved = np.zeros((target.size, coefficients.shape[1]))
        moved[places[kept]] = coefficients[kept]
        if kept.all():
            return TaylorModel.of(target, moved)
        classes = np.searchsorted(source.starts, np.flatnonzero(~kept), side="right") - 1
        lost = source.class_sizes(coefficients)[np.unique(classes)].sum(0)
        return TaylorModel.of(target, moved, above(lost))

    def range(self) -> Interval:
        own = self.basis.range(self.coefficients) + Interval(-self.error, self.error)
        return own.intersect(self.bound)

    def within(self, bound: Interval) -> TaylorModel:
        """The same model, with the knowledge that the quantity lies in `bound`."""
        return TaylorModel(self.basis, self.coefficients, self.error, self.mass, bound)

    def __neg__(self) -> TaylorModel:
        return TaylorModel(self.basis, -self.coefficients, self.error, self.mass, -self.bound)

    def __add__(self, other: TaylorModel | Interval) -> TaylorModel:
        if isinstance(other, TaylorModel):
            total = self.coefficients + other.coefficients
            return self._summed(total, other.error, other.mass, self.bound + other.bound)
        total = self.coefficients.copy()
        total[0] += other.mid
        return self._summed(total, other.radius, abs(other.mid), self.bound + other)

    __radd__ = __add__

    def __sub__(self, other: TaylorModel | Interval) -> TaylorModel:
        if isinstance(other, TaylorModel):
            total = self.coefficients - other.coefficients
            return self._summed(total, other.error, other.mass, self.bound - other.bound)
        return self + (-other)

    def _summed(self, total: np.ndarray, error: Any, mass: Any, bound: Interval) -> TaylorModel:
        mass = self.mass + mass
        return TaylorModel(self.basis, total, above(self.error + error + EPS * mass), mass, bound)

    def __mul__(self, other: TaylorModel | Interval) -> TaylorModel:
        if isinstance(other, TaylorModel):
            return self._product(other, self.bound * other.bound)
        mid = other.mid
        mass = self.mass * abs(mid)
        error = above(self.error * other.magnitude + 2 * other.radius * self.mass + EPS * mass)
        return TaylorModel(self.basis, self.coefficients * mid, error, mass, self.bound * other)

    __rmul__ = __mul__

    def _product(self, other: TaylorModel, bound: Interval) -> TaylorModel:
        checkpoint()
        basis = self.basis
        factors = (part for m in (self, other) for part in (m.coefficients, m.error, m.mass))
        tables = *basis.products, *basis.shape, basis.dropped, basis.most_terms
        product, error, mass = kernel("model_product")(*factors, *tables)
        return TaylorModel(basis, product, error, mass, bound)

    def __pow__(self, exponent: int) -> TaylorModel:
        if exponent == 1:
            return self
        if exponent % 2:
            return (self ** (exponent - 1))._product(self, self.bound**exponent)
        half = self ** (exponent // 2)
        return half._product(half, self.bound**exponent)

    def apply(self, name: str) -> TaylorModel:
        """Compose with an elementary function. Where it is undefined, the error is NaN."""
        values = self.range()
        image = values.apply(name)
        if name in ("sign", "spike"):
            return TaylorModel.affine(self.basis, len(self.error), {0: image})
        if name == "abs":
            return self._fitted(self.fit_abs())._or_else(image)
        if name == "reciprocal":
            return self.constant(Interval.of(1.0)) / self
        return (self._root(image) if name == "sqrt" else self._series(name, values))._or_else(image)

    def __truediv__(self, other: TaylorModel | Interval) -> TaylorModel:
        """For any polynomial q, a / b - q is (a - q b) / b. No series has to converge."""
        if isinstance(other, Interval):
            return self * other.apply("reciprocal")
        guess = TaylorModel.of(self.basis, self.basis.divide(self.coefficients, other.coefficients))
        inverse = other.range().apply("reciprocal")
        error = ((self - guess * other).range() * inverse).magnitude
        return replace(guess, error=error)._or_else(self.range() * inverse)

    def __rtruediv__(self, other: Interval) -> TaylorModel:
        return self.constant(other) / self

    def _root(self, image: Interval) -> TaylorModel:
        """For any polynomial q, √a - q is (a - q²) / (√a + q). `image` holds √a."""
        guess = TaylorModel.of(self.basis, self.basis.root(self.coefficients))
        residual, values = (self - guess**2).range(), guess.range()
        error = (residual / (image + values)).magnitude
        # Then q has no zero, and keeps the sign of its constant term on the connected domain.
        positive = self.range().lower > residual.magnitude
        values = Interval(np.where(positive, np.maximum(values.lower, 0.0), np.nan), values.upper)
        return replace(guess, error=np.fmin(error, (residual / (image + values)).magnitude))

    def power(self, exponent: Fraction) -> TaylorModel:
        """As `Interval.power`: a chord where the base comes near zero, and elsewhere a series."""
        values = self.range()
        rough, image = near_zero(values), values.power(exponent)
        if exponent.denominator == 2:
            model = self.apply("sqrt") ** exponent.numerator
        else:
            model = (self.apply("log") * Interval.of(exponent)).apply("exp")
        if rough.any():
            model = self._fitted(fit_power(values, exponent))._where(rough, model)
        return model._or_else(image)

    def cosine(self, length: TaylorModel | Interval) -> TaylorModel:
        values = length if isinstance(length, Interval) else length.range()
        return (self / length)._or_else(self.range().cosine(values))

    def fit_abs(self) -> Fit:
        return fit_abs(*self.for_fitting())

    def for_fitting(self) -> tuple[Interval, np.ndarray]:
        """The range, and where a parabola is of use, as the basis can hold most of the square."""
        values, basis = self.range(), self.basis
        sizes = basis.class_sizes(self.coefficients)[basis.squares_lost].sum(0)
        return values, self.error + sizes < _MOST_LOST * (values.upper - values.lower)

    def look_up(self, table: Table) -> TaylorModel:
        values, curved = self.for_fitting()
        if table.held or table.order:
            return self.constant(table.enclose(values))
        fit = table.fit(values, curved)
        offset = self - Interval.of(fit.center)
        line = offset * Interval.of(fit.slope) + fit.gap
        return offset._bent(line, fit.bend)._or_else(table.enclose(values))

    def _fitted(self, fit: Fit) -> TaylorModel:
        line = self * Interval.of(fit.slope) + fit.gap
        return self._bent(line, fit.bend)

    def _bent(self, line: TaylorModel, bend: np.ndarray) -> TaylorModel:
        """`line` plus `bend` times the square of this model."""
        if not bend.any():
            return line
        return (line + self * Interval.of(bend) * self)._where(bend != 0, line)

    def maximum(self, other: TaylorModel | Interval) -> TaylorModel:
        """(a + b + |a - b|) / 2, written so that a side that never wins gets no weight."""
        other = self.constant(other) if isinstance(other, Interval) else other
        lead = self - other
        fit = lead.fit_abs()
        share, rest = ((1.0 + Interval.of(sign * fit.slope)) * 0.5 for sign in (1, -1))
        mean = self * share + other * rest + fit.gap * 0.5
        return lead._bent(mean, fit.bend / 2)._or_else(self.range().maximum(other.range()))

    def constant(self, value: Interval) -> TaylorModel:
        """A model like this one, of a quantity that is only known to lie in `value`."""
        return TaylorModel.affine(self.basis, len(self.error), {0: value}).within(value)

    def atan2(self, x: TaylorModel | Interval) -> TaylorModel:
        """The angle of (x, self): that of a point of their box, plus the turn from there."""
        x = self.constant(x) if isinstance(x, Interval) else x
        rises, runs = self.range(), x.range()
        rise, run = (Interval.of(np.clip(r.mid, r.lower, r.upper)) for r in (rises, runs))
        along = x * run + self * rise
        # Off the cut the box spans less than π, so the turn is acute wherever `along` is positive.
        acute = Interval.of(np.where(along.range().lower > 0, 0.0, np.nan))
        turn = ((self * run - x * rise) * along.apply("reciprocal")).apply("atan")
        return (turn + rise.atan2(run) + acute)._or_else(rises.atan2(runs))

    def _series(self, name: str, values: Interval) -> TaylorModel:
        """Taylor's formula about the constant term, with Lagrange's remainder."""
        center = self.coefficients[0]
        offset = self - Interval.of(center)
        distance = Interval.of((values - center).magnitude)
        # Row 0 is the point of expansion; row 1 holds it and every value of the argument.
        where = Interval(
            np.stack([center, np.minimum(center, values.lower)]),
            np.stack([center, np.maximum(center, values.upper)]),
        )
        series: Iterator[Interval] = taylor_coefficients(name, where)
        constant = next(series)[0]
        total, power, reach = offset * next(series)[0] + constant, offset, distance
        # Each lane stops by itself, so that its bound does not depend on what it is batched with.
        result, going = total, np.ones(len(center), dtype=bool)
        for k, factor in enumerate(series, start=2):
            reach = reach * distance
            # The remainder of log is the integral of (-s)^(k-1) / (1 + s), for s = offset / centre.
            top = factor[0] * (where[0] / where[1]) if name == "log" else factor[1]
            rest = (top * reach).magnitude
            ending = going & ~((rest > 0.25 * total.error) & (k <= _MOST_SERIES_TERMS))
            if ending.any():
                result = replace(total, error=above(total.error + rest))._where(ending, result)
                going &= ~ending
            if not going.any():
                break
            power = power * offset
            total = total + power * factor[0]
        return result

    def _where(self, keep: np.ndarray, other: TaylorModel) -> TaylorModel:
        """This model in some lanes, and the other in the rest. `bound` is left unknown."""
        if keep.all():
            return self
        mine, theirs = ((m.coefficients, m.error, m.mass) for m in (self, other))
        coefficients, error, mass = (
            np.where(keep, a, b) for a, b in zip(mine, theirs, strict=True)
        )
        return TaylorModel(self.basis, coefficients, error, mass, Interval(np.nan, np.nan))

    def _or_else(self, image: Interval) -> TaylorModel:
        """Fall back on the plain interval `image` wherever it is the better enclosure."""
        mid, radius = image.mid, image.radius
        keep = self.error <= radius
        if keep.all():
            return self.within(image)
        coefficients = np.where(keep, self.coefficients, 0.0)
        coefficients[0] = np.where(keep, coefficients[0], mid)
        error, mass = np.where(keep, self.error, radius), np.where(keep, self.mass, abs(mid))
        return TaylorModel(self.basis, coefficients, error, mass, image)
