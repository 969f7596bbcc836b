"""Small writes as fast as they go, beside what PostgreSQL itself commits."""

import re
import secrets
import statistics
import subprocess
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import NamedTuple

import psutil

from app.store.embedded import EmbeddedServer
from benchmarks import documents
from benchmarks.grantline import Grantline, documents_store, execute, grantline, new_database
from benchmarks.rig import OTHER_CORE, SERVER_CORE, Rig, Row, compared, timed

_CONNECTIONS = 32
_TWO_ROWS = """
BEGIN;
INSERT INTO facts (body) VALUES ('a resource');
INSERT INTO log (body) VALUES ('its change');
COMMIT;
"""


class Pace(NamedTuple):
    rate: float
    p50_ms: float = 0
    p99_ms: float = 0
    cpu_ms: float = 0
    """Of the workers, for one write."""


def _pgbench(url: str, seconds: int) -> Pace:
    """On the worker's core, as it stands in for the worker."""
    command = ["taskset", "--cpu-list", str(SERVER_CORE), "pgbench", "--no-vacuum", "--file=-"]
    command += [f"--client={_CONNECTIONS}", f"--time={seconds}", url]
    output = subprocess.check_output(command, input=_TWO_ROWS, text=True)
    return Pace(float(re.findall(r"tps = ([\d.]+)", output)[0]))


def _cpu_seconds(services: tuple[Grantline, ...]) -> float:
    return sum(sum(psutil.Process(service.pid).cpu_times()[:2]) for service in services)


def _register(rig: Rig, url: str, connections: int, *services: Grantline) -> Pace:
    """Each write that was answered must have made a revision and stored its resource."""
    prefix = secrets.token_hex(4)

    def put(service: Grantline) -> tuple[int, float, float, float]:
        arguments = f"{prefix}-{service.pid}-", str(documents.FOLDERS)
        return rig.wrk(service.writer, "/", "put.lua", arguments, connections // len(services))

    revisions = "SELECT count(*) FROM grantline.revisions"
    before, cpu = execute(url, revisions), _cpu_seconds(services)
    with ThreadPoolExecutor() as threads:
        answered, rates, medians, tails = zip(*threads.map(put, services), strict=True)
    cpu = _cpu_seconds(services) - cpu
    time.sleep(0.3)  # For the writes that were on their way when wrk stopped.
    stored = execute(url, f"SELECT count(*) FROM grantline.resources WHERE name LIKE 'document:{prefix}-%'")
    if min(stored, execute(url, revisions) - before) < sum(answered):
        raise RuntimeError("a write was answered, and left no resource or no revision")
    return Pace(sum(rates), max(medians), max(tails), 1000 * cpu / max(1, sum(answered)))


def _join_and_leave_ms(service: Grantline, group: str) -> float:
    def send(method: str) -> None:
        service.writer.request(method, f"/groups/{group}/members/user:u1").raise_for_status()

    return 1000 * statistics.median(timed(partial(send, method)) for method in ("PUT", "DELETE") * 10)


def writes(rig: Rig, server: EmbeddedServer) -> Iterator[Row]:
    bare_url = new_database(server)
    execute(bare_url, *(f"CREATE TABLE {name} (id bigserial PRIMARY KEY, body text)" for name in ("facts", "log")))
    with documents_store(server) as (url, first), grantline(url, core=OTHER_CORE) as second:
        bare, many, alone, both = rig.median_loads(
            {
                "pgbench": lambda: _pgbench(bare_url, rig.seconds),
                "32 connections": lambda: _register(rig, url, _CONNECTIONS, first),
                "one connection": lambda: _register(rig, url, 1, first),
                "two processes": lambda: _register(rig, url, _CONNECTIONS, first, second),
            }
        ).values()
        joining = [_join_and_leave_ms(first, group) for group in ("staff", "guests")]
        for service in (first, second):
            service.verify(documents.QUESTIONS)
    yield compared("Writes a second, 32 connections", many.rate, bare.rate, "pgbench")
    yield Row("Their median and p99, ms", f"{many.p50_ms:.1f} and {many.p99_ms:.1f}")
    yield compared("Through two processes at once", both.rate, many.rate, "one")
    yield compared("From one connection", alone.rate, many.rate, "32")
    yield Row("Its median and p99, ms", f"{alone.p50_ms:.1f} and {alone.p99_ms:.1f}")
    yield compared("The worker's CPU for a write, 32 connections, ms", many.cpu_ms, alone.cpu_ms, "one", 2)
    yield compared("Changing a member of a group with 25,000 grants, ms", *joining, "one grant", 1)
