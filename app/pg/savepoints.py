"""A part of a transaction that leaves nothing behind."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from app.pg.login import Connection

_UNDO = "ROLLBACK TO undone; RELEASE undone"


@asynccontextmanager
async def undone(connection: Connection, settings: str = "") -> AsyncIterator[None]:
    """The block's settings, writes and locks end with it, and so does the abort that an error brings."""
    await connection.execute(f"SAVEPOINT undone; {settings}")
    try:
        yield
    except Exception:
        if not connection.is_closed():
            await connection.execute(_UNDO)
        raise
    await connection.execute(_UNDO)
