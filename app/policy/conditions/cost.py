"""An upper estimate of what a condition would cost on given values.

The CEL runtime bounds only the steps of loops, and cannot be interrupted. One step can double a string or compile a
huge pattern, so the work is estimated first, from the syntax tree. A unit is roughly a nanosecond, or a byte.
"""

import math
import re
from collections import defaultdict
from collections.abc import Mapping
from typing import Any, NamedTuple

_NODE = 50
_MEASURING = 20  # what the estimate itself costs, for each unit of a value's size
_LOOP_STEPS = 10_000  # the runtime's own limit
_COMPILING, _MATCHING = 1000, 5  # for each instruction of a pattern: once, and for each character of the text
_UNICODE_CLASS = 1500  # instructions
_MOST_REPEATS = 1000  # RE2's own limit
_REPEAT = re.compile(r"\{(?:\d*,)?(\d*)(\}|$)")

Node = tuple[Any, ...]
"""A kind, then its parts."""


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


def _fields(message: bytes) -> dict[int, list[bytes]]:
    """The length-delimited fields of a protocol buffer, by number."""
    fields = defaultdict(list)
    position = 0

    def varint() -> int:
        nonlocal position
        value = shift = 0
        while True:
            byte = message[position]
            position += 1
            value |= (byte & 0x7F) << shift
            shift += 7
            if byte < 0x80:
                return value

    while position < len(message):
        number, wire_type = divmod(varint(), 8)
        if wire_type == 0:
            varint()
            continue
        length = varint() if wire_type == 2 else 8 if wire_type == 1 else 4
        if wire_type == 2:
            fields[number].append(message[position : position + length])
        position += length
    return fields


def _node(expression: bytes) -> Node:
    """From a `cel.expr.Expr`. The numbers are those of its fields in CEL's syntax.proto."""
    [(kind, [body])] = _fields(expression).items()
    parts = _fields(body)
    match kind:
        case 3:
            return "constant", _measure(b"".join(parts[6] + parts[7]).decode("latin-1"))
        case 4:
            return "name", parts[1][0].decode().removeprefix(".")
        case 5:
            return "field", _node(parts[1][0]), b"".join(parts[2]).decode()
        case 6:
            return "call", parts[2][0].decode(), [_node(each) for each in parts[1] + parts[3]]
        case 7:
            return "collection", [_node(each) for each in parts[1]]
        case 8:
            return "collection", [_node(each) for entry in map(_fields, parts[2]) for each in entry[3] + entry[4]]
    return "loop", parts[1][0].decode(), parts[3][0].decode(), *(_node(parts[n][0]) for n in (2, 4, 5, 6, 7))


def _may_be_costly(part: Any) -> bool:
    if not isinstance(part, list | tuple):
        return False
    return part[:1] == ("loop",) or part[:2] in (("call", "_+_"), ("call", "matches")) or any(map(_may_be_costly, part))


def costly_tree(serialized: bytes) -> Node | None:
    """The tree of a compiled condition. None if it has no loop, sum or pattern, and so only reads its values."""
    checked = _fields(serialized)[2][0]
    tree = _node(_fields(checked)[4][0])
    return tree if _may_be_costly(tree) else None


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


class _Estimate:
    def __init__(self) -> None:
        self.work = 0.0
        self._measured: dict[int, _Bound] = {}

    def bound(self, node: Node, names: Mapping[str, Any], times: float) -> _Bound:
        """Adds the work of evaluating `node` that many times."""
        value = self._value(node, names, times)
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
        match node:
            case "constant", bound:
                return bound
            case "name", name:
                return names.get(name)
            case "field", operand, key:
                owner = self._value(operand, names, times)
                return owner.get(key) if isinstance(owner, dict) else _measure(owner).item
            case "collection", items:
                return _collection([self.bound(item, names, times) for item in items], len(items))
            case "call", function, arguments:
                return self._call(function, [self.bound(each, names, times) for each in arguments], times)
        _, variable, accumulator, over, start, condition, step, result = node
        source = self.bound(over, names, times)
        steps = min(source.length, _LOOP_STEPS)
        inside = {**names, variable: source.item, accumulator: self.bound(start, names, times)}
        self.bound(condition, inside, times * steps)
        added = self.bound(step, inside, times * steps)
        gathered = _Bound(added.size * steps, added.length * steps, added.item)
        return self.bound(result, {**names, accumulator: gathered}, times)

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
