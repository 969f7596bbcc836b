"""Work that grows with the store: apply, export and complete lookups."""

import asyncio
import json
import statistics
import time
from collections.abc import Iterator
from typing import Any

import asyncpg

from app.store.embedded import EmbeddedServer
from app.store.migrate import migrate
from benchmarks import world
from benchmarks.grantline import Grantline, grantline, new_database
from benchmarks.rig import Rig, Row, compared, timed

_USERS = 10_000
_FACTS = "120,100 facts"


def _listed(service: Grantline, kind: str, question: dict[str, Any], expected: int) -> None:
    count, cursor = 0, None
    while True:
        page = service.client.post(f"/authorize/{kind}", json=question | {"limit": 1000, "cursor": cursor}).json()
        count, cursor = count + len(page["items"]), page["next_cursor"]
        if cursor is None:
            break
    if count != expected:
        raise RuntimeError(f"the lookup of {kind} listed {count}, not {expected}")


def _through_grantline(server: EmbeddedServer, users: int) -> dict[str, float]:
    document = json.dumps(world.facts(range(users))).encode()
    with grantline(new_database(server)) as service:
        poster = {"subject": "user:poster", "role": "system_post_all"}
        service.apply(world.POLICY)
        service.apply({"users": {"poster": {}}, "grants": [poster]})
        channels = {"subject": "user:poster", "action": "create_post", "scope": "channel"}
        return {
            "Apply": timed(lambda: service.apply(document)),
            "Export": timed(lambda: service.admin.get("/export").raise_for_status()),
            "List every channel": timed(lambda: _listed(service, "resources", channels, users)),
            "List every user": timed(lambda: _listed(service, "subjects", {"action": "create_team"}, users + 4)),
        }


async def _bare_copy(url: str) -> float:
    """The same rows into the same tables, indexes and keys, in one transaction."""
    await migrate(url)
    facts = world.facts(range(_USERS))
    tables = {
        ("users", "id", "login", "active", "admin"): [(name, name, True, False) for name in facts["users"]],
        ("resources", "name", "parent", "scheme"): [
            (name, entry.get("parent", "system"), entry.get("scheme")) for name, entry in facts["resources"].items()
        ],
        ("memberships", "subject", "resource", "slots"): [tuple(entry.values()) for entry in facts["memberships"]],
    }
    connection = await asyncpg.connect(url)
    began = time.perf_counter()
    async with connection.transaction():
        for (table, *columns), rows in tables.items():
            await connection.copy_records_to_table(table, schema_name="grantline", columns=columns, records=rows)
    seconds = time.perf_counter() - began
    await connection.close()
    return seconds


def bulk(rig: Rig, server: EmbeddedServer) -> Iterator[Row]:
    runs = rig.alternate(
        {
            "small": lambda: _through_grantline(server, _USERS // 10),
            "large": lambda: _through_grantline(server, _USERS),
            "copy": lambda: {"Apply": asyncio.run(_bare_copy(new_database(server)))},
        }
    )
    small, large, copy = ({k: statistics.median(run[k] for run in runs[name]) for k in runs[name][0]} for name in runs)
    for work, seconds in large.items():
        yield compared(f"{work}, {_FACTS}, s", seconds, small[work], "a tenth", 2)
    yield compared(f"Apply, {_FACTS}, s", large["Apply"], copy["Apply"], "bare COPY", 2)
