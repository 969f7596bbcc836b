"""Generated worlds with unregistered users and sent groups, held against the naive evaluator by every route."""

import copy
from collections import Counter

import pytest

from app.errors import InvalidRequest
from app.policy.check import Check
from app.policy.decide import decide
from tests.decisions.test_lookups import listed
from tests.naive import ALLOWING, REFUSED, scope_of
from tests.store.agreement import assert_agrees
from tests.worlds import NOW, SUBJECTS, in_memory, seeds
from tests.worlds_elsewhere import ElsewhereGenerator


def test_the_engine_agrees_and_sent_groups_outlast_no_decision():
    seen = Counter()
    for seed in seeds(20):
        generator = ElsewhereGenerator(seed)
        world, naive = in_memory(generator.document), generator.naive
        for check in (generator.check() for _ in range(100)):
            plain = {field: value for field, value in check.items() if field != "groups"}
            for asked in (check, plain):
                try:
                    reason = decide(world, Check(**asked, explain=True), NOW).reason
                except InvalidRequest:
                    reason = REFUSED
                assert reason == naive.reason(asked), (seed, asked)
            seen["groups count"] += naive.reason(check) != reason
            seen[check["subject"], reason in ALLOWING] += 1
    assert min(seen["groups count"], seen["user:nobody", True], seen["user:gone", False]) > 10
    assert not seen["user:gone", True]


async def assert_lookups_agree(client, generator):
    naive, document = generator.naive, generator.document
    for check, _ in generator.checks(3):
        scope = scope_of(check["resource"])
        reasons = {
            name: naive.reason(check | {"resource": name}) for name in document["resources"] if scope_of(name) == scope
        }
        if REFUSED not in reasons.values():
            asked = {field: value for field, value in check.items() if field != "resource"}
            found = await listed(client, "resources", **asked, scope=scope)
            assert found == sorted(name for name, reason in reasons.items() if reason in ALLOWING), check

        asked = {field: value for field, value in check.items() if field not in ("subject", "groups")}
        reasons = {name: naive.reason(asked | {"subject": name}) for name in (*SUBJECTS, "user:nobody", "user:7")}
        if REFUSED not in reasons.values():
            reasons["authenticated"] = reasons.pop("user:nobody")
            allowed = {name for name, reason in reasons.items() if reason in ALLOWING}
            certain = {"anonymous", "authenticated", *(f"user:{user}" for user in document["users"])}
            assert allowed & certain <= set(await listed(client, "subjects", **asked)) - {"user:admin"} <= allowed, (
                check
            )


@pytest.mark.slow
@pytest.mark.parametrize("seed", seeds(2))
async def test_no_process_ignores_a_write_the_gate_misses_no_gain_and_an_export_restores(stores, seed):
    generator = ElsewhereGenerator(5000 + seed)
    async with stores.new() as store, store.serving() as one, store.serving(cache_mb=[64, 0.02][seed % 2]) as other:
        writer = await one.sign_in()
        reader = other.client(writer.bearer)
        await writer.apply(generator.document, restore=True)
        for kind in generator.random.sample(generator.WRITES, len(generator.WRITES)):
            before = copy.deepcopy(generator.naive)
            write = generator.write(kind)
            pairs = generator.checks(100)
            if write.path == "/apply":
                diff = (await writer.apply(write.request["json"], **write.request["params"], dry_run=True))["diff"]
                for check, reason in [] if diff["may_gain"] else pairs:
                    if reason in ALLOWING and "action" in check and "groups" not in check:
                        assert before.reason(check) in ALLOWING, (write, check)
            revision = (await write.send(writer))["revision"]
            await assert_agrees(reader, pairs, revision, write)
            await assert_lookups_agree(reader, generator)
        exported = await writer.ok("GET", "/export")
    assert exported["deleted_users"] == generator.document["deleted_users"]
    async with stores.new() as store, store.serving() as service:
        admin = await service.sign_in()
        revision = (await admin.apply(exported, restore=True))["revision"]
        assert await admin.ok("GET", "/export") == exported
        await assert_agrees(admin, generator.checks(200), revision, seed)
