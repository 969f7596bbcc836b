"""The engine against the naive evaluator, on generated worlds."""

from collections import Counter

from app.errors import InvalidRequest
from app.policy.check import Check
from app.policy.decide import decide
from tests.naive import ALLOWING, REFUSED, home_of
from tests.worlds import NOW, Generator, in_memory, seeds

REASONS = {
    *("unknown_subject", "inactive", "admin", "unknown_resource", "unknown_action", "read_only"),
    *("forbidden", "condition_error", "role", "rule", "no_grant"),
}


def test_the_engine_agrees_with_the_naive_evaluator():
    seen = Counter()
    for seed in seeds(100):
        generator = Generator(seed)
        world = in_memory(generator.document)
        for _ in range(150):
            check = generator.check()
            expected = generator.naive.reason(check)
            seen[expected] += 1
            for explain in (False, True):
                try:
                    answer = decide(world, Check(**check, explain=explain), NOW)[:2]
                except InvalidRequest:
                    answer = (False, REFUSED)
                assert answer == (expected in ALLOWING, expected), (seed, check)
    assert {reason for reason, count in seen.items() if count >= 100} == REASONS | {REFUSED}


def follow(naive, check, steps):
    """Walk an allow's steps through the document, failing at the first that is not so."""
    chain = naive.chain(check["resource"], check.get("parent"))
    permission = naive.look_up(check["action"], chain[0].partition(":")[0])
    chain = naive.judged_at(permission, chain)
    holder, role, withheld = check["subject"], None, []
    for step in steps:
        match step.kind:
            case "ancestor":
                assert step.resource == chain[0]
            case "group" if step.subject == "authenticated":
                assert holder.startswith("user:")
                holder = step.subject
            case "group":
                assert holder in naive.document["groups"][step.subject.removeprefix("group:")]["members"]
                holder = step.subject
            case "user_type":
                role = naive.user_type(holder)["role"]
                assert step.role == role
            case "grant" | "membership":
                assert step.resource in chain
                assert step.subject == holder
                facts = naive.facts_about(check["subject"], f"{step.kind}s", step.resource)
                facts = [fact for fact in facts if fact["subject"] == step.subject]
                if step.kind == "grant":
                    role = step.role
                    assert any(fact["role"] == role and naive.unexpired(fact) for fact in facts)
                else:
                    assert any(step.slot in fact["slots"] for fact in facts)
                    scope = step.resource.partition(":")[0]
                    role, withheld = naive.slot(chain[chain.index(step.resource) :], step.slot)
            case "scheme":
                assert step.role == role == naive.document["schemes"][step.scheme]["roles"][scope][step.slot]
            case "inherits":
                assert step.role in naive.document["roles"][role]["inherits"]
                role = step.role
            case "permission" if home_of(permission):
                # Several roles may cover a custom role between them, each by a path of its own.
                assert step.role == role
                holder = check["subject"]
            case _:
                assert (step.kind, step.role, step.permission) == ("permission", role, permission)
    assert steps[-1].kind == "permission"
    entry = naive.role(role)
    if home_of(permission):
        assert any("can_define" in naive.role(each) for each in naive.with_inherited(role))
    elif permission.startswith("grant:"):
        assert permission.removeprefix("grant:") in entry["can_grant"]
    else:
        assert naive.lists(entry["permissions"], permission)
        assert not naive.lists(withheld, permission)


def test_an_allow_names_a_path_that_exists_and_a_denial_a_fix():
    kinds = set()
    for seed in seeds(40):
        generator = Generator(seed)
        world = in_memory(generator.document)
        for check, reason in generator.checks(150):
            explanation = decide(world, Check(**check, explain=True), NOW).explanation
            assert (explanation.fix is None) == (reason in ALLOWING), (seed, check)
            if reason == "role" and "action" in check:
                follow(generator.naive, check, explanation.steps)
                kinds.update(step.kind for step in explanation.steps)
    assert kinds == {"ancestor", "group", "user_type", "grant", "membership", "scheme", "inherits", "permission"}
