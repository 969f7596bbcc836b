"""`grantline admin` and `grantline login`, as processes."""

import asyncpg
import pytest

from app.auth.vault import Vault
from app.store.embedded import EmbeddedServer
from tests.accounts.people import CHOSEN, status
from tests.cli.commands import run, started
from tests.service import ADMIN_PASSWORD, SECRET_KEY

REGISTER = """
INSERT INTO grantline.databases (name, host, port, database, "user", sslmode, sealed_password)
VALUES ('shop', '127.0.0.1', 1, 'shop', 'reader', 'disable', $1)"""
SEALED = "SELECT sealed_password FROM grantline.databases"


@pytest.mark.slow
async def test_an_embedded_store_recovers_its_admin_and_rotates_its_key_file(tmp_path):
    key_file = tmp_path / "secret_key"
    async with started("serve", data_dir=tmp_path, admin_password=ADMIN_PASSWORD) as service:
        lost = await service.sign_in()
        one_time = (await run("admin", "reset-password", data_dir=tmp_path)).out.split()[-1]
        assert await status(lost, "GET", "/me") == 401
        token = (await run("login", stdin=f"{one_time}\n{CHOSEN}\n".encode(), url=service.url)).out.strip()
        assert (await service.client(token).ok("GET", "/me"))["first_admin"]

        server, old_key = EmbeddedServer(tmp_path), key_file.read_text().strip()
        server.join()
        connection = await asyncpg.connect(server.url())
        await connection.execute(REGISTER, Vault(old_key).seal("a role's password"))
        await connection.close()

    assert (await run("admin", "rotate-key", data_dir=tmp_path)).status == 0
    new_key = key_file.read_text().strip()
    assert new_key != old_key
    with server:
        connection = await asyncpg.connect(server.url())
        sealed = await connection.fetchval(SEALED)
        await connection.close()
    assert Vault(new_key).unseal(sealed) == "a role's password"


async def test_rotation_needs_the_old_key(store):
    new = {"database_url": store.url, "secret_key": "another key that only the tests use"}
    async with store.connect() as connection:
        await connection.execute(REGISTER, Vault(SECRET_KEY).seal("a role's password"))
        refused = await run("admin", "rotate-key", **new)
        assert refused.status == 2
        assert "GRANTLINE_OLD_SECRET_KEYS" in refused.err
        assert (await run("admin", "rotate-key", old_secret_keys=SECRET_KEY, **new)).status == 0
        assert Vault(new["secret_key"]).unseal(await connection.fetchval(SEALED)) == "a role's password"
