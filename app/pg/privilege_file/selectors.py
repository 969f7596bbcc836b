"""Finds what a file's text names: the database, a schema, one object in it, or a wildcard."""

import re
from collections import defaultdict
from typing import NamedTuple

from app.errors import InvalidRequest, Path
from app.pg.names import PgObject, TypeName, display, parse_object
from app.pg.privilege_file.state import CONTENT_KINDS, DATABASE_TEXT, DatabaseState, OwnedObject
from app.policy.faults import Faults

_KIND = re.compile(rf"({'|'.join(CONTENT_KINDS)})s?\s+(?=\S)", re.IGNORECASE)


class ObjectWildcard(NamedTuple):
    schema: str
    kind: str | None


def wildcard_text(schema: str, kind: str | None) -> str:
    return f"{f'{kind}s ' if kind else ''}{display(schema)}.*"


class ObjectFinder:
    def __init__(self, state: DatabaseState, faults: Faults) -> None:
        self._state = state
        self._faults = faults
        self._named: dict[tuple[str, str], list[OwnedObject]] = defaultdict(list)
        for on in state.objects.values():
            if on.kind in CONTENT_KINDS:
                self._named[on.schema, on.name].append(on)

    def find(self, path: Path, text: str) -> OwnedObject | ObjectWildcard | None:
        """None, with a fault at `path`, if there is no such thing."""
        text = text.strip()
        if text.lower() == DATABASE_TEXT:
            return self._state.database
        prefix = _KIND.match(text)
        kind, rest = (prefix[1].lower(), text[prefix.end() :]) if prefix else (None, text)
        try:
            named = parse_object(f"pg:d.{rest.removesuffix('.*')}")
        except InvalidRequest as error:
            cause = error.message.rpartition("names no PostgreSQL object: ")[2]
            cause = cause.replace("pg:DATABASE.", "").replace("DATABASE.", "")
            self._faults.add(path, f"{text[:200]!r} names no object: {cause}")
            return None
        if not self._state.within(named.schema, "schema"):
            schemas = (self._state.objects[key].text for key in self._state.within("", "schema"))
            self._faults.unknown(path, "schema", display(named.schema), [DATABASE_TEXT, *schemas])
        elif rest.endswith(".*"):
            if named.kind == "schema":
                return ObjectWildcard(named.schema, kind)
            self._faults.add(path, "a wildcard is SCHEMA.*")
        elif named.kind == "schema" and kind is None:
            return self._state.schema(named.schema)
        else:
            return self._content(path, text, named, kind)
        return None

    def _content(self, path: Path, text: str, named: PgObject, kind: str | None) -> OwnedObject | None:
        alike = [on for on in self._named.get((named.schema, named.name), ()) if kind in (None, on.kind)]
        if named.kind == "function":
            routines = [on for on in alike if on.kind == "function" and len(on.arguments) == len(named.arguments)]
            found = [on for on in routines if on.arguments == named.arguments]
            found = found or [on for on in routines if all(map(_may_mean, named.arguments, on.arguments))]
        else:
            found = [on for on in alike if on.kind in ("table", "sequence")]
            found = found or [on for on in alike if on.kind == "type"]
        if len(found) == 1:
            return found[0]
        if found:
            self._faults.add(path, f"{text!r} could be {found[0].text} or {found[1].text}; give each type's schema")
        else:
            keys = (key for each in CONTENT_KINDS for key in self._state.within(named.schema, each))
            candidates = (on.text for on in alike or map(self._state.objects.__getitem__, keys))
            self._faults.unknown(path, "object", text[:200], candidates)
        return None


def _may_mean(written: TypeName, stored: TypeName) -> bool:
    """A type's schema may be left out."""
    return written[1:] == stored[1:] and written.schema in (None, stored.schema or "pg_catalog")
