"""Where the store can live, and processes that start or write together."""

import asyncio

import pytest

from app.errors import CannotStart
from app.services.operations import startup
from tests.servers import available_majors, postgres_server
from tests.service import GRANTLINE, Store, Stores
from tests.worlds import Generator


async def assert_works(store):
    generator = Generator(3000)
    async with store.serving() as service:
        admin = await service.sign_in()
        await admin.apply(generator.document, restore=True)
        for kind in Generator.WRITES:
            await generator.write(kind).send(admin)
        checks, reasons = zip(*generator.checks(200), strict=True)
        answer = await admin.ok("POST", "/authorize/batch", json={"checks": checks})
        assert tuple(result["reason"] for result in answer["results"]) == reasons


@pytest.mark.parametrize("major", available_majors()[:-1])
async def test_the_store_works_on_older_servers(major):
    with postgres_server(major) as server:
        async with (await Stores.on(server)).new() as store:
            await assert_works(store)


async def test_the_stores_queries_are_never_compiled(stores, store):
    await stores.execute(f"ALTER DATABASE {store.url.rpartition('/')[2]} SET jit = on")
    async with store.serving() as service, service.runtime.store.connections.borrow() as connection:
        assert await connection.fetchval("SHOW jit") == "off"


async def test_owning_a_ready_schema_is_enough(stores):
    async with stores.new(prepared=False) as empty:
        database = empty.url.rpartition("/")[2]
        await stores.execute("CREATE ROLE tenant LOGIN PASSWORD 'tenant'")
        store = Store(f"postgresql://tenant:tenant@{empty.url.rpartition('@')[2]}")
        with pytest.raises(CannotStart, match="own a schema named grantline"):
            await startup.prepare(store.settings())
        await stores.execute("CREATE SCHEMA grantline AUTHORIZATION tenant", database)
        await startup.prepare(store.settings())
        await assert_works(store)


async def test_processes_that_start_together_make_one_admin(stores):
    async def serve():
        async with store.process() as service:
            return await (await service.sign_in()).reason("me", "anything")

    async def migrate():
        return await (await asyncio.create_subprocess_exec(*GRANTLINE, "migrate", env=store.environment())).wait()

    async with stores.new(prepared=False) as store:
        assert await asyncio.gather(serve(), serve(), migrate()) == ["admin", "admin", 0]
        async with store.connect() as connection:
            assert await connection.fetchval("SELECT array_agg(id) FROM grantline.users") == ["admin"]


async def test_only_one_of_several_first_starts_shows_a_password(stores):
    async with stores.new(prepared=False) as store:
        shown = await asyncio.gather(*(startup.prepare(store.settings(admin_password=None)) for _ in range(4)))
        [password] = filter(None, shown)
        async with store.serving() as service:
            assert await (await service.sign_in(password=password)).reason("me", "anything") == "admin"


async def test_concurrent_writes_get_revisions_with_no_gap(store, admin):
    async with store.serving() as service:
        clients = [admin, service.client(admin.bearer)]
        start = (await admin.ask("me", "anything"))["revision"]
        documents = [{"users": {f"u{n}": {"user_type": "undeclared"} if n % 3 == 0 else {}}} for n in range(30)]
        responses = await asyncio.gather(*(clients[n % 2].post("/apply", json=d) for n, d in enumerate(documents)))
    revisions = sorted(response.json()["revision"] for response in responses if response.is_success)
    assert revisions == list(range(start + 1, start + 21))
