"""PostgreSQL roles and their memberships: whose privileges a role has, and whom it can become."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from app.pg.catalog.objects import PUBLIC
from app.pg.names import display, quote_stored


class PgMembership(NamedTuple):
    group: str
    admin: bool
    inherit: bool
    can_set: bool


class PgRole(NamedTuple):
    oid: int
    name: str
    superuser: bool
    inherit: bool
    create_role: bool
    create_database: bool
    login: bool
    replication: bool
    bypass_rls: bool
    connection_limit: int
    expired: bool
    memberships: Sequence[PgMembership]

    @property
    def reserved(self) -> bool:
        return self.name.startswith("pg_")

    @property
    def sql(self) -> str:
        return quote_stored(self.name)

    def altered(self, clause: str) -> tuple[str, ...] | None:
        """The ALTER ROLE with this clause, unless PostgreSQL would refuse it to anyone."""
        return None if self.reserved else (f"ALTER ROLE {self.sql} {clause}",)

    def __str__(self) -> str:
        return display(self.name)


class Actor(NamedTuple):
    """A role as the current user."""

    role: PgRole
    sources: frozenset[str]  # whose privileges it has: its own, PUBLIC's and those of the roles that it inherits
    gained: frozenset[str] = frozenset()  # those of them that it must first grant itself


class RoleSwitch(NamedTuple):
    """Another identity that a session can take by itself."""

    actor: Actor
    self_granted: bool  # it must first use its admin option to grant itself a membership


class Roles:
    """The roles of one snapshot. It holds every group of each role in it."""

    def __init__(self, roles: Mapping[str, PgRole], version: int) -> None:
        self.by_name = roles
        self.has_membership_options = version >= 160000
        self._actors: dict[str, Actor] = {}
        self._detours: dict[str, list[RoleSwitch]] = {}

    @classmethod
    def from_rows(cls, rows: Iterable[Sequence[Any]], database_owner: str, version: int) -> "Roles":
        """A row has the fields of `PgRole`, and each of its memberships those of `PgMembership`."""
        roles = {}
        for row in rows:
            role = PgRole._make([*row[:-1], [PgMembership._make(membership) for membership in row[-1] or ()]])
            if role.name == database_owner:
                # pg_auth_members has no row for this membership.
                implicit = PgMembership("pg_database_owner", False, role.inherit or version >= 160000, True)
                role = role._replace(memberships=[*role.memberships, implicit])
            roles[role.name] = role
        return cls(roles, version)

    def actor(self, name: str) -> Actor:
        actor = self._actors.get(name)
        if actor is None:
            actor = self._actors[name] = Actor(
                self.by_name[name], frozenset([PUBLIC, *self._follow([name], "inherit")])
            )
        return actor

    def chain(self, name: str, group: str) -> list[str]:
        """A shortest run of inherited memberships from a role to one of its groups, without the role itself."""
        reached_from = self._follow([name], "inherit")
        chain = []
        while group != name:
            chain.append(group)
            group = reached_from[group]
        return chain[::-1]

    def administered(self, actor: Actor, *, inherited_only: bool) -> set[str]:
        """The roles on which it has the admin option, itself or through its groups."""
        holders = self._follow(actor.sources - {PUBLIC}, "inherit" if inherited_only else None)
        return {membership.group for membership in self._memberships(holders) if membership.admin}

    def is_member(self, name: str, group: str) -> bool:
        return group in self._follow([name], None)

    def can_set(self, name: str, target: str) -> bool:
        return target in self._follow([name], "can_set")

    def detours(self, name: str) -> list[RoleSwitch]:
        if name not in self._detours:
            self._detours[name] = list(self._find_detours(name))
        return self._detours[name]

    def _find_detours(self, name: str) -> Iterator[RoleSwitch]:
        reached = self._follow([name], "can_set")
        yield from (RoleSwitch(self.actor(other), False) for other in reached if other != name)
        granted: set[str] = set()
        while self.has_membership_options:
            memberships = self._memberships(self._follow(reached, "inherit"))
            more = {m.group for m in memberships if m.admin and not self.by_name[m.group].superuser} - granted
            if not more:
                break
            granted |= more
            before, reached = reached, self._follow([*reached, *sorted(more)], "can_set")
            yield from (RoleSwitch(self.actor(other), True) for other in reached if other not in before)
        if granted:
            own = self.actor(name)
            gained = frozenset(self._follow(granted, "inherit"))
            yield RoleSwitch(Actor(own.role, own.sources | gained, gained), True)

    def _memberships(self, names: Iterable[str]) -> Iterator[PgMembership]:
        return (membership for name in names for membership in self.by_name[name].memberships)

    def _follow(self, start: Iterable[str], option: str | None) -> dict[str, str]:
        """The roles reached by memberships with this option, nearest first, each with the member that led to it."""
        queue = list(start)
        reached = {name: name for name in queue}
        for name in queue:
            for membership in self.by_name[name].memberships:
                if membership.group not in reached and (option is None or getattr(membership, option)):
                    reached[membership.group] = name
                    queue.append(membership.group)
        return reached
