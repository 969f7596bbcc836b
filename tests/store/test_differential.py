"""The service against the naive evaluator: a write goes to one process, and the very next question to another."""

import asyncio

from tests.naive import ALLOWING
from tests.worlds import Generator, seeds


async def assert_agrees(client, pairs, revision, where):
    answer = await client.ok("POST", "/authorize/batch", json={"checks": [check for check, _ in pairs]})
    assert answer["revision"] == revision, where
    for (check, reason), result in zip(pairs, answer["results"], strict=True):
        assert (result["allowed"], result["reason"]) == (reason in ALLOWING, reason), (where, check)


async def test_no_process_ignores_a_write(stores):
    for seed in seeds(1):
        generator = Generator(seed)
        async with (
            stores.new() as store,
            store.process() as one,
            store.process() as other,
            store.serving(cache_mb=0.02) as cramped,
        ):
            first = await one.sign_in()
            clients = [first, other.client(first.bearer), cramped.client(first.bearer)]
            await first.apply(generator.document, restore=True)
            for step, kind in enumerate(Generator.WRITES * 4):
                write = generator.write(kind)
                pairs = generator.checks(100)
                writer, *readers = generator.random.sample(clients, 3)
                revision = (await write.send(writer))["revision"]
                where = (seed, step, write)
                # Readers sometimes sit a write out, so that they catch up over several.
                for reader in readers[: generator.pick([1, 2])]:
                    await assert_agrees(reader, pairs[:1], revision, where)
                    await assert_agrees(reader, pairs, revision, where)


async def test_each_answer_is_true_of_its_revision_while_writes_go_on(store):
    generator = Generator(1000)
    checks = [check for check, _ in generator.checks(60) if not {"attributes", "links"} & set(check)]
    truth, answers = {}, []
    async with store.serving() as one, store.serving(cache_mb=0.08) as other:
        writer = await one.sign_in()
        reader = other.client(writer.bearer)
        latest = (await writer.apply(generator.document, restore=True))["revision"]
        truth[latest] = [generator.naive.reason(check) for check in checks]

        async def write():
            nonlocal latest
            for _ in seeds(40):
                latest = (await generator.write().send(writer))["revision"]
                truth[latest] = [generator.naive.reason(check) for check in checks]

        async def read():
            while not writing.done():
                returned = latest
                answers.append(await reader.ok("POST", "/authorize/batch", json={"checks": checks}))
                assert answers[-1]["revision"] >= returned

        writing = asyncio.create_task(write())
        await asyncio.gather(writing, read(), read())
    assert len({answer["revision"] for answer in answers}) > 5
    for answer in answers:
        assert [result["reason"] for result in answer["results"]] == truth[answer["revision"]]


async def test_an_export_restores_the_same_world(stores):
    for seed in seeds(2):
        generator = Generator(2000 + seed)
        async with stores.new() as store, store.serving() as service:
            admin = await service.sign_in()
            await admin.apply(generator.document, restore=True)
            for kind in Generator.WRITES:
                await generator.write(kind).send(admin)
            params = {"format": ["json", "yaml"][seed % 2]}
            exported = (await admin.get("/export", params=params)).content
        async with stores.new() as store, store.serving() as service:
            admin = await service.sign_in()
            revision = (await admin.apply(exported, restore=True))["revision"]
            assert (await admin.get("/export", params=params)).content == exported
            await assert_agrees(admin, generator.checks(300), revision, seed)
