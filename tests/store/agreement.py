"""Whether running services agree with the naive evaluator of a generated world."""

from contextlib import asynccontextmanager

from tests.naive import ALLOWING


async def assert_agrees(client, pairs, revision, where):
    answer = await client.ok("POST", "/authorize/batch", json={"checks": [check for check, _ in pairs]})
    assert answer["revision"] == revision, where
    for (check, reason), result in zip(pairs, answer["results"], strict=True):
        assert (result["allowed"], result["reason"]) == (reason in ALLOWING, reason), (where, check)


@asynccontextmanager
async def three_services(stores, generator, *, processes=2):
    """An admin's client of each, on one store with the generator's world. The last has a cache too small for it."""
    async with (
        stores.new() as store,
        store.process() as one,
        (store.process if processes == 2 else store.serving)() as other,
        store.serving(cache_mb=0.02) as cramped,
    ):
        first = await one.sign_in()
        clients = [first, other.client(first.bearer), cramped.client(first.bearer)]
        await first.apply(generator.document, restore=True)
        yield clients


async def assert_write_is_seen(generator, clients, write, pairs, where):
    writer, *readers = generator.random.sample(clients, 3)
    revision = (await write.send(writer))["revision"]
    # Readers sometimes sit a write out, so that they catch up over several.
    for reader in readers[: generator.pick([1, 2])]:
        await assert_agrees(reader, pairs[:1], revision, where)
        await assert_agrees(reader, pairs, revision, where)


async def assert_export_restores(stores, generator, seed):
    async with stores.new() as store, store.serving() as service:
        admin = await service.sign_in()
        await admin.apply(generator.document, restore=True)
        for kind in generator.WRITES:
            await generator.write(kind).send(admin)
        params = {"format": ["json", "yaml"][seed % 2]}
        exported = (await admin.get("/export", params=params)).raise_for_status().content
    async with stores.new() as store, store.serving() as service:
        admin = await service.sign_in()
        revision = (await admin.apply(exported, restore=True))["revision"]
        assert (await admin.get("/export", params=params)).content == exported
        await assert_agrees(admin, generator.checks(300), revision, seed)
