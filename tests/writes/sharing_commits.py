"""Puts writes into one commit, in a chosen order."""

import asyncio


async def in_one_commit(service, requests, meanwhile=None):
    """Each request is sent once the one before it waits for the turn, which is held until all do."""
    store, calls = service.runtime.store, []
    async with store.write():
        for request in requests:
            calls.append(asyncio.ensure_future(request))
            async with asyncio.timeout(30):
                while len(store._open_group or ()) < sum(not call.done() for call in calls):  # noqa: ASYNC110
                    await asyncio.sleep(0.001)
        if meanwhile:
            await meanwhile(calls)
    return await asyncio.gather(*calls, return_exceptions=True)


async def commits_after(store, revision):
    """For each later revision, in order, the transaction that wrote it."""
    async with store.connect() as connection:
        query = "SELECT xmin::text FROM grantline.revisions WHERE revision > $1 ORDER BY revision"
        return [row[0] for row in await connection.fetch(query, revision)]
