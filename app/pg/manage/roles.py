"""PostgreSQL roles: reflecting, creating, altering and renaming them."""

import json
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import TypedDict

import asyncpg

from app.errors import Conflict, NotFound
from app.pg.manage import objects
from app.pg.manage.passwords import password_literal
from app.pg.manage.session import Finding, Session
from app.pg.names import quote

NEEDS_CREATEROLE = "This needs CREATEROLE and, from PostgreSQL 16 on, admin access to the role."
_STARTING_PRIVILEGES = ("CONNECT", "CREATE")
_OPEN_SESSIONS = "SELECT count(*) FROM pg_stat_activity WHERE usename = $1 AND application_name <> 'grantline'"


@dataclass(frozen=True)
class Member:
    """One grant of a membership. From PostgreSQL 16 on, a member may have one from each grantor."""

    name: str
    grantor: str
    admin: bool
    inherit: bool
    set: bool

    @property
    def joins(self) -> bool:
        """From 16 on, the creator of a role has a grant that carries nothing but admin access, and is no member yet."""
        return self.inherit or self.set or not self.admin


@dataclass(frozen=True)
class ServerRole:
    """A PostgreSQL role. The `caller_` fields say what the caller's login role can do with it."""

    name: str
    login: bool
    superuser: bool
    create_role: bool
    create_database: bool
    bypass_row_security: bool
    caller_inherits: bool
    caller_can_set: bool
    caller_is_admin: bool
    members: list[Member]
    valid_until: datetime | None
    connection_limit: int | None


class LoginSettings(TypedDict, total=False):
    """What is left out stays as it is. None is no password, no expiry, or no limit."""

    password: str | None
    login: bool
    valid_until: datetime | None
    connection_limit: int | None


def _role(row: asyncpg.Record) -> ServerRole:
    fields = dict(row.items())
    fields["members"] = [Member(*member) for member in json.loads(row["members"])]
    fields["valid_until"] = row["valid_until"] and row["valid_until"].replace(tzinfo=UTC)
    return ServerRole(**fields)


async def reflect(session: Session) -> list[ServerRole]:
    return [_role(row) for row in await session.fetch("roles", None)]


async def find(session: Session, name: str) -> ServerRole | None:
    quote(name)
    return next(map(_role, await session.fetch("roles", name)), None)


async def get(session: Session, name: str) -> ServerRole:
    """Every name passes through here before it is written into SQL, where even a quoted "public" means everyone."""
    if role := await find(session, name):
        return role
    hint = "; to give privileges to everyone, send `public: true` in place of a role" if name == "public" else ""
    raise NotFound(f"there is no PostgreSQL role {name!r}{hint}", code="unknown_role")


async def can_connect(session: Session, name: str) -> bool:
    query = "SELECT has_database_privilege(oid, current_database(), 'CONNECT') FROM pg_roles WHERE rolname = $1"
    return bool(await session.connection.fetchval(query, name))


async def shows_password(session: Session, name: str) -> bool:
    """Only a superuser can see that a role has one."""
    query = "SELECT rolpassword IS NOT NULL FROM pg_authid WHERE rolname = $1"
    return session.superuser and bool(await session.connection.fetchval(query, name))


async def open_sessions(session: Session, name: str) -> int:
    return int(await session.connection.fetchval(_OPEN_SESSIONS, name))


def exists_already(name: str) -> Conflict:
    return Conflict(f"there is already a PostgreSQL role {name!r}", code="already_exists")


async def create_group(session: Session, name: str) -> None:
    """Its creator becomes a member with admin access. PostgreSQL 15 would give neither, and 16 only the second."""
    if existing := await find(session, name):
        if existing.login or not existing.caller_is_admin:
            raise exists_already(name)
        return
    await session.run(f"CREATE ROLE {quote(name)} NOLOGIN", needs="This needs CREATEROLE.")
    is_admin = session.has_membership_options and not session.superuser
    await session.run(f"GRANT {quote(name)} TO {quote(session.role)}{'' if is_admin else ' WITH ADMIN OPTION'}")


async def create_login(session: Session, name: str, password: str | None) -> None:
    if password is None:
        await session.run(f"CREATE ROLE {quote(name)} LOGIN", needs="This needs CREATEROLE.")
    else:
        await _run_with_password(session, f"CREATE ROLE {quote(name)} LOGIN", password, "This needs CREATEROLE.")
    database = await objects.get(session, objects.Target())
    # Without the right to give them, this succeeds and gives nothing, or only one of the two.
    async with session.acting_as(database.act_as):
        await session.run(f"GRANT {', '.join(_STARTING_PRIVILEGES)} ON {database.sql} TO {quote(name)}")
    given = {held.privilege for held in (await objects.get(session, objects.Target())).held_by(name)}
    if lacking := [privilege for privilege in _STARTING_PRIVILEGES if privilege not in given]:
        detail = f"Only the database's owner, {database.owner!r}, can give these to {name!r}."
        session.not_applied.append(Finding("not_owner", str(database), lacking, detail))


async def alter(session: Session, role: ServerRole, settings: LoginSettings) -> None:
    """Only what differs is sent: a role may set its own password, but none of the rest."""
    statement, clauses = f"ALTER ROLE {quote(role.name)}", []
    if (login := settings.get("login", role.login)) != role.login:
        clauses.append("LOGIN" if login else "NOLOGIN")
    if (limit := settings.get("connection_limit", role.connection_limit)) != role.connection_limit:
        clauses.append(f"CONNECTION LIMIT {-1 if limit is None else limit:d}")
    if (until := settings.get("valid_until", role.valid_until)) != role.valid_until:
        clauses.append(f"VALID UNTIL '{until.astimezone(UTC).isoformat() if until else 'infinity'}'")
    if password := settings.get("password"):
        await _run_with_password(session, " ".join([statement, *clauses]), password, NEEDS_CREATEROLE)
    elif clauses := clauses + ["PASSWORD NULL"] * ("password" in settings):
        await session.run(" ".join([statement, *clauses]), needs=NEEDS_CREATEROLE)

    expired = until is not None and until <= datetime.now(UTC)
    shut_out = not login or limit == 0 or expired or "password" in settings
    if settings and shut_out and (count := await open_sessions(session, role.name)):
        detail = f"{count} open session(s) go on until they end."
        session.remaining.append(Finding("open_session", f"role {role.name}", [], detail))


async def rename(session: Session, name: str, new_name: str, password: str | None) -> None:
    """A rename clears an MD5 password, and says so only in a notice. `password`, if known, is then set again."""
    notices: list[object] = []

    def note(_: object, notice: object) -> None:
        notices.append(notice)

    session.connection.add_log_listener(note)
    try:
        await session.run(f"ALTER ROLE {quote(name)} RENAME TO {quote(new_name)}", needs=NEEDS_CREATEROLE)
    finally:
        session.connection.remove_log_listener(note)
    if notices and password:
        await _run_with_password(session, f"ALTER ROLE {quote(new_name)}", password, NEEDS_CREATEROLE)
    elif notices:
        detail = "The rename cleared its MD5 password, so it cannot log in until it is given a new one."
        session.not_applied.append(Finding("password_cleared", f"role {new_name}", [], detail))


async def _run_with_password(session: Session, statement: str, password: str, needs: str) -> None:
    await session.run(
        f"{statement} PASSWORD {password_literal(password)}", needs=needs, shown=f"{statement} PASSWORD <hidden>"
    )
