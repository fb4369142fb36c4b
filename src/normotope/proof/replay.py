"""Runs the program of a certificate again, with every method that it may name."""

from __future__ import annotations

import itertools
from collections import deque
from collections.abc import Iterable
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from functools import partial

import numpy as np

from normotope.arithmetic.environment import rigorous
from normotope.arithmetic.running import cores
from normotope.proof.barriers import Barriers
from normotope.proof.chain import Chain, chain_for
from normotope.proof.cover import Cover, check_rows, join
from normotope.proof.derivation import Operation
from normotope.proof.faces import MovingBox
from normotope.proof.hybrid.network import Network
from normotope.proof.kinks.method import RelaxedKinks
from normotope.proof.passes import Pass
from normotope.proof.products import Product
from normotope.proof.records import read
from normotope.proof.tiles.method import Tiles
from normotope.proof.values import ValueFunctions
from normotope.sets.norms import Norm
from normotope.systems.problem import Problem

#: Every pass that a certificate may name.
_KINDS: list[type[Pass]] = [
    MovingBox,
    ValueFunctions,
    Tiles,
    Barriers,
    RelaxedKinks,
]
PASSES = {kind.name: kind for kind in _KINDS}


@rigorous()
def replay(
    problem: Problem, norm: Norm, program: Iterable[Operation], jobs: int | None = None
) -> Cover:
    """The cover that a program proves. ValueError if it is not a well-formed one."""
    operations = list(program)
    if problem.hybrid and all(each.method != Network.name for each in operations):
        problem = problem.relaxed
    with ThreadPoolExecutor(cores(jobs)) as pool:
        run = partial(_run, norm=norm, pool=pool, ahead=cores(jobs))
        if not operations or operations[0].method != Product.name:
            return run(problem, operations)
        records, rest = operations[0].records(), operations[1:]
        product = Product(problem, next(records, {}))
        for record in records:
            part, count = product.part(record), int(read(record, "operations", kind=np.int64))
            product.add(record, part, run(part, rest[:count]))
            rest = rest[count:]
        if rest:
            raise ValueError("a step of the proof belongs to no part")
        return product.cover()


def _run(
    problem: Problem, program: list[Operation], norm: Norm, pool: Executor, ahead: int
) -> Cover:
    """Operations that start from nothing are checked in the pool, up to `ahead` at a time."""
    stack: list[Cover] = []
    waiting = (each for each in program if each.method in (Chain.name, Network.name))
    started: deque[Future[Cover]] = deque()

    def pop(count: int) -> list[Cover]:
        if not 0 < count <= len(stack):
            raise ValueError("a step of the proof has nothing to work on")
        return [stack.pop() for _ in range(count)][::-1]

    for operation in program:
        if operation.method not in ("join", Chain.name):
            problem.require_ode(f"the method {operation.method[:40]!r}")
        if problem.hybrid and operation.method not in ("join", Network.name):
            raise ValueError("a system with modes or switches is proved by its stays alone")
        if operation.method == "join":
            stack.append(join(pop(operation.operands)))
        elif operation.method == "meet":
            first, second = pop(2)
            stack.append(first.meet(problem, second))
        elif operation.method in PASSES:
            method = PASSES[operation.method](problem, pop(1)[0])
            for record in operation.records():
                method.extend(record)
            stack.append(method.cover())
        elif operation.method not in (Chain.name, Network.name):
            raise ValueError(f"there is no method {operation.method[:40]!r}")
        elif len(program) == 1:
            stack.append(_from_nothing(problem, norm, operation))
        else:
            for each in itertools.islice(waiting, ahead - len(started)):
                started.append(pool.submit(_from_nothing, problem, norm, each))
            stack.append(started.popleft().result())
        check_rows(problem, sum(len(cover) * len(cover.times) for cover in stack))
    if len(stack) != 1:
        raise ValueError("the proof does not end in one enclosure")
    return stack[0]


@rigorous()
def _from_nothing(problem: Problem, norm: Norm, operation: Operation) -> Cover:
    records = operation.records()
    method: Chain | Network
    if operation.method == Chain.name:
        method = chain_for(problem).opened(problem, norm, next(records, {}))
    else:
        method = Network(problem, next(records, {}))
    for record in records:
        method.extend(record)
    return method.cover()
