"""The halvings of the initial set that have been tried, and the best result for each cell."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from normotope.proof.cells import Cell
from normotope.proof.chain import Chain
from normotope.proof.derivation import Derivation
from normotope.solver.pieces import Piece


class Tree:
    """Parents keep their results, so there is a cover to return whenever the work is stopped."""

    def __init__(self, roots: Sequence[Cell]) -> None:
        self.roots = list(roots)
        self.pieces: dict[Cell, Piece] = {}
        self.children: dict[Cell, list[Cell]] = {}

    @property
    def is_whole(self) -> bool:
        """Whether the one root is the whole initial set, and not a shard of it."""
        return self.roots == [Cell()]

    @property
    def leaves(self) -> int:
        return len(self.roots) + sum(len(halves) - 1 for halves in self.children.values())

    def keep(self, piece: Piece) -> None:
        old = self.pieces.get(piece.cell)
        if old is None or merit(piece) >= merit(old):
            self.pieces[piece.cell] = piece

    def ancestor(self, cell: Cell, cuts: int) -> Piece | None:
        """The nearest piece from which it takes at least this many cuts to get the cell."""
        above = (Cell(cell.cuts[:depth]) for depth in range(len(cell.cuts) - cuts, -1, -1))
        return next((self.pieces[each] for each in above if each in self.pieces), None)

    def best(self, horizon: int) -> list[Piece]:
        """Pieces that cover the roots, or none if some root has no result yet."""
        if not all(root in self.pieces for root in self.roots):
            return []
        chosen = [piece for root in self.roots for piece in self._furthest(root)]
        reached = min(piece.steps for piece in chosen)
        if reached == horizon:
            return chosen
        # Pieces that get further than the worst one would add nothing but rows.
        return [piece for root in self.roots for piece in self._fewest(root, reached)]

    def joined(self, horizon: int, opened: Callable[[list[Cell]], Chain]) -> Derivation:
        """The best pieces as one cover. Until there are any, chains that have taken no step."""
        parts = [piece.derivation for piece in self.best(horizon)]
        for root in () if parts else self.roots:
            parts += Derivation.pieces_of(opened([root]))
        return Derivation.joined(parts)

    def news(self, times: np.ndarray, horizon: float, count: int) -> str:
        """The line of progress before work on `count` pieces."""
        steps = len(times) - 1
        reached = min((piece.steps for piece in self.best(steps)), default=0)
        return (
            f"certified to t = {times[reached]:.4g} of {horizon:g}; "
            f"working on {count} piece{'s' * (count != 1)} of {steps} steps"
        )

    def _furthest(self, cell: Cell) -> list[Piece]:
        own, children = self.pieces[cell], self.children.get(cell, [])
        if not children or not all(child in self.pieces for child in children):
            return [own]
        below = [piece for child in children for piece in self._furthest(child)]
        return below if min(piece.steps for piece in below) >= own.steps else [own]

    def _fewest(self, cell: Cell, steps: int) -> list[Piece]:
        if self.pieces[cell].steps >= steps:
            return [self.pieces[cell]]
        return [piece for child in self.children[cell] for piece in self._fewest(child, steps)]


def merit(piece: Piece) -> tuple[int, float, float]:
    """Getting further counts most, then proving the spec, then being tight."""
    looseness = piece.looseness if np.isfinite(piece.looseness) else np.inf
    return piece.steps, -piece.deficit, -looseness
