"""The store restored in place, under a process whose connections stay open."""

import asyncio
import subprocess

import pytest

from app.store.embedded import bundled_binaries
from tests.faults.site import BOBS_GRANT, WORLD, outcome, reading

pytestmark = pytest.mark.slow


class Backup:
    def __init__(self, store, folder):
        self._url = store.url
        self._file = folder / "store.dump"
        self._list = folder / "steps"

    async def _run(self, program, *arguments):
        command = [bundled_binaries(18) / program, *arguments]
        return await asyncio.to_thread(subprocess.check_output, command, text=True, timeout=60)

    async def take(self):
        await self._run("pg_dump", "--format=custom", "--schema=grantline", "--file", self._file, self._url)

    async def restore(self, *options):
        await self._run("pg_restore", "--exit-on-error", "--dbname", self._url, *options, self._file)

    async def steps(self):
        return [line for line in (await self._run("pg_restore", "--list", self._file)).splitlines() if line[:1] != ";"]

    async def restore_only(self, steps):
        self._list.write_text("\n".join(steps))
        await self.restore("--use-list", self._list)


@pytest.fixture(scope="module")
async def running(stores):
    async with stores.new() as store, store.process() as service:
        admin = await service.sign_in()
        await admin.apply(WORLD)
        yield store, admin


@pytest.fixture
async def site(running, tmp_path):
    store, admin = running
    backup = Backup(store, tmp_path)
    await backup.take()
    return store, admin, backup


@pytest.mark.parametrize("options", [[], ["--single-transaction"], ["--jobs=3"]], ids=str)
async def test_an_older_dump_takes_back_a_cached_allow(site, options):
    _, admin, backup = site
    await admin.ok("POST", "/grants", json=BOBS_GRANT)
    assert await outcome(admin, reading("bob")) == "role"
    await backup.restore("--clean", *options)
    assert await outcome(admin, reading("bob")) == "no_grant"
    assert await outcome(admin, reading("ann", "sealed")) == "forbidden"


async def test_another_history_that_reaches_the_same_revision_is_noticed(site):
    store, admin, backup = site
    revision = (await admin.ok("POST", "/grants", json=BOBS_GRANT))["revision"]
    assert await outcome(admin, reading("bob")) == "role"
    await backup.restore("--clean")
    async with store.serving() as other:
        assert (await other.client(admin.bearer).apply({"users": {"cy": {}}}))["revision"] == revision
    answer = await admin.ok("POST", "/authorize", json=reading("bob"))
    assert (answer["reason"], answer["revision"]) == ("no_grant", revision)


@pytest.mark.parametrize(
    ("late", "older"), [("policy_entries", True), ("resources", True), ("resources", False)], ids=str
)
async def test_a_half_loaded_store_is_refused_until_it_is_whole(site, late, older):
    """As a parallel restore may leave it: one table still empty, and the others done, keys and all."""
    store, admin, backup = site
    # The entry is too long to take from the log, so the process forgets the sealed note and must read the tables.
    attributes = {"sealed": f"{late} {older}"} | {f"text{number}": "x" * 1000 for number in range(10)}
    await admin.apply({"resources": {"note:sealed": {"attributes": attributes}}})
    await backup.take()
    if older:
        await admin.apply({"roles": {"newer": {}}})
    assert await outcome(admin, reading("ann")) == "role"
    steps = await backup.steps()
    last = [s for s in steps if "FK CONSTRAINT" in s or (f" {late}" in s and f"TABLE grantline {late}" not in s)]
    async with store.connect() as connection:
        await connection.execute("SET client_min_messages = warning; DROP SCHEMA grantline CASCADE")
    try:
        await backup.restore_only([step for step in steps if step not in last])
        assert await outcome(admin, reading("ann", "sealed")) == 503
        assert (await admin.post("/grants", json=BOBS_GRANT)).status_code == 503
        assert (await admin.get("/export")).status_code == 503
    finally:
        await backup.restore_only(last)
    assert await outcome(admin, reading("ann", "sealed")) == "forbidden"
