"""What each user keeps for themselves. No decision reads it, so it raises no revision."""

import json
from collections.abc import Sequence
from datetime import datetime
from typing import Any, Literal, NamedTuple

from app.store import statements
from app.store.connections import Connection
from app.store.tables import PersonalEntryRow, table_of

SavedKind = Literal["settings", "favourites", "recent"]

_THEIRS = "FROM grantline.personal_entries WHERE user_id = $1 AND kind = $2"
_DROP_OLDEST = f"DELETE {_THEIRS} AND resource IN (SELECT resource {_THEIRS} ORDER BY at DESC OFFSET $3)"


class Saved(NamedTuple):
    resource: str
    name: str
    """Empty but for a setting."""
    value: Any
    at: datetime


async def listing(connection: Connection, user_id: str, kind: SavedKind) -> list[Saved]:
    rows = await connection.fetch(f"SELECT resource, name, value, at {_THEIRS}", user_id, kind)
    return [Saved(resource, name, json.loads(value), at) for resource, name, value, at in rows]


async def find(connection: Connection, user_id: str, kind: SavedKind, resource: str, name: str) -> datetime | None:
    """When it was saved, if it was."""
    query = f"SELECT at {_THEIRS} AND resource = $3 AND name = $4"
    at: datetime | None = await connection.fetchval(query, user_id, kind, resource, name)
    return at


async def count(connection: Connection, user_id: str, kind: SavedKind) -> int:
    return int(await connection.fetchval(f"SELECT count(*) {_THEIRS}", user_id, kind))


async def put(connection: Connection, user_id: str, kind: SavedKind, saved: Saved) -> None:
    row = (user_id, kind, saved.resource, saved.name, json.dumps(saved.value), saved.at)
    await statements.upsert(connection, table_of(PersonalEntryRow), [row])


async def remove(connection: Connection, user_id: str, kind: SavedKind, keys: Sequence[tuple[str, str]]) -> None:
    """Each key is a resource and a name."""
    await statements.delete_by_key(connection, table_of(PersonalEntryRow), [(user_id, kind, *key) for key in keys])


async def keep_latest(connection: Connection, user_id: str, kind: SavedKind, how_many: int) -> None:
    await connection.execute(_DROP_OLDEST, user_id, kind, how_many)
