"""Relations in the service against the naive evaluator: a write goes to one process, the next question to another."""

import pytest

from tests.store.agreement import assert_export_restores, assert_write_is_seen, three_services
from tests.worlds import seeds
from tests.worlds_with_relations import RelationsGenerator


@pytest.mark.slow
async def test_no_process_ignores_a_write_beside_relations(stores):
    for seed in seeds(1):
        generator = RelationsGenerator(seed)
        async with three_services(stores, generator, processes=1) as clients:
            # The same questions each time, so that an answer that a write changes has been cached before.
            standing = [check for check, _ in generator.checks(80) if "extra_grants" not in check]
            for step, kind in enumerate(RelationsGenerator.WRITES):
                write = generator.write(kind)
                pairs = generator.checks(30) + [(check, generator.naive.reason(check)) for check in standing]
                pairs = [(check, reason) for check, reason in pairs if reason != "refused"]
                await assert_write_is_seen(generator, clients, write, pairs, (seed, step, write))


async def test_an_export_restores_the_same_relations(stores):
    for seed in seeds(2):
        await assert_export_restores(stores, RelationsGenerator(2000 + seed), seed)
