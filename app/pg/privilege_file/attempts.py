"""Runs statements that PostgreSQL may refuse, so that the rest of a file is still applied."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import asyncpg

from app.pg.manage.refusals import postgres_words
from app.pg.manage.session import Finding, Session
from app.pg.names import quote_stored
from app.pg.privilege_file.state import DatabaseState, OwnedObject
from app.pg.progress import ReportProgress

_REFUSALS = (
    asyncpg.InsufficientPrivilegeError,
    asyncpg.InvalidGrantOperationError,
    asyncpg.DependentObjectsStillExistError,
)


class SchemaLoan(NamedTuple):
    """A privilege on a schema or the database, which a role needs only while a statement runs."""

    on: OwnedObject
    role: str
    privilege: str


@dataclass
class Attempts:
    """One pass over a database. `state` is kept up to date with what the pass has done."""

    session: Session
    state: DatabaseState
    progress: ReportProgress
    unmet: list[Finding] = field(default_factory=list)
    """Where the database still differs from the file."""
    uncovered: list[Finding] = field(default_factory=list)
    ignored: set[str] = field(default_factory=set)

    def owner_actor(self, on: OwnedObject) -> str | None:
        """The role whose GRANT on the object counts as the owner's, if the session can be one."""
        me, owner = self.session.role, self.state.roles[on.owner]
        if self.state.is_superuser(me):
            return me
        # PostgreSQL prefers a grant option of a member's own to the owner's, and records the member as the grantor.
        mine = self.state.inherited_by(me)
        if owner.inherited and (me == on.owner or not any(bit.option and bit.role in mine for bit in on.acl)):
            return me
        return on.owner if owner.settable else None

    def usage_for(self, role: str, on: OwnedObject) -> list[SchemaLoan]:
        schemas = (name for name in sorted(on.needs_usage_on) if self.state.within(name, "schema"))
        return [SchemaLoan(self.state.schema(name), role, "USAGE") for name in schemas]

    async def run(
        self, statements: Sequence[str], actor: str | None = None, loans: Iterable[SchemaLoan] = ()
    ) -> str | None:
        """All of them or none. Gives PostgreSQL's words if it refused."""
        session, done = self.session, len(self.session.sql)
        await session.connection.execute("SAVEPOINT attempt")
        try:
            lent = [(loan, lender) for loan in dict.fromkeys(loans) if (lender := await self._lender(loan))]
            await self._lend(lent, "GRANT", "TO")
            async with session.acting_as(actor):
                for statement in statements:
                    await session.run(statement)
            await self._lend(lent, "REVOKE", "FROM")
        except _REFUSALS as error:
            await session.connection.execute("ROLLBACK TO attempt; RELEASE attempt")
            del session.sql[done:]
            return postgres_words(error)
        await session.connection.execute("RELEASE attempt")
        return None

    async def _lender(self, loan: SchemaLoan) -> str | None:
        query = f"SELECT has_{loan.on.kind}_privilege(oid, $2::oid, $3) FROM pg_roles WHERE rolname = $1"
        held = await self.session.connection.fetchval(query, loan.role, loan.on.key[1], loan.privilege)
        return None if held else self.owner_actor(loan.on)

    async def _lend(self, lent: Sequence[tuple[SchemaLoan, str]], verb: str, towards: str) -> None:
        for (on, role, privilege), lender in lent:
            async with self.session.acting_as(lender):
                await self.session.run(f"{verb} {privilege} ON {on.keyword} {on.sql} {towards} {quote_stored(role)}")
