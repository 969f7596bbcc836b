"""Lays out a graph that has no cycles in layers, for a template to draw as SVG."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from graphlib import TopologicalSorter
from itertools import pairwise
from statistics import fmean
from typing import NamedTuple

_HEIGHT = 32
_CHARACTER = 7.3
"""The width of one, in the monospace font of a label."""
_LONGEST_LABEL = 32
_WIDEST_DOWNWARD = 1000
_MARGIN = 6
_SWEEPS = 4

Cell = tuple[str, str]
"""A node's name and "", or the two ends of an edge that passes through this layer."""


class Box(NamedTuple):
    name: str
    label: str
    x: float
    y: float


class Arrow(NamedTuple):
    start: str
    end: str
    path: str


class Diagram(NamedTuple):
    width: float
    height: float
    box_width: float
    box_height: float
    boxes: list[Box]
    arrows: list[Arrow]
    apart: list[str]
    """The nodes that no edge touches. They are listed and not drawn, which keeps the drawing small."""


def _layers(edges: Mapping[str, Sequence[str]]) -> tuple[list[list[Cell]], list[list[Cell]]]:
    """The cells of each layer, and those along each edge. An edge has a cell in every layer, so it crosses no box."""
    depth: dict[str, int] = {}
    order = list(TopologicalSorter(edges).static_order())
    for name in reversed(order):
        for end in edges.get(name, ()):
            depth[end] = max(depth.get(end, 0), depth.setdefault(name, 0) + 1)
    for name in order:
        if edges.get(name):
            depth[name] = min(depth[end] for end in edges[name]) - 1
    layers: list[list[Cell]] = [[] for _ in range(max(depth.values(), default=-1) + 1)]
    routes = []
    for name in sorted(depth):
        layers[depth[name]].append((name, ""))
        for end in edges.get(name, ()):
            passed = layers[depth[name] + 1 : depth[end]]
            for layer in passed:
                layer.append((name, end))
            routes.append([(name, ""), *[(name, end)] * len(passed), (end, "")])
    return layers, routes


def _spread(layers: list[list[Cell]], routes: list[list[Cell]], size: float) -> dict[tuple[int, Cell], float]:
    """Each cell's middle across its layer: as near to the mean of its neighbours as the others leave room for."""
    level_of = {cell: level for level, layer in enumerate(layers) for cell in layer if not cell[1]}
    neighbours = defaultdict(list)
    for route in routes:
        for one, other in pairwise(enumerate(route, level_of[route[0]])):
            neighbours[one].append(other)
            neighbours[other].append(one)
    at = {(level, cell): index * size for level, layer in enumerate(layers) for index, cell in enumerate(layer)}
    downward = list(range(len(layers)))
    for level in (downward[1:] + downward[-2::-1]) * _SWEEPS:
        wanted = {cell: fmean(at[other] for other in neighbours[level, cell]) for cell in layers[level]}
        edge = float("-inf")
        for cell in sorted(wanted, key=wanted.__getitem__):
            half = 8 if cell[1] else size / 2
            at[level, cell] = max(wanted[cell], edge + half)
            edge = at[level, cell] + half
        drift = fmean(at[level, cell] - wanted[cell] for cell in wanted)
        for cell in wanted:
            at[level, cell] -= drift
    least = min(at.values(), default=0)
    return {key: value - least for key, value in at.items()}


def lay_out(edges: Mapping[str, Sequence[str]]) -> Diagram:
    """Arrows point down or, where that would be too wide, to the right."""
    layers, routes = _layers(edges)
    levels = {name: level for level, layer in enumerate(layers) for name, end in layer if not end}
    labels = {name: name if len(name) <= _LONGEST_LABEL else f"{name[: _LONGEST_LABEL - 1]}…" for name in levels}
    width = round(max(map(len, labels.values()), default=0) * _CHARACTER) + 24
    across = _spread(layers, routes, width + 16)
    down = max(across.values(), default=0) + width <= _WIDEST_DOWNWARD
    if not down:
        across = _spread(layers, routes, _HEIGHT + 12)
    length, breadth, gap = (_HEIGHT, width, 40) if down else (width, _HEIGHT, 64)

    def point(along: float, aside: float) -> tuple[float, float]:
        x, y = (aside, along) if down else (along, aside)
        return round(x + _MARGIN, 1), round(y + _MARGIN, 1)

    def path(route: list[Cell]) -> str:
        parts: list[str] = []
        for (level, one), (_, other) in pairwise(enumerate(route, levels[route[0][0]])):
            along = level * (length + gap) + length
            start, end = across[level, one] + breadth / 2, across[level + 1, other] + breadth / 2
            bend = [(along, start), (along + gap / 2, start), (along + gap / 2, end), (along + gap - 6, end)]
            first, *rest = ("{},{}".format(*point(*each)) for each in bend)
            parts.append(f"{'L' if parts else 'M'}{first} C{' '.join(rest)}")
        return " ".join(parts)

    boxes = [
        Box(name, labels[name], *point(level * (length + gap), across[level, (name, "")]))
        for name, level in levels.items()
    ]
    size = point(len(layers) * (length + gap) - gap + _MARGIN, max(across.values(), default=0) + breadth + _MARGIN)
    arrows = [Arrow(route[0][0], route[-1][0], path(route)) for route in routes]
    return Diagram(*size, width, _HEIGHT, boxes, arrows, sorted(edges.keys() - levels.keys()))
