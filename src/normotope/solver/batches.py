"""Runs many cells in batches, on all cores."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

from normotope.arithmetic.running import cores
from normotope.proof.cells import Cell
from normotope.search.clock import Clock
from normotope.sets.region import Region
from normotope.solver.pieces import Piece

# The multiplications that a batch may take, and those that make it worth its overhead.
_BATCH_WORK, _LEAST_WORK = 2e8, 1e7


class Batch(NamedTuple):
    run: Callable[[list[Cell]], list[Piece]]
    cells: list[Cell]
    work: float


def batched(
    run: Callable[[list[Cell]], list[Piece]],
    cells: Sequence[Cell],
    region: Region,
    work: float,
    sizes: tuple[int, int] | None = None,
) -> list[Batch]:
    """`work` is one cell's, and bounds a batch's memory."""
    # The batches do not depend on the number of cores, so neither does the result.
    least, most = sizes or (min(max(math.ceil(_LEAST_WORK / work), 1), 4), 32)
    size = max(min(int(_BATCH_WORK // work), most, max((len(cells) + 1) // 2, least)), 1)

    def layout(cell: Cell) -> int:
        return cell.ball(region)

    batches = []
    for _, same in itertools.groupby(sorted(cells, key=layout), layout):
        group = list(same)
        count = math.ceil(len(group) / size)
        # Batches of one size, and an even number of them, keep the cores busy to the end.
        count = min(count + (count > 1) * (count % 2), len(group))
        ends = [len(group) * k // count for k in range(count + 1)]
        batches += [Batch(run, group[a:b], work * (b - a)) for a, b in itertools.pairwise(ends)]
    return batches


def on_all_cores(batches: Sequence[Batch], clock: Clock, jobs: int | None) -> Iterator[Piece]:
    """Yield the pieces as they come, from the largest batches first."""

    def checked(batch: Batch) -> list[Piece]:
        with clock.running():
            clock.check()
            return batch.run(batch.cells)

    ordered = sorted(batches, key=lambda batch: -batch.work)
    # Threads are enough, since NumPy and the kernels release the interpreter's lock.
    with ThreadPoolExecutor(cores(jobs)) as pool:
        try:
            for pieces in (pool.map if len(batches) > 1 else map)(checked, ordered):
                yield from pieces
        except (KeyboardInterrupt, GeneratorExit):
            clock.interrupted = True
            raise
