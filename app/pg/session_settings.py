"""The settings that our statements rely on: for the session on a direct connection, else for each transaction."""

from typing import TYPE_CHECKING, Any, TypeAlias

import asyncpg

from app.libpq.poolers import is_pooled, mark_pooled

if TYPE_CHECKING:
    Connection: TypeAlias = asyncpg.Connection[asyncpg.Record]
else:
    Connection = asyncpg.Connection

DEADLINE_SECONDS = 2.5

SETTINGS = {
    # Nothing that the database's users create can stand in for a table, function or operator of the catalog.
    "search_path": "pg_catalog, pg_temp",
    "application_name": "grantline",
    "client_encoding": "UTF8",
    "standard_conforming_strings": "on",
    "default_transaction_isolation": "read committed",
    # A backend that was given up on stops by itself.
    "statement_timeout": f"{DEADLINE_SECONDS + 0.5}s",
    "idle_in_transaction_session_timeout": "30s",
    # The catalog query is planned once a connection, and stays on its indexes however much the catalog grows.
    "plan_cache_mode": "force_generic_plan",
    "enable_seqscan": "off",
    "enable_bitmapscan": "off",
    "enable_memoize": "off",
    "max_parallel_workers_per_gather": "0",
    "jit": "off",
}
_READ_COMMITTED = "ISOLATION LEVEL READ COMMITTED"
_IN_TIME = f"SET LOCAL statement_timeout = '{SETTINGS['statement_timeout']}'"
# Makes a transaction of the statements that are sent with it, which no default can then hold up or cut short.
_AT_ONCE = f"SET TRANSACTION {_READ_COMMITTED}; {_IN_TIME}"


def _set_all(*, local: bool) -> str:
    return "SELECT " + ", ".join(f"pg_catalog.set_config('{n}', '{value}', {local})" for n, value in SETTINGS.items())


_FOR_THE_SESSION = _set_all(local=False)

# Whatever another client of the pooler has set goes back to what a new session starts with, until the transaction
# ends. That includes the `source` in pg_settings, which tells the server's own settings from a role's.
_FOR_THE_TRANSACTION = f"""
{_IN_TIME};
SET LOCAL SESSION AUTHORIZATION DEFAULT;
SET LOCAL role TO DEFAULT;
{_set_all(local=True)};
SELECT set_config(name, NULL, true) FROM pg_settings
WHERE source = 'session' AND (context = 'user' OR current_setting('is_superuser')::bool)
    AND name NOT IN ('transaction_isolation', 'transaction_read_only', 'transaction_deferrable')
    AND name <> ALL ('{{{",".join(SETTINGS)}}}')"""

_READ_ONLY_BY_DEFAULT = """
SELECT set_config('transaction_read_only', 'on', true) WHERE current_setting('default_transaction_read_only')::bool"""


async def prepare(connection: Connection) -> None:
    """For a new connection. Nothing is sent at startup, where a pooler would refuse it or silently drop it.

    A pooler makes up the process id that it announces, so through one this sets nothing and selects no row. A
    one-to-one proxy that does so cannot be told from a pooler.
    """
    is_direct = f"pg_catalog.pg_backend_pid() OPERATOR(pg_catalog.=) {connection.get_server_pid():d}"
    if await connection.execute(f"{_AT_ONCE}; {_FOR_THE_SESSION} WHERE {is_direct}") != "SELECT 1":
        mark_pooled(connection)


async def begin(connection: Connection, *, writes: bool = False, then: str = "") -> None:
    """Open a transaction that has the settings, and run the statements of `then` in it."""
    if not is_pooled(connection):
        opening = "BEGIN" if writes else "BEGIN READ ONLY"
    elif writes and not await _is_standby(connection):
        # The default may be another client's, and a transaction cannot become writable once it has asked anything.
        opening = f"BEGIN {_READ_COMMITTED} READ WRITE; {_FOR_THE_TRANSACTION}; {_READ_ONLY_BY_DEFAULT}"
    else:
        opening = f"BEGIN {_READ_COMMITTED} READ ONLY; {_FOR_THE_TRANSACTION}"
    await connection.execute(f"{opening}; {then}")


async def read(connection: Connection, query: str, *arguments: object) -> Any:
    """Never in a transaction that was open before the call, which could still see a privilege that has been revoked."""
    if not is_pooled(connection):
        return await connection.fetchval(query, *arguments)
    await begin(connection)
    value = await connection.fetchval(query, *arguments)
    await connection.execute("ROLLBACK")
    return value


async def reset(connection: Connection) -> None:
    if not is_pooled(connection):
        await connection.execute(f"RESET SESSION AUTHORIZATION; RESET ROLE; RESET ALL; {_FOR_THE_SESSION}")


async def _is_standby(connection: Connection) -> bool:
    return await connection.execute(f"{_AT_ONCE}; SELECT WHERE pg_catalog.pg_is_in_recovery()") == "SELECT 1"
