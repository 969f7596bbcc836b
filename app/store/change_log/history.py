"""The change log as people read it: who changed what, and when."""

from dataclasses import dataclass
from datetime import datetime
from typing import Any

import sqlalchemy as sa

from app import json_slices
from app.long_work import runner_for
from app.policy.edits.changes import RELATION_GRANTS, shown_kind
from app.store import statements
from app.store.connections import Connection
from app.store.tables import ChangeRow, RevisionRow, table_of

PAGE_BYTES = 4 * 1024 * 1024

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
        conditions.append(_CHANGES.c.kind.in_([selection.kind, *[RELATION_GRANTS] * (selection.kind == "grants")]))
    if selection.key is not None:
        conditions.append(_CHANGES.c.key.contains([selection.key]))
    if selection.since is not None:
        conditions.append(_REVISIONS.c.at >= selection.since)
    if selection.until is not None:
        conditions.append(_REVISIONS.c.at < selection.until)
    return conditions


def _decoded(text: str | None) -> Any:
    return None if text is None else json_slices.loads(text)


async def oldest_revision(connection: Connection) -> int:
    """All before it has been pruned."""
    oldest: int = await connection.fetchval("SELECT min(revision) FROM grantline.revisions")
    return oldest


async def read(
    connection: Connection, selection: Selection, past: tuple[int, int] | None, limit: int
) -> tuple[list[LoggedChange], bool]:
    """The changes after `past`, which is a revision and a position, and whether more follow.

    They end early with the one whose entries bring them to `PAGE_BYTES`.
    """
    order = [_CHANGES.c.revision, _CHANGES.c.position]
    direction = [column.desc() if selection.newest_first else column for column in order]
    sides = [_CHANGES.c.before, _CHANGES.c.after]
    before, after = (sa.func.coalesce(sa.func.octet_length(sa.cast(side, sa.Text)), 0) for side in sides)
    fits = sa.func.coalesce(sa.func.sum(before + after).over(order_by=direction, rows=(None, -1)), 0) < PAGE_BYTES
    query = (
        sa.select(*order, _REVISIONS.c.at, _REVISIONS.c.actor, _CHANGES.c.kind, _CHANGES.c.key)
        .add_columns(*(sa.case((fits, side)).label(side.name) for side in sides), fits.label("fits"))
        .join_from(_CHANGES, _REVISIONS, _CHANGES.c.revision == _REVISIONS.c.revision)
        .where(*_conditions(selection))
        .order_by(*direction)
        .limit(limit + 1)
    )
    if past is not None:
        place, last = sa.tuple_(*order), sa.tuple_(*(sa.literal(part, sa.BigInteger) for part in past))
        query = query.where(place < last if selection.newest_first else place > last)
    rows = await statements.fetch(connection, query)
    shown = [row for row in rows[:limit] if row["fits"]]
    run = runner_for(characters=sum(len(row[side.name] or "") for row in shown for side in sides))
    return await run(lambda: [_logged(*row.values()) for row in shown]), len(shown) < len(rows)


def _logged(
    revision: int, position: int, at: datetime, actor: str | None, kind: str, key: list[str], *rest: Any
) -> LoggedChange:
    before, after, _ = rest
    return LoggedChange(revision, position, at, actor, shown_kind(kind), key, _decoded(before), _decoded(after))
