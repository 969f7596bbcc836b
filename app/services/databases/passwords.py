"""Configuring a login role, which stores its password, and forgetting it."""

from dataclasses import replace

from app.errors import Conflict, InvalidRequest
from app.pg.names import quote
from app.pg.pools import try_login
from app.services.callers import Caller
from app.services.databases import registry
from app.services.databases.outcome import Outcome, store_as_admin
from app.services.preconditions import require_none_match
from app.services.runtime import Runtime
from app.services.writes import mistyped_deletes
from app.store import databases
from app.store.cache.view import Database
from app.store.store import Write


def registering_role(role: str, name: str) -> Conflict:
    return Conflict(
        f"{name!r} is registered through {role!r}; register it through another role first", code="registering_role"
    )


async def logs_in(runtime: Runtime, database: Database, role: str, password: str) -> bool:
    try:
        await try_login(runtime.login_as(database, role, password))
    except InvalidRequest:
        return False
    return True


async def keep(runtime: Runtime, write: Write, name: str, database: Database, role: str, password: str) -> None:
    """`database` is the registration as this write sees it."""
    if role == database.user:
        if not registry.opens_to(runtime, database.sealed_password, password):
            await databases.put(write, name, database, replace(database, sealed_password=runtime.vault.seal(password)))
    elif not registry.opens_to(runtime, (await databases.passwords(write.connection, name)).get(role), password):
        await databases.put_password(write, name, role, runtime.vault.seal(password))


async def sealed_in(write: Write, name: str, role: str) -> str | None:
    found = await databases.with_password(write.connection, name, role)
    return found[1] if found else None


async def configure(
    runtime: Runtime,
    caller: Caller,
    name: str,
    role: str,
    password: str,
    dry_run: bool = False,
    if_none_match: str | None = None,
) -> Outcome:
    """Any admin may, collaborator or not: it may be their own role's password that is missing."""
    caller.require()
    quote(role)
    database = await registry.stored(runtime, name)
    await try_login(runtime.login_as(database, role, password))

    async def work(write: Write) -> None:
        require_none_match(if_none_match, await sealed_in(write, name, role))
        await keep(runtime, write, name, await registry.still(write, name, database), role, password)

    return await store_as_admin(runtime, caller, dry_run, work)


async def forget(runtime: Runtime, caller: Caller, name: str, role: str, dry_run: bool = False) -> Outcome:
    """The role and its collaborators stay, and decisions about them go on."""
    caller.require()
    quote(role)
    database = await registry.stored(runtime, name)

    async def work(write: Write) -> None:
        if (await registry.still(write, name, database)).user == role:
            raise registering_role(role, name)
        await mistyped_deletes.refuse_near((role,), lambda other: sealed_in(write, name, other))
        await databases.forget_passwords(write, name, role)

    return await store_as_admin(runtime, caller, dry_run, work)
