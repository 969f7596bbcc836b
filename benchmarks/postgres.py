"""One batch of exact checks, beside as many single calls of `has_table_privilege`, on the same driver and server."""

import asyncio
import random
import time
from collections.abc import Awaitable, Callable, Iterator
from functools import partial

import asyncpg

from app.pg.decide.decisions import PgQuestion, answer
from app.pg.names import parse_object
from app.pg.pools import Login, Pools
from app.store.embedded import EmbeddedServer
from benchmarks.grantline import execute, new_database
from benchmarks.rig import Rig, Row, compared, require_right

_CHECKS = 100
_REPEATS = 30
_ROLES = [f"bench_role_{number}" for number in range(5)]
_MIXES = {"select": ["select"], "four actions": ["select", "insert", "update", "delete"]}


def _database(server: EmbeddedServer, tables: int) -> str:
    url = new_database(server)
    made = [
        f"CREATE TABLE t{n} (id int PRIMARY KEY, name text, note text); "
        f"GRANT ALL ON t{n} TO {_ROLES[n % 5]}; GRANT SELECT ON t{n} TO {_ROLES[(n + 1) % 5]};"
        for n in range(tables)
    ]
    execute(url, *("".join(made[start : start + 200]) for start in range(0, tables, 200)), "VACUUM ANALYZE")
    return url


async def _milliseconds(work: Callable[[], Awaitable[object]]) -> float:
    began = time.perf_counter()
    for _ in range(_REPEATS):
        await work()
    return (time.perf_counter() - began) / _REPEATS * 1000


def _compare(rig: Rig, server: EmbeddedServer, url: str, tables: int, actions: list[str]) -> dict[str, float]:
    rng = random.Random(4)
    asked = [(rng.choice(_ROLES), f"public.t{n}", rng.choice(actions)) for n in rng.sample(range(tables), _CHECKS)]
    questions = [PgQuestion(role, action, parse_object(f"pg:bench.{table}")) for role, table, action in asked]
    login = Login("127.0.0.1", server.port, url.rpartition("/")[2], server.user, server.password, "disable")
    with asyncio.Runner() as runner:
        pools, connection = Pools(), runner.run(asyncpg.connect(url))

        async def exact() -> list[bool]:
            return [decision.allowed for decision in await answer(pools, login, questions)]

        async def bare() -> list[bool]:
            return [
                await connection.fetchval("SELECT has_table_privilege($1::name, $2::text, $3)", *one) for one in asked
            ]

        # These grants hold none of the traps, so here the bare answer is the right one.
        require_right("The exact checks", runner.run(exact()), runner.run(bare()))
        times = rig.medians(
            {work.__name__: partial(lambda w: runner.run(_milliseconds(w)), work) for work in (exact, bare)}
        )
        runner.run(connection.close())
        runner.run(pools.close())
    return times


def postgres(rig: Rig, server: EmbeddedServer) -> Iterator[Row]:
    execute(server.url(), *(f"CREATE ROLE {role} LOGIN" for role in _ROLES))
    for tables in (100, 10_000):
        url = _database(server, tables)
        for mix, actions in _MIXES.items():
            exact, bare = _compare(rig, server, url, tables, actions).values()
            measure = f"100 PostgreSQL checks, {mix}, {tables:,} tables, ms"
            yield compared(measure, exact, bare, "bare calls", 1)
