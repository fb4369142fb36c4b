"""Entries that change in steps: at known times, or at the rows of a table.

Each is an expression that ends in a held table, whether its type is real, integer or Boolean. It is
never folded to a constant, since JAX decides among constants from their values at one time.
"""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

from normotope.arithmetic.tables import MAX_ROWS, Table
from normotope.errors import UnsupportedOperationError
from normotope.systems.graph import Expr
from normotope.systems.schedules import Line, crossings, in_doubles

_MOST_BLENDED = 256


class Steps(NamedTuple):
    """Case k holds from `starts[k]` up to the next start. The first also holds before."""

    subject: Expr
    starts: list[float]
    cases: list[Any]

    def table(self, values: Sequence[Any]) -> Expr:
        return self.subject.look_up(Table.of(self.starts, list(map(Fraction, values)), held=True))

    def joined(self, entries: Sequence[Any]) -> Expr:
        """The expression that is one of `entries` in each case. They are finite."""
        levels = [entry.exact if isinstance(entry, Expr) else entry for entry in entries]
        others = {e.index: e for e, level in zip(entries, levels, strict=True) if level is None}
        if len(others) > _MOST_BLENDED:
            raise UnsupportedOperationError(
                f"an index chooses among more than {_MOST_BLENDED} values that are not constant"
            )
        terms = [
            other * self.table([int(getattr(entry, "index", None) == index) for entry in entries])
            for index, other in others.items()
        ]
        if not terms or any(levels):
            terms.append(self.table([level or 0 for level in levels]))
        return sum(terms[1:], terms[0])


def line_of(entry: Expr) -> Line | None:
    """An entry up to the horizon, if it is piecewise linear in the time of an ODE."""
    builder: Any = entry.builder
    line = builder.lines.sure(entry.index) if builder.horizon else None
    return line and [each for each in line if each.start < builder.horizon]


def uses_table(entry: Expr) -> bool:
    builder: Any = entry.builder
    return builder.lines.uses_table(entry.index)


def stepped(entry: Expr, levels: Sequence[Any] | Fraction, function: Callable[..., Any]) -> Any:
    """A function of an entry that changes only at `levels`, or at the multiples of one number.

    None unless the times of those changes are known.
    """
    if not (line := line_of(entry)):
        return None
    horizon = Fraction(getattr(entry.builder, "horizon", 0))
    if isinstance(levels, Fraction):
        stops = [*(each.start for each in line[1:]), horizon]
        ends = [s.slope * t + s.level for s, b in zip(line, stops, strict=True) for t in (s[0], b)]
        first, last = math.floor(min(ends) / levels), math.ceil(max(ends) / levels)
        _check_count(last - first)
        levels = [k * levels for k in range(first, last + 1)]
    pieces = []
    for stretch, count in crossings(line, levels, horizon):
        pieces.append(stretch)
        _check_count(len(pieces))
        near = levels[max(count - 1, 0) : count + 1] if not stretch.slope else ()
        if any(0 < abs(stretch.level - level) < abs(level) / 10**7 for level in near):
            raise UnsupportedOperationError(
                f"a value stays within rounding of {float(stretch.level):g}, where it is compared "
                "or rounded; move it clear of that, for example by adding 0.5 to an index"
            )
    stops = [*(each.start for each in pieces[1:]), horizon]
    values = in_doubles(
        (start, function(slope * (start + stop) / 2 + level))
        for (start, slope, level), stop in zip(pieces, stops, strict=True)
    )
    return Steps(entry.builder.inputs[0], [*values], []).table([*values.values()])


def _check_count(count: int) -> None:
    if count >= MAX_ROWS:
        raise UnsupportedOperationError(f"a value jumps more than {MAX_ROWS} times")


def steps_of(entry: Expr) -> Steps | None:
    node = entry.builder.nodes[entry.index]
    if node.op == "table" and node.value.held and (not node.args[0] or not line_of(entry)):
        rows = node.value.rows
        return Steps(Expr(entry.builder, node.args[0]), rows.at.tolist(), list(rows.exact))
    if not (line := line_of(entry)) or any(each.slope for each in line):
        return None
    values = in_doubles((each.start, each.level) for each in line)
    return Steps(entry.builder.inputs[0], [*values], [*values.values()])


def together(entries: Sequence[Any]) -> Steps:
    """The common steps of numbers, some of which are expressions. A case has them all."""
    each = [steps_of(entry) if isinstance(entry, Expr) else entry for entry in entries]
    varying = [steps for steps in each if isinstance(steps, Steps)]
    if any(steps is None for steps in each) or len({s.subject.index for s in varying}) > 1:
        raise UnsupportedOperationError(
            "an integer or an index changes with two different quantities, which is not supported"
        )
    starts = sorted({start for steps in varying for start in steps.starts})
    columns = [
        [_plain(steps.cases[max(bisect_right(steps.starts, start) - 1, 0)]) for start in starts]
        if isinstance(steps, Steps)
        else [steps] * len(starts)
        for steps in each
    ]
    return Steps(varying[0].subject, starts, list(zip(*columns, strict=True)))


def _plain(value: Fraction) -> Fraction | int:
    return int(value) if value.denominator == 1 else value


def change_alike(a: Expr, b: Any) -> bool:
    """Whether both are held tables of one quantity."""
    if not isinstance(b, Expr):
        return False
    first, second = (a.builder.nodes[each.index] for each in (a, b))
    held = all(node.op == "table" and node.value.held for node in (first, second))
    return held and first.args == second.args


def on_steps(function: Callable[..., Any], *entries: Any) -> Any:
    """A function of whole numbers, extended to those that change in steps."""
    if not any(isinstance(entry, Expr) for entry in entries):
        return function(*entries)
    steps = together(entries)
    results = {case: int(function(*case)) for case in set(steps.cases)}
    return steps.table([results[case] for case in steps.cases])
