"""The stored facts that the writes of one commit plan against: read in one query, then kept up to date in memory."""

from collections import defaultdict
from collections.abc import Iterable

from app.policy.document.models import Entry
from app.policy.edits.changes import FACT_KINDS, Change, Key, Needs, Stored
from app.policy.names import SYSTEM
from app.sql_files import read_sql
from app.store import statements
from app.store.connections import Connection
from app.store.facts.entries import KINDS, login_of_user

_COLUMNS = {column.name: statements.type_of(column) for kind in FACT_KINDS for column in KINDS[kind].table.columns}


def _select(kind: str, *names: str) -> str:
    """All kinds come in rows of one shape, with null for the columns of the others."""
    own = names or KINDS[kind].table.columns.keys()
    columns = (f"found.{name}" if name in own else f"NULL::{sql} AS {name}" for name, sql in _COLUMNS.items())
    return f"SELECT '{kind}' AS kind, {', '.join(columns)}"


_QUERY = read_sql(__package__, "known_rows").format(
    **{kind: _select(kind) for kind in FACT_KINDS}, account=_select("account", "id"), parent=_select("parent", "name")
)


class KnownRows:
    """What is here may be ahead of the tables, and what is not here has no unsaved change. So a read never replaces."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self.entries: dict[str, dict[Key, Entry | None]] = {kind: {} for kind in FACT_KINDS}
        """None for one that does not exist."""
        self.accountless: set[Key] = set()
        """Ids of users who have no password and were never deleted."""
        self._logins_read: set[str] = set()
        self._by_login: defaultdict[str, set[Key]] = defaultdict(set)
        self._parents: set[str] = set()
        """Those of the resources here that may have a child."""

    async def read(self, all_needs: Iterable[Needs]) -> None:
        """One round trip for all that is not known yet, or none."""
        keys: dict[str, set[Key]] = {kind: set() for kind in FACT_KINDS}
        logins: set[str] = set()
        for needs in all_needs:
            logins |= needs.logins - self._logins_read
            for kind, wanted in needs.keys.items():
                keys[kind].update(key for key in wanted if key not in self.entries[kind])
        if not logins and not any(keys.values()):
            return
        keys["resources"].add((SYSTEM,))  # The parent of a new resource that names none.
        arrays = (
            [key[part] for key in keys[kind]] for kind in FACT_KINDS for part in range(len(KINDS[kind].key_columns))
        )
        rows = await self._connection.fetch(_QUERY, *arrays, logins)
        self._logins_read |= logins
        self.accountless |= keys["users"]
        for row in rows:
            if (kind := row["kind"]) == "account":
                self.accountless.discard((row["id"],))
            elif kind == "parent":
                self._parents.add(row["name"])
            else:
                key, entry = KINDS[kind].entry(row)
                if key not in self.entries[kind]:
                    self._keep(kind, key, entry)
        for kind, asked in keys.items():
            for key in asked:
                self.entries[kind].setdefault(key, None)

    def apply(self, changes: Iterable[Change]) -> None:
        """They were planned against these rows, so a resource's new ancestors are here too."""
        for kind, key, _, after in changes:
            self._keep(kind, key, None if after is None else KINDS[kind].as_stored(key, after))

    def _keep(self, kind: str, key: Key, entry: Entry | None) -> None:
        self.entries[kind][key] = entry
        if entry is not None and kind == "users":
            self._by_login[login_of_user(key[0], entry)].add(key)
        elif entry is not None and kind == "resources":
            self._parents.add(entry.get("parent", SYSTEM))

    def stored(self, needs: Needs) -> Stored:
        """Once `needs` are read: their entries and no others, as a fault suggests names from among them."""
        stored = Stored()
        for kind, keys in needs.keys.items():
            found, known = stored.entries[kind], self.entries[kind]
            for key in keys:
                while key not in found and (entry := known[key]) is not None:
                    found[key] = entry
                    if kind == "resources":
                        key = (entry.get("parent", SYSTEM),)
        for login in needs.logins:
            for key in self._by_login[login]:
                if (user := self.entries["users"][key]) is not None and login_of_user(key[0], user) == login:
                    stored.entries["users"][key] = user
        return stored

    def may_have_children(self, resources: Iterable[str]) -> bool:
        return not self._parents.isdisjoint(resources)
