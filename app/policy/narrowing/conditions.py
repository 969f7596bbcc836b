"""Reads a condition for what it asks of the resource or the user that a lookup leaves open.

Equality and `in` are understood, under `&&`, `||`, `!` and `?:`. Any other part that reads something open may be true
of everything. A part that fails is neither true nor false, so `!` turns the question round and never the selection.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from sys import float_info
from typing import Any, Self

from app.policy import budget, limits
from app.policy.compiler.compiled import Policy, Scope
from app.policy.conditions import ids
from app.policy.conditions.condition import Condition, Failure, evaluate_node
from app.policy.conditions.reads import reads_of
from app.policy.conditions.tree import FieldSelection, FunctionCall, Identifier, Node
from app.policy.names import SYSTEM, USER
from app.policy.narrowing.selections import (
    EVERYTHING,
    MOST_VALUES,
    NOTHING,
    ByAttributes,
    ByName,
    Selection,
    all_of,
    any_of,
)

_ABOUT_A_CANDIDATE = ("subject", "resource", "path", "member")


@dataclass
class ConditionNarrower:
    known: Mapping[str, Any]
    """The variables that are the same for every candidate. Of the `listed` one, only what the request lays over it."""
    listed: str
    prefix: str | None
    """Of the candidates' names. None where the conditions read another resource than the candidate."""
    scopes: Mapping[str, Scope]
    scope: Scope | None = None

    @classmethod
    def of_resources(cls, policy: Policy, scope: str, known: Mapping[str, Any], judged_here: bool) -> Self:
        return cls(known, "resource", f"{scope}:" if judged_here else None, policy.scopes, policy.scopes[scope])

    @classmethod
    def of_users(cls, known: Mapping[str, Any]) -> Self:
        return cls(known, "subject", USER, {})

    def where(self, condition: Condition | None, result: bool) -> Selection:
        if condition is None:
            return EVERYTHING if result else NOTHING
        return self._where(condition.tree, result)

    def _where(self, node: Node, result: bool) -> Selection:
        budget.spend(limits.CHECK_COST)
        match node:
            case FunctionCall("_&&_" | "_||_" as operator, None, operands):
                combine = all_of if (operator == "_&&_") == result else any_of
                return combine(self._where(operand, result) for operand in operands)
            case FunctionCall("!_", None, (operand,)):
                return self._where(operand, not result)
            case FunctionCall("_?_:_", None, (test, then, otherwise)):
                return any_of(
                    self._branch(test, taken, part, result) for taken, part in ((True, then), (False, otherwise))
                )
            case _ if self._is_known(node):
                value = self._value(node)
                return EVERYTHING if value is result or value is Failure.TOO_COSTLY else NOTHING
            case FunctionCall("_==_" | "_!=_" | "@in" as operator, None, (left, right)):
                return self._compared(operator, left, right) if (operator != "_!=_") == result else EVERYTHING
        return self._one_of(node, [result])

    def _branch(self, test: Node, taken: bool, part: Node, result: bool) -> Selection:
        tested = self._where(test, taken)
        return NOTHING if tested == NOTHING else all_of([tested, self._where(part, result)])

    def _is_known(self, node: Node) -> bool:
        return all(
            key and key in self.known[variable] if variable == self.listed else variable in self.known
            for variable, key in reads_of(node, _ABOUT_A_CANDIDATE)
        )

    def _value(self, node: Node) -> Any:
        return _unmarked(evaluate_node(node, self.known))

    def _compared(self, operator: str, left: Node, right: Node) -> Selection:
        """Where the two are equal or, for `in`, where the left is in the right."""
        if not (left_is_known := self._is_known(left)) and not self._is_known(right):
            return EVERYTHING
        known, other = (left, right) if left_is_known else (right, left)
        value = self._value(known)
        if value is Failure.ERROR:
            return NOTHING
        if operator != "@in":
            return self._one_of(other, [value])
        if left_is_known:
            return self._containing(other, value)
        return self._one_of(other, [*map(_unmarked, value)]) if isinstance(value, list | dict) else EVERYTHING

    def _keys_to(self, node: Node) -> list[str]:
        """The variable that the node reads, and the keys that it follows from there. Empty for any other node."""
        match node:
            case Identifier(name) if self.prefix is not None:
                return [name]
            case FieldSelection(operand, field) if before := self._keys_to(operand):
                return [*before, field]
            case FunctionCall("_[_]", None, (operand, index)) if self._is_known(index):
                key = self._value(index)
                if isinstance(key, str) and "\0" not in key and (before := self._keys_to(operand)):
                    return [*before, key]
        return []

    def _is_stored(self, keys: Sequence[str]) -> bool:
        return len(keys) > 1 and keys[0] == self.listed and keys[1] != "id" and keys[1] not in self.known[self.listed]

    def _one_of(self, node: Node, values: Sequence[Any]) -> Selection:
        """Where the node equals one of the values."""
        if not values:
            return NOTHING
        if len(values) > MOST_VALUES or not all(map(_can_be_found, values)):
            return EVERYTHING
        match self._keys_to(node):
            case [self.listed, "id"]:
                return ByName(tuple(f"{self.prefix}{text}" for text in _as_ids(values)))
            case ["path", scope] if scope in self.scopes and scope != SYSTEM:
                return ByName(tuple(f"{scope}:{text}" for text in _as_ids(values)), and_below=True)
            case keys if self._is_stored(keys):
                return self._stored(keys[1:], [form for value in values for form in _as_stored(value)])
        return EVERYTHING

    def _containing(self, node: Node, value: Any) -> Selection:
        """Where the node is a list with the value as an item, or a map with it as a key."""
        keys = self._keys_to(node)
        if not self._is_stored(keys) or not _can_be_found(value):
            return EVERYTHING
        # Only the keys directly inside an attribute are indexed, so a deeper map is found by the way to it.
        inner_keys = (*keys[2:], value)[:1] if isinstance(value, str) else ()
        return self._stored(keys[1:], [[form] for form in _as_stored(value)], inner_keys)

    def _stored(self, keys: Sequence[str], values: Sequence[Any], inner_keys: tuple[str, ...] = ()) -> Selection:
        for key in reversed(keys):
            values = [{key: value} for value in values]
        own, attribute = ByAttributes(tuple(values), inner_keys), keys[0]
        if self.scope is None:
            return own
        # No index finds the resources that lack an attribute, and so take a default.
        for scope in self._sources(self.scope, attribute):
            default = scope.defaults.get(attribute)
            if (inner_keys and default and isinstance(default, dict)) or any(
                _contains(scope.defaults, v) for v in values
            ):
                return EVERYTHING
        return any_of([own, replace(own, of_ancestor=True)]) if attribute in self.scope.from_parent else own

    def _sources(self, start: Scope, attribute: str) -> list[Scope]:
        """The scopes from which a resource of `start` can get the attribute."""
        sources = [start]
        for scope in sources:
            if attribute in scope.from_parent:
                sources += [self.scopes[name] for name in scope.parents if self.scopes[name] not in sources]
        return sources


def _unmarked(value: Any) -> Any:
    return value.removeprefix(ids.MARK) if isinstance(value, str) else value


def _can_be_found(value: Any) -> bool:
    """A large double equals many whole numbers, and PostgreSQL can hold no NUL."""
    if isinstance(value, float):
        return abs(value) < ids.EXACT
    return "\0" not in value if isinstance(value, str) else value is None or isinstance(value, int)


def _as_ids(values: Sequence[Any]) -> Iterator[str]:
    for value in values:
        if isinstance(value, str):
            yield value
        elif type(value) in (int, float) and value == int(value):
            yield str(int(value))


def _as_stored(value: Any) -> Iterator[Any]:
    """Each JSON value that it may equal. Any text may be an id. `jsonb` itself takes 1 and 1.0 for equal."""
    yield value
    if isinstance(value, str) and len(value) <= float_info.max_10_exp + 2 and ids.spells_number(value):
        value = int(value)
        yield value
    if isinstance(value, int) and ids.EXACT <= abs(value) <= float_info.max:
        yield float(value)


def _contains(value: Any, pattern: Any) -> bool:
    if isinstance(pattern, dict):
        return isinstance(value, dict) and all(key in value and _contains(value[key], pattern[key]) for key in pattern)
    if isinstance(pattern, list):
        return isinstance(value, list) and all(item in value for item in pattern)
    return bool(value == pattern)
