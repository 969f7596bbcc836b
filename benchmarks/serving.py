"""Decisions over HTTP, beside Cerbos and at a hundred times the size."""

import itertools
import os
import random
import statistics
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

import psutil

from app.store.embedded import EmbeddedServer
from benchmarks import cerbos, floor, world
from benchmarks.grantline import Grantline, execute, grantline, new_database
from benchmarks.rig import OTHER_CORE, SERVER_CORE, Load, Rig, Row, require_right

SMALL, LARGE = 1000, 100_000
_WRITES_A_SECOND = 20

QUESTIONS = world.questions(10_000)
CHECKS = [question.check() for question in QUESTIONS]


def _ratio(measure: str, ours: float, other: float, whose: str, least: float | None) -> Row:
    target, met = ("", None) if least is None else (f"{least:g}x or more", ours / other >= least)
    return Row(measure, f"{ours:,.0f}", f"{other:,.0f} ({whose})", f"{ours / other:.2f}x", target, met)


def _latency(measure: str, ours: float, theirs: float) -> Row:
    return Row(measure, f"{ours:.2f}", f"{theirs:.2f} (Cerbos)", f"{ours / theirs:.2f}x", "lower", ours < theirs)


@contextmanager
def _writing(service: Grantline) -> Iterator[None]:
    """Makes users of the working set join and leave a channel, through the very process that is being measured."""
    stop, made = threading.Event(), []

    def write() -> None:
        for count in itertools.count():
            place = {"subject": f"user:u{count // 2 % SMALL}", "resource": "channel:lobby"}
            request = {"params": place} if count % 2 else {"json": place | {"slots": ["user"]}}
            service.admin.request("DELETE" if count % 2 else "POST", "/memberships", **request).raise_for_status()  # type: ignore[arg-type]
            made.append(count)
            if stop.wait(max(0, began + (count + 1) / _WRITES_A_SECOND - time.monotonic())):
                return

    began, writer = time.monotonic(), threading.Thread(target=write)
    writer.start()
    try:
        yield
    finally:
        stop.set()
        writer.join()
    if (rate := len(made) / (time.monotonic() - began)) < 0.95 * _WRITES_A_SECOND:
        raise RuntimeError(f"only {rate:.1f} writes a second were made")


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
        ours.apply({"resources": {"channel:lobby": {}}})
        ours.verify([*QUESTIONS, *itertools.chain(*batches)])
        cerbos.verify(theirs, [*([question] for question in QUESTIONS[:2000]), *batches])

        def while_writing() -> Load:
            with _writing(ours):
                return rig.load(ours.client, "/authorize", CHECKS)

        def on_one_core() -> Load:
            with _postgres_on(server, SERVER_CORE):
                return rig.load(ours.client, "/authorize", CHECKS)

        loads = rig.median_loads(
            {
                "ours": lambda: rig.load(ours.client, "/authorize", CHECKS),
                "theirs": lambda: rig.load(theirs, cerbos.PATH, their_singles),
                "bare": lambda: rig.load(bare, "/", CHECKS),
                "ours, writing": while_writing,
                "ours, one core": on_one_core,
                "ours, alone": lambda: rig.load(ours.client, "/authorize", CHECKS, 1),
                "theirs, alone": lambda: rig.load(theirs, cerbos.PATH, their_singles, 1),
                "ours, batches": lambda: rig.load(ours.client, "/authorize/batch", our_batches),
                "theirs, batches": lambda: rig.load(theirs, cerbos.PATH, their_batches),
            }
        )
    rates = {name: load.rate for name, load in loads.items()}
    yield _ratio("Decisions a second, 64 connections", rates["ours"], rates["theirs"], "Cerbos", 4)
    yield _latency("Their p99, ms", loads["ours"].p99_ms, loads["theirs"].p99_ms)
    yield _ratio("Beside a server that does nothing", rates["ours"], rates["bare"], "uvicorn", None)
    yield _ratio("With PostgreSQL on the worker's core too", rates["ours, one core"], rates["theirs"], "Cerbos", None)
    yield _latency("Median latency, one connection, ms", loads["ours, alone"].p50_ms, loads["theirs, alone"].p50_ms)
    yield _ratio("In batches of 50", 50 * rates["ours, batches"], 50 * rates["theirs, batches"], "Cerbos", 3)
    yield _ratio("With 20 writes a second", rates["ours, writing"], rates["ours"], "no writes", 0.8)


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
    yield _ratio("Every question a cache miss", loads["cold"].rate, loads["theirs"].rate, "Cerbos", 1)
    yield Row("A worker's MB, asked about 100,000 users", f"{megabytes:,.0f}", "", "", "under 400", megabytes < 400)


def _size(rig: Rig, small_url: str, large_url: str) -> Iterator[Row]:
    ready: dict[str, list[float]] = {small_url: [], large_url: []}

    def measure(url: str) -> Load:
        with grantline(url) as service:
            ready[url].append(service.ready_seconds)
            service.verify(QUESTIONS)
            return rig.load(service.client, "/authorize", CHECKS)

    loads = rig.median_loads({"small": lambda: measure(small_url), "large": lambda: measure(large_url)})
    yield _ratio("With 1,000,000 memberships", loads["large"].rate, loads["small"].rate, "10,000", 0.8)
    small, big = (statistics.median(times) for times in ready.values())
    yield Row(
        "Seconds until ready",
        f"{big:.2f}",
        f"{small:.2f} (10,000)",
        f"{big / small:.2f}x",
        "within 20%",
        big < 1.2 * small,
    )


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
        yield _ratio(name, loads[name].rate, loads["ordinary"].rate, "ordinary", 0.5)
