"""A chain of segments from the initial set, and the cover that it proves."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from normotope.arithmetic.basis import Layout, product_work
from normotope.arithmetic.environment import rigorous
from normotope.proof.cells import MAX_CUTS, Cell
from normotope.proof.cover import Cover, turned_set
from normotope.proof.flow import Flow
from normotope.proof.normotopes import Shapes, bound_offsets
from normotope.proof.records import Method, Record, Spool, read
from normotope.proof.segment import Enclosures, Segment, box_around
from normotope.proof.stiff.segment import StiffSegment
from normotope.proof.transitions import initial_sets
from normotope.sets.norms import Norm
from normotope.systems.problem import Problem

#: Past the first degree, the most multiplications that one product of polynomials may take.
MOST_PRODUCT_WORK = 2e6
_HIGHEST_POWER = 16
#: The arrays of a record that do not have the pieces as their first axis.
_SHARED = ("times", "turn", "degrees", "aims", "mesh", "iterations")


class Chain(Method):
    """The pieces go through time together. One that fails a step takes no further segment."""

    name = "chain"

    @rigorous()
    def __init__(
        self,
        problem: Problem,
        times: np.ndarray,
        cells: Sequence[Cell],
        norm: Norm,
        spool: Spool | None = None,
        *,
        turn: np.ndarray | None = None,
        signal: np.ndarray | None = None,
    ) -> None:
        """With a `signal`, shape (steps, rank), the cover is of that one disturbance alone."""
        super().__init__(spool)
        if problem.hybrid:
            raise ValueError("a chain does not apply to a system with modes or switches")
        self.problem, self.norm, self._signal = problem, norm, signal
        self._cover = replace(Cover.blank(problem, times, cells, len(cells)), turn=turn, norm=norm)
        #: The sets that the next segment starts from, their pieces, and their time's index.
        self.sets = initial_sets(turned_set(problem, turn), cells)
        self.pieces, self.step = np.arange(len(cells)), 0
        first = box_around(self.sets).intersect(problem.initial.bounds())
        self._cover.saved.lower[:, 0] = np.minimum(first.lower, first.upper)
        self._cover.saved.upper[:, 0] = first.upper

        cuts = np.zeros((len(cells), max(len(cell.cuts) for cell in cells), 2), np.int64)
        for row, cell in zip(cuts, cells, strict=True):
            row[: len(cell.cuts)] = np.reshape(cell.cuts, (-1, 2))
        opening = {"times": times, "cuts": cuts, "pieces": self.pieces}
        self.note(opening if turn is None else opening | {"turn": turn})

    @classmethod
    def opened(cls, problem: Problem, norm: Norm, record: Record) -> Chain:
        """The chain whose first record this is."""
        cuts, ball = read(record, "cuts", None, None, 2, kind=np.int64), problem.initial.ball
        # An array with an empty axis takes no room, so the file's size would not bound the work.
        if not np.array_equal(read(record, "pieces", len(cuts), kind=np.int64), range(len(cuts))):
            raise ValueError("the pieces are not numbered from 0")
        cells = [Cell(tuple((a, side) for a, side in row if side)) for row in cuts.tolist()]
        valid = {(axis, side) for axis in range(problem.initial.rank) for side in (-1, 1)}
        if cuts.shape[1] > MAX_CUTS or not all(valid.issuperset(cell.cuts) for cell in cells):
            raise ValueError("a piece is no part of the initial set")
        turn = read(record, "turn", ball, ball) if "turn" in record else None
        return cls(problem, read(record, "times", None), cells, norm, turn=turn)

    def cover(self) -> Cover:
        return replace(self._cover)

    def next_steps(self, count: int) -> tuple[np.ndarray, np.ndarray | None]:
        """The times and the signal of a segment of this many steps."""
        start, end = self.step, self.step + count
        signal = None if self._signal is None else self._signal[start:end]
        return self._cover.times[start : end + 1], signal

    def begin(self, layout: Layout, coefficients: np.ndarray) -> Segment:
        """The next segment. Only the polynomials are the search's: what they stand for is not."""
        return Segment(self.problem, self._flow(layout, coefficients), self._cover.times, self.step)

    def begin_stiff(self, layout: Layout, coefficients: np.ndarray) -> StiffSegment:
        """The same, for steps that need not resolve the fastest modes."""
        flow = self._flow(layout, coefficients)
        return StiffSegment(self.problem, flow, self._cover.times, self.step)

    def _flow(self, layout: Layout, coefficients: np.ndarray) -> Flow:
        self.problem.require_ode("a segment without samples")
        times, signal = self.next_steps(coefficients.shape[-1] // len(self.sets))
        return Flow(times, self.sets, layout, coefficients, signal)

    @rigorous()
    def finish(self, segment: Segment | StiffSegment, found: Enclosures, shapes: Shapes) -> None:
        """Write down what a segment proves, given `found = segment.enclosures()`, and go on."""
        if segment.flow.entry is not self.sets:
            raise ValueError("the segment does not start where the chain ends")
        proposals = flow_record(segment.flow) | dict(segment.record)
        self._write(segment.window, found, segment.margins, shapes, proposals)

    def _write(
        self,
        window: slice,
        found: Enclosures,
        margins: np.ndarray,
        shapes: Shapes,
        proposals: Record,
    ) -> None:
        cover = self._cover
        offsets = bound_offsets(found.images, found.saved[found.proved], shapes, self.norm)
        if self.spool is not None:
            record = {"pieces": self.pieces, **proposals}
            for name, part in shapes._asdict().items():
                record[name] = np.zeros((*found.proved.shape, *part.shape[1:]))
                record[name][found.proved] = part
            self.note(record)

        after = slice(window.start + 1, window.stop + 1)
        for boxes, new, rows in (
            (cover.saved, found.saved[:, 1:], after),
            (cover.between, found.between, window),
        ):
            boxes.lower[self.pieces, rows], boxes.upper[self.pieces, rows] = new.lower, new.upper
        cover.margins[self.pieces, :, window] = margins
        piece, row = np.nonzero(found.proved)
        place = self.pieces[piece], window.start + row
        for target, part in zip(cover.normotopes, (*shapes[:2], offsets), strict=True):
            target[place] = part

        passed = np.flatnonzero(found.proved[:, -1])
        self.sets, self.pieces, self.step = (
            found.exit.take(passed),
            self.pieces[passed],
            window.stop,
        )

    def extend(self, record: Record) -> None:
        """Check a saved segment, by the same three calls with which the solver made it."""
        wanted = read(record, "pieces", None, kind=np.int64)
        going = np.isin(self.pieces, wanted)
        if not going.any():
            return
        rows = np.isin(wanted, self.pieces)
        self.go_on_with(going)
        self._check({name: a if name in _SHARED else a[rows] for name, a in record.items()})

    def go_on_with(self, going: np.ndarray) -> None:
        """Leave behind the pieces for which this is false."""
        if not going.all():
            self.sets, self.pieces = self.sets.take(np.flatnonzero(going)), self.pieces[going]

    def _check(self, record: Record) -> None:
        begin = self.begin_stiff if "mesh" in record else self.begin
        segment = begin(*self._polynomials(record, len(self.problem.states)))
        segment.replay(record)
        found = segment.enclosures()
        self.finish(segment, found, self._shapes(record, found))

    def _polynomials(self, record: Record, rows: int) -> tuple[Layout, np.ndarray]:
        layout, monomials = self._layout(read(record, "degrees", None, kind=np.int64))
        coefficients = read(record, "coefficients", len(self.sets), rows, monomials, None)
        return layout, np.moveaxis(coefficients, 0, 2).reshape(rows, monomials, -1)

    def _shapes(self, record: Record, found: Enclosures) -> Shapes:
        n = len(self.problem.states)
        shapes = (
            read(record, name, *found.proved.shape, *[n] * axes)[found.proved]
            for name, axes in zip(Shapes._fields, (1, 2, 2), strict=True)
        )
        return Shapes(*shapes)

    def _layout(self, degrees: np.ndarray) -> tuple[Layout, int]:
        """A saved layout and its size, refused before any of its tables is built."""
        layout = replace(self.sets.layout, time_degrees=tuple(degrees.tolist()))
        if not (
            0 < len(degrees) <= _HIGHEST_POWER
            and 0 <= degrees.min() <= degrees.max() <= _HIGHEST_POWER
            and (layout.order <= 1 or product_work(layout) <= MOST_PRODUCT_WORK)
        ):
            raise ValueError("the polynomials are past the limit on their degree")
        return layout, monomial_count(layout)


def flow_record(flow: Flow) -> dict[str, np.ndarray]:
    coefficients = flow.coefficients.reshape(*flow.coefficients.shape[:2], *flow.shape)
    degrees = np.array(flow.layout.time_degrees, np.int64)
    return {"degrees": degrees, "coefficients": np.moveaxis(coefficients, 2, 0)}


def monomial_count(layout: Layout) -> int:
    """The size of a layout's basis, without building it."""
    return sum(
        (top + 1) * (math.comb(layout.variables + d - 1, d) if d else 1)
        for d, top in enumerate(layout.time_degrees)
    )


def selected(record: Record, pieces: Sequence[int]) -> Record:
    """A chain's record, as if it had had only these pieces, which are in rising order."""
    rows = np.isin(record["pieces"], pieces)
    kept = {name: a if name in _SHARED or rows.all() else a[rows] for name, a in record.items()}
    return kept | {"pieces": np.searchsorted(pieces, kept["pieces"]).astype(np.int64)}


def chain_for(problem: Problem) -> type[Chain]:
    if not problem.is_loop:
        return Chain
    from normotope.proof.loops.chain import Loop

    return Loop
