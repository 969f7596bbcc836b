"""The objects that a tier's `except` names."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence

from app.errors import InvalidRequest, NotFound
from app.pg.manage import objects
from app.pg.manage.objects import RELATIONS, Object
from app.pg.manage.session import Session
from app.pg.manage.tier_privileges import acl_kind
from app.pg.names import display, read_path

_ByPath = Mapping[tuple[str, ...], Sequence[Object]]
_EVERYTHING = ""  # no object has the empty name
_KIND = re.compile(r"(table|sequence|function)s?\s+(?=\S)", re.IGNORECASE)


async def excepted(
    session: Session, names: Sequence[str], schema: str | None, covered: Sequence[Object]
) -> list[Object]:
    """Those of `covered` that are named, with what a schema holds, a table's partitions, and their own sequences."""
    if not names:
        return []
    by_path = defaultdict(list)
    for each in covered:
        if each.kind not in ("database", "type") and each.path != (schema,):
            by_path[each.path].append(each)
            if each.within:
                by_path[each.within, _EVERYTHING].append(each)
    named = [each for name in dict.fromkeys(names) for each in _named(name, schema, by_path)]

    schemas = {each.name for each in named if each.kind == "schema"}
    functions = {each.oid for each in named if each.kind == "function"}
    relations = {each.oid for each in (*named, *(c for c in covered if c.schema in schemas)) if each.kind in RELATIONS}
    relations |= {row["child"] for row in await session.fetch("descendants", list(relations))}
    relations |= {row["oid"] for row in await session.fetch("own_sequences", list(relations))}
    return [
        each
        for each in covered
        if each.schema in schemas
        or (each.kind == "function" and each.oid in functions)
        or (each.kind in RELATIONS and each.oid in relations)
    ]


def _named(text: str, schema: str | None, by_path: _ByPath) -> list[Object]:
    """As in a privileges file or, as the routes take names, literally. A function's bare name is all its overloads."""
    home = (schema,) if schema else ()
    literal = _without_arguments(by_path.get((*home, text), ())) if text else []
    prefix = _KIND.match(spelt := text.strip())
    kind, spelt = (prefix[1].lower(), spelt[prefix.end() :]) if prefix else (None, spelt)
    try:
        path, arguments = read_path(spelt.removesuffix(".*"))
    except ValueError as fault:
        if literal:
            return literal
        raise InvalidRequest(f"{text[:300]!r} in `except` names no object: {fault}") from None
    if spelt.endswith(".*"):
        path, kind = (*path, _EVERYTHING), kind or "table"
    elif len(path) == 1:
        path = (*home, *path)
    same_name = [each for each in by_path.get(path, ()) if kind in (None, acl_kind(each.kind))]
    found = _without_arguments(same_name) if arguments is None else objects.overloads(same_name, arguments)
    if found and literal and found != literal:
        raise InvalidRequest(f"{text!r} in `except` could be {found[0]} or {literal[0]}; write the one that you mean")
    if found or literal:
        return found or literal
    if schema and path[0] != schema:
        raise InvalidRequest(f"{text[:300]!r} in `except` is outside the schema {display(schema)}")
    where = f"in the schema {display(schema)}" if schema else "here; write a schema, or schema.name"
    raise NotFound(f"{text[:300]!r} in `except` names nothing {where}", code="unknown_object")


def _without_arguments(same_name: Sequence[Object]) -> list[Object]:
    return [each for each in same_name if each.kind != "function"] or list(same_name)
