"""One transaction as one login role, and the account of what it did."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import dataclass
from typing import Literal, NamedTuple

import asyncpg

from app.pg.login import Connection
from app.pg.names import quote_stored
from app.sql_files import read_sql

FindingCause = Literal[
    "direct",
    "public",
    "group",
    "set_role",
    "owner",
    "superuser",
    "other_grantor",
    "not_owner",
    "no_connect",
    "no_schema_usage",
    "other_creator",
    "default_privileges",
    "row_security",
    "partition",
    "open_session",
    "password_cleared",
    "view",
    "function",
    "foreign_key",
    "statement_fails",
    "runs_as",
    "policy_dropped",
    "default_privileges_dropped",
    "membership_gained",
    "refused",
]


@dataclass(frozen=True)
class Finding:
    """Something that reading a change back has shown."""

    cause: FindingCause
    object: str
    privileges: list[str]
    detail: str


class PrivilegeIntent(NamedTuple):
    """What work means a role (None: PUBLIC) to be able to do with one object, and no longer to do, as privileges.

    `kind` is `database`, `schema`, `function` or any kind of relation. With `columns`, `given` is on those alone.
    """

    role: str | None
    kind: str
    oid: int
    given: frozenset[str]
    taken: frozenset[str]
    columns: tuple[str, ...] | None = None


class Session:
    def __init__(self, connection: Connection, role: str, superuser: bool) -> None:
        self.connection = connection
        self.role = role
        self.superuser = superuser
        self.major = connection.get_server_version().major
        self.sql: list[str] = []
        """The statements that changed something, with no secret in them."""
        self.not_applied: list[Finding] = []
        self.remaining: list[Finding] = []
        """Access that is left by another path."""
        self.intents: list[PrivilegeIntent] = []
        """`app.pg.effects` holds the engine's answers against these."""
        self.only_lists = False
        """Statements are put in `sql` and are not run, for a plan in a session that cannot write."""

    @property
    def has_membership_options(self) -> bool:
        """From 16 on, a membership is one row for each grantor, with its own INHERIT and SET."""
        return self.major >= 16

    async def fetch(self, query: str, *arguments: object, package: str = "app.pg.manage") -> list[asyncpg.Record]:
        """Run a query of the package's `sql/`. There, `:SET` is this server's word in pg_has_role for SET ROLE."""
        text = read_sql(package, query).replace(":SET", "'SET'" if self.has_membership_options else "'MEMBER'")
        return await self.connection.fetch(text, *arguments)

    async def run(self, statement: str, *, needs: str = "", shown: str | None = None) -> None:
        """`needs` is added to a refusal. `shown` stands in for a statement that holds a secret."""
        try:
            if not self.only_lists:
                await self.connection.execute(statement)
        except (asyncpg.InsufficientPrivilegeError, asyncpg.DependentObjectsStillExistError) as error:
            if needs:
                error.add_note(needs)
            raise
        self.sql.append(shown or statement)

    @asynccontextmanager
    async def acting_as(self, role: str | None) -> AsyncIterator[None]:
        """`role` must come from the catalog: PostgreSQL reads "none" as the login role. None changes nothing."""
        if role is None or role == self.role:
            yield
            return
        await self.run(f"SET LOCAL ROLE {quote_stored(role)}")
        yield
        await self.run("SET LOCAL ROLE NONE")

    @asynccontextmanager
    async def if_permitted(self) -> AsyncIterator[None]:
        """Undo the block and go on if PostgreSQL denies it. Reading back then shows what is left."""
        done = len(self.sql)
        await self.connection.execute("SAVEPOINT attempt")
        try:
            yield
        except asyncpg.InsufficientPrivilegeError:
            await self.connection.execute("ROLLBACK TO attempt")
            del self.sql[done:]
        await self.connection.execute("RELEASE attempt")
