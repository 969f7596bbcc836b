"""The store, `--database` and backups reach a real server in the same way."""

import asyncio
import socket
from dataclasses import replace

import pytest
from cryptography.hazmat.primitives import serialization

from app.cli.database_urls import logins
from app.errors import CannotStart
from app.libpq.connecting import LoginFailure, reach, socket_of
from app.libpq.targets import read_target
from app.libpq.tls import Tls
from app.pg import login
from app.services.operations import backups
from app.store.connections import connect
from app.store.migrate import migrate
from tests.pg.certificates import self_signed, server_with_tls, signed_by_a_plain_authority
from tests.proxy import Proxy
from tests.servers import free_port
from tests.service import Store


async def both_ways(url):
    for opening in (connect(url), login.connect(logins([f"shop={url}"])["shop"])):
        connection = await opening
        try:
            assert await connection.fetchval("SELECT 1") == 1
        finally:
            await connection.close()


async def test_what_psql_takes(store, postgres):
    target = read_target(store.url)
    user, password, port = target.user, target.hosts[0].password, postgres.port
    for url in (
        f"{store.url}?connect_timeout=5&channel_binding=prefer&gssencmode=disable&keepalives=1&sslcompression=0",
        f"{store.url}?target_session_attrs=prefer-standby&load_balance_hosts=random&client_encoding=auto",
        f"postgresql://{user}:{password}@:{port}/{target.database}?host={postgres.host}",
        f"postgresql://{user}:{password}@127.0.0.1:{free_port()},localhost:{port}/{target.database}",
        f"host=db.test hostaddr=127.0.0.1 port={port} user={user} password='{password}' dbname={target.database}",
    ):
        await both_ways(url)


async def test_settings_and_keepalives_take_effect(store):
    connection = await connect(f"{store.url}?options=-c%20work_mem%3D5MB&lock_timeout=7s&keepalives_count=4")
    try:
        assert [await connection.fetchval(f"SHOW {name}") for name in ("work_mem", "lock_timeout")] == ["5MB", "7s"]
        assert socket_of(connection).getsockopt(socket.IPPROTO_TCP, socket.TCP_KEEPCNT) == 4
    finally:
        await connection.close()


async def test_a_silent_host_is_passed_over_and_then_left_alone(store, tmp_path):
    async with Proxy.before(store.url) as silent, Proxy.before(store.url) as good:
        silent.freeze()
        listed = Store(good.url.replace("@", f"@127.0.0.1:{silent.port},"))
        await (await connect(listed.url)).close()
        async with listed.serving() as service:
            await (await service.sign_in()).apply({"users": {"ann": {}}})
        await asyncio.to_thread(backups.back_up, listed.settings(), tmp_path / "backup")
        assert silent.accepted == 1
        good.freeze()
        with pytest.raises(LoginFailure, match=f"{good.port}: it did not answer in time; .*{silent.port}: it did not"):
            await connect(f"{listed.url}?connect_timeout=1")


async def test_an_authority_that_psql_trusts_is_trusted(store, tmp_path, monkeypatch):
    """The default context of Python 3.13 refuses it."""
    tls = signed_by_a_plain_authority(tmp_path / "server.pem", "localhost", tmp_path / "ca.pem")
    async with Proxy.before(store.url, tls) as proxy:
        url = proxy.url.replace("127.0.0.1", "localhost")
        await both_ways(f"{url}?sslmode=verify-full&sslrootcert={tmp_path}/ca.pem")
        monkeypatch.setenv("SSL_CERT_FILE", f"{tmp_path}/ca.pem")
        await login.try_login(replace(logins([f"shop={url}"])["shop"], from_url=None, sslmode="verify-full"))


async def test_tls_from_the_first_byte(store, tmp_path):
    tls = self_signed(tmp_path / "server.pem", "db.test")
    async with (
        Proxy.before(store.url) as proxy,
        await asyncio.start_server(proxy._relay, "127.0.0.1", 0, ssl=tls) as front,
    ):
        url = f"{store.url}?port={front.sockets[0].getsockname()[1]}&sslmode=require&sslnegotiation=direct"
        await both_ways(url)
        await asyncio.to_thread(backups.back_up, Store(url).settings(), tmp_path / "backup")
        assert (tmp_path / "backup").read_bytes().startswith(b"PGDMP")


@pytest.fixture(scope="module")
def secured():
    """A server that has TLS, and takes over TCP only a client that has a certificate and a password."""
    with server_with_tls("db.test", "scram-sha-256 clientcert=verify-ca") as (server, folder):
        url = f"postgresql://postgres:{server.password}@db.test:{server.port}/postgres?hostaddr=127.0.0.1"
        yield f"{url}&sslcert={folder}/client.pem&sslkey={folder}/client.pem", folder


async def test_tls_with_certificates_on_both_sides(secured, monkeypatch):
    url, folder = secured
    await both_ways(f"{url}&ssl=require".replace("postgresql:", "postgresql+asyncpg:"))
    await both_ways(f"{url}&sslmode=verify-full&sslrootcert={folder}/ca.pem")
    for more, cause in (
        (f"sslmode=require&sslrootcert={folder}/client.pem", "not trusted"),
        (f"sslmode=verify-full&sslrootcert={folder}/ca.pem&host=other.test", "mismatch"),
        ("sslrootcert=system", "not trusted"),
        ("sslmode=verify-ca", "needs sslrootcert"),
        (f"sslmode=verify-ca&sslrootcert={folder}/absent", "file of sslrootcert"),
        ("sslmode=require&sslcertmode=disable", "client certificate"),
    ):
        with pytest.raises(LoginFailure, match=cause):
            await connect(f"{url}&{more}")
    monkeypatch.setenv("SSL_CERT_FILE", f"{folder}/ca.pem")
    await both_ways(f"{url}&sslrootcert=system")


async def test_a_key_that_has_a_password(secured, tmp_path):
    url, folder = secured
    key = serialization.load_pem_private_key((folder / "client.pem").read_bytes(), None)
    locked = serialization.BestAvailableEncryption(b"hunter2")
    pem = key.private_bytes(serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, locked)
    (tmp_path / "key").write_bytes(pem)
    await both_ways(f"{url}&sslkey={tmp_path}/key&sslpassword=hunter2")
    with pytest.raises(LoginFailure, match="sslpassword is wrong"):
        await connect(f"{url}&sslkey={tmp_path}/key")


async def test_certificates_as_text(secured):
    url, folder = secured
    root, own = ((folder / name).read_text() for name in ("ca.pem", "client.pem"))
    reached = await reach(replace(read_target(url), tls=Tls("verify-full", root, own, own)), {})
    assert await reached.connection.fetchval("SELECT client_dn FROM pg_stat_ssl WHERE ssl") == "/CN=postgres"
    await reached.connection.close()


async def test_backup_and_restore_over_tls(secured, tmp_path):
    url, folder = secured
    store = Store(f"{url}&sslmode=verify-full&sslrootcert={folder}/ca.pem&DateStyle=ISO,%20DMY")
    await migrate(store.url)
    connection = await connect(store.url)
    try:
        await connection.execute("CREATE TABLE grantline.kept AS SELECT 7 AS number")
        await asyncio.to_thread(backups.back_up, store.settings(), tmp_path / "backup")
        await connection.execute("DELETE FROM grantline.kept")
        await asyncio.to_thread(backups.restore, store.settings(), tmp_path / "backup", replace=True)
        assert await connection.fetchval("SELECT number FROM grantline.kept") == 7
    finally:
        await connection.close()
    with pytest.raises(CannotStart, match="mismatch"):
        backups.back_up(Store(f"{store.url}&host=other.test").settings(), tmp_path / "backup")


@pytest.mark.slow
async def test_the_real_process_verifies_the_name_and_not_the_address(secured):
    """It runs on uvloop, which has TLS code of its own."""
    url, folder = secured
    async with Store(f"{url}&sslmode=verify-full&sslrootcert={folder}/ca.pem").process() as service:
        assert (await (await service.sign_in()).apply({"users": {"ann": {}}}))["revision"]


async def test_the_kind_of_server_may_be_spelled_with_an_underscore(store):
    for kind in ("read_write", "prefer_standby"):
        await both_ways(f"{store.url}?target_session_attrs={kind}")
