"""Stores and services for tests: real PostgreSQL, real commits, real HTTP."""

import asyncio
import contextlib
import itertools
import os
import sys
from urllib.parse import quote

import asyncpg
import httpx
import uvicorn

from app.cli.operations import server
from app.services.operations import startup
from app.settings import Settings
from tests.servers import free_port

ADMIN_PASSWORD = "the first admin's password"
SECRET_KEY = "a secret key that only the tests use"
GRANTLINE = [sys.executable, "-m", "app.cli"]

_OWNER = "store_owner"


def environment_with(settings):
    return os.environ | {f"GRANTLINE_{name.upper()}": str(value) for name, value in settings.items()}


class Client(httpx.AsyncClient):
    """One caller of one service."""

    def __init__(self, service, bearer=None):
        headers = {"Authorization": f"Bearer {bearer}"} if bearer else {}
        super().__init__(base_url=service.url, headers=headers, timeout=60, trust_env=False, verify=False)
        self.service = service
        self.bearer = bearer

    async def ok(self, method, path, **request):
        response = await self.request(method, path, **request)
        assert response.is_success, response.text
        return response.json()

    async def apply(self, document, **params):
        body = {"json": document} if isinstance(document, dict) else {"content": document}
        return await self.ok("POST", "/apply", params=params, **body)

    async def ask(self, subject, action, resource="system", **fields):
        return await self.ok(
            "POST", "/authorize", json={"subject": subject, "action": action, "resource": resource} | fields
        )

    async def reason(self, *question, **fields):
        return (await self.ask(*question, **fields))["reason"]

    async def as_user(self, user_id):
        """A client with a new API key of that user's."""
        return self.service.client((await self.ok("POST", f"/users/{quote(user_id, safe='')}/keys"))["key"])


class Service:
    """A running Grantline. `runtime` is set for one in this process, `process` for one in its own."""

    runtime = None
    process = None

    def __init__(self, url, stack):
        self.url = url
        self._stack = stack

    def client(self, bearer=None):
        client = Client(self, bearer)
        self._stack.push_async_callback(client.aclose)
        return client

    async def sign_in(self, username="admin", password=ADMIN_PASSWORD):
        answer = await self.client().ok("POST", "/auth/token", data={"username": username, "password": password})
        return self.client(answer["access_token"])

    async def wait_until_ready(self):
        client = self.client()
        async with asyncio.timeout(60):
            while True:
                assert self.process is None or self.process.returncode is None, "the service exited"
                with contextlib.suppress(httpx.TransportError):
                    if (await client.get("/readyz")).is_success:
                        return
                await asyncio.sleep(0.05)


class _Server(uvicorn.Server):
    @contextlib.contextmanager
    def capture_signals(self):
        yield


class Store:
    def __init__(self, url):
        self.url = url

    def _values(self):
        return {"database_url": self.url, "secret_key": SECRET_KEY, "admin_password": ADMIN_PASSWORD}

    def settings(self, **more):
        return Settings(**self._values() | more)

    def environment(self, **more):
        return environment_with(self._values() | more)

    @contextlib.asynccontextmanager
    async def connect(self):
        connection = await asyncpg.connect(self.url)
        try:
            yield connection
        finally:
            await connection.close()

    @contextlib.asynccontextmanager
    async def serving(self, **settings):
        """A service in this process, with its own cache and connections."""
        async with contextlib.AsyncExitStack() as stack:
            listener = stack.enter_context(server.listen("127.0.0.1", 0))
            running = _Server(server.configure(self.settings(**settings), log_config=None))
            running.config.load()
            running.lifespan = running.config.lifespan_class(running.config)
            service = Service(server.address_of(listener), stack)
            await running.startup([listener])
            stack.push_async_callback(running.shutdown, [listener])
            service.runtime = running.lifespan.state["runtime"]
            yield service

    @contextlib.asynccontextmanager
    async def process(self, *arguments, **settings):
        """`grantline serve` as a process of its own."""
        port = free_port()
        async with contextlib.AsyncExitStack() as stack:
            service = Service(f"http://127.0.0.1:{port}", stack)
            service.process = await asyncio.create_subprocess_exec(
                *GRANTLINE, "serve", "--port", str(port), *arguments, env=self.environment(**settings)
            )
            stack.push_async_callback(_stop, service.process)
            await service.wait_until_ready()
            yield service


async def _stop(process):
    if process.returncode is None:
        process.terminate()
    await process.wait()


class Stores:
    """Makes stores by copying a prepared one. Their owner is no superuser."""

    def __init__(self, postgres):
        self.postgres = postgres
        self._numbers = itertools.count()

    @classmethod
    async def on(cls, postgres):
        stores = cls(postgres)
        # The usual 4,096 rounds would be a good part of each test's time.
        rounds = "SELECT set_config(name, '1', false) FROM pg_settings WHERE name = 'scram_iterations'"
        await stores.execute(f"{rounds}; CREATE ROLE {_OWNER} LOGIN PASSWORD 'owner-password'")
        await stores.execute(f"CREATE DATABASE prepared OWNER {_OWNER}")
        await startup.prepare(stores._store("prepared").settings())
        return stores

    def _store(self, database):
        return Store(f"postgresql://{_OWNER}:owner-password@127.0.0.1:{self.postgres.port}/{database}")

    async def execute(self, statement, database="postgres"):
        """As the superuser."""
        connection = await asyncpg.connect(self.postgres.url(database))
        try:
            await connection.execute(statement)
        finally:
            await connection.close()

    @contextlib.asynccontextmanager
    async def new(self, *, prepared=True):
        """Without `prepared`, an empty database that has not been migrated."""
        name = f"store_{next(self._numbers)}"
        template = "prepared" if prepared else "template0"
        await self.execute(f"CREATE DATABASE {name} OWNER {_OWNER} TEMPLATE {template} STRATEGY FILE_COPY")
        try:
            yield self._store(name)
        finally:
            await self.execute(f"DROP DATABASE {name} WITH (FORCE)")
