"""Interval arithmetic, written once for two kinds of array.

NumPy bounds are rounded outward, so the result encloses the exact one. JAX bounds use the same
rules without rounding, because XLA rewrites floating-point expressions; they are differentiable.

An operation that is undefined anywhere on its argument gives NaN bounds, and NaN propagates.
"""

from __future__ import annotations

import math
import sys
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from normotope.arithmetic.sinc import SINC_ORDERS, sinc_derivative, sinc_error
from normotope.kernels import kernel

#: Twice the unit roundoff of a double.
EPS = 2.0**-52
#: Error allowed to NumPy's elementary functions: 16 EPS and 16 subnormal spacings, plus one of
#: each for the rounding of the widened bound itself.
LIBRARY_RELATIVE_ERROR = 17 * EPS
LIBRARY_ABSOLUTE_ERROR = 17 * 2.0**-1074
_SMALLEST = sys.float_info.min
_PLAIN = (np.ndarray, np.generic, float, int)
_FLOATS = (np.ndarray, float)
# `kernels/intervals.h` has the rules of rounding.
_SUM, _DIFFERENCE = kernel("interval_sum"), kernel("interval_difference")
_PRODUCT, _SQUARE = kernel("interval_product"), kernel("interval_square")
_MIDDLE, _RADIUS = kernel("interval_middle"), kernel("interval_radius")
_MAGNITUDE, _WIDENED = kernel("interval_magnitude"), kernel("interval_widened")
_erf = np.vectorize(math.erf, otypes=[float])

#: Functions that increase on their whole domain, with a bound below their range.
_INCREASING = {
    "sqrt": 0.0,
    "exp": 0.0,
    "log": -math.inf,
    "sinh": -math.inf,
    "tanh": -1.0,
    "atan": -math.inf,
    "asin": -math.inf,
    "asinh": -math.inf,
    "acosh": 0.0,
    "atanh": -math.inf,
    "cbrt": -math.inf,
    "erf": -1.0,
}


def namespace(*arrays: Any) -> Any:
    """Return `numpy`, or `jax.numpy` if any argument is a JAX array."""
    for array in arrays:
        if not isinstance(array, _PLAIN):
            return sys.modules["jax"].numpy
    return np


@dataclass(frozen=True, slots=True)
class Interval:
    """An array of closed intervals. A plain number in an operation is taken as exact."""

    lower: Any
    upper: Any

    # Makes `ndarray * Interval` call `__rmul__` instead of building an array of objects.
    __array_ufunc__ = None

    @staticmethod
    def of(value: Any) -> Interval:
        """The tightest enclosure of an interval, a float array, an integer or a fraction."""
        if isinstance(value, Interval):
            return value
        if isinstance(value, _FLOATS) or not isinstance(value, Fraction | int):
            return Interval(value, value)
        near = nearest_float(value)
        return Interval(
            near if near <= value else math.nextafter(near, -math.inf),
            near if near >= value else math.nextafter(near, math.inf),
        )

    @staticmethod
    def around(center: Any, radius: Any) -> Interval:
        """An enclosure of `center ± radius`."""
        return Interval.of(center) + Interval(-radius, radius)

    @staticmethod
    def stack(items: list[Interval], shape: tuple[int, ...] = ()) -> Interval:
        """Broadcast each item to `shape` and stack them along a new last axis."""
        if not items:
            return Interval.of(np.zeros((*shape, 0)))
        xp = namespace(*(item.lower for item in items), *(item.upper for item in items))
        if xp is np:
            lower, upper = np.empty((2, *shape, len(items)))
            for i, item in enumerate(items):
                lower[..., i], upper[..., i] = item.lower, item.upper
            return Interval(lower, upper)
        return Interval(
            xp.stack([xp.broadcast_to(item.lower, shape) for item in items], axis=-1),
            xp.stack([xp.broadcast_to(item.upper, shape) for item in items], axis=-1),
        )

    @property
    def mid(self) -> Any:
        if self._is_rounded:
            return _MIDDLE(self.lower, self.upper)
        return 0.5 * self.lower + 0.5 * self.upper

    @property
    def radius(self) -> Any:
        """An upper bound on the distance from `mid`."""
        return _RADIUS(self.lower, self.upper) if self._is_rounded else (self - self.mid).magnitude

    @property
    def magnitude(self) -> Any:
        if self._is_rounded:
            return _MAGNITUDE(self.lower, self.upper)
        return self._xp.maximum(abs(self.lower), abs(self.upper))

    @property
    def _is_rounded(self) -> bool:
        return isinstance(self.lower, _PLAIN) and isinstance(self.upper, _PLAIN)

    @property
    def _xp(self) -> Any:
        return namespace(self.lower, self.upper)

    def __getitem__(self, index: Any) -> Interval:
        return Interval(self.lower[index], self.upper[index])

    def reshape(self, *shape: int) -> Interval:
        return Interval(self.lower.reshape(shape), self.upper.reshape(shape))

    def __neg__(self) -> Interval:
        return Interval(-self.upper, -self.lower)

    def __add__(self, other: Any) -> Interval:
        if hasattr(other, "absorbs_intervals"):
            return NotImplemented
        other = Interval.of(other)
        if self._is_rounded and other._is_rounded:
            return Interval(*_SUM(self.lower, self.upper, other.lower, other.upper))
        return Interval(self.lower + other.lower, self.upper + other.upper)

    __radd__ = __add__

    def __sub__(self, other: Any) -> Interval:
        if isinstance(other, Interval) and self._is_rounded and other._is_rounded:
            return Interval(*_DIFFERENCE(self.lower, self.upper, other.lower, other.upper))
        return self + (-other)

    def __rsub__(self, other: Any) -> Interval:
        return -self + other

    def __mul__(self, other: Any) -> Interval:
        if hasattr(other, "absorbs_intervals"):
            return NotImplemented
        other = Interval.of(other)
        if self._is_rounded and other._is_rounded:
            return Interval(*_PRODUCT(self.lower, self.upper, other.lower, other.upper))
        a, b = self.lower * other.lower, self.upper * other.upper
        c, d = self.lower * other.upper, self.upper * other.lower
        return _between(a, b, c, d)

    __rmul__ = __mul__

    def __truediv__(self, other: Any) -> Interval:
        if hasattr(other, "absorbs_intervals"):
            return NotImplemented
        return self * Interval.of(other).apply("reciprocal")

    def __pow__(self, exponent: int) -> Interval:
        """A whole power of at least 1, without the slack of repeated multiplication."""
        if exponent == 1:
            return self
        if exponent == 2 and self._is_rounded:
            return Interval(*_SQUARE(self.lower, self.upper))
        # The power is monotone on `base`, so each end is raised by itself.
        base = self if exponent % 2 else self.apply("abs")
        low, high = Interval.of(base.lower), Interval.of(base.upper)
        return Interval(low._multiplied(exponent).lower, high._multiplied(exponent).upper)

    def power(self, exponent: Fraction) -> Interval:
        """A positive power that is no whole number, of a base that is at least zero."""
        if exponent.denominator == 2:
            return self.apply("sqrt") ** exponent.numerator
        xp = self._xp
        clear = Interval(xp.maximum(self.lower, _SMALLEST), xp.maximum(self.upper, _SMALLEST))
        image = (clear.apply("log") * exponent).apply("exp")
        lower = xp.where(self.lower >= _SMALLEST, image.lower, 0.0)
        return Interval(lower, image.upper)._where(self.lower >= 0)

    def cosine(self, length: Interval) -> Interval:
        """self / length, for quantities with |self| <= length. At zero it is all of [-1, 1]."""
        xp, ratio = namespace(self.lower, length.lower), self / length
        clipped = Interval(xp.fmax(ratio.lower, -1.0), xp.fmin(ratio.upper, 1.0))
        return clipped._where((self.lower <= self.upper) & (length.lower <= length.upper))

    def share(self, rest: Interval) -> Interval:
        """self / (self + rest). Where the sum keeps its sign, the extremes are at corners."""
        total = self + rest
        plain, xp = self / total, total._xp
        a, b, c, d = (
            xp.divide(part, part + other)
            for part in (self.lower, self.upper)
            for other in (rest.lower, rest.upper)
        )
        return (
            _between(a, b, c, d)
            ._where(xp.isfinite(plain.magnitude + total.magnitude))
            .intersect(plain)
        )

    def _multiplied(self, count: int) -> Interval:
        if count == 1:
            return self
        half = self._multiplied(count // 2)
        return half * half * self if count % 2 else half * half

    def maximum(self, other: Any) -> Interval:
        other = Interval.of(other)
        xp = namespace(self.lower, self.upper, other.lower, other.upper)
        return Interval(xp.maximum(self.lower, other.lower), xp.maximum(self.upper, other.upper))

    def atan2(self, x: Any) -> Interval:
        """The angle of the point (x, self). It is undefined on the cut, where it jumps by 2π."""
        x = Interval.of(x)
        xp = namespace(self.lower, self.upper, x.lower, x.upper)
        # Seen from outside, the extreme directions of a box are those of corners.
        a, b, c, d = (
            xp.arctan2(up, along) for up in (self.lower, self.upper) for along in (x.lower, x.upper)
        )
        return _between(a, b, c, d)._where((x.lower > 0) | (self.lower > 0) | (self.upper < 0))

    def intersect(self, other: Interval) -> Interval:
        """Combine two enclosures of one quantity. A NaN bound yields to the other."""
        return Interval(np.fmax(self.lower, other.lower), np.fmin(self.upper, other.upper))

    def apply(self, name: str) -> Interval:
        """Enclose the image under the elementary function `name`."""
        xp, lower, upper = self._xp, self.lower, self.upper
        if name == "abs":
            return Interval(xp.maximum(xp.maximum(lower, -upper), 0.0), self.magnitude)
        if name in ("sign", "side", "over"):
            # The generalised derivative of abs: all of [-1, 1] at zero.
            signs = Interval(xp.where(lower > 0, 1.0, -1.0), xp.where(upper < 0, -1.0, 1.0))
            return signs._where(lower <= upper)
        if name == "spike":
            return Interval(0.0, 0.0)._where((lower > 0) | (upper < 0))
        if name == "reciprocal":
            image = _widen(xp.divide(1.0, upper), xp.divide(1.0, lower))
            return image._where((lower > 0) | (upper < 0))
        if name == "cosh":
            size = self.apply("abs")
            return _widen(xp.cosh(size.lower), xp.cosh(size.upper))
        if name in ("sin", "cos"):
            return self._wave(name)
        if name == "tan":
            pole = xp.logical_or(*self._meets(0.25, 0.75))
            return _widen(xp.tan(lower), xp.tan(upper))._where(xp.logical_not(pole))
        if name in SINC_ORDERS:
            return self.sinc(SINC_ORDERS[name])
        image = _widen(_library(name, lower, xp), _library(name, upper, xp))
        image = Interval(xp.maximum(image.lower, _INCREASING[name]), image.upper)
        if name == "log":
            return image._where(lower > 0)
        if name == "atanh":
            return image._where(self.magnitude < 1)
        return image._where(image.lower <= image.upper)

    def sinc(self, order: int) -> Interval:
        """A derivative of sin(x)/x, by Taylor's formula about the middle."""
        xp, mid = self._xp, self.mid
        value, slope = (
            Interval.around(sinc_derivative(k, mid, xp), sinc_error(k)) for k in (order, order + 1)
        )
        offset = self - mid
        bend = (offset**2 * Fraction(1, 2 * order + 6)).upper
        image = value + slope * offset + Interval(-bend, bend)
        far = xp.maximum(self.apply("abs").lower, 2.0 * order + 2)
        most = (Interval.of(far).apply("reciprocal") * 2.0).upper
        return Interval(xp.maximum(image.lower, -most), xp.minimum(image.upper, most))

    def _wave(self, name: str) -> Interval:
        xp = self._xp
        first, last = getattr(xp, name)(self.lower), getattr(xp, name)(self.upper)
        ends = _widen(xp.minimum(first, last), xp.maximum(first, last))
        crest = 0.25 if name == "sin" else 0.0
        low, high = self._meets(crest + 0.5, crest)
        image = Interval(
            xp.where(low, -1.0, xp.maximum(ends.lower, -1.0)),
            xp.where(high, 1.0, xp.minimum(ends.upper, 1.0)),
        )
        return image._where(self.lower <= self.upper)

    def _meets(self, *phases: float) -> list[Any]:
        """For each phase, whether the interval may hold 2π(k + phase) for a whole number k."""
        turns, floor = self * _TURNS_PER_RADIAN, self._xp.floor
        return [floor(rest.upper) >= rest.lower for rest in (turns - phase for phase in phases)]

    def _where(self, defined: Any) -> Interval:
        xp = self._xp
        return Interval(
            xp.where(defined, self.lower, xp.nan), xp.where(defined, self.upper, xp.nan)
        )


def apply(name: str, value: Any) -> Any:
    """An elementary function of a float array, or of an object with an `apply` method."""
    if hasattr(value, "apply"):
        return value.apply(name)
    return _library(name, value, namespace(value))


def _library(name: str, x: Any, xp: Any) -> Any:
    if name in SINC_ORDERS:
        return sinc_derivative(SINC_ORDERS[name], x, xp)
    if name == "erf":
        # NumPy has none, and SciPy is slow to import.
        return _erf(x)[()] if xp is np else sys.modules["jax"].lax.erf(1.0 * x)
    if name == "spike":
        return 0.0 * x
    if name == "over":
        return xp.sign(xp.sign(x) - 0.5)
    return getattr(xp, "sign" if name == "side" else name)(x)


def nearest_float(value: Fraction | int) -> float:
    """The nearest double, or an infinity where `float` would raise."""
    try:
        return float(value)
    except OverflowError:
        return math.inf if value > 0 else -math.inf


def _between(a: Any, b: Any, c: Any, d: Any) -> Interval:
    """Around four values, each with the error of a library function."""
    xp = namespace(a, b, c, d)
    return _widen(
        xp.minimum(xp.minimum(a, b), xp.minimum(c, d)),
        xp.maximum(xp.maximum(a, b), xp.maximum(c, d)),
    )


def _widen(lower: Any, upper: Any) -> Interval:
    """Allow for the error of a library function in both bounds."""
    if namespace(lower, upper) is not np:
        return Interval(lower, upper)
    return Interval(*_WIDENED(lower, upper, LIBRARY_RELATIVE_ERROR, LIBRARY_ABSOLUTE_ERROR))


PI = Interval(math.pi, math.nextafter(math.pi, math.inf))
_TURNS_PER_RADIAN = Interval(0.5 / math.pi * (1 - 4 * EPS), 0.5 / math.pi * (1 + 4 * EPS))
