"""A page of stored facts with their count, for those who may read the facts."""

import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import NamedTuple

from app.policy.compiler.compiled import AUDITOR, SYNC
from app.policy.document.models import Entry
from app.policy.edits.overlay import expiry_of
from app.services import paging
from app.services.callers import Caller, read_as
from app.services.runtime import Runtime
from app.store.cache.snapshot import Snapshot
from app.store.facts import entries


class CountedPage(NamedTuple):
    items: list[Entry]
    """With the parts of their keys and, where they have an expiry, `expired`."""
    next_cursor: str | None
    total: int


@asynccontextmanager
async def fact_snapshot(runtime: Runtime, caller: Caller) -> AsyncIterator[Snapshot]:
    caller.require(AUDITOR, SYNC)
    async with read_as(runtime, caller) as (snapshot, caller):
        caller.require(AUDITOR, SYNC)
        yield snapshot


async def counted_page(
    snapshot: Snapshot, kind: str, limit: int, cursor: str | None, *conditions: entries.SqlCondition
) -> CountedPage:
    after, now = paging.key_in(cursor, len(entries.KINDS[kind].key_columns)), time.time()
    found = await entries.listing(snapshot.connection, kind, *conditions, after=after, limit=limit + 1)
    keys, next_cursor = paging.page_from(list(found), lambda key: key, limit)
    items = [entries.with_key(kind, key, found[key]) for key in keys]
    for item in items:
        if "expires_at" in item:
            item["expired"] = now >= expiry_of(item)
    total = await entries.count(snapshot.connection, kind, *conditions) if after or next_cursor else len(items)
    return CountedPage(items, next_cursor, total)
