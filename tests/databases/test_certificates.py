"""A registration's certificates, on a server that knows its clients by nothing else."""

import asyncio
from types import SimpleNamespace

import pytest

from app.services.operations import backups
from app.store import dumps
from tests.cli.commands import run
from tests.pg.certificates import self_signed, server_with_tls
from tests.service import SECRET_KEY

pytestmark = pytest.mark.slow

PEM = ("sslrootcert", "sslcert", "sslkey")
SPELLINGS = [
    lambda text: "\ufeff" + text.replace("\n", "\r\n"),
    lambda text: f"Bag Attributes\n  friendlyName: Zoë\n{text}\n\n",
    lambda text: text.replace("\n", " ").strip(),
    lambda text: text.replace("\n", "\\n"),
]


def halves(path):
    certificate, mark, key = path.read_text().partition("-----BEGIN PRIVATE")
    return certificate, mark + key


@pytest.fixture(scope="module")
def secured():
    with server_with_tls("localhost", "cert") as (server, folder):
        self_signed(folder / "stranger.pem", "postgres")
        login = {"host": "localhost", "port": server.port, "database": "postgres", "user": "postgres"}
        login |= zip(PEM, [(folder / "ca.pem").read_text(), *halves(folder / "client.pem")], strict=True)
        yield SimpleNamespace(login=login, stranger=halves(folder / "stranger.pem"))


async def test_a_certificate_logs_in_and_its_key_stays_secret_through_a_rotation(store, secured):
    login = secured.login
    async with store.serving() as service:
        admin = await service.sign_in()
        first = await admin.ok("PUT", "/databases/db", json=login)
        both = login["sslcert"] + login["sslkey"]
        for same in [{name: spell(login[name]) for name in PEM} for spell in SPELLINGS] + [{"sslcert": both}]:
            assert await admin.ok("PUT", "/databases/db", json=login | same) == first
        bundle = secured.stranger[0] + login["sslrootcert"]
        assert await admin.ok("PUT", "/databases/db", json=login | {"sslrootcert": bundle}) != first
        shown = await admin.ok("GET", "/databases/db")
        assert (shown["sslrootcert"], shown["sslcert"]) == (bundle, login["sslcert"])
        seen = [shown, await admin.ok("GET", "/changes"), await admin.ok("GET", "/export")]
    async with store.connect() as connection:
        seen.append(await connection.fetchval("SELECT databases::text FROM grantline.databases"))
    assert login["sslkey"].splitlines()[2] not in str(seen)

    key = "another key that only the tests use"
    rotated = await run("admin", "rotate-key", database_url=store.url, secret_key=key, old_secret_keys=SECRET_KEY)
    assert rotated.status == 0
    async with store.serving(secret_key=key) as service:
        admin = await service.sign_in()
        assert await admin.reason("me", "connect", "pg:db") == "postgres"
        await admin.ok("PUT", "/databases/db/roles/postgres/password", json={"password": ""})
        assert (await admin.ok("PUT", "/databases/db/roles/staff", json={}))["sql"]


async def test_what_is_wrong_with_a_certificate_is_named(admin, secured):
    login, (certificate, key) = secured.login, secured.stranger
    for change, cause in [
        ({"sslrootcert": "/etc/ssl/ca.pem"}, "sslrootcert must be PEM text"),
        ({"sslrootcert": login["sslrootcert"] + certificate[:200]}, "sslrootcert has a PEM block that is cut short"),
        ({"sslrootcert": certificate.replace("MII", "AAA")}, "sslrootcert is wrong"),
        ({"sslrootcert": certificate}, "not trusted"),
        ({"sslrootcert": certificate, "sslmode": "require"}, "not trusted"),
        ({"sslrootcert": certificate, "sslmode": "prefer"}, "no encryption"),
        ({"host": "127.0.0.1"}, "mismatch"),
        ({"sslrootcert": "system"}, "not trusted"),
        ({"sslrootcert": "system", "sslmode": "require"}, "needs sslmode verify-full"),
        ({"sslkey": None}, "together"),
        ({"sslkey": key}, "not the key of"),
        ({"sslkey": certificate}, "sslkey must be PEM text"),
        ({"sslkey": key.replace("MI", "AA", 1)}, "damaged"),
        ({"sslkey": key.replace("PRIVATE", "ENCRYPTED PRIVATE")}, "passphrase"),
        ({"sslkey": key * 3000}, "sslkey"),
        ({"sslkey": None, "sslcert": None}, "client certificate"),
    ]:
        response = await admin.put("/databases/db", json=login | change)
        assert response.status_code == 422
        assert cause in response.text
        assert key.splitlines()[2] not in response.text
    assert (await admin.get("/databases/db")).status_code == 404


async def test_an_authority_makes_the_default_mode_verify(admin, secured):
    for change, mode in (({}, "verify-full"), ({"sslrootcert": None}, "prefer"), ({"sslmode": "prefer"}, "prefer")):
        await admin.ok("PUT", "/databases/db", json=secured.login | change)
        assert (await admin.ok("GET", "/databases/db"))["sslmode"] == mode


async def test_a_backup_keeps_the_key_encrypted(stores, store, admin, secured, tmp_path):
    await admin.ok("PUT", "/databases/db", json=secured.login)
    await asyncio.to_thread(backups.back_up, store.settings(), tmp_path / "backup")
    await asyncio.to_thread(dumps.write_script, tmp_path / "backup", tmp_path / "script")
    script = (tmp_path / "script").read_text()
    assert secured.login["sslcert"].splitlines()[2] in script
    assert secured.login["sslkey"].splitlines()[2] not in script
    async with stores.new() as other:
        await asyncio.to_thread(backups.restore, other.settings(), tmp_path / "backup", replace=True)
        async with other.serving() as service:
            assert await (await service.sign_in()).reason("me", "connect", "pg:db") == "postgres"
