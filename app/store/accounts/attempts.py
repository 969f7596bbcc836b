"""Counts of attempts at a password, which all processes share."""

from typing import NamedTuple

from app.sql_files import read_sql
from app.store.connections import Connection

_WINDOW_SECONDS = 15 * 60
_LONGEST_WAIT_SECONDS = 60

_WAIT = "SELECT ceil(extract(epoch FROM blocked_until - clock_timestamp()))::int FROM grantline.attempts WHERE id = $1"
_TAKE_BACK = "UPDATE grantline.attempts SET count = count - 1, blocked_until = now() WHERE id = $1 AND count > 0"
_SWEEP = """
DELETE FROM grantline.attempts WHERE id IN (
    SELECT id FROM grantline.attempts WHERE forget_at < now() AND blocked_until < now() LIMIT 20 FOR UPDATE SKIP LOCKED
)"""


class Counter(NamedTuple):
    id: str
    free: int
    """After this many attempts in a window, each must wait twice as long as the one before."""


async def count(connection: Connection, counter: Counter) -> int:
    """Count an attempt and return 0, or return the seconds until one may be made. A refused one is not counted."""
    if await connection.fetchval(
        read_sql(__package__, "count_attempt"), *counter, _WINDOW_SECONDS, _LONGEST_WAIT_SECONDS
    ):
        return 0
    return max(1, await connection.fetchval(_WAIT, counter.id) or 0)


async def take_back(connection: Connection, counter: Counter) -> None:
    await connection.execute(_TAKE_BACK, counter.id)


async def forget(connection: Connection, counter: Counter) -> None:
    await connection.execute("DELETE FROM grantline.attempts WHERE id = $1", counter.id)


async def forget_all(connection: Connection) -> None:
    await connection.execute("TRUNCATE grantline.attempts")


async def sweep(connection: Connection) -> None:
    """Removes more old rows than one attempt adds."""
    await connection.execute(_SWEEP)
