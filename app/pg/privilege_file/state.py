"""The roles, owners and privileges of a database as they are now, read in a few queries however large it is."""

import json
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import asyncpg

from app.long_work import off_loop
from app.pg.manage.session import Session
from app.pg.manage.tier_privileges import privileges_on
from app.pg.names import TypeName, display, quote_stored
from app.pg.privilege_file.access_lists import NOTHING, PUBLIC, AclBits, AclReader, bits_of
from app.policy.graphs import reachable

CONTENT_KINDS = ("table", "sequence", "function", "type")
DATABASE_TEXT = "(database)"

OwnedKey = tuple[str, int]
"""A kind and an OID, which is unique only within one catalog."""


@dataclass(frozen=True, slots=True)
class OwnedObject:
    """Whatever has an owner and an access list. A view counts as a `table`, and any routine as a `function`."""

    key: OwnedKey
    schema: str
    name: str
    arguments: tuple[TypeName, ...]
    owner: str
    acl: AclBits
    """Those of its columns too."""
    initial: AclBits | None
    """For what an extension brought: the privileges that it came with."""
    part_of: tuple[OwnedKey, ...]
    """A partition's or a child's parents, or the table that a sequence belongs to."""

    @property
    def kind(self) -> str:
        return self.key[0]

    @property
    def has_own_owner(self) -> bool:
        return not (self.kind == "sequence" and self.part_of)

    @property
    def keyword(self) -> str:
        return "ROUTINE" if self.kind == "function" else self.kind.upper()

    @property
    def sql(self) -> str:
        if self.kind not in CONTENT_KINDS:
            return quote_stored(self.name)
        types = (quote_stored(*filter(None, (t.schema, t.name))) + "[]" * t.array for t in self.arguments)
        return quote_stored(self.schema, self.name) + (f"({', '.join(types)})" if self.kind == "function" else "")

    @property
    def text(self) -> str:
        """As a file names it."""
        if self.kind not in CONTENT_KINDS:
            return display(self.name) if self.schema else DATABASE_TEXT
        path = display(self.schema, self.name)
        if self.kind == "function":
            return f"{path}({', '.join(map(str, self.arguments))})"
        return f"type {path}" if self.kind == "type" else path

    @property
    def needs_usage_on(self) -> frozenset[str]:
        """The schemas that a role must be able to enter to name it in a statement."""
        if self.kind not in CONTENT_KINDS:
            return frozenset()
        return frozenset(filter(None, (self.schema, *(each.schema for each in self.arguments))))

    def __str__(self) -> str:
        return f"{self.kind} {self.text.removeprefix('type ') if self.schema else display(self.name)}"


class MembershipGrant(NamedTuple):
    """From PostgreSQL 16 on, a member may have one from each grantor."""

    group: str
    grantor: str
    admin: bool
    inherit: bool
    set: bool


class JoinedAs(NamedTuple):
    admin: bool
    inherit: bool
    set: bool


def joined(rows: Iterable[MembershipGrant]) -> dict[str, JoinedAs]:
    """A member has an option if any one of its grants has."""
    groups: dict[str, JoinedAs] = {}
    for row in rows:
        so_far = groups.get(row.group, JoinedAs(False, False, False))
        groups[row.group] = JoinedAs(so_far.admin or row.admin, so_far.inherit or row.inherit, so_far.set or row.set)
    return groups


@dataclass(frozen=True)
class RoleState:
    """`inherited` and `settable` say what the session's login role can do with it."""

    name: str
    bootstrap: bool
    login: bool
    attributes: list[str]
    inherited: bool
    settable: bool
    memberships: list[MembershipGrant]


class DefaultsKey(NamedTuple):
    """Whose later objects, where ('' is anywhere in the database), and of which kind."""

    creator: str
    schema: str
    kind: str

    def built_in(self, major: int) -> AclBits:
        """What they get where nobody has set anything."""
        if self.schema:
            return NOTHING
        every = privileges_on(self.kind, major)
        return bits_of(self.creator, every) | bits_of(PUBLIC, every if self.kind in ("function", "type") else ())


@dataclass
class DatabaseState:
    major: int
    roles: dict[str, RoleState]
    objects: dict[OwnedKey, OwnedObject]
    defaults: dict[DefaultsKey, AclBits]
    _inherited: dict[str, set[str]] = field(default_factory=dict, init=False)

    @cached_property
    def by_place(self) -> dict[tuple[str, str], list[OwnedKey]]:
        """By schema and kind, in the order of their names. Under the schema '', all of the kind."""
        places = defaultdict(list)
        for on in self.objects.values():
            for schema in {on.schema, ""}:
                places[schema, on.kind].append(on.key)
        return dict(places)

    @cached_property
    def _parts(self) -> dict[OwnedKey, list[OwnedKey]]:
        parts = defaultdict(list)
        for on in self.objects.values():
            for whole in on.part_of:
                parts[whole].append(on.key)
        return dict(parts)

    def within(self, schema: str, kind: str) -> list[OwnedKey]:
        return self.by_place.get((schema, kind), [])

    @property
    def database(self) -> OwnedObject:
        return self.objects[self.within("", "database")[0]]

    def schema(self, name: str) -> OwnedObject:
        return self.objects[self.within(name, "schema")[0]]

    @cached_property
    def owned_counts(self) -> Counter[tuple[str, str, str]]:
        """By owner, schema and kind."""
        return Counter((on.owner, on.schema, on.kind) for on in self.objects.values())

    def default_acl(self, key: DefaultsKey) -> AclBits:
        return self.defaults[key] if key in self.defaults else key.built_in(self.major)

    def is_same(self, other: "DatabaseState") -> bool:
        return (self.roles, self.defaults, self.objects) == (other.roles, other.defaults, other.objects)

    def parts_of(self, key: OwnedKey) -> list[OwnedKey]:
        """A table's partitions, children and sequences, or all that is in a schema."""
        if key[0] == "schema":
            return [part for kind in CONTENT_KINDS for part in self.within(self.objects[key].name, kind)]
        return self._parts.get(key, [])

    def with_parts(self, keys: Iterable[OwnedKey]) -> set[OwnedKey]:
        """At any depth."""
        return set(reachable(keys, self.parts_of))

    def inherited_by(self, role: str) -> set[str]:
        """The roles whose privileges it uses without SET ROLE, itself and PUBLIC among them."""
        if role not in self._inherited:
            self._inherited[role] = {PUBLIC, *reachable([role] if role in self.roles else [], self._inherited_groups)}
        return self._inherited[role]

    def _inherited_groups(self, role: str) -> list[str]:
        groups = [row.group for row in self.roles[role].memberships if row.inherit]
        groups += ["pg_database_owner"] if role == self.database.owner else []
        return [group for group in groups if group in self.roles]

    def is_superuser(self, role: str) -> bool:
        return role in self.roles and "superuser" in self.roles[role].attributes


async def fetch(session: Session, query: str, *arguments: object) -> list[asyncpg.Record]:
    return await session.fetch(query, *arguments, package=__package__)


async def read_roles(session: Session) -> dict[str, RoleState]:
    def roles(rows: list[asyncpg.Record]) -> dict[str, RoleState]:
        return {
            row["name"]: RoleState(*row[:-1], sorted(MembershipGrant(*each) for each in json.loads(row[-1])))  # type: ignore[call-arg]
            for row in sorted(rows, key=lambda row: row["name"])
        }

    return await off_loop(roles, await fetch(session, "roles"))


async def read_objects(session: Session, keys: Sequence[OwnedKey] | None = None) -> dict[OwnedKey, OwnedObject]:
    def objects(rows: list[asyncpg.Record]) -> dict[OwnedKey, OwnedObject]:
        found = sorted(_owned_objects(rows), key=lambda on: (on.schema, on.kind != "schema", on.name, on.text))
        return {on.key: on for on in found}

    return await off_loop(objects, await fetch(session, "objects", keys and [oid for _, oid in keys]))


def _owned_objects(rows: list[asyncpg.Record]) -> Iterator[OwnedObject]:
    reader = AclReader()
    for row in rows:
        owner = row["owner"]
        acl = reader.read(row["acl"], owner)
        if row["column_acls"]:
            acl = acl.union(*(reader.read(text, owner, name) for name, text in json.loads(row["column_acls"]).items()))
        yield OwnedObject(
            (row["kind"], row["oid"]),
            row["schema"],
            row["name"],
            tuple(TypeName(*each) for each in json.loads(row["arguments"])) if row["arguments"] else (),
            owner,
            acl,
            reader.read(row["initial_acl"], owner) if row["of_extension"] else None,
            tuple(("table", oid) for oid in row["part_of"] or ()),
        )


async def read_defaults(session: Session) -> dict[DefaultsKey, AclBits]:
    def defaults(rows: list[asyncpg.Record]) -> dict[DefaultsKey, AclBits]:
        reader = AclReader()
        return {DefaultsKey(*row[:3]): reader.read(row["acl"], row["creator"]) for row in rows}

    return await off_loop(defaults, await fetch(session, "default_privileges"))


async def read_state(session: Session) -> DatabaseState:
    roles, objects = await read_roles(session), await read_objects(session)
    return DatabaseState(session.major, roles, objects, await read_defaults(session))
