"""A registration's certificates, on a server that knows its clients by nothing else."""

import tempfile
from pathlib import Path
from types import SimpleNamespace

import pytest

from app.store.embedded import EmbeddedServer
from app.store.embedded.account import SystemAccount
from tests.cli.commands import run
from tests.pg.certificates import self_signed, signed_by_a_plain_authority
from tests.servers import SYSTEM_BINARIES, free_port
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
    if not (SYSTEM_BINARIES / "postgres").exists():
        pytest.skip("Debian's PostgreSQL is not installed, and the bundled one has no TLS")
    with tempfile.TemporaryDirectory(prefix="grantline-test-") as data, tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        signed_by_a_plain_authority(folder / "server.pem", "localhost", folder / "ca.pem")
        self_signed(folder / "client.pem", "postgres")
        self_signed(folder / "stranger.pem", "postgres")
        (folder / "hba").write_text("local all all trust\nhostssl all all all cert\n")
        for path in (*folder.iterdir(), folder):
            path.chmod(0o700)
            SystemAccount.for_postgres().take(path)
        settings = {"ssl": "on", "ssl_ca_file": f"{folder}/client.pem", "hba_file": f"{folder}/hba"}
        settings |= {"ssl_cert_file": f"{folder}/server.pem", "ssl_key_file": f"{folder}/server.pem"}
        port = free_port()
        with EmbeddedServer(Path(data), binaries=SYSTEM_BINARIES, port=port, durable=False, settings=settings):
            login = {"host": "localhost", "port": port, "database": "postgres", "user": "postgres"}
            login |= zip(PEM, [(folder / "ca.pem").read_text(), *halves(folder / "client.pem")], strict=True)
            yield SimpleNamespace(login=login | {"sslmode": "verify-full"}, stranger=halves(folder / "stranger.pem"))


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
