"""An id equals the whole number that it spells: `user:42` is the owner where `owner_id` is 42, 42u, 42.0 or "42"."""

import re
import secrets
from collections.abc import Collection, Mapping
from typing import Any

import cel_expr_python.cel as cel

from app.policy.conditions.tree import Constant, FieldSelection, FunctionCall, Identifier, Node

HOLDERS = ("subject", "resource", "path")
"""The variables that hold ids."""
MARK = secrets.token_hex(8)
"""Put before an id that spells a number, to tell it from other text wherever it goes. No caller can know it."""
MARKED, NUMBERED = "@", "#"
"""Before a holder's name, for the copy in which its ids are marked, and the one in which they are numbers."""
EXACT = 2**53
"""From here on the runtime rounds a whole number to compare it with a double."""

spells_number = re.compile("0|-?[1-9][0-9]*").fullmatch


def holder_of(node: Node, shadowed: Collection[str]) -> str | None:
    """The holder that the node names, given the names of the loops' variables around it."""
    if isinstance(node, Identifier) and node.name in HOLDERS and (node.absolute or node.name not in shadowed):
        return node.name
    return None


def holder_and_key(node: Node, shadowed: Collection[str]) -> tuple[str, str] | None:
    match node:
        case FieldSelection(owner, key) | FunctionCall("_[_]", None, (owner, Constant("string", str(key)))):
            if holder := holder_of(owner, shadowed):
                return holder, key
    return None


def is_id(node: Node, shadowed: Collection[str] = ()) -> bool:
    """Is it `subject.id`, `resource.id` or `path.X`, written with a dot or with brackets?"""
    read = holder_and_key(node, shadowed)
    return read is not None and (read[0] == "path" or read[1] == "id")


def numbers_in(holder: str, values: Mapping[str, Any]) -> dict[str, int]:
    """The holder's ids that spell a number, by key."""
    if holder == "path":
        return {key: int(text) for key, text in values.items() if spells_number(text)}
    text = values.get("id")
    return {"id": int(text)} if text and spells_number(text) else {}


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {_plain(key): _plain(inner) for key, inner in value.items()}
    if isinstance(value, list):
        return [*map(_plain, value)]
    return value.removeprefix(MARK) if isinstance(value, str) else value


def _same(left: Any, right: Any) -> bool:
    if isinstance(right, str):
        left, right = right, left
    if isinstance(left, str):
        if isinstance(right, str):
            return left.removeprefix(MARK) == right.removeprefix(MARK)
        return type(right) in (int, float) and left.startswith(MARK) and int(left.removeprefix(MARK)) == right
    if type(left) is not type(right):
        return {type(left), type(right)} == {int, float} and float(left) == float(right)
    if isinstance(left, list):
        return len(left) == len(right) and all(map(_same, left, right))
    if isinstance(left, dict):
        keys = [_key(key, right) for key in left] if len(left) == len(right) else None
        if keys is None or {*keys} != right.keys():
            return False
        return all(_same(value, right[key]) for key, value in zip(keys, left.values(), strict=True))
    return bool(left == right)


def _key(key: Any, container: Any) -> Any:
    """The key of the map that is the same as this one. Failing that, the key as it was written."""
    plain = _plain(key)
    if isinstance(container, dict) and type(key) in (str, int, float):
        spelled = str(int(key)) if type(key) is float and key.is_integer() else str(plain)
        number = [int(plain)] if isinstance(key, str) and key != plain else []
        for form in (key, plain, MARK + spelled, *number):
            if form in container:
                return form
    return plain


def _among(value: Any, container: Any) -> bool:
    if not isinstance(container, list | dict) or (
        isinstance(container, dict) and not isinstance(value, str | int | float)
    ):
        raise ValueError("No matching overloads found : @in")
    if isinstance(container, dict) and isinstance(value, float):
        # The runtime rounds a whole number to compare it with a double, but not to find it among a map's keys.
        return any(_same(value, key) and (isinstance(key, str) or value == key) for key in container)
    return any(_same(value, item) for item in container)


def _distinct(items: Any) -> list[Any]:
    if not isinstance(items, list):
        raise ValueError("No matching overloads found : distinct")
    return [item for index, item in enumerate(items) if not _among(item, items[:index])]


# No condition can spell these names. Only `rewriting` calls them.
EXTENSION = cel.CelExtension(
    "ids",
    [
        cel.FunctionDecl(name, [cel.Overload(name, cel.Type.DYN, [cel.Type.DYN] * run.__code__.co_argcount, impl=run)])
        for run in (_same, _among, _key, _plain, _distinct)
        for name in ["@" + run.__name__.removeprefix("_")]
    ],
)
