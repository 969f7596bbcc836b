"""Runs a management call as the caller's own login role, so that PostgreSQL is the judge, and then logs it."""

import logging
from dataclasses import dataclass, replace
from typing import TypeVar

from app.errors import Conflict, Unavailable
from app.pg.effects.watching import Watched, watch
from app.pg.manage import roles
from app.pg.manage.session import Session
from app.pg.manage.transactions import Mode, Work
from app.pg.pools import Login
from app.policy.edits.changes import Change
from app.services.callers import Caller, authenticate
from app.services.databases import registry
from app.services.databases.outcome import Outcome, StoreWork
from app.services.preconditions import require_none_match
from app.services.runtime import Runtime
from app.store import databases
from app.store.cache.view import Database

log = logging.getLogger("grantline.governed")

T = TypeVar("T")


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

    async def write(self, operation: str, dry_run: bool, work: Work[None], then: StoreWork | None = None) -> Outcome:
        """PostgreSQL commits first. Only then is the store locked, to log the SQL and do `then`."""

        async def guarded(session: Session) -> Watched:
            asker = self.database.user
            could_connect = await roles.can_connect(session, asker)
            watched = await watch(session, work, self.name)
            if could_connect and not await roles.can_connect(session, asker):
                raise Conflict(
                    f"this would take CONNECT from {asker!r}, through which every decision is asked; "
                    "give it the level `connect` first",
                    code="registering_role",
                )
            return watched

        watched = await self._run("rehearse" if dry_run else "commit", guarded)
        session = watched.session
        if dry_run or not (session.sql or then):
            revision = await self.runtime.store.cache.read(lambda view: view.revision)
        else:
            revision = await self._record(operation, session.sql, then)
        return Outcome(revision, dry_run, session.sql, **vars(await watched.effects()))

    async def _record(self, operation: str, sql: list[str], then: StoreWork | None) -> int:
        """The caller is not checked again: what has happened is logged even if their key was revoked meanwhile."""
        actor = self.caller.facts.name
        try:
            async with self.runtime.store.write() as write:
                write.actor = actor
                if sql:
                    write.record(
                        Change("postgres", (self.name, operation), None, {"role": self.login.user, "sql": sql})
                    )
                if then:
                    await then(write)
        except Unavailable as error:
            if not sql:
                raise
            log.error("Committed in %r for %r, and not in the change log: %r", self.name, actor, sql)
            raise Unavailable(
                "PostgreSQL has committed the change, but Grantline's store could not record it; repeat the call",
                code="not_recorded",
            ) from error
        return write.revision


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
