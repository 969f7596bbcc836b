"""One resource: what the caller can do and give there, and giving a role."""

from dataclasses import dataclass
from typing import NamedTuple

from app.errors import Forbidden
from app.policy.compiler.compiled import Policy
from app.policy.document.models import GrantEntry
from app.policy.edits.changes import Change
from app.policy.engine import cascade
from app.policy.engine.facts import Chain
from app.policy.names import AUTHENTICATED, SYSTEM
from app.services.access.people import subject_named
from app.services.access.rights import Asker, Rights, RightsJudge
from app.services.access.visibility import visibility_of
from app.services.callers import Caller, write_as
from app.services.runtime import Runtime
from app.services.writes import edits, grants
from app.store.cache.view import View
from app.store.connections import Connection
from app.store.facts import entries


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
    own: Rights
    everyone: Rights
    """Of a user who is signed in, and has nothing else."""
    everyone_creates: list[str]
    """Those of their actions that make a resource inside this one."""


def taking(subject: str, resource: str, role: str | None, slot: str | None) -> Change:
    """What taking a role would change, for `abilities.may_make`."""
    if slot:
        return Change("memberships", (subject, resource), {"slots": [slot]}, None)
    return Change("grants", (subject, resource, role or ""), {}, None)


def _slot_roles(policy: Policy, chain: Chain) -> dict[str, str]:
    slots = {slot for scheme in policy.schemes.values() for scope, slot in scheme.roles if scope == chain[0].scope}
    resolved = ((slot, cascade.resolve_slot(policy, chain, slot).role) for slot in sorted(slots))
    return {slot: role.name for slot, role in resolved if role}


def _creates(policy: Policy, scope: str, action: str) -> bool:
    """Such an action is named for a scope that lies directly inside, as `add_table` is."""
    verb, _, made = action.partition("_")
    return verb in ("add", "create", "new") and made in policy.scopes and scope in policy.scopes[made].parents


async def place(runtime: Runtime, caller: Caller, resource: str) -> SharedResource:
    async with visibility_of(runtime, caller) as visibility:
        chain = await visibility.chain(resource)
        seen = await visibility.among(each.name for each in chain)
        grantable = {role.name: role for role in await visibility.grantable(resource)}
        custom = await visibility.grantable_custom(resource)
        judge = await RightsJudge(runtime, caller, visibility, chain).prepare()

        def question(view: View) -> tuple[Rights, Rights]:
            own = Asker(caller.facts.name, caller.own_world(view))
            return judge.rights(view, own.name, own), judge.rights(view, AUTHENTICATED)

        own, everyone = await judge.read(question)
    policy, scope = visibility.policy, chain[0].scope
    offers = [Offer(name) for name, role in sorted(grantable.items()) if not role.scheme_managed]
    offers += map(Offer, custom)
    offers += [Offer(role, slot) for slot, role in _slot_roles(policy, chain).items() if role in grantable]
    return SharedResource(
        name=resource,
        scope=scope,
        above=[each.name for each in reversed(chain[1:-1]) if each.name in seen],
        offers=offers,
        lists_access=visibility.sees_all or bool(grantable or custom),
        own=own,
        everyone=everyone,
        everyone_creates=[action for action in everyone.actions if _creates(policy, scope, action)],
    )


async def recipient(runtime: Runtime, caller: Caller, name: str, resource: str) -> str:
    """The subject that a sharer means by this name. Nobody else learns what names there are."""
    async with visibility_of(runtime, caller) as visibility:
        await visibility.chain(resource)
        if not await visibility.may_share(resource):
            raise Forbidden(f"your roles do not let you give a role at {resource}")
        return await subject_named(visibility.snapshot, name)


async def slots_of(connection: Connection, subject: str, resource: str) -> list[str]:
    found = await entries.find(connection, "memberships", [(subject, resource)])
    return [slot for entry in found.values() for slot in entry["slots"]]


async def give(
    runtime: Runtime, caller: Caller, name: str, offer: Offer, resource: str = SYSTEM, expires_at: str | None = None
) -> int:
    """A slot is added to those that the subject has there. Only a grant can expire."""
    async with write_as(runtime, caller) as (write, caller):
        subject = await subject_named(write, name)
        if offer.slot:
            slots = {*await slots_of(write.connection, subject, resource), offer.slot}
            edit = edits.putting(memberships=[{"subject": subject, "resource": resource, "slots": sorted(slots)}])
        else:
            grant = {"subject": subject, "role": offer.role, "resource": resource} | (
                {"expires_at": expires_at} if expires_at else {}
            )
            edit = await grants.granting(write, GrantEntry.model_validate(grant))
        await edits.make(write, edit, caller)
    return write.revision
