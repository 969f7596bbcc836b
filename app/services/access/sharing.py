"""One resource: who has access to it and from where, and giving or taking a role there."""

import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from app.errors import Forbidden, InvalidRequest
from app.policy.compiler.compiled import Policy
from app.policy.compiler.expressions import FromEdge, Named, terms_in
from app.policy.document.models import Entry, GrantEntry
from app.policy.edits.changes import RELATION_GRANTS, Change, Edit, Key
from app.policy.edits.overlay import expiry_of
from app.policy.engine import cascade
from app.policy.engine.facts import Chain
from app.policy.names import ANONYMOUS, AUTHENTICATED, GROUP, SYSTEM, USER, home_of, is_custom, login_of
from app.services import paging
from app.services.access.visibility import visibility_of
from app.services.callers import Caller, write_as
from app.services.runtime import Runtime
from app.services.writes import edits, grants
from app.store.cache.snapshot import Snapshot
from app.store.connections import Connection
from app.store.facts import candidates, entries


class Offer(NamedTuple):
    """A role that the caller may give at a resource: by a grant or, with a `slot`, by a membership."""

    role: str
    slot: str | None = None


@dataclass
class SharedResource:
    name: str
    scope: str
    above: list[str]
    """The ancestors that the caller sees, from the top, without `system`."""
    offers: list[Offer]
    lists_access: bool
    """Whether the caller may read `who_has_access`."""
    user_types: dict[str, str]
    """For an auditor: those whose role counts here, with that role."""


@dataclass
class AccessRow:
    subject: str
    role: str | None
    resource: str | None
    """Where it is held. None for an ancestor that the caller does not see."""
    slot: str | None = None
    scheme: str | None = None
    expires_at: str | None = None
    expired: bool = False
    home_hidden: bool = False
    when: str | None = None

    @property
    def role_label(self) -> str | None:
        """A custom role's name ends in its home, which the caller may not see."""
        return f"{self.role.partition('@')[0]}@…" if self.role and self.home_hidden else self.role


def taking(subject: str, resource: str, role: str | None, slot: str | None) -> Change:
    """What `take` would change, for `abilities.may_make`."""
    if slot:
        return Change("memberships", (subject, resource), {"slots": [slot]}, None)
    return Change("grants", (subject, resource, role or ""), {}, None)


def _slot_roles(policy: Policy, chain: Chain) -> dict[str, str]:
    slots = {slot for scheme in policy.schemes.values() for scope, slot in scheme.roles if scope == chain[0].scope}
    resolved = ((slot, cascade.resolve_slot(policy, chain, slot).role) for slot in sorted(slots))
    return {slot: role.name for slot, role in resolved if role}


def _counting_permissions(policy: Policy, scope: str) -> list[str]:
    scopes = policy.scopes[scope].here_and_below
    return [permission.name for permission in policy.permissions.values() if permission.scope in scopes]


def _counting_at(policy: Policy, scope: str) -> set[str]:
    """The roles that can sway a decision at or below a resource of this scope."""
    scopes, permissions, named_by_rules = policy.scopes[scope].here_and_below, 0, 0
    for permission in policy.permissions.values():
        if permission.scope in scopes or (permission.grants and permission.grants.fits(scope)):
            permissions |= permission.bit
            for mask in (mask for rule in permission.allows + permission.forbids for mask in rule.named_roles):
                named_by_rules |= mask
    for relation in (relation for each in policy.scopes.values() for relation in each.relations.values()):
        for term, _ in terms_in(relation.expression):
            if isinstance(term, Named | FromEdge) and term.is_role and term.name in policy.roles:
                named_by_rules |= policy.roles[term.name].bit
    roles = policy.roles.values()
    return {r.name for r in roles if (r.permissions | r.can_define) & permissions or r.roles & named_by_rules}


async def place(runtime: Runtime, caller: Caller, resource: str) -> SharedResource:
    async with visibility_of(runtime, caller) as visibility:
        chain = await visibility.chain(resource)
        seen = await visibility.among(each.name for each in chain)
        grantable = {role.name: role for role in await visibility.grantable(resource)}
        custom = await visibility.grantable_custom(resource)
    policy, scope = visibility.policy, chain[0].scope
    offers = [Offer(name) for name, role in sorted(grantable.items()) if not role.scheme_managed]
    offers += map(Offer, custom)
    offers += [Offer(role, slot) for slot, role in _slot_roles(policy, chain).items() if role in grantable]
    counting = _counting_at(policy, scope) if visibility.sees_all else set()
    typed = {name: kind.role.name for name, kind in policy.user_types.items() if kind.role}
    return SharedResource(
        name=resource,
        scope=scope,
        above=[each.name for each in reversed(chain[1:-1]) if each.name in seen],
        offers=offers,
        lists_access=visibility.sees_all or bool(grantable or custom),
        user_types={name: role for name, role in typed.items() if role in counting},
    )


async def who_has_access(
    runtime: Runtime, caller: Caller, resource: str, limit: int, cursor: str | None
) -> paging.Page:
    """A page of `AccessRow`, nearest first. For auditors, and for whoever may grant a role there."""
    start = paging.key_in(cursor, 3) or ("", "", "")
    async with visibility_of(runtime, caller) as visibility:
        chain = await visibility.chain(resource)
        if not (
            visibility.sees_all or await visibility.grantable(resource) or await visibility.grantable_custom(resource)
        ):
            raise Forbidden(f"only an auditor, or someone who may grant a role at {resource}, sees who has access")
        seen = await visibility.among(each.name for each in chain)
        counting = _counting_at(visibility.policy, chain[0].scope)
        counted_grants = candidates.grants_giving(counting, _counting_permissions(visibility.policy, chain[0].scope))
        found: list[tuple[Key, list[AccessRow]]] = []
        for level, at in enumerate(chain):
            slots = [slot for slot, role in _slot_roles(visibility.policy, chain[level:]).items() if role in counting]
            for kind in ("grants", "memberships", *([RELATION_GRANTS] if visibility.sees_all and not level else [])):
                # A cursor names the level and not the resource, which may be hidden.
                part, columns = f"{level:02}{kind}", entries.KINDS[kind].table.columns
                if part < start[0] or len(found) > limit:
                    continue
                after = (start[1], at.name, start[2])[: 2 if kind == "memberships" else 3] if part == start[0] else None
                counts = columns.slots.overlap(slots) if kind == "memberships" else counted_grants
                held = await entries.listing(
                    visibility.snapshot.connection,
                    kind,
                    *([counts] if level else []),
                    after=after,
                    limit=limit + 1,
                    resource=at.name,
                )
                for key, entry in held.items():
                    ways = _ways(visibility.policy, chain[level:], key, entry, seen, visibility.sees_all)
                    counted = [way for way in ways if not (level and way.slot) or way.role in counting]
                    found.append(((part, key[0], "".join(key[2:])), counted))
    page = paging.page_from(found, lambda keyed: keyed[0], limit)
    return paging.Page([access for _, ways in page.items for access in ways], page.next_cursor)


def _ways(
    policy: Policy, chain: Chain, key: Key, entry: Entry, seen: set[str], with_scheme: bool
) -> Iterator[AccessRow]:
    at = chain[0].name if chain[0].name in seen else None
    if "slots" not in entry:
        role_name, expired = key[2], time.time() >= expiry_of(entry)
        hidden = is_custom(role_name) and home_of(role_name) not in seen
        yield AccessRow(
            key[0],
            role_name,
            at,
            expires_at=entry.get("expires_at"),
            expired=expired,
            home_hidden=hidden,
            when=entry.get("when"),
        )
    for slot in entry.get("slots", ()):
        role, _, met = cascade.resolve_slot(policy, chain, slot)
        yield AccessRow(
            key[0], role.name if role else None, at, slot, met[-1][0].name if role and with_scheme else None
        )


async def subject_named(snapshot: Snapshot, name: str) -> str:
    """A name with no kind is a user's id or, failing that, the username of just one."""
    if name in (ANONYMOUS, AUTHENTICATED) or name.startswith((USER, GROUP)):
        return name
    connection = snapshot.connection
    alike = await entries.listing(connection, "users", limit=2, login=login_of(name))
    if not await entries.find(connection, "users", [(name,)]):
        if alike and snapshot.policy.unregistered_users:
            # Anyone may take an unregistered user's id as their username, and would collect what is shared with it.
            raise InvalidRequest(f"{name!r} is a username, and may be an unregistered user's id; write user:ID")
        name = next(iter(alike))[0] if len(alike) == 1 else name
    elif any(key != (name,) and "username" in entry for key, entry in alike.items()):
        # Whoever adds users chooses their ids, and could otherwise collect what is shared with another's username.
        raise InvalidRequest(f"{name!r} is one user's id and another's username; write user:ID")
    return USER + name


async def _slots(connection: Connection, subject: str, resource: str) -> list[str]:
    found = await entries.find(connection, "memberships", [(subject, resource)])
    return [slot for entry in found.values() for slot in entry["slots"]]


def _with_slots(subject: str, resource: str, slots: list[str]) -> Edit:
    if not slots:
        return edits.removing("memberships", (subject, resource))
    return edits.putting(memberships=[{"subject": subject, "resource": resource, "slots": slots}])


async def give(
    runtime: Runtime, caller: Caller, name: str, offer: Offer, resource: str = SYSTEM, expires_at: str | None = None
) -> int:
    """A slot is added to those that the subject has there. Only a grant can expire."""
    async with write_as(runtime, caller) as (write, caller):
        subject = await subject_named(write, name)
        if offer.slot:
            slots = {*await _slots(write.connection, subject, resource), offer.slot}
            edit = _with_slots(subject, resource, sorted(slots))
        else:
            grant = {"subject": subject, "role": offer.role, "resource": resource} | (
                {"expires_at": expires_at} if expires_at else {}
            )
            edit = await grants.granting(write, GrantEntry.model_validate(grant))
        await edits.make(write, edit, caller)
    return write.revision


async def take(runtime: Runtime, caller: Caller, subject: str, offer: Offer, resource: str) -> int:
    """A membership goes with its last slot."""
    async with write_as(runtime, caller) as (write, caller):
        edit = edits.removing("grants", (subject, resource, offer.role))
        if offer.slot:
            slots = await _slots(write.connection, subject, resource)
            edit = _with_slots(subject, resource, [slot for slot in slots if slot != offer.slot])
        await edits.make(write, edit, caller)
    return write.revision
