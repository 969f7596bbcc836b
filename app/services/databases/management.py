"""Runs a management call as the caller's own login role, so that PostgreSQL is the judge, and then logs it."""

import logging
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import asynccontextmanager, contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, replace
from typing import TypeVar

from app.errors import Conflict, DatabaseUnavailable, GrantlineError, PreconditionFailed, Unavailable
from app.pg.effects.watching import Watched, watch
from app.pg.manage import gained_memberships, roles
from app.pg.manage.session import Session
from app.pg.manage.transactions import Mode, Work
from app.pg.pools import Login
from app.services.callers import Caller, authenticate
from app.services.databases import recording, registry
from app.services.databases.outcome import Outcome
from app.services.preconditions import etag, require_none_match
from app.services.runtime import Runtime
from app.store import databases
from app.store.cache.view import Database
from app.store.change_log.intents import CommitIntent, RoleFollowUp

log = logging.getLogger("grantline.governed")

T = TypeVar("T")
FollowUpOf = Callable[[Session], RoleFollowUp | None]

_shown_sql: ContextVar[str | None] = ContextVar("shown_sql", default=None)


class SqlChanged(PreconditionFailed):
    """A write would have run other SQL than its dry run did."""


@contextmanager
def only_as_shown(sql_etag: str) -> Iterator[None]:
    """Inside, a write is rolled back unless its `sql` has this ETag, which is that of an earlier dry run's."""
    token = _shown_sql.set(sql_etag)
    try:
        yield
    finally:
        _shown_sql.reset(token)


@dataclass(frozen=True)
class Management:
    """A collaborator, on one governed database."""

    runtime: Runtime
    caller: Caller
    name: str
    database: Database
    login: Login

    async def read(self, work: Work[T]) -> T:
        return await self._run("read", work)

    async def try_out(self, work: Work[None]) -> None:
        """A dry run for a call that only reads. It is `busy` at once where it would make a table's readers queue."""

        async def impatient(session: Session) -> None:
            await session.connection.execute("SET LOCAL lock_timeout = '1ms'")
            async with self._keeping_connect(session):
                await work(session)

        await self._run("rehearse", impatient)

    async def on_server(self) -> dict[str, Database]:
        """Every registration with the same host and port, by name."""
        async with self.runtime.store.connections.borrow() as connection:
            return await databases.registered(connection, host=self.database.host, port=self.database.port)

    async def registering_roles(self) -> frozenset[str]:
        """Those through which Grantline asks any database on the same server."""
        return frozenset([self.database.user, *(each.user for each in (await self.on_server()).values())])

    async def _run(self, mode: Mode, work: Work[T]) -> T:
        """A call waits for its turn and then for locks, so the caller is judged again before and after the work."""

        async def judged(session: Session) -> T:
            await self._require_same_rights(writing=mode != "read")
            result = await work(session)
            await self._require_same_rights(writing=mode != "read")
            return result

        return await self.runtime.management.run(self.login, mode, judged)

    async def _require_same_rights(self, *, writing: bool) -> None:
        caller = await authenticate(self.runtime, self.caller.proof)
        role = caller.facts.logins.get(self.name)
        if role is None:
            raise registry.not_collaborator(caller, self.name)
        if writing:
            caller.require_writable()
        if role != self.login.user or (writing and self.caller.admin and not caller.admin):
            raise Conflict("your rights changed while this call waited, so nothing was done; try again")

    async def write(
        self, operation: str, dry_run: bool, work: Work[None], follow_up: FollowUpOf = lambda _: None
    ) -> Outcome:
        """The intent is stored, then PostgreSQL commits. Only then is the store locked, to log and follow it up."""
        registering = sorted(await self.registering_roles())
        place = (self.database.host, self.database.port, self.database.database)
        attempt: tuple[Watched, CommitIntent] | None = None

        async def withdraw() -> None:
            nonlocal attempt
            refused, attempt = attempt, None
            if refused and refused[1].id:
                await recording.withdraw(self.runtime, refused[1])

        async def announced(session: Session) -> tuple[Watched, CommitIntent]:
            nonlocal attempt
            await withdraw()
            watched = await self._guarded(session, work, registering)
            if _shown_sql.get() not in (None, etag(session.sql)):
                raise SqlChanged("the SQL has changed since you saw it, so none ran", code="revision_moved")
            intent = CommitIntent(
                self.caller.facts.name, self.name, operation, place, self.login.user, session.sql, follow_up(session)
            )
            if session.sql and not dry_run:
                intent = await recording.announce(self.runtime, session, intent)
            attempt = watched, intent
            return attempt

        try:
            watched, intent = await self._run("rehearse" if dry_run else "commit", announced)
        except DatabaseUnavailable as outage:
            if attempt is None or attempt[1].id is None:
                raise
            watched, intent = attempt
            await self._require_committed(intent, outage)
        except GrantlineError:
            await withdraw()
            raise
        if dry_run or not (intent.sql or intent.follow_up):
            revision = await self.runtime.store.cache.read(lambda view: view.revision)
        else:
            revision = await self._record(intent)
        return Outcome(revision, dry_run, intent.sql, **vars(await watched.effects()))

    async def _guarded(self, session: Session, work: Work[None], registering: list[str]) -> Watched:
        """Does the work, refuses it if it shuts Grantline out, and reports the groups that `registering` gain."""
        memberships = await gained_memberships.held_by(session, registering)
        async with self._keeping_connect(session):
            watched = await watch(session, work, self.name)
        if session.sql:
            await gained_memberships.report(session, registering, memberships)
        return watched

    @asynccontextmanager
    async def _keeping_connect(self, session: Session) -> AsyncIterator[None]:
        role = self.database.user
        could_connect = await roles.can_connect(session, role)
        yield
        if could_connect and not await roles.can_connect(session, role):
            raise Conflict(
                f"this would take CONNECT from {role!r}, through which every decision is asked; "
                "give it the level `connect` first",
                code="registering_role",
            )

    async def _require_committed(self, intent: CommitIntent, outage: DatabaseUnavailable) -> None:
        """The connection was lost when COMMIT may have been on its way, so another one asks."""
        status = "unknown"
        with suppress(Unavailable):
            status = await recording.ask_status(self.runtime, self.database, intent)
        if status == "aborted":
            raise DatabaseUnavailable(f"{outage.message}. Nothing was changed.") from outage
        if status != "committed":
            raise DatabaseUnavailable(
                f"{outage.message}. This happened during COMMIT, so the change may or may not have been made. "
                f"GET /changes lists transaction {intent.transaction} as `unsettled` until its outcome is logged."
            ) from outage

    async def _record(self, intent: CommitIntent) -> int:
        try:
            return await recording.record(self.runtime, intent, "committed")
        except Unavailable as error:
            if not intent.sql:
                raise
            log.error("Committed in %r for %r, and not in the change log yet: %r", self.name, intent.actor, intent.sql)
            raise Unavailable(
                "PostgreSQL has committed the change, but Grantline's store could not record that yet; "
                "it will once it is back",
                code="not_recorded",
            ) from error


async def enter(runtime: Runtime, caller: Caller, name: str, *, writing: bool = False) -> Management:
    """Being an admin gives nothing here."""
    if writing:
        caller.require_writable()
    registry.require_visible(caller, name)
    role = caller.facts.logins.get(name)
    async with runtime.store.connections.borrow() as connection:
        found = await databases.with_password(connection, name, role)
    if found is None:
        raise registry.unknown(name)
    if role is None:
        raise registry.not_collaborator(caller, name)
    database, sealed = found
    if sealed is None:
        raise Conflict(
            f"no password is stored for the login role {role!r}; an admin configures it with "
            "PUT /databases/{name}/roles/{role}/password",
            code="role_not_configured",
        )
    login = runtime.login_to(replace(database, user=role, sealed_password=sealed))
    return Management(runtime, caller, name, database, login)


async def change(
    runtime: Runtime, caller: Caller, name: str, operation: str, dry_run: bool, work: Work[None]
) -> Outcome:
    """A write that needs nothing of the store but its log."""
    return await (await enter(runtime, caller, name, writing=True)).write(operation, dry_run, work)


def unless_found(if_none_match: str | None, find: Work[object], work: Work[None]) -> Work[None]:
    """`work`, held to an `If-None-Match` header. `find` gives what it would create, or None."""

    async def checked(session: Session) -> None:
        if if_none_match is not None:
            require_none_match(if_none_match, await find(session) or None)
        await work(session)

    return checked


async def look(runtime: Runtime, caller: Caller, name: str, work: Work[T]) -> T:
    return await (await enter(runtime, caller, name)).read(work)
