import asyncio
import contextlib

from tests.operations.probes import CHECK, scrape, upload
from tests.waiting import until


async def test_decisions_past_the_bound_are_refused_while_health_answers(store):
    async with store.serving(max_requests=3) as service, store.connect() as connection:
        admin = await service.sign_in()
        await admin.reason("me", "anything")
        async with connection.transaction():
            await connection.execute("LOCK grantline.users")  # A miss now waits, and keeps its place.
            waiting = [asyncio.create_task(admin.reason(f"user:{n}", "anything")) for n in range(3)]
            await until(lambda: service.runtime.capacity.decisions.busy == 3)
            refused = await admin.post("/authorize", content=CHECK)
            assert (refused.status_code, refused.json()["code"]) == (503, "overloaded")
            assert refused.headers["Retry-After"] == "1"
            assert (await admin.post("/access/v1/evaluation", json={})).status_code == 503
            assert [(await admin.get(path)).status_code for path in ("/healthz", "/readyz")] == [200, 200]
            total = await scrape(admin)
            assert total("overload_refusals_total", lane="decisions", lacking="places") == 2
            assert total("requests_in_flight", lane="decisions") == 3
        assert await asyncio.gather(*waiting) == ["unknown_subject"] * 3
        assert await admin.reason("me", "anything") == "admin"


async def test_watchers_and_slow_senders_keep_nobody_else_out(store):
    async with store.serving(max_requests=2, body_seconds=600) as service, contextlib.AsyncExitStack() as stack:
        admin = await service.sign_in()
        watch = {"after": (await admin.ask("me", "anything"))["revision"], "wait": 60}
        watchers = [asyncio.create_task(admin.ok("GET", "/changes", params=watch)) for _ in range(2)]
        await until(lambda: service.runtime.capacity.watches.busy == 2)
        assert (await admin.get("/changes", params=watch)).status_code == 503
        slow = []
        for _ in range(4):
            slow.append(await stack.enter_async_context(upload(admin, "/authorize", len(CHECK))))
            assert await slow[-1].status() == 100
        assert await slow[0].status() == 503

        assert await admin.reason("me", "anything") == "admin"
        await admin.apply({"users": {"ann": {}}})
        assert all(seen["items"] for seen in await asyncio.gather(*watchers))
        slow[-1].write(CHECK)
        assert await slow[-1].status() == 200


async def test_the_bytes_of_bodies_are_bounded_and_given_back(store):
    async def chunks():
        for _ in range(20):
            yield b"#" * 100_000

    async with store.serving(max_documents_mb=64, body_seconds=600) as service:
        admin, capacity = await service.sign_in(), service.runtime.capacity
        free = [lane.bytes_left for lane in capacity.lanes]
        async with upload(admin, "/apply", 63 << 20) as first, contextlib.AsyncExitStack() as stack:
            assert await first.status() == 100
            assert await (await stack.enter_async_context(upload(admin, "/apply", 2 << 20))).status() == 503
            assert (await admin.post("/apply", content=chunks())).status_code == 503
            await admin.apply({"users": {"ann": {}}})
            await admin.ok("POST", "/authorize", content=CHECK + b" " * 500_000)
            assert (await admin.post("/authorize", content=chunks())).status_code == 413
        await admin.apply(b"users: {bo: {}}\n#" + b" " * 200_000)
        await until(lambda: [lane.bytes_left for lane in capacity.lanes] == free)


async def test_a_sender_that_stops_is_timed_out(store):
    async with store.serving() as patient, store.serving(body_seconds=0.2) as service:
        admin = service.client((await patient.sign_in()).bearer)
        for path in ("/authorize", "/apply", "/auth/token"):
            async with upload(admin, path, 1000) as stalled:
                assert await stalled.status() == 100
                stalled.write(b"{")
                head = await stalled.head()
                assert head.startswith("http/1.1 408")
                assert "connection: close" in head
