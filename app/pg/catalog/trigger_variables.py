"""The conditions in a trigger's function that TG_OP, TG_TABLE_NAME and their like settle."""

import re
from collections.abc import Mapping
from functools import lru_cache

from app.pg.catalog.sql_tokens import Tokens, find, key_at, split
from app.pg.names import MAX_NAME_BYTES

_COMPARISONS = {("=", "any"): True, ("=",): True, ("in",): True, ("not", "in"): False, ("<>",): False, ("!=",): False}
_TRIGGER_VARIABLE = re.compile(r"\btg_\w+", re.IGNORECASE)

TriggerVariables = tuple[tuple[str, str], ...]  # such as ("tg_table_name", "books")


def settle(condition: Tokens, known: Mapping[str, str]) -> bool | None:
    """What the trigger's variables say of a condition, if they settle it."""
    if len(condition) == 1 and condition[0].key == "(":
        return settle(condition[0].inside, known)
    for word, decisive in (("or", True), ("and", False)):
        if len(parts := list(split(condition, word))) > 1 and find(condition, "between") == len(condition):
            values = {settle(part, known) for part in parts}
            return decisive if decisive in values else None if None in values else not decisive
    if (value := known.get(key_at(condition, 0))) is not None:
        rest = condition[3:] if [token.key for token in condition[1:3]] == ["::", "text"] else condition[1:]
        for operator, is_among in _COMPARISONS.items():
            if tuple(token.key for token in rest[: len(operator)]) == operator:
                listed = _strings(rest[len(operator) :])
                return None if listed is None else (value in listed) == is_among
    return None


@lru_cache(maxsize=512)
def trigger_variables_in(source: str) -> frozenset[str]:
    return frozenset(name.lower() for name in _TRIGGER_VARIABLE.findall(source))


def _strings(tokens: Tokens) -> list[str] | None:
    """The values of a string, or of a list or an array of them. None for any other expression."""
    if [token.key for token in tokens] in (["("], ["array", "["]):
        return _strings(tokens[-1].inside)
    parts = list(split(tokens))
    if not all(p and p[0].kind == "string" and [t.key for t in p[1:]] in ([], ["::", "text"]) for p in parts):
        return None
    values = [part[0].path[0] for part in parts]
    # A longer one is cut short where it is compared with a name.
    return values if all(len(value.encode()) <= MAX_NAME_BYTES for value in values) else None
