"""The example application, on PostgreSQL and against a real Grantline."""

import asyncio
import contextlib
import functools
import importlib
import sys
from pathlib import Path

import grantline_client
import httpx
import pytest

from tests.proxy import Proxy

NOTES = Path(__file__).parents[2] / "examples/notes"
ANN, BOB, CY = ({"X-User": name} for name in ("ann", "bob", "cy"))


class Network(httpx.AsyncHTTPTransport):
    """While `losing`, writes do not arrive. They are kept, so that a test can let them arrive late."""

    def __init__(self):
        super().__init__()
        self.losing, self.lost = False, []

    async def handle_async_request(self, request):
        if self.losing and request.url.params.get("dry_run") == "false":
            self.lost.append(request)
            raise httpx.ReadTimeout("lost")
        return await super().handle_async_request(request)


@pytest.fixture
async def admin(admin):
    await admin.apply((NOTES / "policy.yaml").read_bytes())
    return admin


@pytest.fixture
async def running(monkeypatch, stores, admin):
    """Each call starts the application afresh, on the same database."""
    own_key, make_client = (await admin.as_user("notes-app")).bearer, grantline_client.AsyncClient
    monkeypatch.syspath_prepend(NOTES)

    @contextlib.asynccontextmanager
    async def running(url=admin.service.url, key=own_key, **options):
        monkeypatch.setenv("GRANTLINE_URL", url)
        monkeypatch.setenv("GRANTLINE_TOKEN", key)
        monkeypatch.setattr(grantline_client, "AsyncClient", functools.partial(make_client, **options))
        notes = importlib.import_module("main")
        for name in ("main", "outbox", "tables"):
            del sys.modules[name]
        visitor = httpx.AsyncClient(transport=httpx.ASGITransport(notes.app), base_url="http://127.0.0.1")
        async with notes.lifespan(notes.app), visitor:
            yield visitor

    async with stores.new(prepared=False) as database:
        monkeypatch.setenv("NOTES_DATABASE_URL", database.url)
        yield running


async def add_note(visitor, user, project="apollo", text="Go"):
    return await visitor.post(f"/projects/{project}/notes", json={"text": text}, headers=user)


async def status(visitor, method, path, user=ANN, **request):
    return (await visitor.request(method, path, headers=user, **request)).status_code


async def registered(admin, note):
    return (await admin.get(f"/resources/note:{note}")).status_code == 200


async def test_the_application_follows_its_policy(running, admin):
    async with running() as visitor:
        assert [(await add_note(visitor, user)).status_code for user in (BOB, {})] == [403, 401]
        assert [(await add_note(visitor, ANN, name)).status_code for name in ("x", "%00", "x" * 600)] == [403] * 3
        for text in ("pear", "100% apple", "Apple"):
            await add_note(visitor, ANN, text=text)
        assert [await status(visitor, "GET", "/notes/1", user) for user in (ANN, BOB, CY)] == [200, 200, 404]
        edits = [await status(visitor, "PUT", "/notes/1", user, json={"text": "Pear"}) for user in (ANN, BOB)]
        assert edits == [200, 404]

        async def listed(user, **params):
            page = (await visitor.get("/notes", headers=user, params=params)).json()
            return page["total"], [note["id"] for note in page["notes"]]

        assert await listed(BOB, search="APPLE") == (2, [2, 3])
        assert await listed(BOB, search="%") == (1, [2])
        assert await listed(BOB, sort="text", offset=1) == (3, [3, 1])
        assert await listed(CY) == (0, [])

        assert [await status(visitor, "PUT", "/notes/2/readers/cy", user) for user in (BOB, CY, ANN)] == [404, 404, 204]
        assert await status(visitor, "PUT", "/notes/3/readers/nobody") == 422
        assert [await registered(admin, note) for note in (1, 2, 3)] == [False, True, False]
        assert await listed(CY) == (1, [2])
        assert await status(visitor, "DELETE", "/notes/2/readers/cy") == 204
        assert await listed(CY) == (0, [])
        assert [await status(visitor, "DELETE", f"/notes/{note}") for note in (1, 2, 2)] == [204, 204, 404]
        assert not await registered(admin, 2)

        await admin.ok(
            "DELETE", "/grants", params={"subject": "user:bob", "role": "reader", "resource": "project:apollo"}
        )
        assert await status(visitor, "GET", "/notes/3", BOB) == 404


async def test_writes_that_were_lost_after_the_commit_are_made_after_a_restart(running, admin):
    network = Network()
    await admin.apply({"users": {"leaver": {}}})
    async with running(transport=network) as visitor:
        for note in (1, 2, 3):
            await add_note(visitor, ANN)
            assert await status(visitor, "PUT", f"/notes/{note}/readers/cy") == 204
        network.losing = True
        assert await status(visitor, "PUT", "/notes/3/readers/leaver") == 202
        assert await status(visitor, "PUT", "/notes/3/readers/notes-app") == 202
        assert await status(visitor, "DELETE", "/notes/1/readers/cy") == 202
        assert await status(visitor, "DELETE", "/notes/2") == 202
        assert await status(visitor, "GET", "/notes/2", CY) == 404
    assert (await admin.ask("user:cy", "read", "note:1"))["allowed"]
    await admin.ok("DELETE", "/users/leaver")

    async with running() as visitor, asyncio.timeout(30):
        while await registered(admin, 2):  # noqa: ASYNC110
            await asyncio.sleep(0.05)
        assert [await status(visitor, "GET", f"/notes/{note}", CY) for note in (1, 2, 3)] == [404, 404, 200]
        assert await status(visitor, "GET", "/notes/3", {"X-User": "notes-app"}) == 200


async def test_a_share_that_arrives_late_does_not_undo_the_unshare(running):
    network = Network()
    async with running(transport=network) as visitor:
        await add_note(visitor, ANN)
        network.losing = True
        assert await status(visitor, "PUT", "/notes/1/readers/cy") == 202
        network.losing = False
        assert await status(visitor, "DELETE", "/notes/1/readers/cy") == 204
        async with httpx.AsyncClient() as late:
            assert (await late.send(network.lost[0])).is_client_error
        assert await status(visitor, "GET", "/notes/1", CY) == 404


@pytest.mark.parametrize("failure", [Proxy.refuse, Proxy.freeze])
async def test_the_application_fails_closed(running, admin, failure):
    async with Proxy.before(admin.service.url) as proxy, running(proxy.url, timeout=0.2) as visitor:
        failure(proxy)
        assert (await add_note(visitor, ANN)).status_code == 503
        assert await status(visitor, "GET", "/notes") == 503


async def test_a_wrong_key_is_not_the_visitors_fault(running, caplog):
    async with running(key="not-a-key") as visitor:
        assert (await add_note(visitor, ANN)).status_code == 503
        assert await status(visitor, "GET", "/notes") == 503
    assert "unauthenticated" in caplog.text
