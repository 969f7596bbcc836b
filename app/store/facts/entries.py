"""Entries to rows and back: how each kind that the planner knows is kept."""

import json
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from datetime import datetime
from typing import Any

import asyncpg
import sqlalchemy as sa

from app.long_work import drained, runner_for
from app.policy.document.models import POLICY_SECTIONS, Entry
from app.policy.edits.changes import DELETED_USERS, RELATION_GRANTS, STARTED_PRESETS, Change, Key
from app.policy.names import SYSTEM, format_instant, home_of, login_of
from app.store import statements, tables
from app.store.connections import Connection

_ANALYZE_FROM = 1000
_REPLAN_FROM = 20
_ONLY_FOR_INDEXES = frozenset({"login", "home"})

SqlCondition = sa.ColumnElement[bool]


class EntryTable:
    """A table whose primary key is an entry's key, and whose other columns are the entry's fields."""

    def __init__(
        self,
        model: type[tables.Row],
        defaults: Entry | None = None,
        derived: dict[str, Callable[[Key, Entry], Any]] | None = None,
    ) -> None:
        self.table = tables.table_of(model)
        self.key_columns = list(self.table.primary_key)
        self._defaults = defaults or {}
        self._derived = derived or {}
        self._columns = [column.name for column in self.table.columns]
        # A name may be a subclass of str, which YAML cannot write as the key of an entry.
        self._fields = [str(column.name) for column in self.table.columns if not column.primary_key]
        self._json = {column.name for column in self.table.columns if isinstance(column.type, sa.JSON)}
        self._times = {column.name for column in self.table.columns if isinstance(column.type, sa.DateTime)}

    def row(self, key: Key, entry: Entry) -> list[Any]:
        row: list[Any] = list(key)
        for name in self._fields:
            value = (
                self._derived[name](key, entry) if name in self._derived else entry.get(name, self._defaults.get(name))
            )
            if value is not None and name in self._json:
                value = json.dumps(value)
            elif value is not None and name in self._times:
                value = datetime.fromisoformat(value)
            row.append(value)
        return row

    def entry(self, row: asyncpg.Record | dict[str, Any]) -> tuple[Key, Entry]:
        entry: Entry = {}
        for name in self._fields:
            value = row[name]
            if value is None or name in _ONLY_FOR_INDEXES or value == self._defaults.get(name):
                continue
            entry[name] = (
                json.loads(value) if name in self._json else format_instant(value) if name in self._times else value
            )
        return tuple(row[column.name] for column in self.key_columns), entry

    def as_stored(self, key: Key, entry: Entry) -> Entry:
        """What reading an entry back would give."""
        return self.entry(dict(zip(self._columns, self.row(key, entry), strict=True)))[1]

    async def entries(self, rows: list[asyncpg.Record]) -> dict[Key, Entry]:
        """Empties `rows`."""
        return await runner_for(items=len(rows))(lambda: dict(map(self.entry, drained(rows))))


def login_of_user(user_id: str, entry: Entry) -> str:
    """A user with no username signs in with their id."""
    return login_of(entry.get("username", user_id))


KINDS = {
    "users": EntryTable(
        tables.UserRow,
        defaults={"active": True, "admin": False},
        derived={"login": lambda key, entry: login_of_user(key[0], entry)},
    ),
    "groups": EntryTable(tables.GroupRow),
    "group_members": EntryTable(tables.GroupMemberRow),
    "resources": EntryTable(
        tables.ResourceRow,
        defaults={"parent": SYSTEM},
        derived={"parent": lambda key, entry: None if key == (SYSTEM,) else entry.get("parent", SYSTEM)},
    ),
    "grants": EntryTable(tables.GrantRow),
    RELATION_GRANTS: EntryTable(tables.RelationGrantRow),
    "memberships": EntryTable(tables.MembershipRow),
    "custom_roles": EntryTable(tables.CustomRoleRow, derived={"home": lambda key, _: home_of(key[0])}),
    "collaborators": EntryTable(tables.CollaboratorRow),
    DELETED_USERS: EntryTable(tables.DeletedUserRow),
    STARTED_PRESETS: EntryTable(tables.StartedPresetRow),
}
_POLICY = EntryTable(tables.PolicyEntryRow)


def _by_table(changes: Sequence[Change]) -> dict[EntryTable, dict[str, list[Change]]]:
    """For each table, its changes by verb."""
    by_table: defaultdict[EntryTable, dict[str, list[Change]]] = defaultdict(lambda: defaultdict(list))
    for change in changes:
        if change.kind in POLICY_SECTIONS:
            after = None if change.after is None else {"entry": change.after}
            kind, change = _POLICY, change._replace(key=(change.kind, *change.key), after=after)
        else:
            kind = KINDS[change.kind]
        by_table[kind]["removed" if change.after is None else change.verb].append(change)
    return by_table


async def save(connection: Connection, changes: Sequence[Change]) -> None:
    for kind, own in (await runner_for(items=len(changes))(_by_table, changes)).items():
        if len(own["removed"]) >= _REPLAN_FROM:
            # The commit checks the foreign keys of each removed row. One plan for them all may scan a table each time:
            # if it was made while the table was small, or most rows share a parent.
            await connection.execute("SET LOCAL plan_cache_mode = force_custom_plan")
        await statements.delete_by_key(connection, kind.table, (change.key for change in own["removed"]))
        await statements.upsert(connection, kind.table, (kind.row(c.key, c.after) for c in own["changed"]))
        await statements.insert(connection, kind.table, (kind.row(c.key, c.after) for c in own["added"]))
        if len(own["added"]) + len(own["changed"]) >= _ANALYZE_FROM:
            # Plans made while the table was small would scan it whole until autovacuum came by.
            await connection.execute(f"ANALYZE (SKIP_LOCKED) {kind.table.fullname}")


def add_to_batch(batch: statements.SqlBatch, changes: Iterable[Change]) -> None:
    """For a few changes to facts. Of several to one fact, the last counts."""
    last: defaultdict[str, dict[Key, Entry | None]] = defaultdict(dict)
    for change in changes:
        last[change.kind][change.key] = change.after
    for name in sorted(last):
        kind, afters = KINDS[name], last[name].items()
        batch.add_rows("delete", kind.table, [key for key, after in afters if after is None])
        batch.add_rows("upsert", kind.table, [kind.row(key, after) for key, after in afters if after is not None])


def with_key(kind: str, key: Key, entry: Entry) -> Entry:
    """An entry with the parts of its key as fields, as a list shows it."""
    return {column.name: part for column, part in zip(KINDS[kind].key_columns, key, strict=True)} | entry


async def find(connection: Connection, kind: str, keys: Iterable[Key]) -> dict[Key, Entry]:
    return await KINDS[kind].entries(await statements.fetch_by_key(connection, KINDS[kind].table, keys))


def matching(kind: str, search: str | None, scope: str | None, member: str | None) -> list[SqlCondition]:
    """Conditions for `listing`: a part of the name in either case, a resource's scope, a group's direct member."""
    name, members = KINDS[kind].key_columns[0], KINDS["group_members"].table
    conditions: list[SqlCondition] = []
    if search is not None:
        # Under the names' own collation, only ASCII letters have a case.
        folded, wanted = (sa.func.lower(text.collate("default")) for text in (name, sa.cast(search, sa.Text)))
        conditions.append(sa.func.strpos(folded, wanted) > 0)
    if scope is not None:
        conditions.append(name == SYSTEM if scope == SYSTEM else sa.and_(name > f"{scope}:", name < f"{scope};"))
    if member is not None:
        conditions.append(name.in_(sa.select(members.c.group_id).where(members.c.member == member)))
    return conditions


def among(kind: str, column: str, values: Sequence[str]) -> SqlCondition:
    return sa.or_(*(KINDS[kind].table.columns[column] == value for value in values))


async def count(connection: Connection, kind: str, *conditions: SqlCondition) -> int:
    query = sa.select(sa.func.count()).select_from(KINDS[kind].table).where(*conditions)
    return int((await statements.fetch(connection, query))[0][0])


async def listing(
    connection: Connection,
    kind: str,
    *conditions: SqlCondition,
    after: Key | None = None,
    limit: int | None = None,
    **equal: str | None,
) -> dict[Key, Entry]:
    """Entries in the order of their keys. Each keyword that is not None must equal the column of its name."""
    table, key = KINDS[kind].table, KINDS[kind].key_columns
    query = sa.select(table).where(*conditions).order_by(*key).limit(limit)
    query = query.where(*(table.columns[name] == value for name, value in equal.items() if value is not None))
    if after is not None:
        query = query.where(sa.tuple_(*key) > sa.tuple_(*map(sa.literal, after)))
    return await KINDS[kind].entries(await statements.fetch(connection, query))
