"""The store as the writes of a shared commit have left it so far, whether or not the tables have it yet."""

from collections.abc import Iterable, Sequence
from copy import copy
from typing import Any, TypeVar

from app.long_work import Runner
from app.policy.compiler.compiled import Policy
from app.policy.edits.changes import FACT_KINDS, Change
from app.policy.edits.overlay import apply_changes, overlay
from app.policy.engine.facts import RESOURCE, Facts, ResourceFacts
from app.store.cache.loading import Head, Loaded
from app.store.cache.snapshot import Lender, Prefetch, Snapshot, ViewReader
from app.store.cache.view import CacheKey, View
from app.store.change_log.revisions import NewRevision
from app.store.connections import Connection
from app.store.writes.known_rows import KnownRows

T = TypeVar("T")


class _KnownFirst(Facts[ResourceFacts]):
    """A row holds all of a resource, so the guard needs no query for one that the planner has seen."""

    def __init__(self, rows: KnownRows, others: Facts[ResourceFacts]) -> None:
        super().__init__()
        self._known = rows.entries["resources"]
        self._others = others

    def __missing__(self, name: str) -> ResourceFacts | None:
        if (name,) not in self._known:
            return self._others[name]
        change = Change("resources", (name,), None, self._known[name,])
        self[name] = apply_changes((RESOURCE, name), None, [change])
        return self[name]


class Uncommitted:
    """A change says what a fact becomes. So it may be laid over a fact loaded before it was stored, or after."""

    def __init__(self, connection: Connection, head: Head, policy: Policy, lender: Lender) -> None:
        self._connection = connection
        self._head = head
        self._policy = policy
        self._lender = lender
        self.forget([])

    def forget(self, stored: Sequence[NewRevision]) -> None:
        """Start again from the tables, which hold all of the revisions `stored` since the transaction began."""
        self.rows = KnownRows(self._connection)
        self._outdated = [revision.touched for revision in stored]
        self._snapshot = Snapshot(self._connection, self._head, self._policy, self.lend)
        self._overlaid: list[Change] = []
        self._view: Any = None

    def lend(self, held: Loaded, cache_keys: Iterable[CacheKey]) -> dict[CacheKey, object]:
        for touched in self._outdated:
            cache_keys = [key for key in cache_keys if touched is not None and key not in touched]
        return self._lender(held, cache_keys)

    def apply(self, changes: Sequence[Change]) -> bool:
        """False, and nothing is applied, if they are more than memory can follow: a key revoked, a subject deleted."""
        if any(c.kind not in FACT_KINDS or (c.kind in ("users", "groups") and c.after is None) for c in changes):
            return False
        self.rows.apply(changes)
        overlaid = [change for change in changes if change.kind != "resources"]
        self._overlaid += overlaid
        if overlaid:
            self._view = None
        elif self._view is not None:
            self._view.resources = _KnownFirst(self.rows, self._loaded_resources)
        return True

    async def read(self, question: ViewReader[T], prefetch: Prefetch, run: Runner | None) -> T:
        return await self._snapshot.read(lambda view: question(self._laid_over(view)), prefetch, run)

    def _laid_over(self, loaded: View) -> View:
        if self._view is None:
            self._loaded_resources: Facts[ResourceFacts] = loaded.resources
            self._view = copy(loaded)
            changed = overlay(loaded, self._policy, self._overlaid)
            self._view.subjects, self._view.custom_roles = changed.subjects, changed.custom_roles
            self._view.relations = changed.relations
            self._view.resources = _KnownFirst(self.rows, loaded.resources)
        view: View = self._view
        return view
