"""A cover together with how it was proved: a program for a stack of covers.

A chain pushes a cover, a pass replaces the top one, and "join" and "meet" combine the top ones.
A certificate is that program with its records, and checking it is running it again (`replay`).
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

from normotope.arithmetic.environment import rigorous
from normotope.proof.chain import Chain, selected
from normotope.proof.cover import Cover, join
from normotope.proof.passes import Pass
from normotope.proof.records import Record, Stored
from normotope.systems.problem import Problem

if TYPE_CHECKING:
    from normotope.proof.hybrid.network import Network
    from normotope.proof.products import Product


class Operation(NamedTuple):
    method: str
    log: Sequence[Stored] = ()
    #: For a chain, the pieces that are kept; by default all.
    pieces: tuple[int, ...] | None = None
    #: For "join", how many covers.
    operands: int = 0

    def records(self) -> Iterator[Record]:
        for load in self.log:
            yield load() if self.pieces is None else selected(load(), self.pieces)


@dataclass(frozen=True, eq=False)
class Derivation:
    """Make one only with these methods, which keep the program and the cover in step."""

    cover: Cover
    program: tuple[Operation, ...]

    @staticmethod
    def pieces_of(chain: Chain) -> list[Derivation]:
        cover = chain.cover()
        return [
            Derivation(cover.piece(i), (Operation(chain.name, chain.log, (i,)),))
            for i in range(len(cover))
        ]

    @staticmethod
    def of(method: Network | Product, parts: Sequence[Operation] = ()) -> Derivation:
        """A product is followed by the programs of its `parts`."""
        return Derivation(method.cover(), (Operation(method.name, method.log[:]), *parts))

    @staticmethod
    def joined(parts: Sequence[Derivation]) -> Derivation:
        """Pieces of one chain come together, so that they are checked again as one batch."""
        groups: dict[int, list[Derivation]] = {}
        for part in parts:
            lone = len(part.program) == 1 and part.program[0].pieces is not None
            groups.setdefault(id(part.program[0].log if lone else part), []).append(part)
        program: list[Operation] = []
        for group in groups.values():
            if len(group) > 1:
                group.sort(key=lambda part: part.program[0].pieces or ())
                pieces = tuple(i for part in group for i in part.program[0].pieces or ())
                program.append(group[0].program[0]._replace(pieces=pieces))
            else:
                program += group[0].program
        if len(groups) > 1:
            program.append(Operation("join", operands=len(groups)))
        covers = [part.cover for group in groups.values() for part in group]
        return Derivation(join(covers), tuple(program))

    def after(self, method: Pass) -> Derivation:
        """With what a pass that started from this cover has proved so far."""
        if method.known is not self.cover:
            raise ValueError("the pass started from another cover")
        return Derivation(method.cover(), (*self.program, Operation(method.name, method.log[:])))

    @rigorous()
    def meet(self, problem: Problem, other: Derivation) -> Derivation:
        program = (*self.program, *other.program, Operation("meet"))
        return Derivation(self.cover.meet(problem, other.cover), program)
