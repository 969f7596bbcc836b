"""Decisions over HTTP, beside Cerbos and at a hundred times the size."""

import itertools
import os
import random
import statistics
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

import psutil

from app.store.embedded import EmbeddedServer
from benchmarks import cerbos, floor, world
from benchmarks.grantline import execute, grantline, new_database
from benchmarks.rig import OTHER_CORE, SERVER_CORE, Load, Rig, Row, compared, require_right

SMALL, LARGE = 1000, 100_000

QUESTIONS = world.questions(10_000)
CHECKS = [question.check() for question in QUESTIONS]


@contextmanager
def _postgres_on(server: EmbeddedServer, core: int) -> Iterator[None]:
    def move(to: int) -> None:
        parent = psutil.Process(server.pid)
        for process in (parent, *parent.children()):
            os.sched_setaffinity(process.pid, {to})

    move(core)
    try:
        yield
    finally:
        move(OTHER_CORE)


def warm(rig: Rig, server: EmbeddedServer) -> Iterator[Row]:
    batches = list(world.batches(200))
    our_batches = [{"checks": [question.check() for question in batch]} for batch in batches]
    their_singles, their_batches = [cerbos.request([q]) for q in QUESTIONS], [cerbos.request(b) for b in batches]
    with grantline(new_database(server)) as ours, cerbos.cerbos(rig.cerbos) as theirs, floor.serving_nothing() as bare:
        ours.populate(SMALL)
        ours.verify([*QUESTIONS, *itertools.chain(*batches)])
        cerbos.verify(theirs, [*([question] for question in QUESTIONS[:2000]), *batches])

        def on_one_core() -> Load:
            with _postgres_on(server, SERVER_CORE):
                return rig.load(ours.client, "/authorize", CHECKS)

        loads = rig.median_loads(
            {
                "ours": lambda: rig.load(ours.client, "/authorize", CHECKS),
                "theirs": lambda: rig.load(theirs, cerbos.PATH, their_singles),
                "bare": lambda: rig.load(bare, "/", CHECKS),
                "ours, one core": on_one_core,
                "ours, alone": lambda: rig.load(ours.client, "/authorize", CHECKS, 1),
                "theirs, alone": lambda: rig.load(theirs, cerbos.PATH, their_singles, 1),
                "ours, batches": lambda: rig.load(ours.client, "/authorize/batch", our_batches),
                "theirs, batches": lambda: rig.load(theirs, cerbos.PATH, their_batches),
            }
        )
    rates = {name: load.rate for name, load in loads.items()}
    yield compared("Decisions a second, 64 connections", rates["ours"], rates["theirs"], "Cerbos")
    yield compared("Their p99, ms", loads["ours"].p99_ms, loads["theirs"].p99_ms, "Cerbos", 2)
    yield compared("Beside a server that does nothing", rates["ours"], rates["bare"], "uvicorn")
    yield compared("With PostgreSQL on the worker's core too", rates["ours, one core"], rates["theirs"], "Cerbos")
    yield compared(
        "Median latency, one connection, ms", loads["ours, alone"].p50_ms, loads["theirs, alone"].p50_ms, "Cerbos", 2
    )
    yield compared("In batches of 50", 50 * rates["ours, batches"], 50 * rates["theirs, batches"], "Cerbos")


def large(rig: Rig, server: EmbeddedServer) -> Iterator[Row]:
    small_url, large_url = new_database(server), new_database(server)
    for url, users in ((small_url, SMALL), (large_url, LARGE)):
        with grantline(url) as service:
            service.populate(users)
        execute(url, "VACUUM ANALYZE", "CHECKPOINT")
    yield from _misses(rig, large_url)
    yield from _size(rig, small_url, large_url)
    yield from _heavy(rig, large_url)


def _misses(rig: Rig, url: str) -> Iterator[Row]:
    rng = random.Random(3)
    once_each = [world.question_of(rng, number) for number in rng.sample(range(LARGE), LARGE)]
    checks, singles = [question.check() for question in once_each], [cerbos.request([q]) for q in QUESTIONS]

    def cold() -> Load:
        with grantline(url) as fresh:
            load = rig.load(fresh.client, "/authorize", checks)
        if load.requests > LARGE:
            raise RuntimeError("a user was asked about twice; use fewer --seconds")
        return load

    with grantline(url) as service:
        service.verify(once_each)
        megabytes = psutil.Process(service.pid).memory_info().rss / 1e6
    with cerbos.cerbos(rig.cerbos) as theirs:
        loads = rig.median_loads({"cold": cold, "theirs": lambda: rig.load(theirs, cerbos.PATH, singles)})
    yield compared("Every question a cache miss", loads["cold"].rate, loads["theirs"].rate, "Cerbos")
    yield Row("A worker's MB, asked about 100,000 users", f"{megabytes:,.0f}")


def _size(rig: Rig, small_url: str, large_url: str) -> Iterator[Row]:
    ready: dict[str, list[float]] = {small_url: [], large_url: []}

    def measure(url: str) -> Load:
        with grantline(url) as service:
            ready[url].append(service.ready_seconds)
            service.verify(QUESTIONS)
            return rig.load(service.client, "/authorize", CHECKS)

    loads = rig.median_loads({"small": lambda: measure(small_url), "large": lambda: measure(large_url)})
    yield compared("With 1,000,000 memberships", loads["large"].rate, loads["small"].rate, "10,000")
    small, big = (statistics.median(times) for times in ready.values())
    yield compared("Seconds until ready", big, small, "10,000", 2)


def _heavy(rig: Rig, url: str) -> Iterator[Row]:
    with grantline(url) as service:
        grants = [{"subject": "user:busy", "role": "team_post_all", "resource": f"channel:c{n}"} for n in range(LARGE)]
        members = [{"subject": f"user:u{n}", "resource": "channel:all", "slots": ["user"]} for n in range(LARGE)]
        service.apply({"users": {"busy": {}}, "grants": grants})
        service.apply({"resources": {"channel:all": {}}, "memberships": members})
        execute(url, "VACUUM ANALYZE", "CHECKPOINT")
        cases = {
            "One user with 100,000 grants": ({"subject": "user:busy"}, ("create_post", "upload_file")),
            "One channel with 100,000 members": ({"resource": "channel:all"}, world.role_actions()["channel_user"]),
        }
        service.verify(QUESTIONS)
        asked = {"ordinary": CHECKS}
        for name, (replaced, allowed) in cases.items():
            asked[name] = [check | replaced for check in CHECKS]
            require_right(name, service.allowed(asked[name]), [check["action"] in allowed for check in CHECKS])
        loads = rig.median_loads(
            {name: partial(rig.load, service.client, "/authorize", c) for name, c in asked.items()}
        )
    for name in cases:
        yield compared(name, loads[name].rate, loads["ordinary"].rate, "ordinary")
