"""The resources where a subject could hold a relation, and the subjects who could hold one at a resource.

The containers on the way (teams, folders) are all found first, and the last step is read in order, a page at a time.
So a page costs what the containers and its own items cost, whether a team has ten members or 100,000.
"""

from collections.abc import Callable, Collection, Iterable, Iterator
from functools import partial

from app.policy.check import Check
from app.policy.compiler.compiled import Policy
from app.policy.engine import cascade, summaries
from app.policy.engine.evaluator import mask_of_any
from app.policy.lookup import needed_roles, scopes_above
from app.policy.names import AUTHENTICATED, GROUP, SYSTEM, is_scoped, is_userset, scope_of
from app.policy.narrowing.named import resources_named, subject_in
from app.policy.narrowing.relations import OWN, RelationRoutes, name_in, routes_to, scope_in
from app.policy.narrowing.selections import ByRole
from app.store.cache.snapshot import Snapshot
from app.store.cache.view import RESOURCE, View
from app.store.facts import candidates, relation_walks
from app.store.facts.name_streams import Candidates, among, in_all, in_any, on_first_use
from app.store.facts.relation_walks import MOST_REACHED


def _role_bits(policy: Policy, kinds: Collection[str]) -> int:
    return mask_of_any(policy, {name_in(kind) for kind in kinds})


def _every_kind_at(routes: RelationRoutes, resources: Collection[str]) -> Iterator[tuple[str, str]]:
    return ((name, kind) for kind in routes.kinds for name in resources if scope_of(name) == scope_in(kind))


async def resources_by_relation(
    snapshot: Snapshot,
    check: Check,
    scope: str,
    relations: Collection[str],
    now: float,
    routes_for: Callable[[Policy, str, Iterable[str]], list[RelationRoutes]] = routes_to,
) -> Candidates:
    """The registered resources of a scope where the check's subject could hold one of these relations."""
    if scope == SYSTEM:
        return among([SYSTEM])

    def prepare(view: View) -> tuple[list[RelationRoutes], list[str], int]:
        routes, subject = routes_for(view.policy, scope, relations), subject_in(view, check)
        if is_scoped(check.subject) or subject is None:
            return routes, [] if is_userset(check.subject) else [check.subject, f"{scope_of(check.subject)}:*"], 0
        holders = cascade.holders_of(view, subject)
        _, everywhere = summaries.holdings(view, holders, cascade.chain_of(view, SYSTEM) or [], now)
        return routes, [*{*(holder.name for holder in holders), *subject.groups}], everywhere

    choices, holders, everywhere = await snapshot.read(prepare)
    along = partial(_resources_along, snapshot, check, scope, holders, everywhere)
    return in_all([on_first_use(partial(along, routes)) for routes in choices])


async def _resources_along(
    snapshot: Snapshot, check: Check, scope: str, holders: list[str], everywhere: int, routes: RelationRoutes
) -> Candidates:
    policy, connection = snapshot.policy, snapshot.connection
    whole_scope = await candidates.resources(connection, scope, (), [SYSTEM])
    given_links = any(step.via == "link" and step.edge in (check.links or ()) for step in routes.derivations)
    if given_links or everywhere & _role_bits(policy, routes.roles):
        return whole_scope

    passed, streams = routes.passed_through(), []
    starts = {(name, OWN) for name in holders} | {*_every_kind_at(routes, resources_named(check.extra_grants))}
    if is_userset(check.subject):
        place, _, relation = check.subject.partition("#")
        starts.add((place, f"{scope_of(place)}#{relation}"))
    unvetted = {name for name, kind in starts if kind != OWN}
    for kind in () if is_scoped(check.subject) else routes.roles:
        at, needed = scope_in(kind), needed_roles(policy, ByRole(_role_bits(policy, [kind])))
        holding = await candidates.resources(connection, at, scopes_above(policy, at), (), holders, needed)
        if kind not in passed:
            streams.append(holding)
            continue
        starts.update((name, kind) for name in await holding("", MOST_REACHED))
        if len(starts) >= MOST_REACHED:
            return whole_scope

    reached = await relation_walks.walk(
        connection, "resources", starts, [step for step in routes.derivations if step.target in passed]
    )
    # What lies under `system` need not be registered, and so no index leads to it.
    under_system = {step.source for step in routes.derivations if step.via == "parent" and step.target in passed}
    if reached is None or any(scope_in(kind) == SYSTEM for kind in under_system & reached.keys()):
        return whole_scope

    last = [step for step in routes.derivations if step.target not in passed]
    feeding = {*routes.goals, *(step.source for step in last if step.via == "same")}
    found = {name for kind in feeding for name in reached.get(kind, ())}
    ends = [(step, name) for step in last if step.via != "same" for name in reached.get(step.source, ())]
    pairs = {(name + step.suffix, step.edge) for step, name in ends if step.via == "grant"}
    streams += [among(found - unvetted), relation_walks.granted(connection, "resource", scope, pairs)]
    if found & unvetted:
        streams.append(await candidates.registered_resources(connection, [*found & unvetted]))
    if parents := {name for step, name in ends if step.via == "parent"}:
        streams.append(candidates.children(connection, scope, [*parents]))
    return in_any(streams)


async def subjects_by_relation(
    snapshot: Snapshot, check: Check, relations: Collection[str], of: str | None
) -> Candidates:
    """The stored users, or subjects `of` another kind, who could hold one of the relations at the check's resource."""
    choices = await snapshot.read(lambda view: routes_to(view.policy, scope_of(check.resource), relations))
    return in_all([on_first_use(partial(_subjects_along, snapshot, check, of, routes)) for routes in choices])


def _unstored_targets(check: Check) -> set[str]:
    """Where an edge or a userset may lead that the store knows nothing of."""
    granted = (grant.subject for grant in check.extra_grants or ())
    return {
        SYSTEM,
        *([check.parent] if check.parent else ()),
        *(target for targets in (check.links or {}).values() for target in targets),
        *(subject.partition("#")[0] if is_userset(subject) else subject for subject in granted),
    }


async def everyone_of(snapshot: Snapshot, of: str | None) -> Candidates:
    connection = snapshot.connection
    return relation_walks.all_of_kind(connection, of) if of else await candidates.users(connection, (), None)


async def _subjects_along(snapshot: Snapshot, check: Check, of: str | None, routes: RelationRoutes) -> Candidates:
    policy, connection = snapshot.policy, snapshot.connection
    starts = {(check.resource, goal) for goal in routes.goals} | {*_every_kind_at(routes, _unstored_targets(check))}
    steps = [step for step in routes.derivations if step.source != OWN]
    reached = await relation_walks.walk(connection, "subjects", starts, steps)
    if reached is None:
        return await everyone_of(snapshot, of)
    if of and name_in(of):
        return among(f"{name}#{name_in(of)}" for name in reached.get(of, ()))

    direct = (step for step in routes.derivations if step.source == OWN)
    pairs = [(name, step.edge) for step in direct for name in reached.get(step.target, ())]
    wildcard, brought = f"{of}:*" if of else AUTHENTICATED, {grant.subject for grant in check.extra_grants or ()}
    groups = [name for name in brought if name.startswith(GROUP)]
    holders = await relation_walks.groups_and_wildcard(connection, pairs, wildcard, groups)
    roles = [kind for kind in routes.roles if kind in reached and not of]
    if wildcard in holders or wildcard in brought or AUTHENTICATED in map(name_in, roles):
        return await everyone_of(snapshot, of)
    named = relation_walks.granted(connection, "subject", of or "user", pairs)
    if of:
        return named

    role_places = {name for kind in roles for name in reached[kind]}

    def with_ancestors(view: View) -> list[str]:
        chains = (
            cascade.chain_of(view, name, check.parent if name == check.resource else None) for name in role_places
        )
        return [*{SYSTEM, *(resource.name for chain in chains for resource in chain or ())}]

    places = await snapshot.read(with_ancestors, lambda: [(RESOURCE, name) for name in role_places])
    needed = needed_roles(policy, ByRole(_role_bits(policy, roles)))
    return in_any([named, await candidates.users(connection, places, needed, holders)])
