"""All that one user holds, and why."""

import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import UTC, datetime
from itertools import islice
from typing import Literal

from app.errors import NotFound
from app.long_work import free_after_request, off_loop
from app.policy.compiler.compiled import AUDITOR, USER_MANAGER
from app.policy.edits.overlay import expiry_of
from app.policy.engine import cascade
from app.policy.engine.custom_roles import granted_to
from app.policy.engine.facts import NEVER, SubjectFacts
from app.policy.engine.schemes import Attached, permission_names
from app.policy.names import AUTHENTICATED, GROUP, SYSTEM, USER
from app.services.callers import Caller, read_as
from app.services.runtime import Runtime
from app.store.cache.view import CUSTOM_ROLE, RESOURCE, CacheMiss, View
from app.store.connections import Connection
from app.store.facts import references

_RELATIONS_LISTED = 1000


@dataclass
class Holding:
    """One way to a role, which is then held at `resource` and below."""

    role: str | None
    """None for a slot that no scheme fills."""
    resource: str
    via: Literal["grant", "membership", "user_type"]
    subject: str
    """Whose it is: the user's own, a group's, or `authenticated`."""
    expires_at: datetime | None = None
    expired: bool = False
    slot: str | None = None
    source: Attached | None = None
    """The scheme that names the slot's role."""
    withheld: list[str] = field(default_factory=list)


@dataclass
class GrantedRelation:
    """What follows from it, and from the grants to usersets, is for a lookup to say."""

    relation: str
    resource: str
    subject: str
    """Whose it is: the user's own, a group's, or `authenticated`."""
    expires_at: datetime | None
    expired: bool
    when: str | None


@dataclass
class JoinedGroup:
    group: str
    through: str
    """Its member: the user, or another of their groups."""


@dataclass
class RoleContents:
    inherits: list[str]
    """At any depth."""
    permissions: list[str]


@dataclass
class Access:
    id: str
    active: bool
    admin: bool
    read_only: bool
    user_type: str | None
    groups: list[JoinedGroup]
    holdings: list[Holding]
    roles: dict[str, RoleContents]
    """What each role among the holdings brings."""
    databases: dict[str, str]
    """For each governed database where the user collaborates, their PostgreSQL role."""
    revision: int
    relations: list[GrantedRelation] = field(default_factory=list)
    """The first 1,000 grants of relations to the user, their groups and `authenticated`."""
    relations_cut_short: bool = False


async def access_of(runtime: Runtime, caller: Caller, user_id: str) -> Access:
    # Not from the cache, out of which one user's thousands of resources would push what decisions need.
    async with read_as(runtime, caller) as (snapshot, caller):
        if caller.id != user_id:
            caller.require(AUDITOR, USER_MANAGER)
        free_after_request(snapshot)
        own = caller.facts if caller.through_sso and caller.id == user_id else None
        access = await snapshot.read(
            lambda view: _access(view, own or view.subjects[USER + user_id], user_id, time.time()), run=off_loop
        )
        if snapshot.policy.has_relations:
            await _add_relations(snapshot.connection, access, time.time())
        return access


async def _add_relations(connection: Connection, access: Access, now: float) -> None:
    subjects = [USER + access.id, *(joined.group for joined in access.groups), AUTHENTICATED]
    found = await references.relations_granted_to(connection, subjects, _RELATIONS_LISTED + 1)
    access.relations_cut_short = len(found) > _RELATIONS_LISTED
    for (subject, resource, relation), grant in islice(found.items(), _RELATIONS_LISTED):
        until = datetime.fromisoformat(grant["expires_at"]) if "expires_at" in grant else None
        access.relations.append(
            GrantedRelation(relation, resource, subject, until, now >= expiry_of(grant), grant.get("when"))
        )


def _access(view: View, user: SubjectFacts | None, user_id: str, now: float) -> Access:
    policy = view.policy
    if user is None:
        raise NotFound(f"there is no user {user_id!r}")
    holders = cascade.holders_of(view, user)
    places = {resource for holder in holders for resource in holder.memberships}
    lacking = [(RESOURCE, name) for name in places if not view.resources.holds(name)]
    lacking += ((CUSTOM_ROLE, name) for name in granted_to(holders) if not view.custom_roles.holds(name))
    if lacking:
        raise CacheMiss(*lacking)

    holdings = [holding for holder in holders for holding in _holdings(view, holder, now)]
    if (user_type := cascade.user_type_of(policy, user)) and user_type.role:
        holdings.insert(0, Holding(user_type.role.name, SYSTEM, "user_type", user.name))
    through = {group: holder.name for holder in reversed(holders) for group in holder.groups}
    return Access(
        id=user_id,
        active=cascade.is_active(policy, user),
        admin=user.admin,
        read_only=not user.admin and cascade.is_read_only(policy, user),
        user_type=user.user_type,
        groups=[JoinedGroup(holder.name, through[holder.name]) for holder in holders if holder.name.startswith(GROUP)],
        holdings=holdings,
        roles={name: _contents(view, name) for name in sorted({each.role for each in holdings if each.role})},
        databases=dict(user.logins),
        revision=view.revision,
    )


def _holdings(view: View, holder: SubjectFacts, now: float) -> Iterator[Holding]:
    for resource in sorted(holder.grants):
        for name, expires in sorted(holder.grants[resource]):
            until = None if expires == NEVER else datetime.fromtimestamp(expires, UTC)
            yield Holding(name, resource, "grant", holder.name, expires_at=until, expired=now >= expires)
    for resource in sorted(holder.memberships):
        chain = cascade.chain_of(view, resource) or []
        for slot in holder.memberships[resource]:
            holding = Holding(None, resource, "membership", holder.name, slot=slot)
            role, withheld, met = cascade.resolve_slot(view.policy, chain, slot)
            if role is not None:
                holding.role, holding.source = role.name, Attached(met[-1][0].name, met[-1][1].name)
                holding.withheld = permission_names(view.policy, withheld & role.permissions) if withheld else []
            yield holding


def _contents(view: View, name: str) -> RoleContents:
    policy, role = view.policy, view.role(name)
    inherited = sorted(other.name for other in policy.roles_in(role.roles & ~role.bit))
    return RoleContents(inherited, permission_names(policy, role.permissions))
