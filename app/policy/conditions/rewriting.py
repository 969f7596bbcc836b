"""Rewrites a condition so that the runtime, which knows only text and numbers, compares ids as `ids` says.

`subject.id == x` becomes two comparisons, with the text and with the number. An id that goes anywhere else, such as
into a list or a loop's variable, is marked. The mark is seen by comparisons, and taken off for every other function.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple, assert_never

from app.policy.conditions import ids
from app.policy.conditions.cost import may_be_costly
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

Locals = Mapping[str, bool]
"""The loops' variables in scope, and whether each may hold a marked id."""

_HELD = Identifier("@held")


class _Rewritten(NamedTuple):
    node: Node
    marked: bool = False
    """Its value may be a marked id, or have one inside."""


def _call(function: str, *arguments: Node) -> FunctionCall:
    return FunctionCall(function, None, arguments)


def _holding(value: Node, result: Node) -> Node:
    """`result`, in which `_HELD` is the value. This is what `cel.bind` expands to."""
    return Comprehension(("#unused",), ListLiteral(()), _HELD.name, value, Constant("bool", False), _HELD, result)


def _has_map_literal(node: Node) -> bool:
    return isinstance(node, MapLiteral) or any(map(_has_map_literal, children(node)))


def _with_operands(call: FunctionCall, operands: list[Node]) -> FunctionCall:
    if call.target is None:
        return _call(call.function, *operands)
    return FunctionCall(call.function, operands[0], tuple(operands[1:]))


def _unmarked(written: Node, value: _Rewritten, names: Locals) -> Node:
    """Takes the mark off the value itself, and leaves those inside it."""
    if ids.is_id(written, names):
        return written
    if not value.marked or isinstance(written, ListLiteral | MapLiteral):
        return value.node
    is_text = _call("_==_", _call("type", _HELD), _call("type", Constant("string", "")))
    return _holding(value.node, _call("_?_:_", is_text, _call("@plain", _HELD), _HELD))


class _Rewriter:
    def __init__(self, tree: Node, *, small_ids: bool) -> None:
        self._small_ids = small_ids
        self._keys_may_be_numbers = _has_map_literal(tree)

    def rewrite(self, node: Node, names: Locals) -> _Rewritten:
        if read := ids.holder_and_key(node, names):
            if not ids.is_id(node, names):
                return _Rewritten(node)
            return _Rewritten(FieldSelection(Identifier(ids.MARKED + read[0]), read[1]), True)
        match node:
            case Constant():
                return _Rewritten(node)
            case Identifier():
                if holder := ids.holder_of(node, names):
                    return _Rewritten(Identifier(ids.MARKED + holder), True)
                return _Rewritten(node, not node.absolute and names.get(node.name, False))
            case FieldSelection() | PresenceTest():
                return self._select(node, names)
            case FunctionCall():
                return self._call(node, names)
            case ListLiteral() | MapLiteral():
                parts = [self.rewrite(child, names) for child in children(node)]
                nodes, marked = tuple(part.node for part in parts), any(part.marked for part in parts)
                if isinstance(node, ListLiteral):
                    return _Rewritten(ListLiteral(nodes), marked)
                return _Rewritten(MapLiteral(tuple(zip(nodes[::2], nodes[1::2], strict=True))), marked)
            case MessageLiteral():
                fields = {key: self.rewrite(value, names) for key, value in node.fields}
                message = replace(node, fields=tuple((key, value.node) for key, value in fields.items()))
                return _Rewritten(message, any(value.marked for value in fields.values()))
            case Comprehension():
                return self._loop(node, names)
        assert_never(node)

    def _select(self, node: FieldSelection | PresenceTest, names: Locals) -> _Rewritten:
        if ids.holder_of(node.operand, names):
            return _Rewritten(node)
        owner, selects = self.rewrite(node.operand, names), isinstance(node, FieldSelection)
        if owner.marked and ids.spells_number(node.field):
            key = Constant("string", node.field)
            return _Rewritten(_index(owner.node, key) if selects else _call("@among", key, owner.node), selects)
        return _Rewritten(replace(node, operand=owner.node), owner.marked and selects)

    def _loop(self, loop: Comprehension, names: Locals) -> _Rewritten:
        source, start = self.rewrite(loop.source, names), self.rewrite(loop.start, names)
        inside = {**names, loop.accumulator: start.marked, **dict.fromkeys(loop.variables, source.marked)}
        condition, step = self.rewrite(loop.condition, inside), self.rewrite(loop.step, inside)
        result = self.rewrite(loop.result, {**names, loop.accumulator: start.marked or step.marked})
        parts = start.node, condition.node, step.node, result.node
        return _Rewritten(Comprehension(loop.variables, source.node, loop.accumulator, *parts), result.marked)

    def _call(self, call: FunctionCall, names: Locals) -> _Rewritten:
        values = [self.rewrite(operand, names) for operand in call.operands]
        nodes = [value.node for value in values]
        if not any(value.marked for value in values):
            return _Rewritten(_with_operands(call, nodes))
        unmarked = [_unmarked(written, value, names) for written, value in zip(call.operands, values, strict=True)]
        match call.function:
            case "@in" if ids.holder_of(call.operands[1], names):
                return _Rewritten(_call("@in", unmarked[0], call.operands[1]))
            case "_==_" | "_!=_" | "@in":
                same = self._both_ways(call, values, names) or _call(
                    "@among" if call.function == "@in" else "@same", *nodes
                )
                return _Rewritten(_call("!_", same) if call.function == "_!=_" else same)
            case "_[_]" if self._keys_may_be_numbers:
                return _Rewritten(_index(*nodes), values[0].marked)
            case "_[_]":
                return _Rewritten(_call("_[_]", nodes[0], unmarked[1]), values[0].marked)
            case "_?_:_" | "dyn":
                return _Rewritten(_with_operands(call, nodes), True)
            case "distinct":
                return _Rewritten(_call("@distinct", *nodes), True)
            case "sort":
                return _Rewritten(_holding(nodes[0], _sorted(_HELD, _HELD)), True)
            case "@sortByAssociatedKeys":
                return _Rewritten(_sorted(*nodes), values[0].marked)
            case "join" | "format":
                plain = [_call("@plain", value.node) if value.marked else value.node for value in values]
                return _Rewritten(_with_operands(call, plain))
        keeps_items = call.function in ("_+_", "slice", "flatten", "reverse")
        inside = any(
            value.marked and not ids.is_id(each, names) for each, value in zip(call.operands, values, strict=True)
        )
        return _Rewritten(_with_operands(call, unmarked), keeps_items and inside)

    def _both_ways(self, call: FunctionCall, values: list[_Rewritten], names: Locals) -> Node | None:
        """The quick form, for an id beside a value that is cheap to work out twice."""
        function = "@in" if call.function == "@in" else "_==_"
        for side in (0,) if function == "@in" else (0, 1):
            written, other = call.operands[side], values[1 - side]
            read = ids.holder_and_key(written, names)
            if (
                self._small_ids
                and read
                and not other.marked
                and other.node == call.operands[1 - side]
                and not may_be_costly(other.node)
            ):
                number = FieldSelection(Identifier(ids.NUMBERED + read[0]), read[1])
                return _call("_||_", _call(function, written, other.node), _call(function, number, other.node))
        return None


def _index(container: Node, key: Node) -> Node:
    return _holding(container, _call("_[_]", _HELD, _call("@key", key, _HELD)))


def _sorted(items: Node, keys: Node) -> Node:
    return FunctionCall("@sortByAssociatedKeys", items, (_call("@plain", keys),))


def compare_ids_as_numbers(tree: Node, *, small_ids: bool) -> Node:
    """With `small_ids`, the result is right only for ids below `ids.EXACT`."""
    return _Rewriter(tree, small_ids=small_ids).rewrite(tree, {}).node
