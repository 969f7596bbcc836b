"""Connections: what a login may lean on, and what happens when a server hangs, restarts or refuses."""

import asyncio
import time
from dataclasses import replace

import asyncpg
import pytest

from app.errors import DatabaseUnavailable, InvalidRequest
from app.pg.decide.decisions import PgQuestion, answer
from app.pg.names import parse_object
from app.pg.pools import Login, Pools, try_login
from tests.pg.certificates import self_signed
from tests.proxy import Proxy
from tests.servers import free_port, postgres_server

PID = "SELECT pg_backend_pid()"


@pytest.fixture(scope="module")
def own_server():
    with postgres_server() as server:
        yield server


@pytest.fixture
def login(own_server):
    return Login("127.0.0.1", own_server.port, "postgres", own_server.user, own_server.password)


def proxied(server, tls=None):
    return Proxy.before(f"postgresql://127.0.0.1:{server.port}", tls)


async def connections_reach(server, count):
    watcher = await asyncpg.connect(server.url())
    try:
        for _ in range(250):
            found = await watcher.fetchval("SELECT count(*) FROM pg_stat_activity WHERE application_name = 'grantline'")
            if found == count:
                break
            await asyncio.sleep(0.02)
        assert found == count
    finally:
        await watcher.close()


async def test_a_failed_login_names_its_cause_and_never_the_password(own_server, login):
    await try_login(login)
    await try_login(replace(login, host=own_server.host))
    for change, cause in [
        ({"password": "hunter2"}, "password authentication failed"),
        ({"password": "hunter2\ud800"}, "cannot be sent"),
        ({"database": "nowhere"}, 'database "nowhere" does not exist'),
        ({"database": "postgres" + " " * 60}, "68 bytes"),
        ({"port": free_port()}, "connection refused"),
        ({"host": own_server.host, "port": 1}, "no PostgreSQL socket"),
        ({"port": 70000}, "from 1 to 65535"),
        ({"sslmode": "require"}, "rejected SSL"),
        ({"sslmode": "maybe"}, "sslmode must be one of"),
    ]:
        wrong = replace(login, **change)
        with pytest.raises(InvalidRequest, match=cause) as caught:
            await try_login(wrong)
        assert caught.value.code == "login_failed"
        assert wrong.password[:7] not in caught.value.message + repr(wrong)


async def test_nothing_is_taken_from_the_services_own_account(login, monkeypatch, tmp_path):
    (tmp_path / ".pgpass").write_text(f"*:*:*:*:{login.password}\n")
    (tmp_path / ".pgpass").chmod(0o600)
    (tmp_path / ".postgresql").mkdir()
    for name in ("postgresql.crt", "postgresql.key", "root.crt"):
        (tmp_path / ".postgresql" / name).write_text("reading this fails")
    environment = {"HOME": tmp_path, "PGPASSWORD": login.password, "PGHOST": login.host, "PGUSER": login.user}
    environment |= {"PGSSLMODE": "require", "PGTARGETSESSIONATTRS": "standby", "PGSSLNEGOTIATION": "direct"}
    for name, value in environment.items():
        monkeypatch.setenv(name, str(value))
    await try_login(login)
    for field in ("password", "host", "user", "database"):
        with pytest.raises(InvalidRequest):
            await try_login(replace(login, **{field: ""}))


async def test_tls_modes(own_server, login, monkeypatch, tmp_path):
    async with proxied(own_server, self_signed(tmp_path / "server.pem", "db.test")) as proxy:
        login = replace(login, port=proxy.port)
        for mode, encrypted in (("disable", 0), ("allow", 0), ("prefer", 1), ("require", 2)):
            await try_login(replace(login, sslmode=mode))
            assert proxy.encrypted == encrypted
        with pytest.raises(InvalidRequest, match="not trusted"):
            await try_login(replace(login, sslmode="verify-ca"))
        monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "server.pem"))
        await try_login(replace(login, sslmode="verify-ca"))
        with pytest.raises(InvalidRequest, match="mismatch"):
            await try_login(replace(login, sslmode="verify-full"))


async def test_a_frozen_database_fails_its_callers_promptly_and_nobody_else(own_server, login, pools):
    async with proxied(own_server) as proxy:
        frozen = replace(login, port=proxy.port, sslmode="disable")
        await pools.read(frozen, PID)
        proxy.freeze()
        started = time.monotonic()
        waiting = asyncio.gather(
            *(pools.read(frozen, PID) for _ in range(200)), try_login(frozen), return_exceptions=True
        )
        await asyncio.sleep(0.1)
        assert await pools.read(login, "SELECT 1") == 1
        assert not waiting.done()
        assert proxy.accepted == 5
        assert [type(error) for error in await waiting] == [DatabaseUnavailable] * 200 + [InvalidRequest]
        assert time.monotonic() - started < 3.5
        proxy.restore()
        assert await pools.read(frozen, "SELECT 1") == 1


@pytest.mark.slow
async def test_only_so_many_wait_for_a_server_to_wake(own_server, login, pools):
    async with proxied(own_server) as proxy:
        asleep = replace(login, port=proxy.port, sslmode="disable", connect_timeout=30)
        proxy.freeze()
        patient = asyncio.gather(*(pools.read(asleep, "SELECT 1") for _ in range(256)))
        await asyncio.sleep(0)
        with pytest.raises(DatabaseUnavailable, match=r"within 2\.5 s"):
            await pools.read(asleep, "SELECT 1")
        proxy.restore()
        assert await patient == [1] * 256


async def test_a_connection_cut_while_idle_is_replaced_silently(own_server, login, pools):
    async with proxied(own_server) as proxy:
        login = replace(login, port=proxy.port, sslmode="disable")
        await asyncio.gather(*(pools.read(login, PID) for _ in range(4)))
        proxy.cut_silently()
        assert await pools.read(login, "SELECT 1") == 1
        proxy.cut_silently()
        async with pools.connection(login) as connection:
            assert await connection.fetchval("SELECT 1") == 1
    with pytest.raises(DatabaseUnavailable, match="connection refused"):
        await pools.read(login, PID)


async def test_what_a_block_leaves_behind_does_not_reach_the_next(login, pools):
    async with pools.connection(login) as connection:
        first = await connection.fetchval(PID)
        await connection.execute("SET ROLE pg_monitor; SET search_path = public")
    state = "SELECT ARRAY[pg_backend_pid()::text, current_user, current_setting('search_path')]"
    assert await pools.read(login, state) == [str(first), "postgres", "pg_catalog, pg_temp"]

    async with pools.connection(login) as connection:
        await connection.execute("BEGIN")
    assert await pools.read(login, PID) != first

    with pytest.raises(asyncpg.DivisionByZeroError):
        async with pools.connection(login) as connection:
            await connection.execute("SELECT 1 / 0")
    with pytest.raises(DatabaseUnavailable, match="did not answer"):
        async with pools.connection(login, seconds=0.2) as connection:
            await connection.execute("SELECT pg_sleep(0.5)")


async def test_pools_are_bounded_and_close_when_idle(own_server, login):
    first, second, third = (replace(login, sslmode=mode) for mode in ("disable", "allow", "prefer"))
    pools = Pools(size=2, max_pools=2)
    assert len(set(await asyncio.gather(*(pools.read(first, PID) for _ in range(20))))) == 2
    async with pools.connection(first), pools.connection(second):
        with pytest.raises(DatabaseUnavailable, match="pools are in use"):
            await pools.read(third, PID)
    await pools.read(third, PID)
    await connections_reach(own_server, 2)
    async with pools.connection(third):
        await pools.close()
    await connections_reach(own_server, 0)

    brief = Pools(idle_seconds=0.05)
    await brief.read(first, PID)
    await connections_reach(own_server, 0)


async def test_a_server_that_restarts_read_only_or_as_a_standby_takes_no_writes(own_server, login, pools):
    async def reasons():
        asked = [("create", "pg:db"), ("select", "pg:db.public.logged"), ("select", "pg:db.public.unlogged")]
        questions = [PgQuestion("postgres", action, parse_object(resource)) for action, resource in asked]
        return [decision.reason for decision in await answer(pools, login, questions)]

    async def restart():
        await asyncio.to_thread(own_server.stop)
        await asyncio.to_thread(own_server.start)

    async with pools.connection(login) as connection:
        await connection.execute("CREATE TABLE public.logged (); CREATE UNLOGGED TABLE public.unlogged ()")
        await connection.execute("ALTER SYSTEM SET default_transaction_read_only = on")
    assert await reasons() == ["postgres"] * 3
    await restart()
    assert await reasons() == ["read_only", "postgres", "postgres"]

    await pools.read(login, "ALTER SYSTEM RESET ALL")
    signal = own_server.data_dir / "postgres" / "cluster" / "standby.signal"
    signal.touch(0o666)
    await restart()
    assert await reasons() == ["read_only", "postgres", "no_privilege"]
    with pytest.raises(asyncpg.ReadOnlySQLTransactionError):
        await pools.read(login, "CREATE SCHEMA fresh")
    signal.unlink()
    await restart()
    assert await reasons() == ["postgres"] * 3
