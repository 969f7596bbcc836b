"""A caller is judged when the work is done, not when the request began."""

import asyncio
import json
from contextlib import AsyncExitStack, asynccontextmanager

import pytest

from tests.api.raw_http import connected
from tests.waiting import until

AUDITOR = {"subject": "user:ann", "role": "grantline.auditor"}
WORLD = {"scopes": {"doc": {"reads": ["view"]}}, "users": {"ann": {}}, "grants": [AUDITOR]}
LOOKUP = {"subject": "user:admin", "action": "view", "scope": "doc"}
TESTS = {"tests": [{"subject": "user:admin", "action": "view", "resource": "doc:1", "expect": "allow"}]}
READS = [
    ("POST /authorize/resources", LOOKUP),
    ("POST /apply?dry_run=true", {}),
    ("POST /test", TESTS),
    ("GET /export", {}),
]
LOSSES = [("/users/ann", {}, 401), ("/grants", AUDITOR, 403)]


@pytest.mark.parametrize(("path", "params", "status"), LOSSES)
async def test_a_body_that_is_held_back_keeps_no_rights(admin, path, params, status):
    await admin.apply(WORLD)
    ann = await admin.as_user("ann")
    async with AsyncExitStack() as stack:
        held = []
        for request, sent in [*READS, ("GET /users", {})]:
            body = json.dumps(sent).encode()
            chunks = b"%x\r\n%s\r\n0\r\n\r\n" % (len(body), body)
            for framing, rest in {f"Content-Length: {len(body)}": body, "Transfer-Encoding: chunked": chunks}.items():
                line = await stack.enter_async_context(connected(ann))
                line.send(line.head(request, framing, "Expect: 100-continue"))
                assert await line.answer() == (100, None)
                held.append((line, rest))
        await admin.ok("DELETE", path, params=params)
        for line, rest in held:
            line.send(rest)
            assert (await line.answer())[0] == status


@pytest.mark.parametrize(("path", "params", "status"), LOSSES)
async def test_a_place_in_a_queue_keeps_no_rights(admin, path, params, status):
    await admin.apply(WORLD)
    ann, store = await admin.as_user("ann"), admin.service.runtime.store
    queues = (store._long_reads, store._lookups)
    async with AsyncExitStack() as stack:
        for queue in queues:
            while not queue.locked():
                await stack.enter_async_context(queue)
        calls = asyncio.gather(*(ann.request(*request.split(), json=body) for request, body in READS))
        await until(lambda: sum(len(queue._waiters or ()) for queue in queues) == len(READS))
        await admin.ok("DELETE", path, params=params)
    assert [response.status_code for response in await calls] == [status] * len(READS)


@pytest.mark.parametrize(("path", "params", "status"), LOSSES)
async def test_a_wait_for_a_connection_keeps_no_rights(admin, monkeypatch, path, params, status):
    await admin.apply(WORLD | {"groups": {"staff": {}}})
    ann = await admin.as_user("ann")
    lists = ["/grants", "/groups", "/groups/staff/members", "/users/admin/keys"]
    for listed in lists:
        await ann.ok("GET", listed)
    async with _waiting_for_connections(admin, monkeypatch, [ann.get(listed) for listed in lists]) as calls:
        await admin.ok("DELETE", path, params=params)
    assert [response.status_code for response in await calls] == [status] * len(lists)


async def test_a_revoked_credential_changes_no_setting_after_a_wait(admin, monkeypatch):
    await admin.ok("PUT", "/me/settings/theme", json={"value": 1})
    other = await admin.service.sign_in()
    await other.ok("GET", "/me/settings")
    changes = [other.request("PUT", "/me/settings/theme", json={"value": 2}), other.delete("/me/settings/theme")]
    async with _waiting_for_connections(admin, monkeypatch, changes) as calls:
        await other.ok("POST", "/auth/logout")
    assert [response.status_code for response in await calls] == [401, 401]
    assert (await admin.ok("GET", "/me/settings/theme"))["value"] == 1


@asynccontextmanager
async def _waiting_for_connections(admin, monkeypatch, requests):
    """Each request waits for its first connection until the block ends."""
    connections, waiting, free = admin.service.runtime.store.connections, [], asyncio.Event()
    borrow = connections.borrow

    @asynccontextmanager
    async def slowly(*arguments, **options):
        waiting.append(arguments)
        await free.wait()
        async with borrow(*arguments, **options) as connection:
            yield connection

    with monkeypatch.context() as patch:
        patch.setattr(connections, "borrow", slowly)
        calls = asyncio.gather(*requests)
        await until(lambda: len(waiting) == len(requests))
    try:
        yield calls
    finally:
        free.set()
