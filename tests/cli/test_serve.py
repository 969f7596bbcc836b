"""`serve`, `demo` and `migrate`."""

import asyncio
import json
import re
import shutil
import signal
import socket

import pytest

from tests.cli.commands import run, started, stop
from tests.servers import free_port
from tests.service import ADMIN_PASSWORD, SECRET_KEY


@pytest.mark.slow
async def test_the_embedded_store_keeps_its_data_however_serve_is_stopped(tmp_path):
    async with started("serve", data_dir=tmp_path) as service:
        password = re.search(r"shown only this once: (\S+)", service.output)[1]
        admin = await service.sign_in(password=password)
        await admin.apply({"preset": "lino", "users": {"ann": {}}})
        exported = await admin.ok("GET", "/export")
        assert "postgres" in (await stop(service, signal.SIGKILL))[1]
    assert (tmp_path / "secret_key").stat().st_mode & 0o777 == 0o600

    for number in (signal.SIGINT, signal.SIGTERM):
        async with started("serve", data_dir=tmp_path, admin_password="read at the first start only") as service:
            assert "password" not in service.output
            assert await service.client(admin.bearer).ok("GET", "/export") == exported
            await service.sign_in(password=password)
            status, names = await stop(service, number)
            assert status == 0
            assert "postgres" in names


@pytest.mark.slow
async def test_workers_serve_an_empty_database_and_do_not_outlive_their_parent(stores):
    async with stores.new(prepared=False) as store:
        settings = {"database_url": store.url, "secret_key": SECRET_KEY, "admin_password": ADMIN_PASSWORD}
        async with started("serve", "--workers", 2, **settings) as service:
            assert ADMIN_PASSWORD not in service.output
            assert await (await service.sign_in()).reason("me", "anything") == "admin"
            assert len((await stop(service, signal.SIGKILL))[1]) >= 2


@pytest.mark.skipif(not shutil.which("curl"), reason="needs curl")
async def test_the_demo_works_as_printed_and_apart_from_serve(tmp_path):
    async with started("demo", data_dir=tmp_path) as demo:
        assert re.search(r"allow \(role\).*deny \(forbidden\).*allow \(postgres\).*fix: GRANT ", demo.output, re.DOTALL)
        assert re.search(r"WHERE .*rows: Moby-Dick\n.*HIGH .*fix: REVOKE INSERT ", demo.output, re.DOTALL)
        pasted = await asyncio.create_subprocess_shell(
            f"export no_proxy=127.0.0.1; {demo.output.splitlines()[-1]}", stdout=asyncio.subprocess.PIPE
        )
        assert json.loads((await pasted.communicate())[0])["allowed"] is True
        admin = await demo.sign_in(password=re.search(r"Password: (\S+)", demo.output)[1])
        assert "pat" in (await admin.ok("GET", "/export"))["users"]

        async with started("serve", data_dir=tmp_path, admin_password=ADMIN_PASSWORD) as service:
            assert list((await (await service.sign_in()).ok("GET", "/export"))["users"]) == ["admin"]
        assert "postgres" in (await stop(demo, signal.SIGKILL))[1]

    async with started("demo", data_dir=tmp_path) as demo:
        assert (await stop(demo, signal.SIGINT))[0] == 0


async def test_migrate_needs_no_secret_key_and_makes_no_admin(stores):
    async with stores.new(prepared=False) as store:
        assert await run("migrate", database_url=store.url) == (0, "The store is up to date.\n", "")
        async with store.connect() as connection:
            assert await connection.fetchval("SELECT count(*) FROM grantline.accounts") == 0


async def test_a_port_in_use_is_reported_before_anything_is_made(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        status, _, err = await run("serve", "--port", taken.getsockname()[1], data_dir=tmp_path)
    assert status == 2
    assert "in use" in err
    assert list(tmp_path.iterdir()) == []


@pytest.mark.slow
@pytest.mark.parametrize(
    ("url", "secret_key", "cause"),
    [
        ("postgresql://u:hunter2@127.0.0.1:{port}/d", "", "GRANTLINE_SECRET_KEY is required"),
        ("postgresql://u:hunter2@127.0.0.1:{port}/d", "hunter2", "32 characters"),
        ("postgresql://u:hunter2@127.0.0.1:{port}/d", SECRET_KEY, "Cannot connect"),
        ("mysql://u:hunter2@127.0.0.1:{port}/d", SECRET_KEY, "must look like postgresql://"),
        ("postgresql://127.0.0.1:hunter2/x@127.0.0.1:{port}/d", SECRET_KEY, "percent-encode"),
        ("postgresql://127.0.0.1:{port}/hunter2@127.0.0.1:{port}/d", SECRET_KEY, "percent-encode"),
        ("postgresql://u:hunter2@127.0.0.1:99999/d", SECRET_KEY, "port"),
    ],
    ids=["no key", "short key", "unreachable", "not PostgreSQL", "slash", "digits and slash", "port"],
)
async def test_a_bad_setting_is_named_and_no_secret_is_shown(url, secret_key, cause):
    status, out, err = await run("serve", "--port", 0, database_url=url.format(port=free_port()), secret_key=secret_key)
    assert status == 2
    assert cause in err
    assert "hunter2" not in out + err
