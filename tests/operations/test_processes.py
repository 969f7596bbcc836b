"""`serve` as real processes on the embedded store. They are slow to start, so one test follows their whole life."""

import asyncio
import json
import signal

import psutil
import pytest

from tests.cli.commands import run, started, stop
from tests.operations.probes import CHECK, scrape, upload
from tests.service import ADMIN_PASSWORD
from tests.waiting import until

pytestmark = pytest.mark.slow


def workers_of(service):
    return [child for child in psutil.Process(service.process.pid).children() if "spawn_main" in str(child.cmdline())]


async def drain(service, admin):
    """SIGTERM, with a watcher waiting and a write half sent."""
    document = b"users: {late: {}}"
    watcher = asyncio.create_task(admin.get("/changes", params={"kind": "nothing", "wait": 60}))

    async def is_watched():
        return (await scrape(admin))("requests_in_flight", lane="watches") == 1

    async def is_not_ready():
        response = await service.client().get("/readyz")
        return response.status_code == 503 and response.json()["code"] == "draining"

    await until(is_watched)
    async with upload(admin, "/apply", len(document)) as write:
        assert await write.status() == 100
        stopped = asyncio.create_task(stop(service, signal.SIGTERM))
        await until(is_not_ready)
        assert await service.client(admin.bearer).reason("me", "anything") == "admin"
        assert (await watcher).json()["items"] == []
        await asyncio.sleep(0.5)
        write.write(document)
        assert await write.status() == 200
    status, names = await stopped
    assert (status, "postgres" in names) == (0, True)


async def test_workers_are_counted_together_drained_backed_up_and_restored(tmp_path, capfd):
    first, second, file = tmp_path / "first", tmp_path / "second", tmp_path / "backup"
    settings = {"admin_password": ADMIN_PASSWORD, "drain_seconds": 3, "body_seconds": 120}
    async with started("serve", "--workers", 2, data_dir=first, **settings) as service:
        admin = await service.sign_in()

        async def counts(decisions):
            total = await scrape(admin)
            return (total("decisions_total"), total("workers")) == (decisions, 2)

        await until(lambda: counts(0))
        for resting in workers_of(service):  # With one stopped, the other takes every connection.
            resting.suspend()
            try:
                for _ in range(5):
                    await service.client(admin.bearer).ok("POST", "/authorize", content=CHECK)
            finally:
                resting.resume()
        await until(lambda: counts(10))
        await asyncio.sleep(1.5)  # A scrape shares its own worker's totals, but the last ones wait for the timer.
        killed = workers_of(service)[0]
        killed.kill()
        await until(lambda: not killed.is_running())
        await until(lambda: counts(10))

        await admin.apply({"preset": "lino", "users": {"ann": {}}})
        exported = await admin.ok("GET", "/export", headers={"X-Request-ID": "the export"})
        assert (await run("admin", "backup", file, data_dir=first)).status == 0
        await drain(service, admin)

    lines = [json.loads(line) for line in capfd.readouterr().err.splitlines()]
    assert [line["path"] for line in lines if line.get("request_id") == "the export"] == ["/export"]
    assert [line for line in lines if line["level"] == "error"] == []

    assert (await run("admin", "restore", file, data_dir=second)).status == 0
    async with started(
        "serve", data_dir=second, secret_key=(first / "secret_key").read_text().strip(), **settings
    ) as service:
        admin = service.client(admin.bearer)
        assert await admin.ok("GET", "/export") == exported
        await drain(service, admin)
