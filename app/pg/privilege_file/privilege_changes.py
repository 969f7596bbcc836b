"""Brings the privileges on what exists, and the default privileges, to a file."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cache

from app.errors import Conflict
from app.long_work import off_loop, slices
from app.pg.default_privileges import alter_defaults_sql, future_objects
from app.pg.manage.session import Finding
from app.pg.names import first_few
from app.pg.privilege_file.access_lists import PUBLIC, AclBit, AclBits, in_order, whoever_granted
from app.pg.privilege_file.acl_steps import AclStep, attainable, steps
from app.pg.privilege_file.attempts import Attempts
from app.pg.privilege_file.resolving import ResolvedFile
from app.pg.privilege_file.state import DefaultsKey, OwnedKey, OwnedObject, fetch, read_defaults, read_objects
from app.pg.privilege_file.tier_extras import TierExtras
from app.pg.privilege_file.wanted import WantedDefaults, wanted_acls, wanted_defaults

_ROUNDS = 4

StepBatches = dict[tuple[AclStep, str, str, str], list[OwnedObject]]
"""The objects that share a step, the role that runs it, their schema and their keyword."""


async def change_privileges(attempts: Attempts, resolved: ResolvedFile) -> None:
    """PostgreSQL does more than a REVOKE says, and may do less, so each round reads back what it touched."""
    wanted = await off_loop(wanted_acls, resolved, attempts.state)
    extras = TierExtras(attempts.session, attempts.state, wanted)
    for key, bit in [each for role, tier in resolved.tiers for each in await extras.lacking(role, tier)]:
        wanted[key] |= {bit}
    pending, listed = list(wanted), set[OwnedKey]()
    for number in range(_ROUNDS):
        batches = await off_loop(_batches, attempts, wanted, pending, forcing=number == 0)
        if not (touched := await _run(attempts, batches)):
            break
        if attempts.session.only_lists:
            listed.update(touched)
            break
        earlier, now = attempts.state.objects, await read_objects(attempts.session, touched)
        pending = await off_loop(_changed, earlier, now)
        attempts.state = replace(attempts.state, objects=earlier | now)
    await off_loop(_report, attempts, resolved, wanted, listed)


def _changed(earlier: dict[OwnedKey, OwnedObject], now: dict[OwnedKey, OwnedObject]) -> list[OwnedKey]:
    return [key for key, on in now.items() if key in earlier and on.acl != earlier[key].acl]


def _batches(
    attempts: Attempts, wanted: dict[OwnedKey, AclBits], keys: list[OwnedKey], *, forcing: bool
) -> StepBatches:
    roles = attempts.state.roles

    @cache
    def steps_for(held: AclBits, acl: AclBits, ours: bool) -> list[AclStep]:
        if held == acl:
            return []
        target = attainable(held, frozenset(bit for bit in acl if bit.role in roles or bit.role == PUBLIC), roles)
        return [step for step in steps(held, target, roles, forcing=forcing and ours) if ours or step.grantor]

    batches: StepBatches = defaultdict(list)
    for key in keys:
        on = attempts.state.objects[key]
        if steps_for(on.acl, wanted[key], True):
            as_owner = attempts.owner_actor(on)
            for step in steps_for(on.acl, wanted[key], as_owner is not None):
                batches[step, step.grantor or as_owner or "", on.schema, on.keyword].append(on)
    order = sorted(batches, key=lambda batch: (batch[0].rank, batch[2], batch[3] != "SCHEMA", batch[3], batch[0]))
    return {batch: batches[batch] for batch in order}


async def _run(attempts: Attempts, batches: StepBatches) -> list[OwnedKey]:
    async def ran(step: AclStep, actor: str, objects: list[OwnedObject]) -> bool:
        statement = f"{step.head} {objects[0].keyword} {', '.join(on.sql for on in objects)} {step.tail}"
        if not await attempts.run([statement], actor):
            return True
        loans = (loan for on in objects for loan in attempts.usage_for(actor, on))
        return not await attempts.run([statement], actor, loans)

    touched: set[OwnedKey] = set()
    done, total = 0, sum(map(len, batches.values()))
    for (step, actor, *_), objects in batches.items():
        async for some in slices(objects):
            attempts.progress("Changing privileges", done, total)
            done += len(some)
            if await ran(step, actor, some):
                touched.update(on.key for on in some)
            elif len(some) > 1:
                touched.update([on.key for on in some if await ran(step, actor, [on])])
    return list(touched)


def _report(attempts: Attempts, resolved: ResolvedFile, wanted: dict[OwnedKey, AclBits], listed: set[OwnedKey]) -> None:
    """A privilege that a role should hold and does hold is met, whoever granted it. What is `listed` was not tried."""

    @cache
    def differences(held: AclBits, acl: AclBits) -> tuple[AclBits, AclBits, AclBits]:
        has, needs = whoever_granted(held), whoever_granted(acl)
        excess = frozenset(bit for bit in held - acl if bit._replace(grantor="") not in needs)
        return needs - has, excess, frozenset(bit for bit in acl - held if bit.grantor and bit.role in resolved.named)

    for key, acl in wanted.items():
        on = attempts.state.objects[key]
        if key in listed:
            continue
        lacking, excess, regranted = differences(on.acl, acl)
        if harmed := sorted(bit.role for bit in lacking if bit.role not in resolved.named):
            raise Conflict(
                f"this would take a privilege on {on} from {harmed[0]!r}, which the file does not name",
                code="dependent_objects",
            )
        if by_owner := lacking | {bit for bit in excess if not bit.grantor}:
            who = "PostgreSQL did not" if attempts.owner_actor(on) else f"Only its owner, {on.owner!r}, can"
            detail = f"{who} change this for {_roles(by_owner)}."
            attempts.unmet.append(Finding("not_owner", str(on), _privileges(by_owner), detail))
        for grantor in sorted({bit.grantor for bit in excess if bit.grantor}):
            theirs = [bit for bit in excess if bit.grantor == grantor]
            detail = f"{grantor!r} granted this to {_roles(theirs)}, and alone can revoke it."
            attempts.unmet.append(Finding("other_grantor", str(on), _privileges(theirs), detail))
        for bit in regranted:
            attempts.ignored.add(f"`granted_by: {bit.grantor}`, where this session cannot grant as that role")


def _privileges(bits: Iterable[AclBit]) -> list[str]:
    return in_order(bit.privilege for bit in bits)


def _roles(bits: Iterable[AclBit]) -> str:
    return first_few(["PUBLIC" if name == PUBLIC else repr(name) for name in sorted({bit.role for bit in bits})])


async def change_defaults(attempts: Attempts, resolved: ResolvedFile) -> None:
    """After the privileges, which say who can create."""
    wanted = await off_loop(wanted_defaults, resolved, attempts.state, await _creators(attempts, resolved))
    by_actor = await off_loop(_default_statements, attempts, wanted)
    for actor, statements in by_actor.items():
        async for some in slices(statements):
            attempts.progress("Changing default privileges", 0, None)
            await attempts.run(some, actor)
    if by_actor:
        attempts.state = replace(attempts.state, defaults=await read_defaults(attempts.session))
    differences = ((key, acl ^ attempts.state.default_acl(key)) for key, acl in wanted.acls.items())
    if attempts.session.only_lists:
        differences = (each for each in differences if not _acts_for(attempts, each[0].creator))
    attempts.unmet += await off_loop(list, _other_creators(differences))
    attempts.uncovered += await off_loop(list, _other_creators(sorted(wanted.out_of_reach.items())))


async def _creators(attempts: Attempts, resolved: ResolvedFile) -> dict[str, set[str]]:
    places = {rule.schema for rule in resolved.given_later if rule.creators is None}
    if "" in places:
        places.update(attempts.state.objects[key].name for key in attempts.state.within("", "schema"))
    creators = {place: set(names) for place, names in await fetch(attempts.session, "creators", list(places))}
    return creators | {"": set().union(*creators.values())}


def _acts_for(attempts: Attempts, name: str) -> bool:
    creator = attempts.state.roles.get(name)
    return creator is not None and (creator.inherited or creator.settable)


def _default_statements(attempts: Attempts, wanted: WantedDefaults) -> dict[str, list[str]]:
    state, by_actor = attempts.state, defaultdict(list)
    for key, acl in wanted.acls.items():
        if _acts_for(attempts, key.creator) and acl != state.default_acl(key):
            start = alter_defaults_sql(key.creator, key.schema)
            target = frozenset(bit for bit in acl if bit.role in state.roles or bit.role == PUBLIC)
            for step in steps(state.default_acl(key), target, state.roles, forcing=False):
                actor = attempts.session.role if state.roles[key.creator].inherited else key.creator
                by_actor[actor].append(f"{start} {step.head} {key.kind.upper()}S {step.tail}")
    return by_actor


def _other_creators(differences: Iterable[tuple[DefaultsKey, AclBits]]) -> Iterator[Finding]:
    for (creator, schema, kind), bits in differences:
        if bits:
            future = future_objects(f"{kind}s", schema)
            detail = f"Only {creator!r} or its members can set this for {_roles(bits)} on what {creator!r} creates."
            yield Finding("other_creator", future, _privileges(bits), detail)
