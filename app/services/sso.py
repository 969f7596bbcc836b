"""How much of what an identity provider says counts: `sso: true` on a user or a group is an admin's trust in it."""

from dataclasses import replace
from typing import NamedTuple

from app.auth.provider_tokens import Identity
from app.errors import Unauthenticated
from app.policy.compiler.compiled import BUILT_IN_ROLES, Policy, union
from app.policy.engine import cascade
from app.policy.engine.facts import Facts, SubjectFacts, World
from app.policy.names import GRANT

_NOT_THEIRS = "the identity provider cannot speak for this user, who is unknown, inactive or deleted, or has a password"


class _Derived(NamedTuple):
    """`facts`, and all that they were made from. A stored user's facts are replaced, never changed."""

    stored: SubjectFacts | None
    groups: list[str]
    policy: Policy
    facts: SubjectFacts


def facts_of(world: World, identity: Identity) -> SubjectFacts:
    """The user as the token presents them: in its trusted groups too and, without `sso`, with less than they hold."""
    subjects = world.subjects
    stored = subjects[identity.user]
    user = stored or cascade.subject_of(world, identity.user)
    if user is None or user.has_password:
        raise Unauthenticated(_NOT_THEIRS)
    groups = [name for name in identity.groups if (group := subjects[name]) and group.sso]
    last: _Derived | None = identity.derived
    if last and last.stored is stored and last.policy is world.policy and last.groups == groups:
        return last.facts
    facts = replace(user, groups=sorted({*user.groups, *groups}))
    if not user.sso:
        facts.admin, facts.logins, facts.withheld = False, {}, _built_in_rights(world.policy)
    if not cascade.is_active(world.policy, facts):
        raise Unauthenticated(_NOT_THEIRS)
    identity.derived = _Derived(stored, groups, world.policy, facts)
    return facts


def built_in_roles(policy: Policy) -> int:
    bits = 0
    for name in BUILT_IN_ROLES:
        bits |= policy.roles[name].bit
    return bits


def _built_in_rights(policy: Policy) -> tuple[int, int]:
    """The rights to grant that lead to a built-in role, and those roles. A rule that restricts one still applies."""
    permissions = union(policy.permissions[GRANT + name].bit for name in policy.roles_leading_to_built_in())
    return permissions, built_in_roles(policy)


class _WithUser(Facts[SubjectFacts]):
    """It keeps nothing of what lies below, and so shares its epoch."""

    __slots__ = ("_below",)

    def __init__(self, below: Facts[SubjectFacts], user: SubjectFacts) -> None:
        self._below, self[user.name] = below, user

    def __missing__(self, name: str) -> SubjectFacts | None:
        return self._below[name]

    @property
    def epoch(self) -> object:  # type: ignore[override]
        return self._below.epoch


def world_with(world: World, user: SubjectFacts) -> World:
    """The same world, but for this one user."""
    return World(world.policy, _WithUser(world.subjects, user), world.resources, world.custom_roles, world.relations)
