"""The latest revisions that a cache has applied. They say what has happened to a fact since an older read saw it."""

from collections import deque
from collections.abc import Iterable
from itertools import islice

from app.policy.edits.changes import Change
from app.store.cache.loading import Loaded
from app.store.cache.view import CacheKey
from app.store.change_log.following import Logged

_CAPACITY = 6 * 1024 * 1024
"""About 8,000 small changes: some seconds of the heaviest writing, and few enough to apply in one turn."""


class History:
    def __init__(self, start: Logged) -> None:
        self._revisions = deque([start])
        """Consecutive. The first only marks a place, and has no changes."""
        self._weight = 0.0

    @property
    def latest(self) -> Logged:
        return self._revisions[-1]

    def append(self, entry: Logged) -> None:
        revisions = self._revisions
        revisions.append(entry)
        self._weight += entry.weight
        while self._weight > _CAPACITY:
            revisions.popleft()
            self._weight -= revisions[0].weight
            revisions[0] = Logged(revisions[0].revision, revisions[0].stamp)

    def includes(self, loaded: Loaded) -> bool:
        position = loaded.revision - self._revisions[0].revision
        return 0 <= position < len(self._revisions) and self._revisions[position].stamp == loaded.stamp

    def changes_since(self, loaded: Loaded, cache_keys: Iterable[CacheKey]) -> dict[CacheKey, list[Change] | None]:
        """Those of these facts that have changed since a revision that the history includes, as in `Logged.changes`."""
        found: dict[CacheKey, list[Change] | None] = {}
        wanted = set(cache_keys)
        for entry in reversed(list(islice(reversed(self._revisions), self.latest.revision - loaded.revision))):
            for cache_key in wanted.intersection(entry.changes):
                changes = entry.changes[cache_key]
                if changes is None:
                    found[cache_key] = None
                elif (earlier := found.setdefault(cache_key, [])) is not None:
                    earlier += changes
        return found
