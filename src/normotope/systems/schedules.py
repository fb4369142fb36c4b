"""The parts of a graph that are piecewise linear in time, and where they jump or have a kink."""

from __future__ import annotations

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from normotope.arithmetic.interval import Interval, nearest_float
from normotope.arithmetic.tables import MAX_ROWS, Table
from normotope.systems.evaluate import operation
from normotope.systems.graph import Builder, Expr, Graph, Node, pruned

_ZERO = Fraction(0)
# In a table of more rows than this, one that is this near its neighbours' chord ends no step.
_MANY_ROWS, _SLIGHT = 500, 1e-4
# A line places a jump only if its slopes and levels are right to within this share of each,
# and its times to within this share of the horizon.
_MOST_DOUBT = 1e-14


class Stretch(NamedTuple):
    """slope t + level, from `start` to the start of the next."""

    start: Fraction
    slope: Fraction
    level: Fraction


#: A function of t >= 0. What it is at the start of a stretch is left open.
Line = list[Stretch]


class Lines:
    """Finds the line of a node, if it has one. Input 0 is the time, and `nodes` may grow."""

    def __init__(self, nodes: Sequence[Node], horizon: float = math.inf) -> None:
        self._nodes, self._horizon = nodes, horizon
        self._lines: dict[int, Line | None] = {}
        #: By what share a line's slopes and levels may be off, through irrational constants.
        self._doubts: dict[int, float] = {}
        #: For each node: 0 for a constant, 1 if it depends on time alone, and otherwise 2.
        self._kinds: list[int] = []
        self._tabled: list[bool] = []

    def uses_table(self, index: int) -> bool:
        for node in self._nodes[len(self._tabled) : index + 1]:
            self._tabled.append(node.op == "table" or any(self._tabled[arg] for arg in node.args))
        return self._tabled[index]

    def is_of_time(self, index: int) -> bool:
        for node in self._nodes[len(self._kinds) : index + 1]:
            own = 1 if node == Node("input", (), 0) else 2 * (node.op not in ("constant", "pi"))
            self._kinds.append(max((self._kinds[arg] for arg in node.args), default=own))
        return self._kinds[index] < 2

    def of(self, index: int) -> Line | None:
        pending = [index] * self.is_of_time(index)
        while pending:
            node = self._nodes[pending[-1]]
            if waiting := [arg for arg in node.args if arg not in self._lines]:
                pending += waiting
            elif (done := pending.pop()) not in self._lines:
                look = self.sure if node.op == "table" and node.value.held else self.of
                line = _line(node, parts := [look(arg) for arg in node.args])
                self._lines[done] = line if line and len(line) <= 2 * MAX_ROWS else None
                if line:
                    self._doubts[done] = _doubt(node, parts, [self._doubts[a] for a in node.args])
        return self._lines.get(index)

    def sure(self, index: int) -> Line | None:
        """The line, unless rounding may have made more than the last digits of its numbers."""
        if not (line := self.of(index)) or not (doubt := self._doubts[index]):
            return line
        # A time is (point - level) / slope, in which a large level may cancel.
        lags = (abs(level / slope) for _, slope, level in line if slope)
        shift = doubt * nearest_float(max(lags, default=_ZERO))
        return line if doubt <= _MOST_DOUBT and shift <= _MOST_DOUBT * self._horizon else None


def _doubt(node: Node, parts: list[Any], doubts: list[float]) -> float:
    """That of a node which has a line, from the lines and the doubts of its arguments."""
    if node.op in ("constant", "input", "pi"):
        return math.ulp(1.0) * (node.op == "pi")
    if node.op == "table":
        return math.inf if doubts[0] and not node.value.held else 0.0
    if node.op in ("neg", "abs", "max") or max(doubts) > 0.5:
        return max(doubts)
    if node.op in ("mul", "reciprocal"):
        return sum(doubts) * (1 + 2 * max(doubts))
    if node.op not in ("add", "sub"):
        levels = {tuple(each.level for each in here) for *_, here in _together(parts)}
        return max(_doubt_of_constant(node, each, doubts) for each in levels)
    worst = 0.0
    for _, _, (first, second) in _together(parts) if any(doubts) else ():
        for a, b in zip(first[1:], second[1:], strict=True):
            if error := Fraction(doubts[0]) * abs(a) + Fraction(doubts[1]) * abs(b):
                total = abs(a + b if node.op == "add" else a - b)
                share = nearest_float(error / total) if total else math.inf
                worst = max(worst, share, 1e-300)  # Underflow must not make it exact.
    return worst


@np.errstate(all="ignore")
def _doubt_of_constant(node: Node, levels: Sequence[Fraction], doubts: list[float]) -> float:
    value = operation(node)(*(np.float64(nearest_float(level)) for level in levels))
    if not (value or any(levels)):
        return 0.0
    near = (
        Interval.of(level) * Interval.around(1.0, doubt)
        for level, doubt in zip(levels, doubts, strict=True)
    )
    share = float((operation(node)(*near) - value).magnitude / abs(value))
    return share if share >= 0 else math.inf


def _line(node: Node, parts: list[Any]) -> Line | None:
    if not parts:
        level = node.value if node.op == "constant" else Fraction(math.pi * (node.op == "pi"))
        return [Stretch(_ZERO, Fraction(node.op == "input"), level)]
    if None in parts:
        return None
    if node.op == "table":
        return None if node.value.order else _looked_up(node.value, parts[0])
    if node.op in ("neg", "abs"):
        negated = [Stretch(start, -slope, -level) for start, slope, level in parts[0]]
        return negated if node.op == "neg" else _line(Node("max"), [parts[0], negated])
    line: Line = []
    for start, stop, here in _together(parts):
        (_, a, b), (_, c, d) = here[0], here[-1]
        if node.op in ("add", "sub"):
            line.append(
                Stretch(start, a + c, b + d) if node.op == "add" else Stretch(start, a - c, b - d)
            )
        elif node.op == "mul" and not (a and c):
            line.append(Stretch(start, a * d + b * c, b * d))
        elif node.op == "max":
            sides = crossings([Stretch(start, a - c, b - d)], [0.0], stop)
            line += [here[0 if above else 1]._replace(start=own.start) for own, above in sides]
        elif a or c:
            return None
        else:  # A constant that is not rational is taken in double precision, as all times are.
            with np.errstate(all="ignore"):
                value = operation(node)(*(np.float64(nearest_float(each.level)) for each in here))
            if not math.isfinite(value):
                return None
            line.append(
                Stretch(start, _ZERO, 1 / b if node.op == "reciprocal" else Fraction(value))
            )
    return [each for k, each in enumerate(line) if not k or each[1:] != line[k - 1][1:]]


def _together(lines: list[Line]) -> Iterator[tuple[Fraction, Any, list[Stretch]]]:
    """The start and the stop of each common stretch, and the lines' own stretches there."""
    places, start = [0] * len(lines), _ZERO
    while True:
        ends = [
            line[k + 1].start if k + 1 < len(line) else None
            for line, k in zip(lines, places, strict=True)
        ]
        stop = min((end for end in ends if end is not None), default=None)
        yield start, stop, [line[k] for line, k in zip(lines, places, strict=True)]
        if stop is None:
            return
        places, start = [k + (end == stop) for k, end in zip(places, ends, strict=True)], stop


def crossings(
    line: Line, levels: Sequence[Any], end: Fraction | None = None
) -> Iterator[tuple[Stretch, int]]:
    """The stretches, cut where they pass rising `levels`, and the number of those reached."""
    for stretch, stop in zip(line, [*(each.start for each in line[1:]), end], strict=True):
        start, slope, level = stretch
        count = (bisect_left if slope < 0 else bisect_right)(levels, slope * start + level)
        yield stretch, count
        ahead = range(count, len(levels)) if slope > 0 else range(count - 1, -1, -1)
        for k in ahead if slope else ():
            time = (Fraction(levels[k]) - level) / slope
            if stop is not None and time >= stop:
                break
            yield Stretch(time, slope, level), k + (slope > 0)


def _looked_up(table: Table, line: Line) -> Line | None:
    """An argument that rests at a row reads that row. Resting just beside a jump gives no line."""
    at, values, result = table.rows.at.tolist(), table.rows.exact, []
    for (start, slope, level), count in crossings(line, at):
        k = max(count - 1, 0)
        if not slope:
            if table.nearly_jumps(level):
                return None
            result.append(Stretch(start, _ZERO, table.exactly(level)))
        elif table.held or count in (0, len(at)):
            result.append(Stretch(start, _ZERO, values[k]))
        else:
            rise = (values[count] - values[k]) / (Fraction(at[count]) - Fraction(at[k]))
            result.append(
                Stretch(start, rise * slope, values[k] + rise * (level - Fraction(at[k])))
            )
    return result


def in_doubles(changes: Iterator[tuple[Fraction, Any]]) -> dict[float, Any]:
    """Values by the nearest double to their starts. Of those that share one, the last holds."""
    starts = ((nearest_float(start), value) for start, value in changes)
    return {start: value for start, value in starts if start < math.inf}


def for_integration(field: Graph, horizon: float) -> Graph:
    """An ODE's field, with each held table marked by what its jumps mean to the solutions.

    One that jumps at known times becomes a table of t itself, with the nearest doubles as times.
    """
    if not any(_is_unmarked(node) for node in field.nodes):
        return field
    time = Node("input", (), 0)
    nodes, lines = list(field.nodes), Lines(field.nodes, horizon)
    for index, node in enumerate(field.nodes):
        if not _is_unmarked(node):
            continue
        table, argument = node.value, node.args[0]
        if field.nodes[argument] != time and time in nodes[:index] and (line := lines.of(index)):
            steps = in_doubles((each.start, each.level) for each in line[:MAX_ROWS])
            if len(line) <= MAX_ROWS:
                table, argument = Table.of([*steps], [*steps.values()], True), nodes.index(time)
        marked = replace(table, at_jumps="ignored" if nodes[argument] == time else "either")
        nodes[index] = Node("table", (argument,), marked)
    return pruned(nodes, list(field.outputs), field.n_inputs)


def for_instants(graph: Graph) -> Graph:
    """The same function, for where single times count, as in a condition or a controller.

    The double 1.2 stands for 1.2, but falls short of the jump of g(t - 1) at the point 0.2. So such
    an argument takes t π / π for t, whose enclosure has all times that round to t.
    """
    if not can_jump(graph):
        return graph
    builder = Builder(graph.n_inputs)
    time = builder.inputs[0]
    # Each node as it is, and at the blurred time.
    values: list[tuple[Expr, ...]] = []
    for node in graph.nodes:
        if not node.args:
            own = builder.node(node.op, value=node.value)
            values.append((own, own * builder.pi / builder.pi if own.index == time.index else own))
        elif node.op == "table" and node.value.held:
            own, blurred = values[node.args[0]]
            values.append(((own if own.index == time.index else blurred).look_up(node.value),) * 2)
        else:
            both = zip(*(values[arg] for arg in node.args), strict=True)
            values.append(tuple(operation(node)(*args) for args in both))
    return builder.graph(values[output][0] for output in graph.outputs)


def _is_unmarked(node: Node) -> bool:
    return node.op == "table" and node.value.held and node.value.at_jumps == "new"


def can_jump(graph: Graph) -> bool:
    return any(node.op == "table" and node.value.held for node in graph.varying_operations)


def jumps_with_state(graph: Graph) -> bool:
    """Whether a marked field holds a table at times that are not known beforehand."""
    return any(n.op == "table" and n.value.at_jumps == "either" for n in graph.varying_operations)


def stops_of(field: Graph, horizon: float, most: int) -> tuple[np.ndarray, bool]:
    """At most `most` times at which steps should end, and whether those are all of them."""
    for kinks in ("sharp", "none"):
        times = breaks_of(field, kinks)
        if len(times := times[times < horizon]) <= most:
            return times, kinks == "sharp"
    return np.zeros(0), False


def breaks_of(graph: Graph, kinks: str = "all") -> np.ndarray:
    """The positive times at which the graph is known to jump, with "all", "sharp" or no kinks."""
    key = ("breaks", kinks)
    if key not in graph.cache:
        lines, found = Lines(graph.nodes), [np.zeros(0)]
        for index, node in enumerate(graph.nodes):
            table = node.value if node.op == "table" else None
            held = table is not None and table.held
            if not (held or (kinks != "none" and node.op in ("abs", "max", "table"))):
                continue
            if table and graph.nodes[node.args[0]] == Node("input", (), 0):
                times, values = table.breaks, table.rows.floats
            elif line := lines.of(index):
                pairs = [(start, slope * start + level) for start, slope, level in line]
                times, values = np.array([list(map(nearest_float, pair)) for pair in pairs]).T
            else:
                continue
            found.append(times if held or kinks == "all" else _sharp(times, values))
        times = np.unique(np.concatenate(found))
        graph.cache[key] = times[times > 0]
    return graph.cache[key]


@np.errstate(all="ignore")
def _sharp(times: np.ndarray, values: np.ndarray) -> np.ndarray:
    if len(times) <= _MANY_ROWS:
        return times
    share = (times[1:-1] - times[:-2]) / (times[2:] - times[:-2])
    off = abs(values[1:-1] - values[:-2] - share * (values[2:] - values[:-2]))
    return times[np.pad(off > _SLIGHT * np.ptp(values), 1, constant_values=True)]
