"""The PostgreSQL roles of a governed database's server. Admins manage login roles; any collaborator, groups."""

from dataclasses import dataclass
from functools import partial

from app.errors import Conflict, Forbidden, InvalidRequest, Unavailable
from app.pg.effects import side_effects
from app.pg.manage import dropping, members, roles
from app.pg.manage.dropping import Obstacles
from app.pg.manage.members import MembershipOptions
from app.pg.manage.roles import LoginSettings, ServerRole
from app.pg.manage.session import Session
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
from app.store.change_log.intents import RoleFollowUp

_ABOUT_THE_CALLER = ("conflict", "not_collaborator", "one_time_password", "read_only", "role_login_failed")
_FEWEST_CONNECTIONS = 10
"""For the registering role: a process opens up to six to each database."""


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
    password: str | None,
    dry_run: bool = False,
    if_none_match: str | None = None,
) -> Outcome:
    """With a password, the role is configured. One that exists is taken for this one only if it has this password."""
    caller.require()
    _refuse_empty(password)
    management = await enter(runtime, caller, name, writing=True)
    stored = await _sealed_password(management, role)

    async def is_the_same(session: Session, existing: ServerRole) -> bool:
        if password is None:
            could_have_made = await dropping.may_drop(session, existing)
            return stored is None and could_have_made and not await roles.shows_password(session, role)
        known = registry.opens_to(runtime, stored, password)
        return known or await passwords.logs_in(runtime, management.database, role, password)

    async def work(session: Session) -> None:
        existing = await roles.find(session, role)
        require_none_match(if_none_match, existing)
        if existing is None:
            await roles.create_login(session, role, password)
        elif not existing.login or not await is_the_same(session, existing):
            raise roles.exists_already(role)

    follow_up = RoleFollowUp(role, role, True, password and runtime.vault.seal(password), configures=True)
    return await management.write("create_role", dry_run, work, lambda _: follow_up)


async def alter_role(
    runtime: Runtime,
    caller: Caller,
    name: str,
    role: str,
    new_name: str,
    settings: LoginSettings,
    dry_run: bool = False,
) -> Outcome:
    """Only an admin may give `settings`: whoever sets a password, or lets a group log in, can then be that role."""
    management = await enter(runtime, caller, name, writing=True)
    if settings and not caller.admin:
        raise Forbidden(f"only an admin may change a role's {', '.join(settings)}")
    password = settings.get("password")
    _refuse_empty(password)
    if new_name != role:
        await _require_unregistered(management, role)
        if "password" not in settings and (sealed := await _sealed_password(management, role)):
            password = runtime.vault.unseal(sealed)
    if _could_lock_out(settings) and (found := await _registered_through(management, role)):
        raise Conflict(
            f"{found[0][0]!r} is registered through {role!r}, which must keep LOGIN, a password that does not expire, "
            f"and at least {_FEWEST_CONNECTIONS} connections",
            code="registering_role",
        )
    can_log_in = False

    async def work(session: Session) -> None:
        nonlocal can_log_in
        if not settings and await roles.find(session, role) is None and await roles.find(session, new_name):
            return
        existing = await roles.get(session, role)
        _require_manager(caller, existing)
        can_log_in = settings.get("login", existing.login)
        await roles.alter(session, existing, settings)
        if role != new_name:
            await roles.rename(session, role, new_name, password)

    def follow_up(session: Session) -> RoleFollowUp | None:
        if "password" in settings:
            return RoleFollowUp(role, new_name, True, password and runtime.vault.seal(password), can_log_in)
        return _moved(caller, session, role, new_name)

    return await management.write("alter_role" if settings else "rename_role", dry_run, work, follow_up)


def _refuse_empty(password: str | None) -> None:
    if password == "":
        raise InvalidRequest("`password` is empty; for a role with no password, send null")


def _could_lock_out(settings: LoginSettings) -> bool:
    limit = settings.get("connection_limit")
    return (
        settings.get("login") is False
        or settings.get("password", "kept") is None
        or settings.get("valid_until") is not None
        or (limit is not None and limit < _FEWEST_CONNECTIONS)
    )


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

    return await management.write("drop_role", dry_run, work, lambda session: _moved(caller, session, role, None))


async def drop_blockers(runtime: Runtime, caller: Caller, name: str, role: str, heir: str | None = None) -> Obstacles:
    """If the catalog shows no blocker, the drop is rehearsed. That takes locks, so only for one who may dry-run it."""
    management = await enter(runtime, caller, name)

    async def survey(session: Session) -> tuple[Obstacles, ServerRole | None]:
        existing = await roles.get(session, role)
        await dropping.get_heir(session, role, heir)
        found = await dropping.obstacles(session, role)
        found.findings.extend(await side_effects.of_dropping(session, role, heir))
        allowed = not caller.read_only and (caller.admin or not existing.login)
        return found, existing if allowed and await dropping.may_drop(session, existing) else None

    found, droppable = await management.read(survey)
    for _, database in await _registered_through(management, role):
        found.blockers.append(dropping.Blocker(database.database, "Grantline asks this database through it"))
    if droppable and not found.blockers and (heir is not None or not found.owned):
        try:
            await management.try_out(lambda session: dropping.drop(session, droppable, heir))
        except (Conflict, Forbidden) as refusal:
            if refusal.code in _ABOUT_THE_CALLER:
                raise
            found.blockers.append(dropping.Blocker(management.database.database, refusal.message))
        except Unavailable as error:
            if error.code != "busy":
                raise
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


def _moved(caller: Caller, session: Session, role: str, new_name: str | None) -> RoleFollowUp | None:
    # An admin's repeat mends a store that is behind. For anyone else, "renaming" a role that is gone would be a way to
    # point its collaborators at any role that exists.
    return RoleFollowUp(role, new_name) if role != new_name and (session.sql or caller.admin) else None


async def _registered_through(management: Management, role: str) -> list[tuple[str, Database]]:
    return [(name, database) for name, database in (await management.on_server()).items() if database.user == role]


async def _require_unregistered(management: Management, role: str) -> None:
    if found := await _registered_through(management, role):
        raise passwords.registering_role(role, found[0][0])


async def _sealed_password(management: Management, role: str) -> str | None:
    async with management.runtime.store.connections.borrow() as connection:
        found = await databases.with_password(connection, management.name, role)
    return found[1] if found and registry.same_place(found[0], management.database) else None
