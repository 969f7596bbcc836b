"""The engine against the naive evaluator, on generated worlds with relations."""

from collections import Counter

from app.errors import InvalidRequest
from app.policy.check import Check
from app.policy.decide import decide
from tests.naive import ALLOWING, REFUSED
from tests.worlds import NOW, in_memory, seeds
from tests.worlds_with_relations import RelationsGenerator


def answer(world, check, **more):
    try:
        return decide(world, Check(**check, **more), NOW)[:2]
    except InvalidRequest:
        return False, REFUSED


def test_the_engine_agrees_with_the_naive_evaluator_about_relations():
    seen = Counter()
    for seed in seeds(30):
        generator = RelationsGenerator(seed)
        world = in_memory(generator.document)
        generator.random.shuffle(generator.document["grants"])
        shuffled = in_memory(generator.document)
        for _ in range(120):
            check = generator.check()
            reason = generator.naive.reason(check)
            seen[reason] += 1
            expected = (reason in ALLOWING, reason)
            assert answer(world, check) == expected, (seed, check)
            assert answer(shuffled, check, explain=True) == expected, (seed, check)
    assert min(seen[reason] for reason in ("relation", "no_grant", "condition_error", "forbidden", "read_only")) >= 50
