"""Logs the outcome of each change to a governed database, also of one whose process did not live to see it."""

import asyncio
import logging
from contextlib import suppress
from dataclasses import replace
from datetime import timedelta
from typing import Literal, cast

from app.errors import DatabaseUnavailable, Unavailable
from app.pg.manage.session import Session
from app.policy.edits.changes import Change
from app.policy.names import format_instant
from app.services.databases import passwords
from app.services.runtime import Runtime
from app.store import databases
from app.store.cache.view import Database
from app.store.change_log import intents
from app.store.change_log.intents import CommitIntent, RoleFollowUp
from app.store.store import Write

log = logging.getLogger("grantline.governed")

CommitStatus = Literal["committed", "aborted", "in progress", "unknown"]

_LEFT_TO_ITS_CALL = timedelta(seconds=2)
_ROUND_SECONDS = 10

# Recovery from a backend's crash keeps the start time, and resets the statistics.
_STARTED = """concat_ws(' ', extract(epoch FROM pg_postmaster_start_time()),
    extract(epoch FROM pg_stat_get_bgwriter_stat_reset_time()))"""
_IDENTITY = f"SELECT pg_current_xact_id()::text, {_STARTED}"
_STATUS = f"SELECT coalesce(CASE WHEN {_STARTED} = $2 THEN pg_xact_status($1::text::xid8) END, 'unknown')"
_HAS_MOVED = """
SELECT count(*) FILTER (WHERE rolname = $1) = 0 AND (count(*) > 0 OR $2::name IS NULL)
FROM pg_roles WHERE rolname IN ($1::name, $2::name)"""


async def announce(runtime: Runtime, session: Session, intent: CommitIntent) -> CommitIntent:
    """Store the intent of the open transaction. If this raises, the transaction must not commit."""
    ((transaction, started),) = await session.connection.fetch(_IDENTITY)
    intent = replace(intent, transaction=transaction, server_started=started)
    try:
        return await intents.add(runtime.store.connections, intent)
    except Unavailable as error:
        message = "Grantline's store could not log the change, so PostgreSQL did not commit it; try again shortly"
        raise Unavailable(message, code=error.code) from error


async def withdraw(runtime: Runtime, intent: CommitIntent) -> None:
    """Its transaction was refused. If the store fails now, the intent is settled later, as aborted."""
    with suppress(Unavailable):
        await intents.discard(runtime.store.connections, intent)


async def record(runtime: Runtime, intent: CommitIntent, status: CommitStatus, *, late: bool = False) -> int:
    """The actor is not checked again: what has happened is logged even if their key was revoked meanwhile."""
    async with runtime.store.write() as write:
        write.actor = intent.actor
        if left := await intents.take(write, intent):
            entry: dict[str, object] = {"role": intent.role, "sql": intent.sql}
            if late and intent.at:
                entry |= {"attempted_at": format_instant(intent.at), "transaction": intent.transaction}
            key = (intent.name, intent.operation)
            if status != "committed":
                write.record(Change("postgres_attempts", key, None, {"outcome": status} | entry))
            elif intent.sql:
                write.record(Change("postgres", key, None, entry))
            if left.follow_up:
                await _follow(runtime, write, left, left.follow_up)
    return write.revision


async def _follow(runtime: Runtime, write: Write, intent: CommitIntent, follow_up: RoleFollowUp) -> None:
    """A role belongs to the server, so every registration on that server follows it."""
    host, port, place = intent.place
    role, sealed = follow_up.new_name, follow_up.sealed_password
    for name, database in (await databases.registered(write.connection, host=host, port=port)).items():
        if role != follow_up.role:
            await databases.follow_role(write, name, follow_up.role, role)
        here = (name, database.database) == (intent.name, place)
        if role is None or not follow_up.sets_password or not (here or intent.sql):
            continue
        if sealed is None:
            await databases.forget_passwords(write, name, role)
        elif (here and follow_up.configures) or await passwords.sealed_in(write, name, role):
            await passwords.keep(runtime, write, name, database, role, runtime.vault.unseal(sealed))


async def ask_status(runtime: Runtime, database: Database, intent: CommitIntent) -> CommitStatus:
    """Through any registration of its server. The change may be the very one that replaced that one's password."""
    question, follow_up = (_STATUS, intent.transaction, intent.server_started), intent.follow_up
    try:
        status = await runtime.pools.read(runtime.login_to(database), *question)
    except DatabaseUnavailable:
        if not (follow_up and follow_up.sealed_password and follow_up.role == database.user):
            raise
        rotated = replace(database, sealed_password=follow_up.sealed_password)
        status = await runtime.pools.read(runtime.login_to(rotated), *question)
    return cast(CommitStatus, status)


async def _with_valid_follow_up(
    runtime: Runtime, database: Database, intent: CommitIntent, status: CommitStatus
) -> CommitIntent:
    """With only the follow-up that is still right: the role may have been changed again since."""
    follow_up = intent.follow_up
    if follow_up is None or status == "aborted":
        return replace(intent, follow_up=None)
    old, new = follow_up.role, follow_up.new_name
    if old != new and not await runtime.pools.read(runtime.login_to(database), _HAS_MOVED, old, new):
        return replace(intent, follow_up=None)

    async def works(sealed: str | None) -> bool:
        return bool(sealed and new and await passwords.logs_in(runtime, database, new, runtime.vault.unseal(sealed)))

    if not follow_up.sets_password or await works(follow_up.sealed_password):
        return intent
    async with runtime.store.connections.borrow() as connection:
        stored = await databases.with_password(connection, intent.name, new)
    return intent if status == "committed" and not await works(stored and stored[1]) else intent.without_password()


async def _settle_one(runtime: Runtime, intent: CommitIntent) -> CommitStatus:
    async with runtime.store.connections.borrow() as connection:
        on_server = await databases.registered(connection, host=intent.place[0], port=intent.place[1])
    database = on_server.get(intent.name) or next(iter(on_server.values()), None)
    status = await ask_status(runtime, database, intent) if database else "unknown"
    if status != "in progress":
        await record(
            runtime,
            await _with_valid_follow_up(runtime, database, intent, status) if database else intent,
            status,
            late=True,
        )
    return status


async def settle(runtime: Runtime, age: timedelta = _LEFT_TO_ITS_CALL) -> bool:
    """Log the outcome of each intent that is this old. Returns whether one is left that can soon be settled."""
    after, unreachable, soon = 0, set(), False
    while True:
        async with runtime.store.connections.borrow() as connection:
            found = await intents.unsettled(connection, after, age)
            if not found:
                return soon or bool(await intents.unsettled(connection, after))
        for intent in found:
            after = intent.id or after
            if intent.name in unreachable:
                continue
            try:
                soon |= await _settle_one(runtime, intent) == "in progress"
            except DatabaseUnavailable as outage:
                log.warning("A change to %r has no outcome in the change log yet: %s", intent.name, outage.message)
                unreachable.add(intent.name)
            except Unavailable:
                raise
            except Exception:
                log.exception("Settling transaction %s of %r failed", intent.transaction, intent.name)


async def keep_settling(runtime: Runtime) -> None:
    """Runs until it is cancelled. Any number of processes may do so at once."""
    while True:
        soon = False
        try:
            with suppress(Unavailable):
                soon = await settle(runtime)
        except Exception:
            log.exception("Settling the changes to governed databases failed")
        await asyncio.sleep(1 if soon else _ROUND_SECONDS)
