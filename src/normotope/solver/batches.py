"""Runs many cells in batches, on all cores."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor

from normotope.arithmetic.running import cores
from normotope.proof.cells import Cell
from normotope.search.clock import Clock
from normotope.sets.region import Region
from normotope.solver.pieces import Piece

# The multiplications that a batch may take, and those that make it worth its overhead.
_BATCH_WORK, _LEAST_WORK = 2e8, 1e7


def in_batches(
    run: Callable[[list[Cell]], list[Piece]],
    cells: Sequence[Cell],
    region: Region,
    work: float,
    clock: Clock,
    jobs: int | None,
    sizes: tuple[int, int] | None = None,
) -> Iterator[Piece]:
    """Yield the pieces as they come. `work` is one cell's, and bounds a batch's memory."""
    # The batches do not depend on the number of cores, so neither does the result.
    least, most = sizes or (min(max(math.ceil(_LEAST_WORK / work), 1), 4), 32)
    size = max(min(int(_BATCH_WORK // work), most, max((len(cells) + 1) // 2, least)), 1)

    def layout(cell: Cell) -> int:
        return cell.ball(region)

    groups = [list(group) for _, group in itertools.groupby(sorted(cells, key=layout), layout)]
    batches = [group[i : i + size] for group in groups for i in range(0, len(group), size)]

    def checked(batch: list[Cell]) -> list[Piece]:
        with clock.running():
            clock.check()
            return run(batch)

    # Threads are enough, since NumPy and the kernels release the interpreter's lock.
    with ThreadPoolExecutor(cores(jobs)) as pool:
        try:
            for pieces in (pool.map if len(batches) > 1 else map)(checked, batches):
                yield from pieces
        except (KeyboardInterrupt, GeneratorExit):
            clock.interrupted = True
            raise
