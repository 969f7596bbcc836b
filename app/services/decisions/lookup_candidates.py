"""The resources or subjects that a lookup judges: what the policy leaves possible, read through the store's indexes."""

from collections.abc import Awaitable, Callable, Sequence

from app.policy.check import Check
from app.policy.engine import cascade, summaries
from app.policy.engine.custom_roles import definable
from app.policy.lookup import needed_roles, possible_resources, possible_users, scopes_above
from app.policy.names import PG_ROLE, SYSTEM, scope_of
from app.policy.narrowing.named import (
    can_be_a_user,
    chain_in,
    is_known_kind,
    resources_named,
    stand_ins,
    subject_in,
    subjects_named,
)
from app.policy.narrowing.selections import (
    EVERYTHING,
    NOTHING,
    AllOf,
    AnyOf,
    ByAttributes,
    ByName,
    ByRelation,
    ByRole,
    Selection,
    all_of,
    any_of,
)
from app.services.decisions.checker import keys_for_subject
from app.services.decisions.relation_candidates import resources_by_relation, subjects_by_relation
from app.store.cache.snapshot import Snapshot
from app.store.cache.view import View
from app.store.facts import candidates
from app.store.facts.name_streams import Candidates, among, in_all, in_any, on_first_use

_MOST_APART = 16
"""So many intersections get a stream of candidates of their own. The rest share one."""


def _stream(selection: Selection, query: Callable[[Selection], Awaitable[Candidates]]) -> Candidates:
    if isinstance(selection, AnyOf | AllOf) and selection != EVERYTHING:
        streams = [_stream(part, query) for part in selection.parts]
        return in_any(streams) if isinstance(selection, AnyOf) else in_all(streams)
    return on_first_use(lambda: query(selection))


async def resource_candidates(
    snapshot: Snapshot, checks: Sequence[Check], scope: str, within: str | None, now: float
) -> Candidates:
    """The resources of a scope where one of the checks could pass. They all have the same subject."""
    policy, connection, within = snapshot.policy, snapshot.connection, within or SYSTEM
    if scope == SYSTEM:
        return among([SYSTEM])
    if not checks or scope not in policy.scopes or checks[0].subject.startswith(PG_ROLE):
        return among(())

    def narrow(view: View) -> tuple[list[str], Selection]:
        subject, top = subject_in(view, checks[0]), cascade.chain_of(view, within)
        if subject is None or top is None or not cascade.is_active(policy, subject):
            return [], NOTHING
        holders = cascade.holders_of(view, subject)
        held = summaries.holdings(view, holders, top, now)
        possible = any_of(possible_resources(policy, scope, check, subject, held, now) for check in checks)
        return [holder.name for holder in holders], possible

    holders, possible = await snapshot.read(narrow, lambda: keys_for_subject(checks[0].subject, checks[0].groups))
    if within != SYSTEM:
        possible = all_of([possible, ByName((within,), and_below=True)])
    above = scopes_above(policy, scope)

    async def query(selection: Selection) -> Candidates:
        match selection:
            case ByRole():
                return await candidates.resources(
                    connection, scope, above, (), holders, needed_roles(policy, selection)
                )
            case ByRelation(relations):
                return await resources_by_relation(snapshot, checks[0], scope, relations, now)
            case ByName(names, and_below=False):
                return await candidates.registered_resources(connection, names)
            case ByAttributes(of_ancestor=False):
                return await candidates.resources_with(connection, scope, selection)
            case ByAttributes():
                tops: Sequence[str] = await candidates.ancestors_with(connection, above, selection)
            case ByName(names):
                tops = names
            case _:
                tops = [SYSTEM]
        return await candidates.resources(connection, scope, above, tops)

    brought = (name for name in resources_named(checks[0].extra_grants) if scope_of(name) == scope)
    return in_any([among(brought), _stream(possible, query)])


async def custom_grant_candidates(snapshot: Snapshot, check: Check, now: float) -> Candidates:
    """`grant:ROLE`, for the custom roles of each home, here or above, where the subject may define any."""

    def homes(view: View) -> list[str]:
        subject, chain = subject_in(view, check), chain_in(view, check)
        if subject is None or chain is None:
            return []
        holders = cascade.holders_of(view, subject)
        return [at.name for up, at in enumerate(chain) if subject.admin or definable(view, holders, chain[up:], now)]

    return candidates.custom_grants(snapshot.connection, await snapshot.read(homes))


async def subject_candidates(
    snapshot: Snapshot, check: Check, now: float, of: str | None = None, *, or_else: Sequence[Check] = ()
) -> Candidates:
    """The users, or subjects `of` another kind, who could pass the check, and the stand-ins for the unregistered.

    For users, passing one of `or_else` will do too. Those differ from the check only in their action.
    """
    policy, connection = snapshot.policy, snapshot.connection
    unstored = among([*stand_ins(policy, of), *subjects_named(check, of)])
    if of is not None:
        scope = scope_of(check.resource)
        permission = policy.permission(scope, check.action or "") if scope in policy.scopes else None
        if not (permission and permission.relation and permission.scope == scope and is_known_kind(policy, of)):
            return among(())
        return in_any([unstored, await subjects_by_relation(snapshot, check, [permission.action], of)])

    def narrow(view: View) -> tuple[list[str], list[Selection]]:
        chain = chain_in(view, check)
        possible = [possible_users(policy, each, chain, now) for each in (check, *or_else)]
        return [resource.name for resource in chain or ()], possible

    places, possible = await snapshot.read(narrow)

    async def query(selection: Selection) -> Candidates:
        match selection:
            case ByRole():
                return await candidates.users(connection, places, needed_roles(policy, selection))
            case ByRelation(relations):
                return await subjects_by_relation(snapshot, check, relations, None)
            case ByName(names) if policy.unregistered_users:
                return among(filter(can_be_a_user, names))
            case ByName(names):
                return await candidates.registered_users(connection, names)
            case ByAttributes():
                return await candidates.users_with(connection, selection)
        return await candidates.users(connection, places, None)

    # Whatever the roles, that query finds the admins too.
    first, *rest = possible
    merged, apart = [first, ByRole(0)], list[Selection]()
    for each in rest:
        # One union of many intersections would be widened, and so forget whom a forbid rule leaves.
        (apart if isinstance(each, AllOf) and each not in apart and len(apart) < _MOST_APART else merged).append(each)
    selections = [any_of(each for each in merged if each not in apart), *apart]
    return in_any([unstored, *(_stream(each, query) for each in selections)])
