"""The database, its schemas and their relations, each with its owner and its direct privileges."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import asyncpg

from app.errors import Forbidden, InvalidRequest, NotFound
from app.pg.manage.session import Session
from app.pg.names import display, quote, quote_stored

ObjectKind = Literal["database", "schema", "table", "view", "sequence"]
TABLES: tuple[ObjectKind, ...] = ("table", "view")
RELATIONS: tuple[ObjectKind, ...] = (*TABLES, "sequence")
EVERY_KIND: tuple[ObjectKind, ...] = ("database", "schema", *RELATIONS)


@dataclass(frozen=True)
class Target:
    """A table or view; with no `table`, a schema; with neither, the database. The names are literal."""

    schema: str | None = None
    table: str | None = None

    def __post_init__(self) -> None:
        if self.table is not None and self.schema is None:
            raise InvalidRequest("a table needs its `schema`")
        for name in self.path:
            quote(name)

    @property
    def path(self) -> tuple[str, ...]:
        return tuple(name for name in (self.schema, self.table) if name is not None)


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

    @property
    def path(self) -> tuple[str, ...]:
        return (self.schema, self.name) if self.schema and self.kind != "schema" else (self.name,)

    @property
    def sql(self) -> str:
        return f"{'TABLE' if self.kind == 'view' else self.kind.upper()} {quote_stored(*self.path)}"

    def __str__(self) -> str:
        return f"{self.kind} {display(*self.path)}"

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
    )


async def search(
    session: Session,
    kinds: Sequence[ObjectKind],
    schema: str | None = None,
    name: str | None = None,
    oids: Sequence[int] | None = None,
) -> list[Object]:
    return [_object(session, row) for row in await session.fetch("objects", kinds, schema, name, oids)]


async def find(session: Session, target: Target) -> Object | None:
    kinds: Sequence[ObjectKind] = TABLES if target.table else ["schema"] if target.schema else ["database"]
    return next(iter(await search(session, kinds, target.schema, target.table)), None)


async def get(session: Session, target: Target) -> Object:
    if found := await find(session, target):
        return found
    kind = "table or view" if target.table else "schema"
    raise NotFound(f"there is no {kind} {display(*target.path)} that can be managed", code="unknown_object")


async def read_back(session: Session, earlier: Sequence[Object]) -> list[Object]:
    """An OID is unique only within one catalog, hence the kinds."""
    wanted = {(each.kind, each.oid) for each in earlier}
    found = await search(session, list({kind for kind, _ in wanted}), oids=[oid for _, oid in wanted])
    return [each for each in found if (each.kind, each.oid) in wanted]
