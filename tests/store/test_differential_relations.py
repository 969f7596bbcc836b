"""Relations in the service against the naive evaluator: a write goes to one process, the next question to another."""

import pytest

from tests.store.test_differential import assert_agrees
from tests.worlds import seeds
from tests.worlds_with_relations import RelationsGenerator


@pytest.mark.slow
async def test_no_process_ignores_a_write_beside_relations(stores):
    for seed in seeds(1):
        generator = RelationsGenerator(seed)
        async with (
            stores.new() as store,
            store.process() as one,
            store.serving() as other,
            store.serving(cache_mb=0.02) as cramped,
        ):
            first = await one.sign_in()
            clients = [first, other.client(first.bearer), cramped.client(first.bearer)]
            await first.apply(generator.document, restore=True)
            # The same questions each time, so that an answer that a write changes has been cached before.
            standing = [check for check, _ in generator.checks(80) if "extra_grants" not in check]
            for step, kind in enumerate(RelationsGenerator.WRITES):
                write = generator.write(kind)
                pairs = generator.checks(30) + [(check, generator.naive.reason(check)) for check in standing]
                pairs = [(check, reason) for check, reason in pairs if reason != "refused"]
                writer, *readers = generator.random.sample(clients, 3)
                revision = (await write.send(writer))["revision"]
                for reader in readers[: generator.pick([1, 2])]:
                    await assert_agrees(reader, pairs[:1], revision, (seed, step, write))
                    await assert_agrees(reader, pairs, revision, (seed, step, write))


async def test_an_export_restores_the_same_relations(stores):
    for seed in seeds(2):
        generator = RelationsGenerator(2000 + seed)
        async with stores.new() as store, store.serving() as service:
            admin = await service.sign_in()
            await admin.apply(generator.document, restore=True)
            for kind in RelationsGenerator.WRITES:
                await generator.write(kind).send(admin)
            params = {"format": ["json", "yaml"][seed % 2]}
            exported = (await admin.get("/export", params=params)).raise_for_status().content
        async with stores.new() as store, store.serving() as service:
            admin = await service.sign_in()
            revision = (await admin.apply(exported, restore=True))["revision"]
            assert (await admin.get("/export", params=params)).content == exported
            await assert_agrees(admin, generator.checks(300), revision, seed)
