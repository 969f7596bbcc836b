"""A role under a new name, wherever the policy names it."""

import re
from collections.abc import Iterable
from copy import deepcopy
from typing import Any

from app.errors import Conflict, Path
from app.policy.compiler.compiled import Policy
from app.policy.compiler.compiler import compile_policy
from app.policy.document.models import Entry
from app.policy.edits.changes import Change
from app.policy.faults import Faults
from app.policy.names import GRANT

_WORD = re.compile(r"(?P<edge>(?<![^\s()`])from(?=[\s`])\s*)?(?P<name>`[^`]*`|[^\s()`]+)")
_KEYWORDS = frozenset({"or", "and", "but", "not", "from", "granted"})


class _UnknownNames(Faults):
    """Once the role is gone, the compiler reports each place that names it, whatever fields entries come to have."""

    def __init__(self) -> None:
        super().__init__()
        self.paths: list[Path] = []

    def unknown(self, path: Path, what: str, name: str, candidates: Iterable[str], prefix: str = "") -> None:
        self.paths.append(path)


def _replaced(value: Any, path: Path, names: dict[str, str]) -> Any:
    """A path ends at a name, or at a list of them."""
    if path:
        value[path[0]] = _replaced(value[path[0]], path[1:], names)
        return value
    return [_replaced(inner, (), names) for inner in value] if isinstance(value, list) else names.get(value, value)


def _rename_in_expressions(scope: Entry, old: str, new: str) -> None:
    """No relation has a role's name, but an edge may."""
    spellings = {f"`{old}`"} | ({old} - _KEYWORDS)

    def renamed(word: re.Match[str]) -> str:
        if word["edge"] or word["name"] not in spellings:
            return word[0]
        return f"`{new}`" if new in _KEYWORDS or word["name"] != old else new

    for name, relation in scope.get("relations", {}).items():
        if isinstance(relation, str):
            scope["relations"][name] = _WORD.sub(renamed, relation)
        elif isinstance(relation, dict) and "is" in relation:
            relation["is"] = _WORD.sub(renamed, relation["is"])


def renaming(policy: Policy, old: str, new: str) -> list[Change]:
    """The changes to the policy. `old` is one of its roles, and `new` is not."""
    for name, rule in policy.entries["rules"].items():
        if any(f"{quote}{GRANT}{old}{quote}" in rule.get("when", "") for quote in "'\""):
            message = f"the condition of the rule {name!r} names {GRANT}{old}, and would not follow; change it first"
            raise Conflict(message, code="in_use")
    entries = deepcopy(policy.entries)
    entries["roles"][new] = entries["roles"].pop(old)
    for scope in entries["scopes"].values():
        _rename_in_expressions(scope, old, new)
    uses = _UnknownNames()
    compile_policy(entries, uses)
    for path in uses.paths:
        _replaced(entries, path, {old: new, GRANT + old: GRANT + new})
    after = compile_policy(entries).entries
    touched = dict.fromkeys([("roles", old), ("roles", new), *((str(p[0]), str(p[1])) for p in uses.paths)])
    touched |= {
        ("scopes", name): None for name, scope in after["scopes"].items() if scope != policy.entries["scopes"][name]
    }
    return [Change(kind, (name,), policy.entries[kind].get(name), after[kind].get(name)) for kind, name in touched]
