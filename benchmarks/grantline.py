"""Grantline as it is deployed: `grantline serve`, one worker, on a durable PostgreSQL."""

import asyncio
import itertools
import json
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import asyncpg
import httpx

from app.store.embedded import EmbeddedServer
from benchmarks import world
from benchmarks.rig import free_port, require_right, serving

_PASSWORD = "only for the benchmarks"
_numbers = itertools.count()


@contextmanager
def postgres() -> Iterator[EmbeddedServer]:
    """It inherits this process's core, which is wrk's too."""
    with tempfile.TemporaryDirectory() as folder, EmbeddedServer(Path(folder), port=free_port()) as server:
        yield server


def execute(url: str, *statements: str) -> None:
    async def run() -> None:
        connection = await asyncpg.connect(url)
        for statement in statements:
            await connection.execute(statement)
        await connection.close()

    asyncio.run(run())


def new_database(server: EmbeddedServer) -> str:
    name = f"bench_{next(_numbers)}"
    execute(server.url(), f"CREATE DATABASE {name}")
    return f"postgresql://{server.user}:{server.password}@127.0.0.1:{server.port}/{name}"


class Grantline:
    """`client` has the key of a service with `grantline.decider`; `admin` is for writes."""

    def __init__(self, client: httpx.Client, admin: httpx.Client, pid: int, ready_seconds: float) -> None:
        self.client = client
        self.admin = admin
        self.pid = pid
        self.ready_seconds = ready_seconds
        form = {"username": "admin", "password": _PASSWORD}
        admin.headers["Authorization"] = f"Bearer {admin.post('/auth/token', data=form).json()['access_token']}"
        self.apply({"users": {"service": {}}, "grants": [{"subject": "user:service", "role": "grantline.decider"}]})
        client.headers["Authorization"] = f"Bearer {admin.post('/users/service/keys').json()['key']}"

    def apply(self, document: dict[str, Any] | bytes) -> None:
        content = document if isinstance(document, bytes) else json.dumps(document)
        self.admin.post("/apply", content=content).raise_for_status()

    def populate(self, users: int) -> None:
        self.apply(world.POLICY)
        for start in range(0, users, 10_000):
            self.apply(world.facts(range(start, min(start + 10_000, users))))

    def allowed(self, checks: Sequence[dict[str, str]]) -> list[bool]:
        parts = (checks[start : start + 1000] for start in range(0, len(checks), 1000))
        answers = (self.client.post("/authorize/batch", json={"checks": part}).raise_for_status() for part in parts)
        return [result["allowed"] for answer in answers for result in answer.json()["results"]]

    def verify(self, questions: Sequence[world.Question]) -> None:
        """Which also brings their facts into the cache."""
        checks, expected = [question.check() for question in questions], [question.allowed for question in questions]
        singly = [self.client.post("/authorize", json=check).json()["allowed"] for check in checks[:200]]
        require_right("Grantline", singly + self.allowed(checks), expected[:200] + expected)


@contextmanager
def grantline(url: str, **more: str) -> Iterator[Grantline]:
    port, began = free_port(), time.perf_counter()
    settings = {"DATABASE_URL": url, "SECRET_KEY": _PASSWORD * 2, "ADMIN_PASSWORD": _PASSWORD, "LOG_LEVEL": "warning"}
    environment = {f"GRANTLINE_{name}": value for name, value in (settings | more).items()}
    with serving(
        [sys.executable, "-m", "app.cli", "serve", "--port", str(port)], port, "/readyz", environment
    ) as running:
        client, pid = running
        ready_seconds = time.perf_counter() - began
        with httpx.Client(base_url=client.base_url, timeout=600, trust_env=False) as admin:
            yield Grantline(client, admin, pid, ready_seconds)
