"""Cycles, depth and reachability, for things that nest, such as roles, groups, resources and views."""

from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import TypeVar

Vertex = TypeVar("Vertex", bound=Hashable)


@dataclass
class Walk:
    depths: dict[str, int] = field(default_factory=dict)
    """The length of the longest chain from each node, itself included. A node comes after those that it leads to."""
    cycles: list[list[str]] = field(default_factory=list)


def walk(starts: Iterable[str], edges: Callable[[str], Iterable[str]]) -> Walk:
    """Visit all that `starts` lead to, with no recursion, as the input may be far deeper than the limit."""
    result = Walk()
    for start in starts:
        if start in result.depths:
            continue
        trail: dict[str, int] = {start: 1}
        stack: list[tuple[str, Iterator[str]]] = [(start, iter(edges(start)))]
        while stack:
            node, rest = stack[-1]
            for following in rest:
                if following in result.depths:
                    trail[node] = max(trail[node], result.depths[following] + 1)
                elif following not in trail:
                    trail[following] = 1
                    stack.append((following, iter(edges(following))))
                    break
                elif len(result.cycles) < 100:
                    path = list(trail)
                    result.cycles.append(path[path.index(following) :])
            else:
                stack.pop()
                result.depths[node] = trail.pop(node)
                if stack:
                    above = stack[-1][0]
                    trail[above] = max(trail[above], result.depths[node] + 1)
    return result


def reachable(starts: Iterable[Vertex], edges: Callable[[Vertex], Iterable[Vertex]]) -> list[Vertex]:
    """The starts and all that they lead to, each once, nearest first."""
    queue = list(dict.fromkeys(starts))
    seen = set(queue)
    for node in queue:
        for following in edges(node):
            if following not in seen:
                seen.add(following)
                queue.append(following)
    return queue


def describe(cycle: list[str]) -> str:
    return " -> ".join([*cycle[:10], *(["..."] if len(cycle) > 10 else []), cycle[0]])
