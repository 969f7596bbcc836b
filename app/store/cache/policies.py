"""The compiled policy of each revision, which a process compiles at most once, and not on its event loop."""

import asyncio
from collections.abc import Awaitable, Iterable, Sequence
from uuid import UUID

from app import json_slices
from app.long_work import free_gradually, off_loop
from app.policy.compiler.compiled import Policy
from app.policy.compiler.compiler import compile_policy
from app.policy.document.models import PolicyEntries
from app.store.cache.loading import Head
from app.store.connections import Connection

_KEPT = 2  # A snapshot that began just before an edit still asks for the one before.


def _compile(rows: Iterable[Sequence[str]]) -> Policy:
    entries: PolicyEntries = {}
    for section, name, entry in rows:
        entries.setdefault(section, {})[name] = json_slices.loads(entry)
    return compile_policy(entries)


class Policies:
    def __init__(self) -> None:
        self._by_stamp: dict[UUID, asyncio.Future[Policy]] = {}

    async def at(self, connection: Connection, head: Head) -> Policy:
        return await (await self.fetch(connection, head))

    async def fetch(self, connection: Connection, head: Head) -> Awaitable[Policy]:
        """`connection` is in the transaction that read `head`. Waiting for the result needs neither."""
        stamp = head.policy_stamp
        if not self._has(stamp):
            rows = await connection.fetch("SELECT section, name, entry FROM grantline.policy_entries")
            if not self._has(stamp):
                self._keep(stamp, asyncio.ensure_future(off_loop(_compile, map(tuple, rows))))
        return asyncio.shield(self._by_stamp[stamp])

    def adopt(self, stamp: UUID, policy: Policy) -> None:
        """What a write compiled. If it then fails to commit, nobody ever asks for its stamp."""
        ready: asyncio.Future[Policy] = asyncio.get_running_loop().create_future()
        ready.set_result(policy)
        self._keep(stamp, ready)

    def _has(self, stamp: UUID) -> bool:
        known = self._by_stamp.get(stamp)
        return known is not None and not (known.done() and (known.cancelled() or known.exception()))

    def _keep(self, stamp: UUID, policy: asyncio.Future[Policy]) -> None:
        self._by_stamp[stamp] = policy
        if len(self._by_stamp) > _KEPT:
            free_gradually(self._by_stamp.pop(next(iter(self._by_stamp))))
