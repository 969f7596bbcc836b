"""Taking a subject's roles at a resource, or putting another in their place, and what that would do."""

import time
from dataclasses import dataclass, field, replace
from typing import Literal

from app.errors import Conflict, Forbidden, InvalidRequest
from app.policy.compiler.compiled import Role, union
from app.policy.document.models import Entry
from app.policy.edits.changes import RELATION_GRANTS, Edit
from app.policy.edits.overlay import expiry_of, overlay
from app.policy.engine import cascade, summaries
from app.policy.engine.facts import World
from app.policy.names import USER, id_of, is_custom, is_wildcard
from app.services import sso
from app.services.access import abilities, people, sharing
from app.services.access.rights import Asker, Rights, RightsJudge, stand_in
from app.services.access.sharing import Offer
from app.services.access.visibility import visibility_of
from app.services.callers import Caller, read_as, write_as
from app.services.runtime import Runtime
from app.services.writes import edits
from app.store.cache.view import View
from app.store.connections import Connection
from app.store.facts import entries


@dataclass
class RoleChange:
    subject: str
    resource: str
    take: list[Offer]
    give: Offer | None = None
    expires_at: str | None = None
    keeps_expiry: bool = False
    """What is given ends when what is taken would have."""


@dataclass
class Consequence:
    """For one subject."""

    after: Rights
    lost: list[str] = field(default_factory=list)
    gained: list[str] = field(default_factory=list)
    lost_gives: list[str] = field(default_factory=list)
    lost_inside: list[str] = field(default_factory=list)
    """Permissions on what lies inside the resource, that their roles here no longer have."""


@dataclass
class Rehearsal:
    subject: Consequence
    own: Consequence
    display_name: str | None

    @property
    def costs_the_caller(self) -> bool:
        return bool(self.own.lost or self.own.lost_gives or self.own.lost_inside)


async def _granted(connection: Connection, subject: str, resource: str, kind: str = "grants") -> dict[str, Entry]:
    found = await entries.listing(connection, kind, subject=subject, resource=resource)
    return {key[2]: entry for key, entry in found.items()}


async def _edit(connection: Connection, change: RoleChange) -> Edit:
    subject, resource, give = change.subject, change.resource, change.give
    granted, slots = (
        await _granted(connection, subject, resource),
        await sharing.slots_of(connection, subject, resource),
    )
    granted |= await _granted(connection, subject, resource, RELATION_GRANTS)
    if not all(old.slot in slots if old.slot else old.role in granted for old in change.take):
        raise Conflict(f"{subject} no longer holds that role at {resource}, so nothing was changed")
    if give in change.take:
        raise InvalidRequest("role: they hold this one already; choose another")
    roles, until = [old.role for old in change.take if not old.slot], change.expires_at
    if change.keeps_expiry and roles:
        first = min((granted[role] for role in roles), key=expiry_of)
        if expiry_of(first) <= time.time():
            raise InvalidRequest("that role has expired; remove it, and share again")
        until = first.get("expires_at")
    place = {"subject": subject, "resource": resource}
    sections: dict[str, list[Entry]] = {}
    left = {*slots, *([give.slot] if give and give.slot else [])} - {old.slot for old in change.take}
    if give and give.slot and until:
        raise InvalidRequest("a membership does not expire, and this role does; choose a role that is granted")
    if give and not give.slot:
        # Where they hold the new role too, the later end counts, unless a date was asked for.
        held = granted.get(give.role)
        if change.expires_at or held is None or expiry_of(held) < expiry_of({"expires_at": until} if until else {}):
            sections["grants"] = [place | {"role": give.role, "expires_at": until}]
    if left and left != set(slots):
        sections["memberships"] = [place | {"slots": sorted(left)}]
    edit = edits.putting(**sections)
    edit.removals += [("grants", (subject, resource, role)) for role in roles]
    if slots and not left:
        edit.removals.append(("memberships", (subject, resource)))
    return edit


async def _may_take(runtime: Runtime, caller: Caller, change: RoleChange) -> bool:
    takings = [sharing.taking(change.subject, change.resource, *old) for old in change.take]
    return all(await abilities.may_make(runtime, caller, takings))


async def _require_may_take(runtime: Runtime, caller: Caller, change: RoleChange) -> None:
    """Before anything is read, so that the refusal does not tell whether the role is held."""
    if not await _may_take(runtime, caller, change):
        raise Forbidden(f"your roles do not let you take that role at {change.resource}")


async def make(runtime: Runtime, caller: Caller, change: RoleChange) -> int:
    """In one transaction. A membership goes with its last slot."""
    await _require_may_take(runtime, caller, change)
    async with write_as(runtime, caller) as (write, caller):
        await edits.make(write, await _edit(write.connection, change), caller)
    return write.revision


def _consequence(judge: RightsJudge, view: View, subject: str, before: Asker, after: Asker) -> Consequence:
    def permissions(asker: Asker) -> int:
        facts = cascade.subject_of(asker.world, asker.name)
        holders = cascade.holders_of(asker.world, facts) if facts and not facts.admin else []
        return summaries.holdings(asker.world, holders, judge.chain, judge.now)[0] if holders else 0

    was, now = judge.rights(view, subject, before), judge.rights(view, subject, after)
    gone = permissions(before) & ~permissions(after)
    return Consequence(
        now,
        lost=[action for action in was.actions if action not in now.actions],
        gained=[action for action in now.actions if action not in was.actions],
        lost_gives=[role for role in was.gives if role not in now.gives],
        lost_inside=[each.name for each in judge.inside if each.bit & gone and each.name not in judge.actions],
    )


async def rehearse(runtime: Runtime, caller: Caller, change: RoleChange) -> Rehearsal:
    """It is refused wherever the change itself would be."""
    await _require_may_take(runtime, caller, change)
    async with visibility_of(runtime, caller) as visibility:
        snapshot, subject = visibility.snapshot, change.subject
        _, changes = await edits.plan(snapshot, await _edit(snapshot.connection, change), caller)
        chain = await snapshot.read(lambda view: cascade.chain_of(view, change.resource)) or []
        judge = await RightsJudge(runtime, caller, visibility, chain).prepare()

        def as_caller(world: World) -> Asker:
            facts = world.subjects[caller.facts.name]
            if caller.through_sso:  # The token's groups and limits, with what the store says that they hold.
                held = facts or caller.facts
                own = replace(caller.facts, grants=held.grants, memberships=held.memberships)
                return Asker(own.name, sso.world_with(world, own))
            return Asker(caller.facts.name, world)

        def question(view: View) -> tuple[Consequence, Consequence]:
            after = overlay(view, view.policy, changes)
            own = _consequence(judge, view, caller.facts.name, as_caller(view), as_caller(after))
            if ":" in subject and is_wildcard(subject):
                return Consequence(Rights(subject)), own
            return _consequence(judge, view, subject, stand_in(view, subject), stand_in(after, subject)), own

        theirs, own = await judge.read(question)
        users = await entries.find(
            snapshot.connection, "users", [(id_of(subject),)] if subject.startswith(USER) else []
        )
    return Rehearsal(theirs, own, next(map(people.display_name, users.values()), None))


def _covers(role: Role, other: Role) -> bool:
    return bool(role.roles & other.bit or (other.permissions and not other.permissions & ~role.permissions))


async def overlap(
    runtime: Runtime, caller: Caller, subject: str, offer: Offer, resource: str
) -> tuple[list[Offer], list[Offer]]:
    """The subject's grants right here that the caller may take: those above the offer, and those that it inherits."""
    async with read_as(runtime, caller) as (snapshot, caller):
        granted = await _granted(snapshot.connection, subject, resource)
        held = [name for name, entry in granted.items() if time.time() < expiry_of(entry)]

        def compare(view: View) -> tuple[list[Offer], list[Offer]]:
            new, others = view.role(offer.role), [view.role(name) for name in held if name != offer.role]
            above = [Offer(old.name) for old in others if _covers(old, new) and not _covers(new, old)]
            return above, [Offer(old.name) for old in others if new.roles & old.bit and offer.role not in held]

        known = offer.role in snapshot.policy.roles or is_custom(offer.role)
        above, below = await snapshot.read(compare) if known and held else ([], [])
    above, below = [
        found if found and await _may_take(runtime, caller, RoleChange(subject, resource, found)) else []
        for found in (above, below)
    ]
    return above, below


async def compared_with_role(
    runtime: Runtime, caller: Caller, subject: str, offer: Offer, resource: str
) -> Literal["more", "less"] | None:
    """Whether the subject can do more there than the role that they were just given allows, or less."""
    async with visibility_of(runtime, caller) as visibility:
        chain = await visibility.snapshot.read(lambda view: cascade.chain_of(view, resource))
        if not chain or not (visibility.sees_all or await visibility.may_share(resource)):
            return None
        judge, policy = RightsJudge(runtime, caller, visibility, chain), visibility.policy
        # What no role has, such as something that a rule opens to everyone, is no surprise.
        of_roles = union(role.permissions for role in policy.roles.values())

        def question(view: View) -> Literal["more", "less"] | None:
            role = cascade.resolve_slot(policy, chain, offer.slot).role if offer.slot else view.role(offer.role)
            permissions = (policy.permission(chain[0].scope, action) for action in judge.actions)
            bits = {each.name: each.bit for each in permissions if each}
            allowed = union(bits[name] for name in judge.allowed(view, stand_in(view, subject), bits))
            given = (role.permissions if role else 0) & union(bits.values())
            return "more" if allowed & of_roles & ~given else "less" if given & ~allowed else None

        return await judge.read(question)
