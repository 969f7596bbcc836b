"""Makes an open asyncpg connection fit for a pooler, where each transaction may get another backend."""

from typing import Any


def mark_pooled(connection: Any) -> None:
    """asyncpg then names no statement, and does not turn JIT off for the whole session when it looks up a type.

    It has an option for the first alone, and only when it connects. A second login can be as slow as the first.
    """
    connection._stmt_cache_enabled = False
    connection._server_caps = connection._server_caps._replace(jit=False)


def is_pooled(connection: Any) -> bool:
    return not connection._stmt_cache_enabled
