"""A policy reached by any run of edits is the policy compiled afresh."""

import random
from copy import deepcopy
from dataclasses import replace

import pytest

from app.policy.check import Check
from app.policy.compiler.compiled import AUTHENTICATED_BIT, BUILT_IN_ROLES
from app.policy.compiler.compiler import compile_policy
from app.policy.decide import decide
from app.policy.faults import Faults
from tests.worlds import NOW, Generator, in_memory, seeds

SCOPES = {"team": {"reads": ["view"], "writes": ["rename"]}, "doc": {"parent": "team", "reads": ["view", "read"]}}
PERMISSIONS = ["team.view", "rename", "read", "doc.*", "*.view", "*"]
ROLES = [f"r{number}" for number in range(12)]


def described(policy):
    """All that a decision, an explanation or a list reads, in order, with names in place of bits."""

    def roles(mask):
        named = policy.roles_in(mask)
        assert mask & ~AUTHENTICATED_BIT == sum(role.bit for role in named)
        return mask & AUTHENTICATED_BIT, [role.name for role in named]

    def permissions(mask):
        named = policy.permissions_in(mask)
        assert mask == sum(permission.bit for permission in named)
        return [permission.name for permission in named]

    def role(one):
        assert one is policy.roles[one.name]
        masks = permissions(one.own_permissions), permissions(one.permissions), roles(one.roles), roles(one.bit)
        return one.name, one.scopes, one.scheme_managed, one.inherits, one.depth, masks

    def rule(one):
        assert one is policy.rules[one.name]
        masks = one.roles and list(map(roles, one.roles)), list(map(roles, one.holders))
        return one.name, one.when and one.when.text, one.unless_each, masks

    def permission(one):
        assert one is policy.permissions[one.name]
        grants = one.grants and (one.grants.name, one.grants.scopes)
        return one.name, one.write, permissions(one.bit), grants, [*map(rule, one.allows)], [*map(rule, one.forbids)]

    assert permissions(policy.write_permissions) == [name for name, one in policy.permissions.items() if one.write]
    return [
        repr(policy.entries),
        [(s.name, s.parents, s.here_and_below, [*map(permission, s.actions.values())]) for s in policy.scopes.values()],
        [(name, permission(one)) for name, one in (*policy.permissions.items(), *policy.by_name.items())],
        [*map(role, policy.roles.values())],
        [
            (s.name, s.scopes, [*s.roles], [*map(role, s.roles.values())], [*map(permissions, s.withholds.values())])
            for s in policy.schemes.values()
        ],
        [(one.name, one.role and role(one.role), one.readonly) for one in policy.user_types.values()],
        (policy.require_user_type, policy.subject_aliases, policy.debugged_rules, roles(policy.restricting_roles)),
    ]


def random_entry(rng, section, roles):
    def some(names, most=2):
        return rng.sample(names, rng.randint(0, most))

    def role():
        return rng.choice(ROLES if rng.random() < 0.05 else roles)

    def required():
        return [rng.choice([role(), [role(), role()], "authenticated"])]

    match section:
        case "roles":
            names = {key: [role() for _ in range(rng.choice([0, 0, 1, 2]))] for key in ("inherits", "can_grant")}
            return {"permissions": some(PERMISSIONS), "scope": rng.choice([None, "team", "doc"]), **names}
        case "rules" if rng.random() < 0.4:
            return {"allow": some(PERMISSIONS), "requires": required(), "debug": rng.random() < 0.5}
        case "rules":
            listed = some([*PERMISSIONS, "grant:*", "grant:*", f"grant:{role()}"])
            return {"forbid": listed, rng.choice(["holders", "unless"]): required(), "when": rng.choice([None, "true"])}
        case "schemes":
            slots = {slot: role() for slot in some(["user", "admin"])}
            return {"roles": {"team": slots}, "withholds": {"team": {"user": some(PERMISSIONS)}}}
        case "user_types":
            return {"role": role(), "readonly": rng.choice([None, True])}
        case "scopes":
            return {"writes": some(["open", "read"])}
    return rng.random() < 0.5


def edited(rng, policy):
    entries = {section: dict(named) for section, named in policy.entries.items()}
    for _ in range(rng.choice([1, 1, 2, 4])):
        section = rng.choice(["roles"] * 8 + ["rules"] * 3 + ["schemes", "user_types", "settings", "scopes"])
        name = rng.choice({"roles": ROLES, "settings": ["require_user_type"]}.get(section, ["a", "b", "c"]))
        if rng.random() < 0.4:
            entries[section].pop(name, None)
        else:
            entries[section][name] = random_entry(rng, section, [*entries["roles"], next(iter(BUILT_IN_ROLES))])
    return entries


@pytest.mark.parametrize("seed", seeds(6))
def test_any_run_of_edits_compiles_as_afresh_and_leaves_the_earlier_policy_alone(seed):
    rng, policy, outcomes = random.Random(seed), compile_policy({"scopes": SCOPES}), set()
    for _ in range(200):
        entries, before = edited(rng, policy), described(policy)
        faults, faults_afresh = Faults(), Faults()
        afresh = compile_policy(deepcopy(entries), faults_afresh)
        following = compile_policy(entries, faults, policy)
        assert faults.found == faults_afresh.found
        assert described(policy) == before
        outcomes.add(bool(faults.found))
        if not faults.found:
            assert described(following) == described(afresh)
            policy = following
    assert outcomes == {True, False}


@pytest.mark.parametrize("seed", seeds(6))
def test_decisions_and_explanations_do_not_depend_on_the_order_of_edits(seed):
    generator = Generator(seed)
    entries = in_memory(generator.document).policy.entries
    roles, policy = {}, None
    for name in random.Random(seed).sample(sorted(entries["roles"]), len(entries["roles"])):
        roles[name] = {}
        policy = compile_policy({"scopes": entries["scopes"], "roles": roles}, earlier=policy)
    for kind in ("edit_role", "edit_rule", "edit_scheme", "edit_user_type", "edit_role"):
        generator.write(kind)
        afresh, world = in_memory(generator.document), in_memory(generator.document)
        policy = compile_policy(afresh.policy.entries, earlier=policy)
        world = replace(world, policy=policy)
        for asked, _ in generator.checks(40):
            check = Check(**asked | {"explain": True})
            assert decide(world, check, NOW) == decide(afresh, check, NOW)
    assert [role.bit for role in policy.roles.values()] != [role.bit for role in afresh.policy.roles.values()]


def test_only_what_depends_on_a_role_is_compiled_again():
    roles = {"base": {}, "heir": {"inherits": ["base"]}, "other": {"can_grant": ["base"]}}
    before = compile_policy({"scopes": SCOPES, "roles": roles})
    after = compile_policy({"scopes": SCOPES, "roles": roles | {"base": {"permissions": ["read"]}}}, earlier=before)
    assert [name for name, role in after.roles.items() if role is not before.roles[name]] == ["base", "heir"]


def test_an_edit_at_the_top_of_a_chain_can_make_its_end_too_deep():
    roles = {"top": {}, "r0": {}} | {f"r{n}": {"inherits": [f"r{n - 1}"]} for n in range(1, 32)}
    faults = Faults()
    compile_policy({"roles": roles | {"r0": {"inherits": ["top"]}}}, faults, compile_policy({"roles": roles}))
    assert [fault.path for fault in faults.found] == [("roles", "r31", "inherits")]
