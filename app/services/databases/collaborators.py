"""Which login role each user has on a governed database."""

from collections import defaultdict
from dataclasses import dataclass

from app.errors import InvalidRequest, NotFound
from app.pg.manage import roles
from app.policy.edits.changes import Change
from app.services import paging
from app.services.callers import Caller, read_as
from app.services.databases import registry
from app.services.databases.outcome import Outcome, store_as_admin
from app.services.preconditions import require_none_match
from app.services.runtime import Runtime
from app.services.writes import mistyped_deletes
from app.store import databases
from app.store.facts import entries
from app.store.store import Write

_KIND = "collaborators"
_READ_AT_ONCE = 1000


@dataclass(frozen=True)
class Collaborator:
    """Decisions need only the `role`. Management also needs it `configured`, with a stored password."""

    user: str
    role: str
    configured: bool


async def configured_roles(runtime: Runtime, name: str) -> set[str]:
    database = await registry.stored(runtime, name)
    async with runtime.store.connections.borrow() as connection:
        return {database.user, *await databases.passwords(connection, name)}


async def list_collaborators(
    runtime: Runtime, caller: Caller, name: str, limit: int, cursor: str | None, user: str | None = None
) -> paging.Page:
    """Of `Collaborator`."""
    registry.require_visible(caller, name)
    configured = await configured_roles(runtime, name)
    async with read_as(runtime, caller) as (snapshot, caller):
        registry.require_visible(caller, name)
        page = await paging.list_entries(snapshot, _KIND, limit, cursor, database=name, user_id=user)
    return page._replace(items=[Collaborator(e["user_id"], e["role"], e["role"] in configured) for e in page.items])


async def users_by_role(runtime: Runtime, caller: Caller, name: str) -> dict[str, list[str]]:
    users, cursor = defaultdict(list), None
    while True:
        page = await list_collaborators(runtime, caller, name, _READ_AT_ONCE, cursor)
        for each in page.items:
            users[each.role].append(each.user)
        if not (cursor := page.next_cursor):
            return dict(users)


async def login_roles(runtime: Runtime, caller: Caller, name: str) -> list[str]:
    """Those that `put_collaborator` takes, asked in the same way."""
    caller.require()
    login = runtime.login_to(await registry.stored(runtime, name))
    return [role.name for role in await runtime.management.run(login, "read", roles.reflect) if role.login]


async def get_collaborator(runtime: Runtime, caller: Caller, name: str, user: str) -> Collaborator:
    found: list[Collaborator] = (await list_collaborators(runtime, caller, name, 1, None, user)).items
    if not found:
        raise NotFound(f"{user!r} is not a collaborator on {name!r}")
    return found[0]


async def put_collaborator(
    runtime: Runtime,
    caller: Caller,
    name: str,
    user: str,
    role: str,
    dry_run: bool = False,
    if_none_match: str | None = None,
) -> Outcome:
    """The role is looked up through the registering role, so an admin need not be a collaborator yet."""
    caller.require()
    database = await registry.stored(runtime, name)
    found = await runtime.management.run(runtime.login_to(database), "read", lambda session: roles.get(session, role))
    if not found.login:
        raise InvalidRequest(f"the PostgreSQL role {role!r} has no LOGIN", code="not_a_login_role")

    async def work(write: Write) -> None:
        await registry.still(write, name, database)
        if not await entries.find(write.connection, "users", [(user,)]):
            raise NotFound(f"there is no user {user!r}")
        require_none_match(if_none_match, await _stored(write, name, user))
        await _change(write, name, user, {"role": role})

    return await store_as_admin(runtime, caller, dry_run, work)


async def remove_collaborator(runtime: Runtime, caller: Caller, name: str, user: str, dry_run: bool = False) -> Outcome:
    caller.require()
    await registry.stored(runtime, name)

    async def work(write: Write) -> None:
        await mistyped_deletes.refuse_near((user,), lambda other: _stored(write, name, other))
        await _change(write, name, user, None)

    return await store_as_admin(runtime, caller, dry_run, work)


async def _stored(write: Write, name: str, user: str) -> dict[str, str] | None:
    return (await entries.find(write.connection, _KIND, [(name, user)])).get((name, user))


async def _change(write: Write, name: str, user: str, after: dict[str, str] | None) -> None:
    before = await _stored(write, name, user)
    if before != after:
        await write.save([Change(_KIND, (name, user), before, after)])
