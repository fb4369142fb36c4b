"""Conditions that use disturbances. There a disturbance is a node "any": some number in a range."""

from __future__ import annotations

from typing import NamedTuple

from normotope.arithmetic.interval import Interval
from normotope.systems.graph import Graph, Node


class Range(NamedTuple):
    """The value of a node "any". `number` is the disturbance's."""

    number: int
    lower: float
    upper: float


def ranges_of(box: Interval) -> list[Range]:
    pairs = zip(box.lower.tolist(), box.upper.tolist(), strict=True)
    return [Range(j, *pair) for j, pair in enumerate(pairs)]


def is_disturbed(graph: Graph) -> bool:
    return any(node.op == "any" for node in graph.nodes)


def numbers_in(graph: Graph) -> set[int]:
    return {node.value.number for node in graph.nodes if node.op == "any"}


def among(graph: Graph, numbers: list[int]) -> Graph:
    """The same for a problem that has only these of the disturbances, in this order."""
    nodes = (
        n._replace(value=n.value._replace(number=numbers.index(n.value.number)))
        if n.op == "any"
        else n
        for n in graph.nodes
    )
    return Graph(tuple(nodes), graph.outputs, graph.n_inputs)


def confined(graph: Graph, box: Interval) -> Graph:
    """The same for the disturbances in a box."""
    ranges = ranges_of(box)
    nodes = (n._replace(value=ranges[n.value.number]) if n.op == "any" else n for n in graph.nodes)
    return Graph(tuple(nodes), graph.outputs, graph.n_inputs)


def opened(graph: Graph, count: int) -> Graph:
    """The same with all `count` disturbances as further inputs."""
    first = graph.n_inputs
    nodes = (Node("input", (), first + n.value.number) if n.op == "any" else n for n in graph.nodes)
    return Graph(tuple(nodes), graph.outputs, first + count)
