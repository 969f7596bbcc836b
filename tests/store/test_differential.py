"""The service against the naive evaluator: a write goes to one process, and the very next question to another."""

import asyncio

from tests.store.agreement import assert_export_restores, assert_write_is_seen, three_services
from tests.worlds import Generator, seeds


async def test_no_process_ignores_a_write(stores):
    for seed in seeds(1):
        generator = Generator(seed)
        async with three_services(stores, generator) as clients:
            for step, kind in enumerate(Generator.WRITES * 4):
                write = generator.write(kind)
                await assert_write_is_seen(generator, clients, write, generator.checks(100), (seed, step, write))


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
        await assert_export_restores(stores, Generator(2000 + seed), seed)
