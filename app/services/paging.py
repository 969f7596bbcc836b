"""Lists in pages. A cursor is the last key of the page before, so writes between pages never repeat an entry."""

import base64
import json
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple, TypeVar

from app.errors import InvalidRequest
from app.policy.edits.changes import RELATION_GRANTS, Key
from app.store.cache.snapshot import Snapshot
from app.store.facts import entries

T = TypeVar("T")


class Page(NamedTuple):
    items: list[Any]
    next_cursor: str | None


def cursor_after(key: Key) -> str:
    return base64.urlsafe_b64encode(json.dumps(key).encode()).decode().rstrip("=")


def key_in(cursor: str | None, parts: int) -> Key | None:
    if not cursor:
        return None
    try:
        key = json.loads(base64.urlsafe_b64decode(cursor + "=="))
        if isinstance(key, list) and len(key) == parts and b"\0" not in "".join(key).encode():
            return tuple(key)
    except (ValueError, TypeError, RecursionError):
        pass
    raise foreign_cursor()


def foreign_cursor() -> InvalidRequest:
    return InvalidRequest("the cursor is not one that this list gave out", code="invalid_cursor")


def page_from(found: Sequence[T], key: Callable[[T], Key], limit: int) -> Page:
    """`found` is in order and begins after the cursor. An item past `limit` shows that there is a next page."""
    return Page(list(found[:limit]), cursor_after(key(found[limit - 1])) if len(found) > limit else None)


def page_of(items: Iterable[T], key: Callable[[T], Key], limit: int, after: Key | None) -> Page:
    """One page of a list that was read whole."""
    rest = sorted((item for item in items if after is None or key(item) > after), key=key)
    return page_from(rest, key, limit)


async def list_entries(
    snapshot: Snapshot,
    kind: str,
    limit: int,
    cursor: str | None,
    *conditions: entries.SqlCondition,
    **equal: str | None,
) -> Page:
    after = key_in(cursor, len(entries.KINDS[kind].key_columns))
    found = await entries.listing(snapshot.connection, kind, *conditions, after=after, limit=limit + 1, **equal)
    if kind == "grants" and snapshot.policy.has_relations:
        found |= await entries.listing(snapshot.connection, RELATION_GRANTS, after=after, limit=limit + 1, **equal)
        found = dict(sorted(found.items()))
    keys, next_cursor = page_from(list(found), lambda key: key, limit)
    return Page([entries.with_key(kind, key, found[key]) for key in keys], next_cursor)
