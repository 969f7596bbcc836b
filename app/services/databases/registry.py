"""Registers the databases that Grantline governs."""

import asyncio
from dataclasses import asdict, dataclass, replace
from typing import Annotated

from pydantic import Field

from app.errors import Conflict, DatabaseUnavailable, Forbidden, InvalidRequest, NotFound
from app.libpq.pem import clean_pem
from app.libpq.tls import BadTlsSetting
from app.pg.names import name_fault
from app.pg.pools import Login, try_login
from app.policy.edits.changes import Change
from app.services import paging
from app.services.callers import Caller, read_as
from app.services.databases.outcome import Outcome, store_as_admin
from app.services.preconditions import require_match, require_none_match
from app.services.runtime import Runtime
from app.services.writes import mistyped_deletes
from app.store import databases
from app.store.cache.view import Database
from app.store.facts import entries
from app.store.store import Write

_SHOWN_IF_SET = Field(exclude_if=lambda value: not value)


@dataclass(frozen=True)
class Registration:
    """A governed database. `caller_role` is the caller's login role there, if they are a collaborator."""

    name: str
    host: str
    port: int
    database: str
    user: str
    sslmode: str
    caller_role: str | None
    sslrootcert: Annotated[str | None, _SHOWN_IF_SET] = None
    sslcert: Annotated[str | None, _SHOWN_IF_SET] = None
    connect_timeout: Annotated[float | None, _SHOWN_IF_SET] = None
    send_passwords: Annotated[bool, _SHOWN_IF_SET] = False


def _shown(caller: Caller, name: str, database: Database) -> Registration:
    return Registration(
        name,
        database.host,
        database.port,
        database.database,
        database.user,
        database.sslmode,
        caller.facts.logins.get(name),
        database.sslrootcert,
        database.sslcert,
        database.connect_timeout,
        bool(database.send_passwords),
    )


def require_visible(caller: Caller, name: str) -> None:
    """Before the name is looked up, so that an outsider can't tell which databases there are."""
    if not caller.sees_database(name):
        raise not_collaborator(caller, name)


def not_collaborator(caller: Caller, name: str) -> Forbidden:
    return Forbidden(
        f"{caller.id} is not a collaborator on {name!r}; an admin can make them one with "
        "PUT /databases/{name}/collaborators/{user}",
        code="not_collaborator",
    )


def unknown(name: str) -> NotFound:
    return NotFound(f"no database is registered as {name!r}", code="unknown_database")


def same_place(one: Database, other: Database | Login) -> bool:
    return (one.host, one.port, one.database) == (other.host, other.port, other.database)


async def stored(runtime: Runtime, name: str) -> Database:
    async with runtime.store.connections.borrow() as connection:
        found = await databases.registered(connection, name=name)
    if name not in found:
        raise unknown(name)
    return found[name]


async def still(write: Write, name: str, earlier: Database) -> Database:
    """The registration inside a write, provided that it points where it did when PostgreSQL was asked."""
    now = (await databases.registered(write.connection, name=name)).get(name)
    if now is None or not same_place(now, earlier):
        raise Conflict(f"the registration of {name!r} changed meanwhile; try again")
    return now


def opens_to(runtime: Runtime, sealed: str | None, password: str) -> bool:
    try:
        return sealed is not None and runtime.vault.unseal(sealed) == password
    except DatabaseUnavailable:  # A password under a lost key is simply replaced.
        return False


def _is_stored(runtime: Runtime, database: Database, login: Login) -> bool:
    try:
        return runtime.login_to(database) == login
    except DatabaseUnavailable:
        return False


def with_stored_secrets(runtime: Runtime, before: Database, login: Login, *, password: bool) -> Login:
    """Fills in a password or a key that was left empty, but never to send it to another place or as another role."""
    if not same_place(before, login) or before.user != login.user:
        return login
    if password and not login.password:
        login = replace(login, password=runtime.vault.unseal(before.sealed_password))
    if login.sslcert and not login.sslkey:
        login = replace(login, sslkey=runtime.login_to(before).sslkey)
    return login


def _with_clean_pem(login: Login) -> Login:
    try:
        root, cert, key = clean_pem(login.sslmode, login.sslrootcert, login.sslcert, login.sslkey)
    except BadTlsSetting as fault:
        raise InvalidRequest(str(fault)) from None
    return replace(login, sslrootcert=root, sslcert=cert, sslkey=key)


def _sealed(runtime: Runtime, login: Login) -> Database:
    return Database(
        login.host,
        login.port,
        login.database,
        login.user,
        login.sslmode,
        runtime.vault.seal(login.password),
        login.sslrootcert,
        login.sslcert,
        login.sslkey and runtime.vault.seal(login.sslkey),
        login.connect_timeout,
        login.send_passwords or None,
    )


async def list_databases(runtime: Runtime, caller: Caller, limit: int, cursor: str | None) -> paging.Page:
    """Of `Registration`: all for an admin or an auditor, and for anyone else those that they collaborate on."""
    after = paging.key_in(cursor, 1)
    async with read_as(runtime, caller) as (snapshot, caller):
        found = await databases.registered(snapshot.connection)
    shown = (_shown(caller, name, database) for name, database in found.items() if caller.sees_database(name))
    return paging.page_of(shown, lambda each: (each.name,), limit, after)


async def get_database(runtime: Runtime, caller: Caller, name: str) -> Registration:
    require_visible(caller, name)
    async with read_as(runtime, caller) as (snapshot, caller):
        require_visible(caller, name)
        found = await databases.registered(snapshot.connection, name=name)
    if name not in found:
        raise unknown(name)
    return _shown(caller, name, found[name])


async def register(
    runtime: Runtime,
    caller: Caller,
    name: str,
    login: Login,
    dry_run: bool = False,
    if_none_match: str | None = None,
    if_match: str | None = None,
) -> Outcome:
    """Try the login, then store it. Whoever adds a database is its first collaborator."""
    caller.require()
    if fault := name_fault(name):
        raise InvalidRequest(f"the database's name is not usable: {fault}")
    login = await asyncio.to_thread(_with_clean_pem, login)
    await try_login(login)
    after = _sealed(runtime, login)

    async def work(write: Write) -> None:
        before = (await databases.registered(write.connection, name=name)).get(name)
        require_none_match(if_none_match, before)
        require_match(if_match, before and asdict(before))
        if before and _is_stored(runtime, before, login):
            return
        await databases.put(write, name, before, after)
        if before is None:
            await write.save([Change("collaborators", (name, caller.id), None, {"role": login.user})])
        elif not same_place(before, after):
            # The next management call would send them to a server that they were never meant for.
            await databases.forget_passwords(write, name)
        elif before.user != after.user:
            await databases.forget_passwords(write, name, after.user)
            if await entries.listing(write.connection, "collaborators", limit=1, database=name, role=before.user):
                await databases.put_password(write, name, before.user, before.sealed_password)

    return await store_as_admin(runtime, caller, dry_run, work)


async def unregister(runtime: Runtime, caller: Caller, name: str, dry_run: bool = False) -> Outcome:
    """Its collaborators and stored passwords go with it. Nothing in the database itself changes."""

    async def work(write: Write) -> None:
        await mistyped_deletes.refuse_near((name,), lambda other: write.read(lambda view: view.databases[other]))
        if before := await write.read(lambda view: view.databases[name]):
            await databases.remove(write, name, before)

    return await store_as_admin(runtime, caller, dry_run, work)
