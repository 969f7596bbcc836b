"""A list page over an application's table of 1,000,000 rows: through `/authorize/filter`, and in hand-written SQL.

Two organisations have 5,000 folders each, and a folder has 100 rows. A row's owner may read it, as may a reader of the
row, its folder or its organisation. The hand-written SQL is given what its user holds, and so asks nobody.
"""

import asyncio
import re
import statistics
import sys
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import asyncpg

from app.store.embedded import EmbeddedServer
from benchmarks.grantline import Grantline, execute, grantline, new_database
from benchmarks.rig import Rig, Row, compared, timed

_ROWS, _FOLDERS, _OWNERS, _REPEATS = 1_000_000, 10_000, 20_000, 9
_SHARED = list(range(3, _ROWS, _OWNERS))

_POLICY = {
    "scopes": {"org": {}, "folder": {"parent": "org"}, "doc": {"parent": "folder", "reads": ["read"]}},
    "roles": {"reader": {"permissions": ["read"]}},
    "rules": {"owner": {"allow": ["read"], "requires": [], "when": "resource.owner_id == subject.id"}},
}
_TABLE = {
    "id": {"column": "id", "type": "integer"},
    "parent": {"folder": {"column": "folder_id", "type": "integer"}},
    "attributes": {"owner_id": {"column": "owner_id", "type": "integer"}},
}
_WITH_ANCESTORS = _TABLE | {"ancestors": {"org": {"column": "org_id", "type": "integer"}}}
_CREATE = (
    f"""CREATE UNLOGGED TABLE docs AS SELECT n AS id, n % 2 AS org_id, n % {_FOLDERS} AS folder_id,
        n % {_OWNERS} AS owner_id, md5(n::text) AS title,
        timestamptz '2020-01-01Z' + n::bigint * 7919 % {_ROWS} * interval '1 minute' AS updated_at
    FROM generate_series(0, {_ROWS - 1}) AS n""",
    "ALTER TABLE docs ADD PRIMARY KEY (id)",
    *(f"CREATE INDEX ON docs ({column})" for column in ("org_id", "folder_id", "owner_id", "updated_at")),
    "VACUUM ANALYZE docs",
)
_PAGE = "SELECT id, title FROM docs WHERE {} ORDER BY updated_at DESC LIMIT 20"
_COUNT = "SELECT count(*) FROM docs WHERE {}"


class Reader(NamedTuple):
    has: str
    user: int
    rows: int
    held: list[str]
    sql: str
    parameters: list[Any]
    table: dict[str, Any] = _WITH_ANCESTORS


_READERS = (
    Reader("nothing", _OWNERS, 0, [], "owner_id = $1", [_OWNERS]),
    Reader(
        "200 rows",
        42,
        200,
        ["folder:7", *(f"doc:{row}" for row in _SHARED)],
        "owner_id = $1 OR folder_id = $2 OR id = ANY ($3::int[])",
        [42, 7, _SHARED],
    ),
    Reader("half the rows", 43, _ROWS // 2, ["org:1"], "owner_id = $1 OR org_id = $2", [43, 1]),
    Reader(
        "half, and no `ancestors`",
        45,
        _ROWS // 2,
        ["org:1"],
        "owner_id = $1 OR folder_id = ANY ($2::int[])",
        [45, list(range(1, _FOLDERS, 2))],
        _TABLE,
    ),
)


def _facts() -> dict[str, Any]:
    resources: dict[str, Any] = {"org:0": {}, "org:1": {}}
    resources |= {f"folder:{folder}": {"parent": f"org:{folder % 2}"} for folder in range(_FOLDERS)}
    resources |= {f"doc:{row}": {"parent": f"folder:{row % _FOLDERS}"} for row in _SHARED}
    grants = [{"subject": f"user:{r.user}", "role": "reader", "resource": name} for r in _READERS for name in r.held]
    return {"users": {str(reader.user): {} for reader in _READERS}, "resources": resources, "grants": grants}


class Application:
    def __init__(self, loop: asyncio.Runner, url: str, service: Grantline) -> None:
        self._loop, self._service = loop, service
        self._connection = loop.run(asyncpg.connect(url))

    def close(self) -> None:
        self._loop.run(self._connection.close())

    def _fetch(self, statement: str, parameters: Sequence[Any]) -> list[tuple[Any, ...]]:
        return [tuple(row) for row in self._loop.run(self._connection.fetch(statement, *parameters))]

    def _filter(self, reader: Reader) -> tuple[str, list[Any]]:
        question = {"subject": f"user:{reader.user}", "action": "read", "scope": "doc", "table": reader.table}
        answer = self._service.client.post("/authorize/filter", json=question).raise_for_status().json()
        return answer["sql"], answer["parameters"]

    def list_page(self, reader: Reader, filtered: bool) -> list[list[tuple[Any, ...]]]:
        sql, parameters = self._filter(reader) if filtered else (reader.sql, reader.parameters)
        return [self._fetch(statement.format(sql), parameters) for statement in (_PAGE, _COUNT)]

    def list_page_ms(self, reader: Reader, filtered: bool) -> float:
        return 1000 * statistics.median(timed(partial(self.list_page, reader, filtered)) for _ in range(_REPEATS))

    def verify(self, reader: Reader) -> None:
        """The answer is right, and no query reads the whole table, but to count half of it."""
        answer = self.list_page(reader, True)
        if answer != self.list_page(reader, False) or answer[1] != [(reader.rows,)]:
            raise RuntimeError(f"the filter is wrong for the user with {reader.has}, so it is not timed")
        sql, parameters = self._filter(reader)
        for statement in (_PAGE, _COUNT) if reader.rows < _ROWS // 2 else (_PAGE,):
            plan = "\n".join(line for (line,) in self._fetch(f"EXPLAIN {statement.format(sql)}", parameters))
            if "Seq Scan" in plan or not (indexes := re.findall(r"docs_\w+", plan)):
                raise RuntimeError(f"the filter for the user with {reader.has} uses no index:\n{plan}")
            print(f"  {reader.has}, {statement.format('...')}: {', '.join(indexes)}", file=sys.stderr)


def filtered_page(rig: Rig, server: EmbeddedServer) -> list[Row]:
    url, rows = new_database(server), []
    execute(url, *_CREATE)
    with grantline(new_database(server)) as service, asyncio.Runner() as loop:
        service.apply(_POLICY | _facts())
        application = Application(loop, url, service)
        for reader in _READERS:
            application.verify(reader)
            timing = partial(application.list_page_ms, reader)
            ms = rig.medians({"filter": partial(timing, True), "by hand": partial(timing, False)})
            measure = f"A filter, a page and its count, with {reader.has}, ms"
            rows.append(compared(measure, ms["filter"], ms["by hand"], "hand-written SQL", 1))
        application.close()
    return rows
