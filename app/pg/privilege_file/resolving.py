"""Checks a file's names against a database, and turns its entries into rules about that database's objects."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import NamedTuple

from app.errors import Path, TooLarge
from app.pg.manage.tier_privileges import privileges_on
from app.pg.names import read_name
from app.pg.privilege_file.access_lists import BY_OWNER, PUBLIC, AclBits, bits_of
from app.pg.privilege_file.coverage import ObjectCoverage, tier_coverage, wildcard_coverage
from app.pg.privilege_file.loading import LoadedFile
from app.pg.privilege_file.models import FileDefaultPrivileges, FilePrivileges, FileRole
from app.pg.privilege_file.selectors import ObjectFinder, ObjectWildcard, wildcard_text
from app.pg.privilege_file.state import CONTENT_KINDS, DatabaseState, DefaultsKey, OwnedKey, OwnedObject
from app.policy import graphs
from app.policy.faults import Faults

MOST_COVERED = 20_000_000
_NEWEST_MAJOR = 18
# The predefined roles that came after PostgreSQL 14.
_LATER_ROLES = (
    "pg_checkpoint",
    "pg_create_subscription",
    "pg_use_reserved_connections",
    "pg_maintain",
    "pg_signal_autovacuum_worker",
)


class PrivilegeRule(NamedTuple):
    role: str
    keys: Sequence[OwnedKey]
    bits: AclBits
    skips_owned: bool = False


class FutureRule(NamedTuple):
    """With no `creators`, it is for all who can create there."""

    role: str
    schema: str
    kind: str
    bits: AclBits
    creators: Sequence[str] | None


@dataclass
class ResolvedFile:
    """What a file asks of one database."""

    named: set[str] = field(default_factory=set)
    roles: dict[str, FileRole] = field(default_factory=dict)
    owners: dict[OwnedKey, str] = field(default_factory=dict)
    given: list[PrivilegeRule] = field(default_factory=list)
    revoked: list[PrivilegeRule] = field(default_factory=list)
    tiers: list[tuple[str, ObjectCoverage]] = field(default_factory=list)
    given_later: list[FutureRule] = field(default_factory=list)
    revoked_later: list[FutureRule] = field(default_factory=list)
    ignored: set[str] = field(default_factory=set)
    """What this server has no counterpart of."""


def resolve(file: LoadedFile, state: DatabaseState, columns: Mapping[int, Sequence[str]]) -> ResolvedFile:
    """`columns` has those of `tables_with_columns`. Raises with every fault, the file's own among them."""
    resolver = _Resolver(file, state, columns)
    resolver.read()
    if file.faults.found or resolver.faults.found:
        raise file.refusal(resolver.faults.found)
    return resolver.resolved


def tables_with_columns(file: LoadedFile, state: DatabaseState) -> list[int]:
    finder = ObjectFinder(state, Faults())
    texts = {entry.object for entries in file.privileges.values() for entry in entries.values() if entry.columns}
    return [on.key[1] for text in texts if isinstance(on := finder.find((), text), OwnedObject)]


class _Resolver:
    def __init__(self, file: LoadedFile, state: DatabaseState, columns: Mapping[int, Sequence[str]]) -> None:
        self.file = file
        self.state = state
        self.columns = columns
        self.faults = Faults()
        self.finder = ObjectFinder(state, self.faults)
        self.resolved = ResolvedFile(set(file.roles), file.roles)
        self.known = {*state.roles, *file.roles}
        self.covered = 0

    def read(self) -> None:
        self._roles()
        self._owners()
        for name, entries in self.file.privileges.items():
            role = self._grantee(("privileges", name), name)
            for index, entry in entries.items():
                self._privileges(("privileges", name, index), role, entry)
        for name, defaults in self.file.default_privileges.items():
            role = self._grantee(("default_privileges", name), name)
            for index, default in defaults.items():
                self._defaults(("default_privileges", name, index), role, default)

    def _role(self, path: Path, name: str) -> str:
        if name not in self.known:
            self.faults.unknown(path, "role", name, self.known)
        return name

    def _grantee(self, path: Path, name: str) -> str:
        """A role can be called PUBLIC, though not public."""
        if name.lower() == PUBLIC and name in self.state.roles and name not in self.file.roles:
            self.faults.add(path, f"there is a role {name!r}: list it in `roles`, or write `public` for everyone")
        role = PUBLIC if name.lower() == PUBLIC and name not in self.state.roles else self._role(path, name)
        self.resolved.named.add(role)
        return role

    def _roles(self) -> None:
        groups = {name: [row.group for row in role.memberships] for name, role in self.state.roles.items()}
        for name, role in self.file.roles.items():
            if name not in self.state.roles and name.lower() == PUBLIC:
                self.faults.add(("roles", name), "PUBLIC is everyone, and no role: name it only in `privileges`")
            elif name not in self.state.roles and (name == "none" or name.startswith("pg_")):
                self.faults.add(("roles", name), "PostgreSQL reserves this name")
            if role.member_of is not None:
                groups[name] = [each.role for each in role.member_of]
            seen = set()
            for index, each in enumerate(role.member_of or ()):
                path = ("roles", name, "member_of", index)
                if each.role == "pg_database_owner":
                    self.faults.add(path, "its one member is the database's owner: see `owners`")
                elif each.role in _LATER_ROLES and each.role not in self.known:
                    self.resolved.ignored.add(f"PostgreSQL {self.state.major} has no role {each.role}")
                elif self._role(path, each.role) in seen:
                    self.faults.add(path, f"{each.role!r} is listed twice")
                seen.add(each.role)
        for cycle in graphs.walk(groups, lambda name: groups.get(name, ())).cycles:
            name = next(name for name in cycle if name in self.file.roles)
            self.faults.add(("roles", name, "member_of"), f"memberships form a cycle: {graphs.describe(cycle)}")

    def _owners(self) -> None:
        """The most specific entry counts, wherever it stands."""
        ranked: dict[OwnedKey, tuple[int, str]] = {}
        for text, owner in self.file.owners.items():
            path = ("owners", text)
            self._role(path, owner)
            found = self.finder.find(path, text)
            if isinstance(found, ObjectWildcard):
                kinds = [found.kind] if found.kind else CONTENT_KINDS
                keys = [key for kind in kinds for key in wildcard_coverage(self.state, found.schema, kind).keys(kind)]
                rank, covered = int(found.kind is not None), [self.state.objects[key] for key in keys]
                self._count(len(keys))
            else:
                rank, covered = 2, [found] if found else []
            for on in covered:
                earlier = ranked.get(on.key, (-1, owner))
                if earlier[0] == rank and earlier[1] != owner:
                    self.faults.add(path, f"another entry gives {on} to {earlier[1]!r}")
                elif earlier[0] < rank and (on.has_own_owner or rank == 2):
                    ranked[on.key] = (rank, owner)
        self.resolved.owners = {key: owner for key, (_, owner) in ranked.items()}
        for key, owner in self.resolved.owners.items():
            on = self.state.objects[key]
            if not on.has_own_owner and owner != self._owner_to_be(on):
                self.faults.add(
                    ("owners", on.text), f"it belongs to {self.state.objects[on.part_of[0]]}, and has its owner"
                )

    def _owner_to_be(self, on: OwnedObject) -> str:
        whole = on if on.has_own_owner else self.state.objects[on.part_of[0]]
        return self.resolved.owners.get(whole.key, whole.owner)

    def _count(self, objects: int) -> None:
        self.covered += objects
        if self.covered > MOST_COVERED:
            raise TooLarge(f"the file's tiers and wildcards cover more than {MOST_COVERED:,} objects, added together")

    def _words(self, path: Path, words: Iterable[str], kind: str, hint: str = "") -> frozenset[str]:
        here, anywhere = privileges_on(kind, self.state.major), privileges_on(kind, _NEWEST_MAJOR)
        listed = {word.upper() for word in words}
        if wrong := sorted(listed.difference(anywhere, ["ALL"])):
            self.faults.add(path, f"a {kind} has no {wrong[0].lower()}, only {', '.join(anywhere).lower()}{hint}")
        for newer in listed.intersection(anywhere).difference(here):
            self.resolved.ignored.add(f"PostgreSQL {self.state.major} has no privilege {newer}")
        return frozenset(here) if "ALL" in listed else frozenset(listed.intersection(here))

    def _privileges(self, path: Path, role: str, entry: FilePrivileges) -> None:
        found = self.finder.find((*path, "object"), entry.object)
        grantor = self._role((*path, "granted_by"), entry.granted_by) if entry.granted_by else BY_OWNER
        if entry.grant_option and role == PUBLIC:
            self.faults.add((*path, "grant_option"), "only a role can hold a grant option")
        excepted = [self._excepted((*path, "except", index), text) for index, text in enumerate(entry.excepted or ())]
        left_out = self.state.with_parts(key for keys in excepted for key in keys)
        if found is None:
            return
        if entry.tier is not None:
            if isinstance(found, ObjectWildcard) or found.kind in CONTENT_KINDS:
                self.faults.add((*path, "tier"), "a tier is for a schema or for (database); give `privileges` here")
                return
            coverage = tier_coverage(self.state, found.schema, entry.tier, left_out)
            self.resolved.tiers.append((role, coverage))
        elif isinstance(found, OwnedObject):
            self._on_one(path, role, entry, found, grantor)
            return
        elif entry.columns or entry.revoked is not None:
            self.faults.add(path, "`columns` and `revoked` are for one object, and not for a wildcard")
            return
        else:
            kind = found.kind or "table"
            others = " or ".join(f"`{wildcard_text(found.schema, each)}`" for each in CONTENT_KINDS if each != kind)
            given = self._words((*path, "privileges"), entry.privileges or (), kind, f"; other kinds are {others}")
            coverage = wildcard_coverage(self.state, found.schema, kind, given, left_out)
        for index, keys in enumerate(excepted):
            if keys and coverage.schema and all(self.state.objects[key].schema != coverage.schema for key in keys):
                self.faults.add((*path, "except", index), f"it is not in the schema of {entry.object}")
        creators = entry.future and [self._role((*path, "future", n), name) for n, name in enumerate(entry.future)]
        for kind, given in coverage.privileges.items():
            bits = bits_of(role, given, grantor=grantor, option=entry.grant_option)
            self.resolved.given.append(PrivilegeRule(role, coverage.keys(kind), bits, skips_owned=True))
            self._count(len(self.state.within(coverage.schema, kind)))
        for kind, given in coverage.later.items():
            bits = bits_of(role, given, option=entry.grant_option)
            self.resolved.given_later.append(FutureRule(role, coverage.schema, kind, bits, creators))

    def _excepted(self, path: Path, text: str) -> list[OwnedKey]:
        found = self.finder.find(path, text)
        if isinstance(found, ObjectWildcard):
            keys = self.state.within(found.schema, found.kind or "table")
            self._count(len(keys))
            return keys
        return [found.key] if found else []

    def _on_one(self, path: Path, role: str, entry: FilePrivileges, on: OwnedObject, grantor: str) -> None:
        if entry.excepted or entry.future:
            self.faults.add(path, "`except` and `future` go only with a tier or a wildcard")
        if entry.revoked is not None:
            if role != self._owner_to_be(on) and on.initial is None:
                self.faults.add((*path, "revoked"), "is only for the object's owner; others hold just what is listed")
            bits = bits_of(role, self._words((*path, "revoked"), entry.revoked, on.kind))
            self.resolved.revoked.append(PrivilegeRule(role, [on.key], bits))
        elif entry.columns and on.kind != "table":
            self.faults.add((*path, "columns"), f"a {on.kind} has no columns")
        else:
            hint = "; for its tables, add .* or give a `tier`" if on.kind == "schema" else ""
            kind = "column" if entry.columns else on.kind
            given = self._words((*path, "privileges"), entry.privileges or (), kind, hint)
            columns = [self._column((*path, "columns", n), on, name) for n, name in enumerate(entry.columns or ())]
            bits = bits_of(role, given, columns or [""], grantor, entry.grant_option)
            self.resolved.given.append(PrivilegeRule(role, [on.key], bits))

    def _column(self, path: Path, on: OwnedObject, name: str) -> str:
        """As it is written or, failing that, as SQL would read it."""
        columns = self.columns.get(on.key[1], ())
        if name in columns:
            return name
        with suppress(ValueError):
            if read_name(name) in columns:
                return read_name(name)
        self.faults.unknown(path, "column", name, columns)
        return name

    def _defaults(self, path: Path, role: str, entry: FileDefaultPrivileges) -> None:
        creator, kind, schema = self._role((*path, "creator"), entry.creator), entry.kind.removesuffix("s"), ""
        if entry.within is not None:
            found = self.finder.find((*path, "schema"), entry.within)
            if isinstance(found, OwnedObject) and found.kind == "schema":
                schema = found.name
            elif found is not None:
                self.faults.add((*path, "schema"), "must be a schema")
        if entry.grant_option and role == PUBLIC:
            self.faults.add((*path, "grant_option"), "only a role can hold a grant option")
        if entry.revoked is None:
            bits = bits_of(
                role, self._words((*path, "privileges"), entry.privileges or (), kind), option=entry.grant_option
            )
            self.resolved.given_later.append(FutureRule(role, schema, kind, bits, [creator]))
            return
        bits = bits_of(role, self._words((*path, "revoked"), entry.revoked, kind))
        if not bits <= DefaultsKey(creator, "", kind).built_in(self.state.major):
            self.faults.add((*path, "revoked"), "is only for the creator and, on functions and types, for PUBLIC")
        self.resolved.revoked_later.append(FutureRule(role, "", kind, bits, [creator]))
