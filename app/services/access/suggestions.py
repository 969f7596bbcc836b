"""The names to suggest in a form, among those that the caller may know of."""

from contextlib import suppress

from app.errors import DatabaseUnavailable, InvalidRequest, NotFound
from app.pg.decide import inventory
from app.pg.names import PgObject, display, parse_object
from app.policy.compiler.compiled import AUDITOR, DECIDER, USER_MANAGER
from app.policy.lookup import ActionLookup
from app.policy.names import ANONYMOUS, GROUP, ME, PG_ROLE, POSTGRES_PREFIXES, SYSTEM, USER, scope_of
from app.services.access import tree
from app.services.accounts import users
from app.services.callers import Caller
from app.services.databases import registry
from app.services.decisions import lookups
from app.services.reads import entry_reads
from app.services.runtime import Runtime

SUGGESTED = 20
_MOST_ACTIONS = 1000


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


async def suggest_users(runtime: Runtime, caller: Caller, text: str) -> list[str]:
    if not (caller.acts_as(AUDITOR) or caller.acts_as(USER_MANAGER)):
        return []
    page = await users.listing(runtime, caller, users.UserFilter(search=text.removeprefix(USER)), SUGGESTED, None)
    return [USER + user.id for user in page.items]


async def suggest_groups(runtime: Runtime, caller: Caller, text: str) -> list[str]:
    if not caller.acts_as(AUDITOR):
        return []
    page = await entry_reads.list_entries(runtime, caller, "groups", SUGGESTED, None, text.removeprefix(GROUP))
    return [GROUP + group["id"] for group in page.items]


async def suggest_holders(runtime: Runtime, caller: Caller, text: str) -> list[str]:
    return await suggest_users(runtime, caller, text) + await suggest_groups(runtime, caller, text)


async def suggest_subjects(runtime: Runtime, caller: Caller, text: str, resource: str) -> list[str]:
    roles = [PG_ROLE + display(role.name) for role in await _in_database(runtime, caller, resource, {"role"})]
    others = [ANONYMOUS, *roles] if caller.acts_as(DECIDER) else []
    return await suggest_users(runtime, caller, text) + _matching([ME, *others], text)[:SUGGESTED]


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
