"""The PostgreSQL roles of a governed database's server. Admins manage login roles; any collaborator, groups."""

from dataclasses import dataclass
from functools import partial

from app.errors import Forbidden, InvalidRequest
from app.pg.manage import dropping, members, roles
from app.pg.manage.dropping import Obstacles
from app.pg.manage.members import MembershipOptions
from app.pg.manage.roles import ServerRole
from app.pg.manage.session import Session
from app.pg.manage.transactions import Work
from app.pg.pools import try_login
from app.services import paging
from app.services.callers import Caller
from app.services.databases import passwords, registry
from app.services.databases.collaborators import configured_roles
from app.services.databases.management import Management, change, enter, look, unless_found
from app.services.databases.outcome import Outcome
from app.services.preconditions import require_none_match
from app.services.runtime import Runtime
from app.services.writes import mistyped_deletes
from app.store import databases
from app.store.cache.view import Database
from app.store.connections import Connection
from app.store.store import Write


@dataclass(frozen=True)
class ReflectedRole(ServerRole):
    """A PostgreSQL role. The `caller_` fields say what the caller's login role can do with it."""

    configured: bool


async def list_roles(runtime: Runtime, caller: Caller, name: str, limit: int, cursor: str | None) -> paging.Page:
    """Of `ReflectedRole`."""
    after = paging.key_in(cursor, 1)
    found = await look(runtime, caller, name, roles.reflect)
    configured = await configured_roles(runtime, name)
    shown = (ReflectedRole(**vars(role), configured=role.name in configured) for role in found)
    return paging.page_of(shown, lambda role: (role.name,), limit, after)


async def get_role(runtime: Runtime, caller: Caller, name: str, role: str) -> ReflectedRole:
    found = await look(runtime, caller, name, lambda session: roles.get(session, role))
    return ReflectedRole(**vars(found), configured=role in await configured_roles(runtime, name))


async def create_group(
    runtime: Runtime, caller: Caller, name: str, role: str, dry_run: bool = False, if_none_match: str | None = None
) -> Outcome:
    work = unless_found(if_none_match, lambda s: roles.find(s, role), lambda s: roles.create_group(s, role))
    return await change(runtime, caller, name, "create_role", dry_run, work)


async def create_login(
    runtime: Runtime,
    caller: Caller,
    name: str,
    role: str,
    password: str,
    dry_run: bool = False,
    if_none_match: str | None = None,
) -> Outcome:
    """The new role is configured. One that exists already is taken for this one only if it has this password."""
    caller.require()
    if not password:
        raise InvalidRequest("a login role needs a `password`")
    management = await enter(runtime, caller, name, writing=True)
    known = registry.opens_to(runtime, await _sealed_password(management, role), password)

    async def work(session: Session) -> None:
        existing = await roles.find(session, role)
        require_none_match(if_none_match, existing)
        if existing is None:
            await roles.create_login(session, role, password)
        elif not existing.login or not (known or await _logs_in(management, role, password)):
            raise roles.exists_already(role)

    async def then(write: Write) -> None:
        if database := await _still_here(write, management):
            await passwords.keep(runtime, write, name, database, role, password)

    return await management.write("create_role", dry_run, work, then)


async def rename_role(
    runtime: Runtime, caller: Caller, name: str, role: str, new_name: str, dry_run: bool = False
) -> Outcome:
    management = await enter(runtime, caller, name, writing=True)
    await _require_unregistered(management, role)
    sealed = await _sealed_password(management, role)
    password = runtime.vault.unseal(sealed) if sealed else None

    async def work(session: Session) -> None:
        if await roles.find(session, role) is None and await roles.find(session, new_name):
            return
        _require_manager(caller, await roles.get(session, role))
        if role != new_name:
            await roles.rename(session, role, new_name, password)

    return await _write_and_follow(management, "rename_role", dry_run, work, role, new_name)


async def drop_role(
    runtime: Runtime, caller: Caller, name: str, role: str, heir: str | None, dry_run: bool = False
) -> Outcome:
    """Its stored password goes, and its users stop being collaborators."""
    management = await enter(runtime, caller, name, writing=True)
    await _require_unregistered(management, role)

    async def work(session: Session) -> None:
        async def can_drop(other: str) -> bool:
            near = await roles.find(session, other)
            return near is not None and (other == role or (near.caller_is_admin and (caller.admin or not near.login)))

        await mistyped_deletes.refuse_near((role,), can_drop)
        if found := await roles.find(session, role):
            _require_manager(caller, found)
            await dropping.drop(session, found, heir)

    return await _write_and_follow(management, "drop_role", dry_run, work, role, None)


async def drop_blockers(runtime: Runtime, caller: Caller, name: str, role: str) -> Obstacles:
    management = await enter(runtime, caller, name)
    found = await management.read(lambda session: dropping.obstacles(session, role))
    for _, database in await _registered_through(management, role):
        found.blockers.append(dropping.Blocker(database.database, "Grantline asks this database through it"))
    return found


async def list_members(
    runtime: Runtime, caller: Caller, name: str, role: str, limit: int, cursor: str | None
) -> paging.Page:
    """Of `Member`."""
    after = paging.key_in(cursor, 2)
    found = await look(runtime, caller, name, lambda session: roles.get(session, role))
    return paging.page_of(found.members, lambda member: (member.name, member.grantor), limit, after)


async def put_member(
    runtime: Runtime,
    caller: Caller,
    name: str,
    role: str,
    member: str,
    options: MembershipOptions,
    cascade: bool = False,
    dry_run: bool = False,
    if_none_match: str | None = None,
) -> Outcome:
    work = unless_found(
        if_none_match,
        lambda s: members.is_member(s, role, member),
        lambda s: members.grant(s, role, member, options, cascade),
    )
    return await change(runtime, caller, name, "grant_membership", dry_run, work)


async def remove_member(
    runtime: Runtime, caller: Caller, name: str, role: str, member: str, cascade: bool = False, dry_run: bool = False
) -> Outcome:
    async def work(session: Session) -> None:
        # Any collaborator may list every role's members, so the hint tells them nothing new.
        await mistyped_deletes.refuse_near((role, member), partial(members.is_member, session))
        await members.revoke(session, role, member, cascade)

    return await change(runtime, caller, name, "revoke_membership", dry_run, work)


def _require_manager(caller: Caller, role: ServerRole) -> None:
    if role.login and not caller.admin:
        raise Forbidden(f"{role.name!r} is a login role, which only an admin may rename or drop")


async def _write_and_follow(
    management: Management, operation: str, dry_run: bool, work: Work[None], role: str, new_name: str | None
) -> Outcome:
    """A role belongs to the server, so every registration on that server follows it."""
    changed = False

    async def noting(session: Session) -> None:
        nonlocal changed
        await work(session)
        changed = bool(session.sql)

    async def then(write: Write) -> None:
        # An admin's repeat mends a store that failed the first time. For anyone else, "renaming" a role that is gone
        # would be a way to point its collaborators at any role that exists.
        if role != new_name and (changed or management.caller.admin):
            for name in await _on_server(write.connection, management):
                await databases.follow_role(write, name, role, new_name)

    return await management.write(operation, dry_run, noting, then)


async def _on_server(connection: Connection, management: Management) -> dict[str, Database]:
    return await databases.registered(connection, host=management.database.host, port=management.database.port)


async def _registered_through(management: Management, role: str) -> list[tuple[str, Database]]:
    async with management.runtime.store.connections.borrow() as connection:
        found = await _on_server(connection, management)
    return [(name, database) for name, database in found.items() if database.user == role]


async def _require_unregistered(management: Management, role: str) -> None:
    if found := await _registered_through(management, role):
        raise passwords.registering_role(role, found[0][0])


async def _still_here(write: Write, management: Management) -> Database | None:
    now = (await _on_server(write.connection, management)).get(management.name)
    return now if now and registry.same_place(now, management.database) else None


async def _sealed_password(management: Management, role: str) -> str | None:
    async with management.runtime.store.connections.borrow() as connection:
        found = await databases.with_password(connection, management.name, role)
    return found[1] if found and registry.same_place(found[0], management.database) else None


async def _logs_in(management: Management, role: str, password: str) -> bool:
    try:
        await try_login(management.runtime.login_as(management.database, role, password))
    except InvalidRequest:
        return False
    return True
