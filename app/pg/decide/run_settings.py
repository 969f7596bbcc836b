"""The settings that decide what a name in a body means, and which triggers, rules and foreign keys fire."""

from collections.abc import Mapping
from typing import NamedTuple

from app.pg.catalog.catalog import Catalog
from app.pg.catalog.objects import DEFAULT_SEARCH_PATH, ForeignKey, RewriteRule, Trigger

SEARCH_PATH, REPLICATION_ROLE = _NAMES = ("search_path", "session_replication_role")


class RunSettings(NamedTuple):
    search_path: str = DEFAULT_SEARCH_PATH
    replica: bool = False
    guessed: frozenset[str] = frozenset()  # those whose value is hidden, and is taken to be the usual one

    @classmethod
    def of_session(cls, catalog: Catalog, role: str) -> "RunSettings":
        values = {name: value for name in _NAMES if (value := catalog.setting(role, name)) is not None}
        return cls(guessed=frozenset(name for name in _NAMES if catalog.is_hidden(role, name))).changed_by(values)

    def changed_by(self, values: Mapping[str, str]) -> "RunSettings":
        replica = values[REPLICATION_ROLE].lower() == "replica" if REPLICATION_ROLE in values else self.replica
        return RunSettings(values.get(SEARCH_PATH, self.search_path), replica, self.guessed.difference(values))

    def fires(self, each: Trigger | RewriteRule | ForeignKey) -> bool:
        return each.mode != ("O" if self.replica else "R")


USUAL_SETTINGS = RunSettings()
