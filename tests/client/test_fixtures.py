"""`grantline_client.testing` from a project of its own, and the reset behind it."""

import asyncio
import os
import re
import sys
import tempfile
from asyncio.subprocess import PIPE, STDOUT
from pathlib import Path

import psutil
import pytest

from app.errors import Conflict
from app.services.operations import backups, startup
from app.services.testing import clean_worlds

DOCS = Path(__file__).parents[2] / "docs"
POLICY = re.search(r"(?s)```yaml\n(.*?)```", (DOCS / "document.md").read_text("utf-8"))[1]
CONFTEST, TEST = re.search(r"(?s)```python\n(.*?)(# test_.*?)```", (DOCS / "testing.md").read_text("utf-8")).groups()
MORE_TESTS = """
import asyncio, time, httpx, pytest
from grantline_client import Client, NotFound

@pytest.mark.parametrize("round", range(6))
def test_each_world_is_clean(grantline, async_grantline, grantline_world, round):
    with pytest.raises(NotFound):
        grantline.get_user("zed")
    grantline.put_user("zed")
    time.sleep(0.1)
    async def ask():
        return (await async_grantline.check("user:zed", "read", "note:plan")).reason
    assert asyncio.run(ask()) == asyncio.run(ask()) != "unknown_subject"
    with Client() as own:
        assert own.get_user("zed")
"""


@pytest.fixture
async def marked(stores):
    async with stores.new(prepared=False) as store:
        await startup.migrate_store(store.settings())
        await clean_worlds.mark_store(store.settings())
        await startup.prepare(store.settings())
        yield store


async def run_project(folder, *arguments, tests=TEST + MORE_TESTS, **variables):
    for name, text in {"policy.yaml": POLICY, "conftest.py": CONFTEST, "test_own.py": tests}.items():
        (folder / name).write_text(text, "utf-8")
    environment = {name: value for name, value in os.environ.items() if not name.startswith("PYTEST_")}
    environment |= {"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1", "no_proxy": "127.0.0.1"} | variables
    command = [sys.executable, "-m", "pytest", "-p", "xdist", "-W", "error", f"--basetemp={folder / 'tmp'}", *arguments]
    process = await asyncio.create_subprocess_exec(*command, cwd=folder, env=environment, stdout=PIPE, stderr=STDOUT)
    return (await asyncio.wait_for(process.communicate(), 300))[0].decode()


async def named(admin):
    key = await admin.ok("POST", "/me/keys")
    return {"GRANTLINE_TEST_URL": admin.service.url, "GRANTLINE_TEST_TOKEN": key["key"]}


async def test_a_reset_empties_every_table_and_cache(marked):
    async with marked.serving() as one, marked.serving() as other, marked.connect() as connection:
        admin = await one.sign_in()
        await admin.apply(POLICY)
        ann, elsewhere = await admin.as_user("ann"), other.client(admin.bearer)
        await connection.execute("CREATE TABLE grantline.later AS SELECT 'ann' COLLATE \"C\" AS id")
        await connection.execute("ALTER TABLE grantline.later ADD FOREIGN KEY (id) REFERENCES grantline.users")
        assert (await elsewhere.ask("user:bob", "read", "note:plan"))["allowed"]
        assert (await ann.post("/test/reset")).status_code == 403

        await admin.ok("POST", "/test/reset")
        tables = await connection.fetch("SELECT tablename FROM pg_tables WHERE schemaname = 'grantline'")
        counts = {name: await connection.fetchval(f"SELECT count(*) FROM grantline.{name}") for (name,) in tables}
        kept = ("alembic_version", "head", "revisions", "resources", "users", "accounts", "credentials")
        assert {name: count for name, count in counts.items() if count} == dict.fromkeys(kept, 1)
        assert (await ann.get("/me")).status_code == 401
        # The new history passes the revision at which the other cache stands.
        for number in range(5):
            await admin.apply({"scopes": {"note": {"reads": ["read"]}}, "users": {f"new{number}": {}}})
        assert await elsewhere.reason("user:bob", "read", "note:plan") == "unknown_subject"
        assert "reader" not in (await elsewhere.get("/export")).text
        await other.sign_in()


async def test_a_real_store_is_neither_marked_nor_reset(store, admin, tmp_path):
    with pytest.raises(Conflict, match="in use"):
        await clean_worlds.mark_store(store.settings())
    await admin.apply({"users": {"real": {}}})
    refusal = await admin.post("/test/reset")
    assert (refusal.status_code, refusal.json()["code"]) == (409, "not_a_test_store")
    printed = await run_project(tmp_path, "-x", **await named(admin))
    assert "not made for tests" in printed
    await admin.ok("GET", "/users/real")


@pytest.mark.slow
async def test_restoring_a_real_backup_removes_the_mark(store, marked, tmp_path):
    await asyncio.to_thread(backups.back_up, store.settings(), tmp_path / "real")
    await asyncio.to_thread(backups.restore, marked.settings(), tmp_path / "real", replace=True)
    async with marked.serving() as service:
        assert (await (await service.sign_in()).post("/test/reset")).status_code == 409


@pytest.mark.slow
async def test_workers_take_turns_at_a_named_service(marked, tmp_path):
    async with marked.serving() as service:
        printed = await run_project(tmp_path, "-n", "2", **await named(await service.sign_in()))
    assert "7 passed in" in printed, printed


@pytest.mark.slow
async def test_a_run_that_is_killed_leaves_nothing(tmp_path):
    tests = "import os\ndef test_dies(grantline_world):\n    open('url', 'w').write(grantline_world.url); os._exit(1)"
    with tempfile.TemporaryDirectory() as scratch:
        os.chmod(scratch, 0o711)
        await run_project(tmp_path, tests=tests, TMPDIR=scratch)
        assert (tmp_path / "url").read_text().startswith("http://127.0.0.1:")
        async with asyncio.timeout(60):
            while any(name.startswith("grantline-test-") for name in os.listdir(scratch)):  # noqa: ASYNC110
                await asyncio.sleep(0.1)
    assert not any(scratch in (process.info["cwd"] or "") for process in psutil.process_iter(["cwd"]))


@pytest.mark.slow
async def test_a_run_starts_its_own_service_and_leaves_nothing(store, admin, tmp_path):
    await admin.apply({"users": {"real": {}}})
    with tempfile.TemporaryDirectory() as scratch:
        os.chmod(scratch, 0o711)
        printed = await run_project(tmp_path, TMPDIR=scratch, GRANTLINE_DATABASE_URL=store.url)
        assert "7 passed in" in printed, printed
        assert [name for name in os.listdir(scratch) if name.startswith("grantline-test-")] == []
    assert not any(scratch in (process.info["cwd"] or "") for process in psutil.process_iter(["cwd"]))
    await admin.ok("GET", "/users/real")
