"""What was acknowledged outlasts a crash, on a server that by default acknowledges before it writes."""

import asyncio
import contextlib
import tempfile
from pathlib import Path

import asyncpg
import psutil
import pytest

from app.pg.login import Login
from app.pg.manage.transactions import Transactions
from app.store.embedded import EmbeddedServer
from tests.servers import free_port
from tests.service import Store, Stores
from tests.waiting import until

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def server():
    settings = {"wal_writer_delay": "10s", "autovacuum": "off", "bgwriter_lru_maxpages": "0"}
    with (
        tempfile.TemporaryDirectory(prefix="grantline-test-") as folder,
        EmbeddedServer(Path(folder), port=free_port(), durable=False, settings=settings) as server,
    ):
        yield server


@contextlib.asynccontextmanager
async def ending_in_a_crash(server):
    """With the WAL writer stopped, only a commit that waits for the disk gets there. A plain one shows the loss."""
    async with Store(server.url()).connect() as connection:
        await connection.execute("CREATE TABLE IF NOT EXISTS control (); CHECKPOINT")
        pid = await connection.fetchval("SELECT pid FROM pg_stat_activity WHERE backend_type = 'walwriter'")
        await asyncio.sleep(0.1)
        writer = psutil.Process(pid)
        writer.suspend()
        try:
            yield
            await connection.execute("INSERT INTO control DEFAULT VALUES")
        finally:
            writer.kill()

        async def cut():
            return connection.is_closed()

        await until(cut)

    async def recovered():
        with contextlib.suppress(OSError, asyncpg.CannotConnectNowError, asyncpg.PostgresConnectionError):
            async with Store(server.url()).connect() as connection:
                assert await connection.fetchval("SELECT count(*) FROM control") == 0
                return True

    await until(recovered)


async def test_a_deactivation_and_a_token(server):
    async with (await Stores.on(server)).new() as store, store.serving() as service:
        admin = await service.sign_in()
        await admin.apply({"users": {"ann": {}}})
        async with ending_in_a_crash(server):
            await admin.apply({"users": {"ann": {"active": False}}})
        async with ending_in_a_crash(server):
            admin = await service.sign_in()
        assert (await admin.ok("GET", "/users/ann"))["active"] is False


async def test_a_change_in_a_governed_database(server):
    transactions = Transactions()
    login = Login("127.0.0.1", server.port, "postgres", server.user, server.password)
    async with ending_in_a_crash(server):
        await transactions.run(login, "commit", lambda session: session.connection.execute("CREATE ROLE kept"))
    await transactions.close()
    async with Store(server.url()).connect() as connection:
        assert await connection.fetchval("SELECT to_regrole('kept') IS NOT NULL")


@pytest.mark.parametrize("level", ["local", "remote_write", "remote_apply"])
async def test_any_other_level_is_kept(store, level):
    async with (
        Store(f"{store.url}?synchronous_commit={level}").serving() as service,
        service.runtime.store.write() as write,
    ):
        assert await write.connection.fetchval("SHOW synchronous_commit") == level
