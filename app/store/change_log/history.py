"""The change log as people read it: who changed what, and when."""

import json
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import sqlalchemy as sa

from app.store import statements
from app.store.connections import Connection
from app.store.tables import ChangeRow, RevisionRow, table_of

_CHANGES, _REVISIONS = table_of(ChangeRow), table_of(RevisionRow)


@dataclass
class LoggedChange:
    revision: int
    position: int
    """Its place among the changes of its revision."""
    at: datetime
    actor: str | None
    """None for the service itself."""
    kind: str
    key: list[str]
    before: Any
    after: Any


@dataclass(frozen=True)
class Selection:
    """Which changes to read. A field that is None selects all."""

    after: int | None = None
    actor: str | None = None
    kind: str | None = None
    key: str | None = None
    """Any one part of the key."""
    since: datetime | None = None
    until: datetime | None = None
    newest_first: bool = False


def _conditions(selection: Selection) -> list[sa.ColumnElement[bool]]:
    conditions = []
    if selection.after is not None:
        conditions += [_CHANGES.c.revision > selection.after, _REVISIONS.c.revision > selection.after]
    if selection.actor is not None:
        conditions.append(_REVISIONS.c.actor == selection.actor)
    if selection.kind is not None:
        conditions.append(_CHANGES.c.kind == selection.kind)
    if selection.key is not None:
        conditions.append(_CHANGES.c.key.contains([selection.key]))
    if selection.since is not None:
        conditions.append(_REVISIONS.c.at >= selection.since)
    if selection.until is not None:
        conditions.append(_REVISIONS.c.at < selection.until)
    return conditions


def _decoded(text: str | None) -> Any:
    return None if text is None else json.loads(text)


async def oldest_revision(connection: Connection) -> int:
    """All before it has been pruned."""
    oldest: int = await connection.fetchval("SELECT min(revision) FROM grantline.revisions")
    return oldest


async def read(
    connection: Connection, selection: Selection, past: tuple[int, int] | None, limit: int
) -> list[LoggedChange]:
    """`past` is the revision and the position of the last change already read."""
    order = [_CHANGES.c.revision, _CHANGES.c.position]
    query = (
        sa.select(*_CHANGES.columns, _REVISIONS.c.at, _REVISIONS.c.actor)
        .join_from(_CHANGES, _REVISIONS, _CHANGES.c.revision == _REVISIONS.c.revision)
        .where(*_conditions(selection))
        .order_by(*(column.desc() if selection.newest_first else column for column in order))
        .limit(limit)
    )
    if past is not None:
        place, last = sa.tuple_(*order), sa.tuple_(*(sa.literal(part, sa.BigInteger) for part in past))
        query = query.where(place < last if selection.newest_first else place > last)
    return [
        LoggedChange(**dict(row.items()) | {side: _decoded(row[side]) for side in ("before", "after")})
        for row in await statements.fetch(connection, query)
    ]
