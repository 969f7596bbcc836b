"""The names to suggest in a form, among those that the caller may know of."""

import time
from contextlib import suppress

from app.errors import DatabaseUnavailable, InvalidRequest, NotFound
from app.pg.decide import inventory
from app.pg.names import PgObject, display, parse_object
from app.policy.compiler.compiled import AUDITOR, DECIDER, USER_MANAGER, union
from app.policy.engine import cascade
from app.policy.lookup import ActionLookup
from app.policy.names import ANONYMOUS, GROUP, ME, PG_ROLE, POSTGRES_PREFIXES, SYSTEM, USER, id_of, login_of, scope_of
from app.services.access import people, tree
from app.services.access.visibility import Visibility, visibility_of
from app.services.accounts import users
from app.services.callers import Caller
from app.services.databases import registry
from app.services.decisions import lookups
from app.services.reads import entry_reads
from app.services.runtime import Runtime
from app.services.writes.given_roles import roles_of
from app.store.cache.view import View
from app.store.facts import entries

SUGGESTED = 20
_MOST_ACTIONS = 1000
_MOST_MATCHES = 5000
_MOST_PLACES = 100


async def _in_database(runtime: Runtime, caller: Caller, name: str, kinds: set[str]) -> list[PgObject]:
    """What the lookups would list for an auditor too. Nothing where the name is not a reachable database's."""
    if caller.acts_as(AUDITOR):
        with suppress(InvalidRequest, NotFound, DatabaseUnavailable):
            top = PgObject("database", parse_object(name).database)
            login = runtime.login_to(await registry.stored(runtime, top.database))
            return await inventory.objects_in(runtime.pools, login, top, kinds)
    return []


def _matching(names: list[str], text: str) -> list[str]:
    return [name for name in dict.fromkeys(names) if text.casefold() in name.casefold()]


async def suggest_users(runtime: Runtime, caller: Caller, text: str) -> dict[str, str]:
    """One whose id lacks the text has their display name beside it, as a browser would hide the suggestion."""
    if not (caller.acts_as(AUDITOR) or caller.acts_as(USER_MANAGER)):
        return {}
    page = await users.listing(runtime, caller, users.UserFilter(search=text.removeprefix(USER)), SUGGESTED, None)
    labels = {USER + user.id: people.display_name(user.entry) for user in page.items}
    return labels | dict.fromkeys(_matching(list(labels), text), "")


async def suggest_groups(runtime: Runtime, caller: Caller, text: str) -> list[str]:
    if not caller.acts_as(AUDITOR):
        return []
    page = await entry_reads.list_entries(runtime, caller, "groups", SUGGESTED, None, text.removeprefix(GROUP))
    return [GROUP + group["id"] for group in page.items]


async def suggest_holders(runtime: Runtime, caller: Caller, text: str) -> dict[str, str]:
    return await suggest_users(runtime, caller, text) | dict.fromkeys(await suggest_groups(runtime, caller, text), "")


async def _managed_people(visibility: Visibility, caller: Caller, text: str) -> list[str]:
    """Those who hold a role where the caller may give one, and so are on a list that the caller can open."""

    def tops(view: View) -> list[str]:
        held = roles_of(view, cascade.holders_of(view, caller.facts), time.time())
        grants = union(each.bit for each in view.policy.permissions.values() if each.grants)
        return sorted({each.resource for each in held if each.role.permissions & grants or each.role.can_define})

    connection, places = visibility.snapshot.connection, await visibility.snapshot.read(tops)
    alike = await people.matching(connection, text)("", _MOST_MATCHES)
    found: dict[str, None] = {}
    shares: dict[str, bool] = {}
    for user, resource in await people.holding_under(connection, places, alike):
        if len(found) == SUGGESTED or len(shares) == _MOST_PLACES:
            break
        if user not in found and resource not in shares:
            shares[resource] = await visibility.may_share(resource)
        if shares.get(resource):
            found[user] = None
    return list(found)


async def suggest_recipients(runtime: Runtime, caller: Caller, text: str, resource: str) -> dict[str, str]:
    """Whom to share a resource with, each with their display name.

    Someone who may not list the users gets those whom they manage, and whoever they name in full.
    """
    async with visibility_of(runtime, caller) as visibility:
        connection = visibility.snapshot.connection
        if visibility.sees_all or caller.acts_as(USER_MANAGER):
            found = await people.matching(connection, text)("", SUGGESTED)
        elif scope_of(resource) in visibility.policy.scopes and await visibility.may_share(resource):
            named = await entries.listing(connection, "users", limit=SUGGESTED, login=login_of(text))
            found = [USER + user for (user,) in named] + await people.called(connection, text, SUGGESTED)
            found += await _managed_people(visibility, caller, text)
        else:
            found = []
        users = await entries.find(connection, "users", {(id_of(name),) for name in found})
    labels = {name: people.display_name(users[id_of(name),]) for name in found}
    return labels | dict.fromkeys(await suggest_groups(runtime, caller, text), "")


async def suggest_subjects(runtime: Runtime, caller: Caller, text: str, resource: str) -> dict[str, str]:
    roles = [PG_ROLE + display(role.name) for role in await _in_database(runtime, caller, resource, {"role"})]
    others = [ANONYMOUS, *roles] if caller.acts_as(DECIDER) else []
    return await suggest_users(runtime, caller, text) | dict.fromkeys(_matching([ME, *others], text)[:SUGGESTED], "")


async def suggest_resources(runtime: Runtime, caller: Caller, text: str, *, with_databases: bool) -> list[str]:
    # Every resource but `system` has a colon in its name.
    found = await tree.branches(runtime, caller, SUGGESTED, search=text or ":")
    names = [SYSTEM, *(branch.name for branch in found.items)]
    if with_databases:
        databases = await registry.list_databases(runtime, caller, SUGGESTED, None)
        names += [str(PgObject("database", database.name)) for database in databases.items]
        names += map(str, await _in_database(runtime, caller, text.partition(".")[0], {"schema", "relation"}))
    return _matching(names, text)[: 2 * SUGGESTED]


async def suggest_actions(runtime: Runtime, caller: Caller, resource: str) -> list[str]:
    """An auditor gets those that are declared, and anyone else those that they are allowed there."""
    if resource.startswith(POSTGRES_PREFIXES):
        with suppress(InvalidRequest):
            return sorted(inventory.actions_on(parse_object(resource)))
        return []
    policy = caller.policy
    scope = policy.scopes.get(scope_of(resource))
    if caller.acts_as(AUDITOR):
        declared = (permission.action for permission in policy.permissions.values() if permission.scope)
        return sorted(scope.actions if scope and scope.actions else set(declared))[:_MOST_ACTIONS]
    if scope is None:
        return []
    allowed = await lookups.actions(runtime, caller, ActionLookup(subject=ME, resource=resource, limit=_MOST_ACTIONS))
    return [action for action, permission in scope.actions.items() if permission.name in allowed.items]
