"""A caller is judged when the work is done, not when the request began."""

import asyncio
import json
from contextlib import AsyncExitStack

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
