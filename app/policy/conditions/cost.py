"""An upper estimate of what a condition would cost on given values.

The CEL runtime bounds only the steps of loops, and cannot be interrupted. One step can double a string or compile a
huge pattern, so the work is estimated first, from the syntax tree. A unit is roughly a nanosecond, or a byte.
"""

import math
import re
from collections.abc import Mapping
from functools import lru_cache
from typing import Any, NamedTuple, assert_never

from app.policy.conditions.tree import (
    Comprehension,
    Constant,
    FieldSelection,
    FunctionCall,
    Identifier,
    ListLiteral,
    MapLiteral,
    MessageLiteral,
    Node,
    PresenceTest,
    children,
)

_NODE = 50
_MEASURING = 20  # what the estimate itself costs, for each unit of a value's size
_LOOP_STEPS = 10_000  # the runtime's own limit
_COMPILING, _MATCHING = 1000, 5  # for each instruction of a pattern: once, and for each character of the text
_UNICODE_CLASS = 1500  # instructions
_MOST_REPEATS = 1000  # RE2's own limit
_REPEAT = re.compile(r"\{(?:\d*,)?(\d*)(\}|$)")


class _Bound(NamedTuple):
    """No value that an expression can have is larger than this."""

    size: float = 0
    length: float = 0
    """Of a list or a map."""
    item: "_Bound | None" = None
    """Covers each item, key and value."""
    swell: float = 1
    """Instructions for each character, were this text a pattern."""


_SCALAR = _Bound()


def may_be_costly(node: Node) -> bool:
    """False if it has no loop, sum or pattern, and so only reads its values."""
    match node:
        case Comprehension() | FunctionCall(function="_+_" | "matches"):
            return True
    return any(map(may_be_costly, children(node)))


def _swell(text: str) -> float:
    """What is left open at the end counts in full, as another text may complete it."""
    if "{" not in text and "\\" not in text:
        return 1
    repeats = 1
    for count, closed in _REPEAT.findall(text):
        unknown = not closed or not count or len(count) > 4
        repeats = min(_MOST_REPEATS, repeats * (_MOST_REPEATS if unknown else max(1, int(count))))
    classes = text.lower().count("\\p") + text.endswith("\\")
    return repeats * (1 + _UNICODE_CLASS * classes / len(text))


def _widest(bounds: list[_Bound]) -> _Bound:
    if len(bounds) < 2:
        return bounds[0] if bounds else _SCALAR
    sizes, lengths, items, swells = zip(*set(bounds), strict=True)
    inner = [item for item in items if item]
    return _Bound(max(sizes), max(lengths), _widest(inner) if inner else None, max(swells))


def _collection(items: list[_Bound], length: int) -> _Bound:
    return _Bound(sum(item.size for item in items) + _NODE * len(items), length, _widest(items))


def _measure(value: Any) -> _Bound:
    if isinstance(value, _Bound):
        return value
    if isinstance(value, str):
        return _Bound(len(value), swell=_swell(value))
    if isinstance(value, dict):
        return _collection([*map(_measure, value), *map(_measure, value.values())], len(value))
    return _collection([*map(_measure, value)], len(value)) if isinstance(value, list) else _SCALAR


@lru_cache(maxsize=4096)
def _measure_literal(text: str | bytes) -> _Bound:
    """In bytes, as the runtime holds it."""
    return _measure((text.encode() if isinstance(text, str) else text).decode("latin-1"))


class _Estimate:
    def __init__(self) -> None:
        self.work = 0.0
        self._measured: dict[int, _Bound] = {}

    def bound(self, node: Node, names: Mapping[str, Any], times: float) -> _Bound:
        """Adds the work of evaluating `node` that many times."""
        value = self._value(node, names, times)
        if isinstance(value, _Bound):
            return value
        if not isinstance(value, dict | list):
            return _measure(value)
        if id(value) not in self._measured:
            self._measured[id(value)] = _measure(value)
            self.work += _MEASURING * self._measured[id(value)].size
        bound = self._measured[id(value)]
        self.work += times * bound.length * _NODE  # The runtime converts it each time.
        return bound

    def _value(self, node: Node, names: Mapping[str, Any], times: float) -> Any:
        """The value itself where the node only names one, so that what it doesn't read is never measured."""
        self.work += times * _NODE
        # These patterns capture nothing, because capturing is slow and this runs in every decision.
        match node:
            case Identifier():
                return names.get(node.name)
            case FunctionCall():
                return self._call(node.function, [self.bound(each, names, times) for each in node.operands], times)
            case FieldSelection() | PresenceTest():
                owner = self._value(node.operand, names, times)
                return owner.get(node.field) if isinstance(owner, dict) else _measure(owner).item
            case Constant():
                return _measure_literal(node.value) if isinstance(node.value, (str, bytes)) else _SCALAR
            case Comprehension():
                return self._loop(node, names, times)
            case ListLiteral() | MapLiteral() | MessageLiteral():
                items = [self.bound(item, names, times) for item in children(node)]
                return _collection(items, len(items))
        assert_never(node)

    def _loop(self, loop: Comprehension, names: Mapping[str, Any], times: float) -> _Bound:
        source = self.bound(loop.source, names, times)
        steps = min(source.length, _LOOP_STEPS)
        inside = {**names, loop.accumulator: self.bound(loop.start, names, times)}
        for variable in loop.variables:
            inside[variable] = source.item
        self.bound(loop.condition, inside, times * steps)
        added = self.bound(loop.step, inside, times * steps)
        gathered = _Bound(added.size * steps, added.length * steps, added.item)
        return self.bound(loop.result, {**names, loop.accumulator: gathered}, times)

    def _call(self, function: str, arguments: list[_Bound], times: float) -> _Bound:
        size = sum(argument.size for argument in arguments)
        self.work += times * size
        match function, arguments:
            case "_+_", [left, right]:
                swell = min(left.swell * right.swell, _MOST_REPEATS * _UNICODE_CLASS)
                return _Bound(size, left.length + right.length, _widest(arguments).item, swell)
            case "_[_]", [container, _]:
                return container.item or _SCALAR
            case "matches", [text, pattern]:
                self.work += times * pattern.size * pattern.swell * (_COMPILING + _MATCHING * text.size)
            case "string" | "bytes", [value]:
                return value._replace(size=max(value.size, _NODE))  # A number or a time gains a length.
            case "_?_:_" | "dyn", _:
                return _widest(arguments)
        return _SCALAR


def estimate(tree: Node, variables: Mapping[str, Any]) -> float:
    running = _Estimate()
    running.bound(tree, variables, 1)
    return math.inf if math.isnan(running.work) else running.work
