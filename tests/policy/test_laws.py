"""What holds in every world, whatever the naive evaluator says."""

import pytest

from app.policy.check import Check
from app.policy.decide import decide
from tests.worlds import NOW, PAST, ROLES, Generator, in_memory, seeds


@pytest.fixture(scope="module")
def worlds():
    """Each generator, some checks of actions, and their decisions."""
    generators = [Generator(seed) for seed in seeds(20)]
    checks = [[Check(**check) for check, _ in g.checks(100) if "action" in check] for g in generators]
    return [(g, asked, decisions(g.document, asked)) for g, asked in zip(generators, checks, strict=True)]


def decisions(document, checks):
    world = in_memory(document)
    return [decide(world, check, NOW) for check in checks]


def transitions(worlds, edit):
    """Every (allowed before, allowed after) that the edit causes for a subject who is no admin."""
    return {
        (old.allowed, new.allowed)
        for generator, checks, before in worlds
        for old, new in zip(before, decisions(generator.document | edit(generator), checks), strict=True)
        if old.reason != "admin"
    }


ALL_DENIED = {(True, False), (False, False)}
ONLY_GAINS = {(False, False), (False, True), (True, True)}
UNCHANGED = {(False, False), (True, True)}


def rules(generator, kind):
    return {name: rule for name, rule in generator.document["rules"].items() if kind in rule}


def without_holders(worlds):
    return [world for world in worlds if not rules(world[0], "holders")]


def test_default_deny(worlds):
    def nothing_given(generator):
        types = {name: {} for name in generator.document["user_types"]}
        return {"grants": [], "memberships": [], "user_types": types, "rules": rules(generator, "forbid")}

    assert transitions(worlds, nothing_given) == ALL_DENIED


def test_forbid_wins(worlds):
    both = {"all": {"allow": ["*"], "requires": []}, "none": {"forbid": ["*", "grant:*"]}}
    assert transitions(worlds, lambda g: {"rules": g.document["rules"] | both}) == ALL_DENIED


def test_a_forbid_that_fails_still_forbids(worlds):
    broken = {"broken": {"forbid": ["*", "grant:*"], "when": "context.never_sent"}}
    assert transitions(worlds, lambda g: {"rules": g.document["rules"] | broken}) == ALL_DENIED


def test_an_allow_that_fails_gives_nothing(worlds):
    broken = {"broken": {"allow": ["*"], "requires": [], "when": "context.never_sent"}}
    assert transitions(worlds, lambda g: {"rules": g.document["rules"] | broken}) == UNCHANGED


def test_removing_a_forbid_never_takes_away(worlds):
    assert transitions(worlds, lambda g: {"rules": rules(g, "allow")}) == ONLY_GAINS


def granting_to_everyone(generator, **fields):
    role = next(name for name in ROLES[-2::-1] if "scope" not in generator.document["roles"][name] or name == "r0")
    resource = next(r for r in generator.document["resources"] if fits(generator.document["roles"][role], r))
    groups = generator.document["groups"] | {"all": {"members": [f"user:{u}" for u in generator.document["users"]]}}
    grant = {"subject": "group:all", "role": role, "resource": resource} | fields
    return {"groups": groups, "grants": [*generator.document["grants"], grant]}


def fits(role, resource):
    return "scope" not in role or resource.partition(":")[0] in role["scope"]


def test_a_grant_never_takes_away(worlds):
    """A membership can, as a condition may read `member`. So can a role that a rule names in `holders`."""
    assert transitions(without_holders(worlds), granting_to_everyone) == ONLY_GAINS


def test_an_expired_grant_gives_nothing(worlds):
    assert transitions(worlds, lambda g: granting_to_everyone(g, expires_at=PAST)) == UNCHANGED


def test_withholding_never_gives(worlds):
    def nothing_withheld(generator):
        return {"schemes": {name: {"roles": s["roles"]} for name, s in generator.document["schemes"].items()}}

    assert transitions(worlds, nothing_withheld) == ONLY_GAINS


def backwards(value):
    if isinstance(value, dict):
        return {key: backwards(inner) for key, inner in reversed(value.items())}
    return [backwards(inner) for inner in reversed(value)] if isinstance(value, list) else value


def test_order_is_irrelevant(worlds):
    for generator, checks, before in worlds:
        document = backwards(generator.document)
        # Rules are tried by name, so new names change their order.
        document["rules"] = {f"rule{number}": rule for number, rule in enumerate(document["rules"].values())}
        assert decisions(document, checks) == before
