"""Runs management work in a transaction: in turn, within a deadline, and again if it loses a race."""

import asyncio
import random
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import Literal, TypeVar
from weakref import WeakValueDictionary

import asyncpg

from app.errors import Conflict, DatabaseUnavailable, GrantlineError, Unavailable
from app.libpq.durability import DURABLE
from app.pg import session_settings
from app.pg.login import Connection, Login, LoginFailure
from app.pg.manage.passwords import setting_passwords
from app.pg.manage.refusals import is_outage, is_race, refusal
from app.pg.manage.session import Session
from app.pg.pools import Pools

T = TypeVar("T")
Work = Callable[[Session], Awaitable[T]]
Mode = Literal["read", "rehearse", "commit"]

_PLACES = 2
_ATTEMPTS = 12
_WORK_SECONDS = 30
_QUEUE_SECONDS = 60
_LOCK_KEY = int.from_bytes(b"grantlin")

# A connection starts out tuned for the one query that decisions ask.
_SETTINGS = """
SET LOCAL statement_timeout = '{statement}s';
SET LOCAL idle_in_transaction_session_timeout = '{idle}s';
SET LOCAL plan_cache_mode = force_custom_plan;
SET LOCAL enable_seqscan = on;
SET LOCAL enable_bitmapscan = on;
SET LOCAL client_min_messages = notice"""

# While DDL waits for a table, so does every query behind it: hence the short limit, once it is our turn.
_TAKE_TURN = f"SELECT pg_advisory_xact_lock({_LOCK_KEY}); SET LOCAL lock_timeout = '2s'"

_STILL_ADMITTED = """
SELECT rolsuper FROM pg_roles
WHERE rolname = $1 AND rolname = session_user AND rolcanlogin
    AND has_database_privilege(oid, current_database(), 'CONNECT')"""


class _TryAgain(Exception):
    def __init__(self, otherwise: GrantlineError) -> None:
        self.otherwise = otherwise


class _Queue:
    def __init__(self) -> None:
        self.places = asyncio.Semaphore(_PLACES)
        self.outage: DatabaseUnavailable | None = None


class Transactions:
    """Has pools of its own, so that no decision waits behind a management call."""

    def __init__(self, work_seconds: int = _WORK_SECONDS) -> None:
        self._work_seconds = work_seconds
        self._pools = Pools(size=_PLACES, idle_seconds=10)
        self._queues: WeakValueDictionary[Login, _Queue] = WeakValueDictionary()

    async def close(self) -> None:
        await self._pools.close()

    async def run(self, login: Login, mode: Mode, work: Work[T]) -> T:
        """`work` may run several times, each in a new transaction. A rehearsal is real, and then rolled back."""
        queue = self._queues.setdefault(login, _Queue())
        known = queue.outage
        try:
            async with asyncio.timeout(_QUEUE_SECONDS + login.waking_seconds):
                await queue.places.acquire()
        except TimeoutError:
            raise Unavailable("other calls are taking too long; try again shortly", code="busy") from None
        try:
            # Those who were waiting when the database hung don't each sit out a deadline of their own.
            if queue.outage is not None and queue.outage is not known:
                raise DatabaseUnavailable(queue.outage.message)
            try:
                return await self._insist(login, mode, work)
            except DatabaseUnavailable as outage:
                if isinstance(outage.__cause__, LoginFailure) and outage.__cause__.refused:
                    raise _not_admitted(login, str(outage.__cause__)) from None
                queue.outage = DatabaseUnavailable(outage.message)
                raise
        finally:
            queue.places.release()

    async def _insist(self, login: Login, mode: Mode, work: Work[T]) -> T:
        """The advisory lock orders Grantline's writes in one database. Roles span databases, and others write too."""
        for attempt in range(1, _ATTEMPTS):
            with suppress(_TryAgain):
                return await self._attempt(login, mode, work)
            await asyncio.sleep(random.uniform(0, 0.02 * attempt))
        try:
            return await self._attempt(login, mode, work)
        except _TryAgain as last:
            raise last.otherwise from None

    async def _attempt(self, login: Login, mode: Mode, work: Work[T]) -> T:
        try:
            async with (
                asyncio.timeout(login.deadline_seconds) as first_answer,
                self._pools.connection(login, self._work_seconds) as connection,
            ):
                first_answer.reschedule(None)
                return await _transact(connection, login, mode, work, self._work_seconds)
        except TimeoutError:
            raise DatabaseUnavailable(
                f"The database {login.database!r} is unavailable: it did not answer within {login.deadline_seconds:g} s"
            ) from None


async def _transact(connection: Connection, login: Login, mode: Mode, work: Work[T], seconds: int) -> T:
    """On an error the pool ends the connection, which rolls everything back."""
    settings = _SETTINGS.format(statement=seconds - 5, idle=seconds)
    try:
        with setting_passwords(in_clear=login.send_passwords):
            if mode == "read":
                await session_settings.begin(connection, then=settings)
            else:
                await session_settings.begin(connection, writes=True, then=f"{settings}; {DURABLE}; {_TAKE_TURN}")
            result = await work(await _enter(connection, login))
            await connection.execute("COMMIT" if mode == "commit" else "ROLLBACK")
    except asyncpg.PostgresError as error:
        if is_outage(error):
            raise
        raise (_TryAgain(refusal(error)) if is_race(error) else refusal(error)) from None
    return result


async def _enter(connection: Connection, login: Login) -> Session:
    """An open connection outlives its role's name, LOGIN and CONNECT, and the role itself."""
    superuser = None
    with suppress(asyncpg.UndefinedObjectError):
        superuser = await connection.fetchval(_STILL_ADMITTED, login.user)
    if superuser is None:
        raise _TryAgain(_not_admitted(login, "it may no longer connect, or a pooler logs in as another role"))
    return Session(connection, login.user, superuser)


def _not_admitted(login: Login, cause: str) -> Conflict:
    return Conflict(
        f"The PostgreSQL role {login.user!r} cannot log in to {login.database!r}: {cause}. "
        "It needs LOGIN, CONNECT, and its current password stored by an admin.",
        code="role_login_failed",
    )
