"""Grantline as it is deployed: `grantline serve`, one worker, on a durable PostgreSQL."""

import asyncio
import json
import secrets
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import asyncpg
import httpx

from app.store.embedded import EmbeddedServer
from benchmarks import documents, relation_worlds, world
from benchmarks.rig import SERVER_CORE, free_port, require_right, serving

_PASSWORD = "only for the benchmarks"


@contextmanager
def postgres(data: Path | None = None) -> Iterator[EmbeddedServer]:
    """It inherits this process's core, which is wrk's too."""
    with tempfile.TemporaryDirectory() as folder, EmbeddedServer(data or Path(folder), port=free_port()) as server:
        yield server


def execute(url: str, *statements: str) -> Any:
    """If the last is a SELECT, its first value."""

    async def run() -> Any:
        connection, value = await asyncpg.connect(url), None
        for statement in statements:
            value = await (connection.fetchval if statement.startswith("SELECT") else connection.execute)(statement)
        await connection.close()
        return value

    return asyncio.run(run())


def tcp_url(server: EmbeddedServer, database: str) -> str:
    return f"postgresql://{server.user}:{server.password}@127.0.0.1:{server.port}/{database}"


def new_database(server: EmbeddedServer) -> str:
    name = f"bench_{secrets.token_hex(4)}"
    execute(server.url(), f"CREATE DATABASE {name}")
    return tcp_url(server, name)


class Grantline:
    """`client` has the key of a service with `grantline.decider`, and `writer` that of one with `grantline.sync`."""

    def __init__(
        self, client: httpx.Client, writer: httpx.Client, admin: httpx.Client, pid: int, ready_seconds: float
    ) -> None:
        self.client = client
        self.writer = writer
        self.admin = admin
        self.pid = pid
        self.ready_seconds = ready_seconds
        form = {"username": "admin", "password": _PASSWORD}
        admin.headers["Authorization"] = f"Bearer {admin.post('/auth/token', data=form).json()['access_token']}"
        for caller, user, role in ((client, "service", "grantline.decider"), (writer, "writer", "grantline.sync")):
            self.apply({"users": {user: {}}, "grants": [{"subject": f"user:{user}", "role": role}]})
            caller.headers["Authorization"] = f"Bearer {admin.post(f'/users/{user}/keys').json()['key']}"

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

    def verify(self, questions: Sequence[world.Question | documents.Question | relation_worlds.Question]) -> None:
        """Which also brings their facts into the cache."""
        checks, expected = [question.check() for question in questions], [question.allowed for question in questions]
        singly = [self.client.post("/authorize", json=check).json()["allowed"] for check in checks[:200]]
        require_right("Grantline", singly + self.allowed(checks), expected[:200] + expected)


@contextmanager
def grantline(url: str, core: int = SERVER_CORE, **more: str) -> Iterator[Grantline]:
    port, began = free_port(), time.perf_counter()
    settings = {"DATABASE_URL": url, "SECRET_KEY": _PASSWORD * 2, "ADMIN_PASSWORD": _PASSWORD}
    environment = {f"GRANTLINE_{name}": value for name, value in (settings | more).items()}
    with serving(
        [sys.executable, "-m", "app.cli", "serve", "--port", str(port)], port, "/readyz", environment, core
    ) as running:
        client, pid = running
        ready_seconds = time.perf_counter() - began
        connect = partial(httpx.Client, base_url=client.base_url, timeout=600, trust_env=False)
        with connect() as writer, connect() as admin:
            yield Grantline(client, writer, admin, pid, ready_seconds)


@contextmanager
def documents_store(server: EmbeddedServer) -> Iterator[tuple[str, Grantline]]:
    """A new store with the world of `documents`, and a process that serves it."""
    url = new_database(server)
    with grantline(url) as service:
        service.apply(documents.POLICY | documents.facts())
        execute(url, "VACUUM ANALYZE", "CHECKPOINT")
        yield url, service
