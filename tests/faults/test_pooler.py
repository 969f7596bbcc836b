"""The store behind PgBouncer in transaction mode, with its defaults and no setting of Grantline's."""

import asyncio

import pytest

from app.store.cache import snapshot
from app.store.migrate import migrate
from tests.pgbouncer import behind_pgbouncer
from tests.proxy import Proxy
from tests.service import Store
from tests.worlds import Generator

pytestmark = pytest.mark.slow


async def test_everything_works_from_an_empty_database(stores):
    generator = Generator(4000)

    async def agrees(client):
        checks, reasons = zip(*generator.checks(30), strict=True)
        answer = await client.ok("POST", "/authorize/batch", json={"checks": checks})
        assert tuple(result["reason"] for result in answer["results"]) == reasons

    async with (
        stores.new(prepared=False) as empty,
        behind_pgbouncer(empty) as store,
        store.process() as one,
        store.serving(cache_mb=0.02) as other,
    ):
        admin, second, *_ = await asyncio.gather(one.sign_in(), other.sign_in(), one.sign_in())
        await admin.apply(generator.document, restore=True)
        for kind in Generator.WRITES:
            await generator.write(kind).send(admin)
            await asyncio.gather(*map(agrees, [admin, second] * 2))

        copied = {f"copied{n:03}": {} for n in range(200)}
        grants = [{"subject": f"user:{user}", "role": "plain"} for user in copied]
        policy = {"scopes": {"pad": {"reads": ["peek"]}}, "roles": {"plain": {"permissions": ["pad.peek"]}}}
        await second.apply(policy | {"users": copied, "grants": grants, "settings": {"require_user_type": False}})
        found = await admin.ok(
            "POST", "/authorize/subjects", json={"action": "peek", "resource": "pad:1", "limit": 500}
        )
        assert {grant["subject"] for grant in grants} <= set(found["items"])
        assert set(copied) <= set((await admin.ok("GET", "/export"))["users"])

        async with store.connect() as connection:
            assert await connection.execute("SELECT FROM pg_prepared_statements") == "SELECT 0"


async def test_a_second_migration_meets_nothing_of_the_first(store):
    async with behind_pgbouncer(store) as pooled:
        for _ in range(2):
            await migrate(pooled.url)
        async with pooled.connect() as connection:
            assert await connection.execute("SELECT FROM pg_prepared_statements") == "SELECT 0"


async def test_jit_is_off_for_our_queries_and_for_nobody_elses(stores, store):
    await stores.execute(f"ALTER DATABASE {store.url.rpartition('/')[2]} SET jit = on")
    async with behind_pgbouncer(store) as pooled, pooled.serving() as service:
        for begin in (None, snapshot.BEGIN):
            async with service.runtime.store.connections.borrow(begin=begin) as connection:
                assert await connection.fetchval("SHOW jit") == "off"
                await connection.fetchval("SELECT $1::name[]", ["a type that asyncpg must look up"])
        async with pooled.connect() as connection:
            assert await connection.execute("SELECT WHERE current_setting('jit') = 'on'") == "SELECT 1"


async def test_a_direct_connection_keeps_its_prepared_statements(admin):
    async with admin.service.runtime.store.connections.borrow() as connection:
        assert await connection.fetchval("SELECT true FROM pg_prepared_statements WHERE statement LIKE '%itself%'")
        assert not connection.is_in_transaction()


async def test_a_lost_connection_is_told_from_a_slow_one(store):
    async with (
        behind_pgbouncer(store) as pooled,
        Proxy.before(pooled.url) as proxy,
        Store(proxy.url).serving() as service,
    ):
        admin = await service.sign_in()
        async with service.runtime.store.connections.borrow() as connection:
            await connection.execute("SELECT pg_sleep(3.5)")
        proxy.lose_at(b"lost-write")
        async with asyncio.timeout(15):
            assert (await admin.post("/apply", json={"users": {"lost-write": {}}})).status_code == 503
            await admin.apply({"users": {"ann": {}}})
