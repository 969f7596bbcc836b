import asyncio
import hashlib
import json
from pathlib import Path

import pytest

from app.errors import CannotStart, Conflict
from app.services.operations import backups, startup
from app.store import dumps
from tests.servers import postgres_server
from tests.service import Store

RELEASES = sorted((Path(__file__).parent / "releases").glob("*.sql"))
SEALED = """
SELECT "user", sealed_password FROM grantline.databases
UNION ALL SELECT role, sealed_password FROM grantline.role_passwords"""
TLS_KEYS = "SELECT sealed_sslkey FROM grantline.databases WHERE sealed_sslkey IS NOT NULL"


async def test_a_restore_is_whole_or_nothing_and_a_running_service_follows_it(store, admin, tmp_path):
    async def restore(file, replace=True):
        await asyncio.to_thread(backups.restore, store.settings(), file, replace=replace)

    good, cut, newer = tmp_path / "good", tmp_path / "cut", tmp_path / "newer"
    await admin.apply({"users": {"ann": {}}})
    before = await admin.ok("GET", "/export")
    backups.back_up(store.settings(), good)
    assert good.stat().st_mode & 0o777 == 0o600
    cut.write_bytes(good.read_bytes()[:-200])
    async with store.connect() as connection:
        await connection.execute("UPDATE grantline.alembic_version SET version_num = version_num || '+'")
        backups.back_up(store.settings(), newer)
        await connection.execute("UPDATE grantline.alembic_version SET version_num = rtrim(version_num, '+')")
    await admin.apply({"users": {"bo": {"admin": True}}})

    with pytest.raises(Conflict, match="--replace"):
        await restore(good, replace=False)
    with pytest.raises(CannotStart, match="Cannot read"):
        await restore(cut)
    with pytest.raises(CannotStart, match="newer Grantline"):
        await restore(newer)
    assert await admin.reason("user:bo", "anything") == "admin"

    await restore(good)
    assert await admin.reason("user:bo", "anything") == "unknown_subject"
    assert await admin.ok("GET", "/export") == before
    await admin.apply({"users": {"cy": {}}})


async def test_a_failed_backup_keeps_the_last_one_and_shows_no_password(store, tmp_path):
    (file := tmp_path / "backup").write_text("the last one")
    with pytest.raises(CannotStart, match="authentication failed") as failure:
        dumps.back_up(store.url.replace("owner-password", "hunter2"), file)
    assert "hunter2" not in failure.value.message
    assert [path.read_text() for path in tmp_path.iterdir()] == ["the last one"]


async def test_a_backup_moves_to_an_older_server_whose_role_owns_only_the_schema(store, admin, tmp_path):
    backups.back_up(store.settings(), tmp_path / "backup")
    with postgres_server(16) as older:
        async with Store(older.url()).connect() as connection:
            await connection.execute(
                "CREATE ROLE low LOGIN PASSWORD 'p@ss:/?'; CREATE SCHEMA grantline AUTHORIZATION low"
            )
        moved = Store(older.url(user="low", password="p@ss:/?"))
        await asyncio.to_thread(backups.restore, moved.settings(), tmp_path / "backup", replace=False)
        async with moved.serving() as service:
            assert await service.client(admin.bearer).ok("GET", "/export") == await admin.ok("GET", "/export")


@pytest.mark.parametrize("script", RELEASES, ids=lambda path: path.stem)
async def test_the_store_of_each_release_opens_whole(stores, script):
    expected = json.loads(script.with_suffix(".json").read_text("utf-8"))
    async with stores.new(prepared=False) as store:
        await asyncio.to_thread(backups.restore_script, store.url, script, replace=False)
        assert await startup.prepare(store.settings(admin_password=None)) is None
        async with store.serving(secret_key=expected["secret_key"]) as service, store.connect() as connection:
            callers = {user: service.client(key) for user, key in expected["keys"].items()}
            for user, reads in expected["reads"].items():
                assert {path: await callers[user].ok("GET", path) for path in reads} == reads
            decided = await callers["admin"].ok("POST", "/authorize/batch", json={"checks": expected["checks"]})
            assert decided == expected["decisions"]
            for username, password in expected["passwords"].items():
                assert (await (await service.sign_in(username, password)).ok("GET", "/me"))["id"] == username
            unsealed = {role: service.runtime.vault.unseal(sealed) for role, sealed in await connection.fetch(SEALED)}
            assert unsealed == expected["role_passwords"]
            tls_keys = [service.runtime.vault.unseal(sealed) for (sealed,) in await connection.fetch(TLS_KEYS)]
            digests = [hashlib.sha256(key.encode()).hexdigest() for key in tls_keys]
            assert digests == expected.get("tls_key_digests", [])
