"""The database, its schemas and what they hold, each with its owner and its direct privileges."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import asyncpg

from app.errors import Forbidden, InvalidRequest, NotFound
from app.long_work import slices
from app.pg.manage.session import Session
from app.pg.names import TypeName, display, quote, quote_stored, read_path

ObjectKind = Literal["database", "schema", "table", "view", "sequence", "function", "type"]
TABLES: tuple[ObjectKind, ...] = ("table", "view")
RELATIONS: tuple[ObjectKind, ...] = (*TABLES, "sequence")
IN_SCHEMAS: tuple[ObjectKind, ...] = (*RELATIONS, "function", "type")

_KEYWORDS = {"view": "TABLE", "function": "ROUTINE"}
_OBJECTS_AT_ONCE = 200


@dataclass(frozen=True)
class Target:
    """An object of one of the `kinds`; with no `name`, a schema; with neither, the database. The names are literal."""

    schema: str | None = None
    name: str | None = None
    kinds: tuple[ObjectKind, ...] = TABLES
    arguments: tuple[TypeName, ...] | None = None
    """Those of a function. None will do where it has no overloads."""

    def __post_init__(self) -> None:
        if self.name is not None and self.schema is None:
            raise InvalidRequest(f"a {self.kinds[0]} needs its `schema`")
        for name in self.path:
            quote(name)

    @classmethod
    def of_function(cls, schema: str | None, text: str) -> "Target":
        """From `total(int)`. The name is literal, unless it is quoted, as one that holds a parenthesis must be."""
        name, opening, rest = text.partition("(")
        try:
            path, arguments = read_path(text if text.startswith('"') else quote(name) + opening + rest)
        except ValueError as fault:
            raise InvalidRequest(f"{text[:300]!r} names no function: {fault}") from None
        if len(path) > 1:
            raise InvalidRequest("name the function alone, as in total(int); its schema goes in `schema`")
        return cls(schema, path[0], ("function",), arguments)

    @property
    def path(self) -> tuple[str, ...]:
        return tuple(name for name in (self.schema, self.name) if name is not None)


class RoutineFacts(NamedTuple):
    signature: str
    """The argument types as SQL."""
    arguments: tuple[TypeName, ...]
    runs_as_caller: bool
    """It can do no more than its caller could: it is not SECURITY DEFINER, and its language is a trusted one."""


@dataclass(frozen=True)
class DirectPrivilege:
    """One entry of an access list. A `role` of null is PUBLIC; a `column` of null is the whole object."""

    role: str | None
    grantor: str
    privilege: str
    grantable: bool
    column: str | None


@dataclass(frozen=True)
class Object:
    kind: ObjectKind
    oid: int
    schema: str | None
    name: str
    owner: str
    owned: bool
    """By the session's login role, or by one of its groups."""
    act_as: str | None
    """The role that the session must become before PostgreSQL takes its GRANT or REVOKE for the owner's."""
    privileges: list[DirectPrivilege]
    routine: RoutineFacts | None = None

    @property
    def within(self) -> str | None:
        """The schema that a role must enter to get to it."""
        return None if self.kind == "schema" else self.schema

    @property
    def path(self) -> tuple[str, ...]:
        return (self.within, self.name) if self.within else (self.name,)

    @property
    def sql(self) -> str:
        return f"{_KEYWORDS.get(self.kind, self.kind.upper())} {quote_stored(*self.path)}{self._signature}"

    @property
    def listed_name(self) -> str:
        """As a query parameter takes it."""
        ambiguous = self.routine and ("(" in self.name or self.name.startswith('"'))
        return (quote_stored(self.name) if ambiguous else self.name) + self._signature

    @property
    def _signature(self) -> str:
        return f"({self.routine.signature})" if self.routine else ""

    def __str__(self) -> str:
        return f"{self.kind} {display(*self.path)}{self._signature}"

    def held_by(self, role: str | None) -> list[DirectPrivilege]:
        return [held for held in self.privileges if held.role == role]

    def require_owned(self) -> None:
        if not self.owned:
            raise Forbidden(f"only the owner of {self}, {self.owner!r}, or its members may do this", code="not_owner")


def _object(session: Session, row: asyncpg.Record) -> Object:
    # PostgreSQL prefers a grant option of the member's own to the owner's, and records the member as the grantor.
    must_become = not session.superuser and (not row["inherited"] or row["holds_grant_option"])
    return Object(
        row["kind"],
        row["oid"],
        row["schema"],
        row["name"],
        row["owner"],
        owned=row["inherited"] or row["settable"],
        act_as=row["owner"] if must_become and row["settable"] else None,
        privileges=[DirectPrivilege(*entry) for entry in json.loads(row["privileges"])],
        routine=row["routine"] and _routine(*json.loads(row["routine"])),
    )


def _routine(signature: str, arguments: list[tuple[str, str, bool]], runs_as_caller: bool) -> RoutineFacts:
    return RoutineFacts(signature, tuple(TypeName(*argument) for argument in arguments), runs_as_caller)


async def search(
    session: Session,
    kinds: Sequence[ObjectKind],
    schema: str | None = None,
    name: str | None = None,
    oids: Sequence[int] | None = None,
) -> list[Object]:
    rows = await session.fetch("objects", kinds, schema, name, oids)
    return [_object(session, row) async for some in slices(rows, _OBJECTS_AT_ONCE) for row in some]


async def find(session: Session, target: Target) -> Object | None:
    kinds: Sequence[ObjectKind] = target.kinds if target.name else ["schema"] if target.schema else ["database"]
    found = overloads(await search(session, kinds, target.schema, target.name), target.arguments)
    if len(found) > 1:
        listed = ", ".join(sorted(each.listed_name for each in found)[:20])
        raise InvalidRequest(f"several functions fit; name one with its argument types: {listed}")
    return next(iter(found), None)


def overloads(named: Sequence[Object], arguments: Sequence[TypeName] | None) -> list[Object]:
    """Those that take the arguments (None: any). A type with no schema is PostgreSQL's own or, failing that, any."""
    if arguments is None:
        return list(named)

    def taking(unqualified: str | None) -> list[Object]:
        return [
            each
            for each in named
            if each.routine
            and len(each.routine.arguments) == len(arguments)
            and all(
                asked._replace(schema=asked.schema or unqualified or actual.schema) == actual
                for asked, actual in zip(arguments, each.routine.arguments, strict=True)
            )
        ]

    return taking("pg_catalog") or taking(None)


async def get(session: Session, target: Target) -> Object:
    if found := await find(session, target):
        return found
    kind = "schema" if not target.name else "table or view" if "table" in target.kinds else target.kinds[0]
    arguments = "" if target.arguments is None else f"({', '.join(map(str, target.arguments))})"
    raise NotFound(f"there is no {kind} {display(*target.path)}{arguments} that can be managed", code="unknown_object")


async def read_back(session: Session, earlier: Sequence[Object]) -> list[Object]:
    """An OID is unique only within one catalog, hence the kinds."""
    wanted = {(each.kind, each.oid) for each in earlier}
    found = await search(session, list({kind for kind, _ in wanted}), oids=[oid for _, oid in wanted])
    return [each for each in found if (each.kind, each.oid) in wanted]
