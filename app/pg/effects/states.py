"""What a piece of work wrote, learnt from the catalog as it is after a rehearsal and again once that is undone."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from app.long_work import runner_for
from app.pg.login import Connection
from app.pg.names import unquote
from app.policy.graphs import reachable
from app.sql_files import read_sql

PUBLIC_OID = 0

_STATES = read_sql(__package__, "states")
_WRITTEN = read_sql(__package__, "written")
_NAMED = read_sql(__package__, "named_relations")

_NAME = r'"(?:[^"]|"")++"'
_RELATION = re.compile(rf"({_NAME})\.({_NAME})")
_SAYS_WHAT_IT_WRITES = re.compile(
    rf"SET LOCAL ROLE (?:{_NAME}|NONE)"
    rf"|(?:GRANT|REVOKE) (?:[A-Z ,()]|{_NAME})+? ON (?:TABLE|SEQUENCE) (?P<relations>(?:{_NAME}\.{_NAME}(?:, )?)+)"
    rf" (?:TO|FROM) (?:{_NAME}|[A-Z ,])+"
)


class ObjectKey(NamedTuple):
    """An OID is unique only within one catalog."""

    kind: str
    oid: int


class ObjectState(NamedTuple):
    """A row of states.sql."""

    schema: str
    name: str
    owner: int
    grants: frozenset[str]
    rest: str
    runs_as_owner: bool
    signature: str
    holds_everything: bool


States = Mapping[ObjectKey, ObjectState]


async def written(connection: Connection, statements: Sequence[str]) -> dict[ObjectKey, bool]:
    """The relations and functions, each with whether a part of it was written, such as a policy.

    The catalog is searched unless every statement is a plain GRANT or REVOKE on the relations that it names.
    """
    named = await runner_for(items=len(statements))(_schemas_and_names, statements)
    if named is None:
        return {ObjectKey(kind, oid): reshaped for kind, oid, reshaped in await connection.fetch(_WRITTEN)}
    return {ObjectKey("relation", oid): False for (oid,) in await connection.fetch(_NAMED, *named)}


def _schemas_and_names(statements: Sequence[str]) -> list[list[str]] | None:
    paths: dict[tuple[str, ...], None] = {}
    for statement in statements:
        if not (match := _SAYS_WHAT_IT_WRITES.fullmatch(statement)):
            return None
        paths |= dict.fromkeys(_RELATION.findall(match["relations"] or ""))
    return [[unquote(path[part]) for path in paths] for part in (0, 1)]


async def read_states(connection: Connection, keys: Sequence[ObjectKey]) -> States:
    """Of these, and of the database and every role and schema."""
    oids = ([key.oid for key in keys if key.kind == kind] for kind in ("relation", "function"))
    return {
        ObjectKey(kind, oid): ObjectState(schema, name, owner, frozenset(filter(None, grants)), *more)
        for kind, oid, schema, name, owner, grants, *more in await connection.fetch(_STATES, *oids)
    }


class CatalogDiff:
    """How two states differ. Memberships are those of either state, whatever their options."""

    def __init__(self, before: States, after: States, reshaped: Iterable[ObjectKey]) -> None:
        self.before, self.after = before, after
        self.either = {**before, **after}
        self._groups: defaultdict[int, set[int]] = defaultdict(set)
        self._members: defaultdict[int, set[int]] = defaultdict(set)
        self.roles = {key.oid for key in self.either if key.kind == "role"}
        self.holding_everything = {
            key.oid for states in (before, after) for key, state in states.items() if state.holds_everything
        }
        for role in self.roles:
            key = ObjectKey("role", role)
            for group in _holders(self._grants(before, key) | self._grants(after, key)):
                self._groups[role].add(group)
                self._members[group].add(role)

        self.grants: dict[ObjectKey, frozenset[str]] = {}
        """Each object that differs, with the grants that came or went."""
        self.altered = self.either.keys() & set(reshaped)
        """Those that differ in more than their grants, and so may differ for anyone."""
        for key in self.either:
            old, new = before.get(key), after.get(key)
            if old is None or new is None or old._replace(grants=new.grants) != new:
                self.altered.add(key)
            if old != new or key in self.altered:
                self.grants[key] = self._grants(before, key) ^ self._grants(after, key)

    def of_kind(self, *kinds: str) -> list[ObjectKey]:
        return [key for key in self.grants if key.kind in kinds]

    def affected_by(self, keys: Iterable[ObjectKey]) -> set[int]:
        """The roles that hold something else now, or are something else, by the change to these."""
        found: set[int] = set()
        for key in keys:
            if key.kind == "role":
                found.add(key.oid)
                continue
            found |= _holders(self.grants[key])
            if key in self.altered:
                old, new = self.before.get(key), self.after.get(key)
                if old and new and old.owner != new.owner:
                    found |= {old.owner, new.owner}
                if key.kind == "database" and old and new and old.rest != new.rest:
                    found.add(PUBLIC_OID)
        return self.with_members(found)

    def changed_sources(self) -> set[int]:
        """The roles that changed, and the groups that they joined or left."""
        roles = self.of_kind("role")
        joined = self.with_groups(group for key in roles for group in _holders(self.grants[key]))
        return joined | {key.oid for key in roles}

    def with_members(self, roles: Iterable[int]) -> set[int]:
        found = set(reachable(roles, lambda role: self._members.get(role, ())))
        return set(self.roles) if PUBLIC_OID in found else found

    def with_groups(self, roles: Iterable[int]) -> set[int]:
        return set(reachable(roles, lambda role: self._groups.get(role, ())))

    def role(self, oid: int) -> ObjectState:
        return self.either[ObjectKey("role", oid)]

    @staticmethod
    def _grants(states: States, key: ObjectKey) -> frozenset[str]:
        return states[key].grants if key in states else frozenset()


def _holders(grants: Iterable[str]) -> set[int]:
    return {int(grant.partition(":")[0]) for grant in grants}
