"""The monomials of a truncated polynomial, and the tables that multiply and bound them.

A monomial is τ^a z^m ω^k. Time τ spans one step, z spans the initial set and ω the disturbance
set; all lie in [-1, 1], and the first `ball` entries of z lie in a norm's unit ball as well.
Coefficients are arrays with the monomials along the first axis and a batch along the second.
"""

from __future__ import annotations

import itertools
import math
from collections import Counter
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np

from normotope.arithmetic.interval import EPS, Interval
from normotope.arithmetic.running import checkpoint
from normotope.kernels import indices, kernel

# Past this many, the products of a disturbance and another variable are left to the error.
_MOST_PAIRS = 1024


@dataclass(frozen=True)
class Layout:
    """Which monomials there are. The set is closed under taking divisors."""

    #: The highest power of τ that goes with each degree in z; it never increases.
    time_degrees: tuple[int, ...]
    variables: int
    ball: int = 0
    #: The p of the ball's ℓp norm: 1 or 2.
    ball_order: float = 2.0
    disturbances: int = 0

    @property
    def order(self) -> int:
        """The highest degree in z."""
        return len(self.time_degrees) - 1

    def up_to(self, order: int) -> Layout:
        return replace(self, time_degrees=self.time_degrees[: order + 1])

    def without_time(self) -> Layout:
        return replace(self, time_degrees=(0,) * len(self.time_degrees))

    def classes(self) -> list[tuple[int, int, int]]:
        """The degrees in (τ, z, ω) that occur, in storage order."""
        kept = [(a, d, 0) for d, top in enumerate(self.time_degrees) for a in range(top + 1)]
        if self.disturbances:
            # Terms in ω are bounded, never carried, so a low degree is enough.
            wanted = [(1, 0)] + [(2, 0)] * (self.disturbances**2 <= _MOST_PAIRS)
            wanted += [(1, 1)] * (
                self.order > 0 and self.disturbances * self.variables <= _MOST_PAIRS
            )
            for k, d in wanted:
                kept += [(a, d, k) for a in range(min(self.time_degrees[d], 1) + 1)]
        return kept


class Basis:
    """The tables for one layout. Get one from `basis_for`."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.classes = layout.classes()
        blocks = [_exponents(layout, d, k) for _, d, k in self.classes]
        counts = [len(block) for block in blocks]
        self.starts = np.cumsum([0, *counts])
        self.size = int(self.starts[-1])
        #: Each monomial's powers of (z, ω), and its degrees in τ, z and ω.
        self.exponents = np.concatenate(blocks)
        self.time, self.degree, self.noise = np.repeat(self.classes, counts, axis=0).T
        # A linear hash: the key of a product is the sum of its factors' keys.
        units = np.random.default_rng(0).integers(2**52, size=1 + self.exponents.shape[1])
        self._keys = np.column_stack([self.time, self.exponents]) @ units
        self._by_key = np.argsort(self._keys)
        if len(np.unique(self._keys)) != self.size:
            raise RuntimeError("two monomials share a key")

        in_ball = self.exponents[:, : layout.ball]
        #: The monomials that range over [0, 1] only.
        self.even = (self.time % 2 == 0) & ~(self.exponents % 2).any(1) & ~in_ball.any(1)
        self.even[0] = False
        # A group is a run of monomials that differ only in their powers of the ball's variables.
        outside = np.column_stack([self.time, self.degree, self.exponents[:, layout.ball :]])
        fresh = np.concatenate([[True], (outside[1:] != outside[:-1]).any(1)])
        self.group_starts, self.group = np.flatnonzero(fresh), np.cumsum(fresh) - 1
        # By the multinomial theorem, a group's monomials times these weights lie in the unit ball.
        multinomials = np.array([_multinomial(row) for row in in_ball])
        self.weights = multinomials ** (1 / layout.ball_order)
        #: The same for the ℓ2 ball, which holds the ℓ1 ball. Rounded down, for dividing by.
        self.round_weights = np.sqrt(multinomials) * (1 - 64 * EPS)
        ends = self.starts[1:], np.append(self.group_starts[1:], self.size)
        #: The `Shape` of `kernels/polynomials.c`.
        self.shape = (
            *map(indices, (*ends, self.even, layout.ball and layout.ball_order)),
            self.weights,
        )
        known = set(self.classes)
        #: 1 where the product of two classes falls outside the basis.
        self.dropped = np.array(
            [[_sum(a, b) not in known for b in self.classes] for a in self.classes], dtype=float
        )
        #: The classes that no square keeps well: those in ω, and all but the lowest in z.
        self.squares_lost = np.array(
            [k or 2 * d > min(layout.order, 2) for _, d, k in self.classes], bool
        )

    def block(self, degree: int) -> slice:
        """The monomials of one degree in z and none in ω, ordered by their power of τ."""
        first = self.classes.index((0, degree, 0))
        last = first + self.layout.time_degrees[degree] + 1
        return slice(int(self.starts[first]), int(self.starts[last]))

    def first_of(self, time: int, degree: int, noise: int) -> int:
        """Where a class starts. Linear terms follow it in the order of their variables."""
        return int(self.starts[self.classes.index((time, degree, noise))])

    def positions_in(self, other: Basis) -> np.ndarray:
        """Each monomial's index in another basis of the same z, or -1."""
        index = {key: i for i, key in enumerate(other._signatures)}
        return np.array([index.get(key, -1) for key in self._signatures])

    @cached_property
    def _signatures(self) -> list[tuple[int, bytes]]:
        rows = (row.astype(np.uint8).tobytes().rstrip(b"\0") for row in self.exponents)
        return list(zip(self.time.tolist(), rows, strict=True))

    @cached_property
    def products(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The monomials, where each one's pairs of factors end, and those pairs in a row."""
        spans = [np.arange(a, b) for a, b in itertools.pairwise(self.starts)]
        lefts, rights = [], []
        for span, dropped in zip(spans, self.dropped, strict=True):
            partners = np.concatenate(
                [s for s, gone in zip(spans, dropped, strict=True) if not gone]
            )
            lefts.append(np.repeat(span, len(partners)))
            rights.append(np.tile(partners, len(span)))
        left, right = np.concatenate(lefts), np.concatenate(rights)
        keys = self._keys[left] + self._keys[right]
        target = self._by_key[np.searchsorted(self._keys[self._by_key], keys)]
        terms = np.bincount(target)
        # A monomial's divisors have fewer terms, and so come before it.
        targets, order = np.argsort(terms, kind="stable"), np.lexsort((target, terms[target]))
        pairs = np.column_stack([left, right])[order].ravel()
        return indices(targets), indices(np.cumsum(terms[targets])), indices(pairs)

    @cached_property
    def most_terms(self) -> int:
        """The longest sum in a product."""
        return int(np.diff(self.products[1], prepend=0).max())

    def multiply(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """The terms of a product that lie in the basis."""
        checkpoint()
        return kernel("series_product")(a, b, *self.products)

    def divide(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """The series of a / b, up to rounding, for the work of one product."""
        checkpoint()
        return kernel("series_quotient")(a, b, *self.products)

    def root(self, a: np.ndarray) -> np.ndarray:
        """The series of √a, in the same way."""
        checkpoint()
        return kernel("series_root")(a, *self.products)

    def class_sizes(self, coefficients: np.ndarray) -> np.ndarray:
        """A bound on the absolute value of each class's terms."""
        return kernel("class_sizes")(coefficients, *self.shape)

    def range(self, coefficients: np.ndarray) -> Interval:
        """A quick enclosure of the polynomial's values."""
        return Interval(*kernel("quick_range")(coefficients, *self.shape)[:2])


@cache
def basis_for(layout: Layout) -> Basis:
    return Basis(layout)


@cache
def positions(source: Layout, target: Layout) -> np.ndarray:
    """The index in `target` of each monomial of `source`, or -1."""
    return basis_for(source).positions_in(basis_for(target))


def product_work(layout: Layout) -> int:
    """Roughly the multiplications in one product, without building tables that may be huge."""
    return sum(
        math.comb(2 * layout.variables + d - 1, d) * math.comb(top + 2, 2) if d else (top + 1) ** 2
        for d, top in enumerate(layout.time_degrees)
    )


@cache
def _exponents(layout: Layout, degree: int, noise: int) -> np.ndarray:
    count, total = layout.variables, layout.variables + layout.disturbances
    choose = itertools.combinations_with_replacement
    monomials = [
        z + w for z in choose(range(count), degree) for w in choose(range(count, total), noise)
    ]
    monomials.sort(key=lambda factors: [v for v in factors if v >= layout.ball])
    table = np.zeros((len(monomials), total), dtype=np.int64)
    for row, factors in zip(table, monomials, strict=True):
        for variable, power in Counter(factors).items():
            row[variable] = power
    return table


def _multinomial(powers: np.ndarray) -> float:
    used = powers[powers > 0].tolist()
    return math.factorial(sum(used)) / math.prod(map(math.factorial, used))


def _sum(a: tuple[int, ...], b: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(x + y for x, y in zip(a, b, strict=True))
