"""The metrics are most wanted when the store is down, and are no more public then."""

import asyncio
from datetime import UTC, datetime, timedelta

import pytest

from tests.operations.probes import scrape
from tests.proxy import Proxy

AUDITORS = {
    "users": {"scraper": {}, "former": {}, "plain": {}},
    "grants": [{"subject": f"user:{name}", "role": "grantline.auditor"} for name in ("scraper", "former")],
}


async def test_only_those_who_were_last_entitled_are_answered(store):
    async with Proxy.before(store.url) as proxy, store.serving(database_url=proxy.url) as service:
        admin = await service.sign_in()
        await admin.apply(AUDITORS)
        scraper, former, plain = [await admin.as_user(name) for name in AUDITORS["users"]]
        expiry = datetime.now(UTC) + timedelta(seconds=2)
        brief = service.client((await scraper.ok("POST", "/me/keys", json={"expires_at": expiry.isoformat()}))["key"])
        forged = service.client(scraper.bearer[:-8] + "0" * 8)
        assert [(await scrape(client))("store_up") for client in (brief, scraper, former)] == [1, 1, 1]
        await admin.apply({"users": {"former": {"active": False}}})
        await plain.ok("GET", "/me")

        proxy.refuse()
        await asyncio.sleep((expiry - datetime.now(UTC)).total_seconds())
        assert "grantline_store_up 0.0" in (await scrape(scraper)).text
        for client in (former, plain, brief, forged, service.client()):
            assert (await client.get("/metrics")).status_code in (401, 403, 503)
        assert (await scraper.get("/export")).status_code == 503

        proxy.restore()
        assert (await scrape(scraper))("store_up") == 1


@pytest.mark.slow
async def test_a_worker_that_was_never_scraped_answers_too(store):
    async with Proxy.before(store.url) as proxy, store.process("--workers", "2", database_url=proxy.url) as service:
        admin = await service.sign_in()
        await admin.apply(AUDITORS)
        while (await scrape(admin))("workers") < 2:  # noqa: ASYNC110
            await asyncio.sleep(0.2)
        scraper = await admin.as_user("scraper")
        await scrape(scraper)
        await asyncio.sleep(2.5)
        proxy.refuse()
        for scraped in await asyncio.gather(*(scrape(scraper) for _ in range(40))):
            assert "grantline_store_up 0.0" in scraped.text
