"""Relations in worlds of a million tuples, beside SpiceDB.

A check in SpiceDB's memory store slows as tuples are added, which says little about SpiceDB on a database. So it gets
small worlds of the same shapes, and also the easiest check there is.
"""

import asyncio
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial

import asyncpg
import psutil

from app.store.embedded import EmbeddedServer
from benchmarks import relation_worlds
from benchmarks.grantline import execute, grantline, new_database, tcp_url
from benchmarks.relation_worlds import RelationWorld
from benchmarks.rig import OTHER_CORE, SERVER_CORE, Rig, Row, compared, require_right, timed
from benchmarks.spicedb import SpiceDB

_TUPLES, _QUESTIONS, _BATCH = 1_000_000, 2000, 50


@contextmanager
def _on_the_servers_core() -> Iterator[None]:
    """The library's threads keep the core on which they were started."""
    os.sched_setaffinity(0, {SERVER_CORE})
    try:
        yield
    finally:
        os.sched_setaffinity(0, {OTHER_CORE})


def _peer(world: RelationWorld, questions: int) -> SpiceDB:
    with _on_the_servers_core():
        return SpiceDB(world, world.questions(questions), _BATCH)


async def _copy(url: str, world: RelationWorld) -> None:
    """The rows that applying the world's users and grants would store, in a fraction of the time."""
    users = [user.removeprefix("user:") for user in world.users]
    named = {name.partition("#")[0] for subject, _, resource in world.tuples for name in (subject, resource)}
    tables = {
        "users": (("id", "login", "active", "admin"), [(user, user, True, False) for user in users]),
        "resources": (("name", "parent"), [(name, "system") for name in sorted(named.difference(world.users))]),
        "relation_grants": (("subject", "role", "resource"), world.tuples),
    }
    # As a replica, it checks no foreign key.
    connection = await asyncpg.connect(url, server_settings={"session_replication_role": "replica"})
    for table, (columns, rows) in tables.items():
        await connection.copy_records_to_table(table, schema_name="grantline", columns=columns, records=rows)
    await connection.close()


def _store(server: EmbeddedServer, name: str, world: RelationWorld) -> str:
    """It gets its name once it is whole, so that a later run on the same `--data` can use it."""
    if not execute(server.url(), f"SELECT count(*) FROM pg_database WHERE datname = '{name}'"):
        url = new_database(server)
        with grantline(url) as service:
            service.apply(world.policy())
        asyncio.run(_copy(url, world))
        execute(url, "VACUUM ANALYZE", "CHECKPOINT")
        execute(server.url(), f"ALTER DATABASE {url.rpartition('/')[2]} RENAME TO {name}")
    return tcp_url(server, name)


def _measure(build: Callable[[int], RelationWorld], rig: Rig, server: EmbeddedServer) -> Iterator[Row]:
    world = build(_TUPLES)
    questions, url = world.questions(_QUESTIONS), _store(server, build.__name__, world)
    checks = [question.check() for question in questions]
    batches = [{"checks": checks[start : start + _BATCH]} for start in range(0, len(checks), _BATCH)]
    peers = {
        "SpiceDB, 50 direct grants": _peer(relation_worlds.direct_grants(50), 50),
        "SpiceDB, 2,000 tuples": _peer(build(2000), 100),
    }
    with grantline(url) as service:
        answers: list[bool] = []
        cold = timed(lambda: answers.extend(each for batch in batches for each in service.allowed(batch["checks"])))
        require_right("Grantline", answers, [question.allowed for question in questions])
        service.verify(questions)
        for measure, load, rate in (
            ("checks a second", lambda: rig.load(service.client, "/authorize", checks).rate, SpiceDB.single_rate),
            (
                f"in batches of {_BATCH}",
                lambda: _BATCH * rig.load(service.client, "/authorize/batch", batches, connections=8).rate,
                SpiceDB.batch_rate,
            ),
        ):
            others = {name: _on_the_servers_core()(partial(rate, peer, rig.seconds)) for name, peer in peers.items()}
            rates = rig.medians({"Grantline": load} | others)
            yield from (compared(f"{build.__name__}: {measure}", rates["Grantline"], rates[n], n) for n in peers)
        megabytes = psutil.Process(service.pid).memory_info().rss / 1e6
    yield Row(f"{build.__name__}: checks a second in a new process, a batch at a time", f"{_QUESTIONS / cold:,.0f}")
    yield Row(f"{build.__name__}: the worker's MB", f"{megabytes:,.0f}")


drive = partial(_measure, relation_worlds.drive)
github = partial(_measure, relation_worlds.github)
