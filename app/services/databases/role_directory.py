"""Every PostgreSQL role of a server at once, and what the caller may do with each, so a page offers no more."""

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from app.errors import NotFound
from app.pg.manage import roles
from app.pg.manage.roles import Member, ServerRole
from app.pg.manage.session import Session
from app.policy.graphs import reachable
from app.services.callers import Caller
from app.services.databases.management import enter
from app.services.runtime import Runtime


class GroupMember(NamedTuple):
    """All of one role's grants of a group."""

    name: str
    admin: bool
    joined: bool
    """False for the bare admin access that a role's creator gets from PostgreSQL 16 on."""
    grantors: list[str]
    removable: bool
    demotable: bool
    granted_onward: bool


def is_built_in(role: ServerRole) -> bool:
    return role.name.startswith("pg_")


@dataclass(frozen=True)
class RoleDirectory:
    """It only predicts: each change is judged by its service, and then by PostgreSQL."""

    caller: Caller
    own: ServerRole
    roles: dict[str, ServerRole]
    registering: frozenset[str]
    has_membership_options: bool

    def get(self, name: str) -> ServerRole:
        if name not in self.roles:
            raise NotFound(f"there is no PostgreSQL role {name!r}", code="unknown_role")
        return self.roles[name]

    @cached_property
    def groups_of(self) -> dict[str, list[str]]:
        found = defaultdict(list)
        for role in self.roles.values():
            for member in dict.fromkeys(grant.name for grant in role.members if grant.joins):
                found[member].append(role.name)
        return dict(found)

    @property
    def may_create(self) -> bool:
        return not self.caller.read_only and (self.own.superuser or self.own.create_role)

    def _administers(self, role: ServerRole) -> bool:
        """Before PostgreSQL 16, CREATEROLE stands in for admin access to any role."""
        by_createrole = self.own.create_role and not self.has_membership_options
        return self.own.superuser or (not role.superuser and (role.caller_is_admin or by_createrole))

    def may_manage_members(self, role: ServerRole) -> bool:
        return not self.caller.read_only and role.name != "pg_database_owner" and self._administers(role)

    def _may_alter(self, role: ServerRole) -> bool:
        return self.may_create and not is_built_in(role) and self._administers(role)

    def may_change_login(self, role: ServerRole) -> bool:
        return self.caller.admin and self._may_alter(role) and role.name not in self.registering

    def may_set_password(self, role: ServerRole) -> bool:
        return self.caller.admin and role.login and (self._may_alter(role) or role.name == self.own.name)

    def why_it_stays(self, role: ServerRole) -> str | None:
        """None if the caller may rename and drop it."""
        reasons = (
            (is_built_in(role), "It is one of PostgreSQL's own roles."),
            (role.name in self.registering, "Grantline connects through it. Register another login role first."),
            (role.name == self.own.name, "It is the role that you work as."),
            (self.caller.read_only, "Your account is read-only."),
            (role.login and not self.caller.admin, "Only a Grantline admin may do that to a login role."),
            (role.superuser and not self.own.superuser, "It is a superuser, and your role is not."),
            (not self._administers(role), "That needs a role with CREATEROLE and admin access to it."),
            (not self.may_create, "Your role has admin access, but PostgreSQL also wants it to have CREATEROLE."),
        )
        return next((reason for holds, reason in reasons if holds), None)

    def heirs(self, role: ServerRole) -> list[str]:
        """Those that the caller's role belongs to, or can join for the length of the drop."""
        return [
            each.name
            for each in self.roles.values()
            if each.name != role.name
            and not is_built_in(each)
            and (each.caller_inherits or each.caller_can_set or self._administers(each))
        ]

    def candidates(self, group: ServerRole) -> list[str]:
        """The roles that are not its members yet. One that the group itself belongs to would make a cycle."""
        above = reachable([group.name], lambda name: self.groups_of.get(name, ()))
        taken = {*above, *(grant.name for grant in group.members if grant.joins)}
        return [name for name, role in self.roles.items() if name not in taken and not is_built_in(role)]

    def members(self, role: ServerRole) -> list[GroupMember]:
        grants = defaultdict(list)
        for grant in role.members:
            grants[grant.name].append(grant)
        manages = self.may_manage_members(role)
        grantors = {grant.grantor for grant in role.members} if self.has_membership_options else set()

        def revocable(grant: Member) -> bool:
            grantor = self.roles.get(grant.grantor)
            return manages and (not self.has_membership_options or (grantor is not None and grantor.caller_inherits))

        return [
            GroupMember(
                name,
                admin=any(grant.admin for grant in held),
                joined=any(grant.joins for grant in held),
                grantors=[grant.grantor for grant in held],
                removable=any(map(revocable, held)),
                demotable=any(revocable(grant) for grant in held if grant.admin),
                granted_onward=name in grantors,
            )
            for name, held in grants.items()
        ]


async def read(runtime: Runtime, caller: Caller, name: str) -> RoleDirectory:
    management = await enter(runtime, caller, name)
    registering = await management.registering_roles()

    async def work(session: Session) -> RoleDirectory:
        found = {role.name: role for role in await roles.reflect(session)}
        return RoleDirectory(caller, found[session.role], found, registering, session.has_membership_options)

    return await management.read(work)
