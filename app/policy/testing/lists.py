"""A test that expects a list: what could be on it, and how the list that is found differs."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from app.policy.check import Check
from app.policy.decision import Decision, Reason
from app.policy.document.expectation import Expectation
from app.policy.document.loader import Source
from app.policy.engine.evaluator import role_masks
from app.policy.engine.facts import World
from app.policy.lookup import named_by_rules
from app.policy.names import AUTHENTICATED, SYSTEM, USER, scope_of
from app.policy.narrowing.named import chain_in, is_known_kind, is_of_kind, resources_named, stand_ins, subjects_named

Judged = Mapping[str, Decision]
"""The candidates that are allowed, and those that nobody could judge."""

_NAMES_SHOWN = 20


class Difference(NamedTuple):
    missing: list[str]
    unexpected: list[str]


def check_of(test: Expectation, name: str, *, explain: bool = False) -> Check:
    return test.model_copy(update={str(test.listed_field): name, "explain": explain})


def unstored_candidates(source: Source, test: Expectation, world: World, now: float) -> set[str]:
    """What the document and the test itself bring. With no store under `world`, there are no others."""
    document = source.document
    if test.of and not is_known_kind(world.policy, test.of):
        return set()
    if test.scope or test.of:
        named = {SYSTEM, *document.resources, *resources_named(document.grants), *resources_named(test.extra_grants)}
        if test.scope:
            return {name for name in named if scope_of(name) == test.scope}
        relation = "".join(str(test.of).partition("#")[1:])
        named = {name + relation for name in named}
    else:
        named = {entry.subject for entry in document.grants} | {entry.subject for entry in document.memberships}
        named.update(member for group in document.groups.values() for member in group.members or ())
        named.update((USER + user for user in document.users), named_by_rules(world, test, now))
    of_kind = {name for name in named if is_of_kind(name, test.of)}
    return of_kind | {*stand_ins(world.policy, test.of), *subjects_named(test, test.of)}


def can_be_listed(test: Expectation, world: World, name: str) -> bool:
    """An admin may do anything, and so would be on every list of subjects."""
    if test.scope:
        return world.resources[name] is not None or name in resources_named(test.extra_grants)
    user = world.subjects[name] if name.startswith(USER) else None
    return not (user and user.admin)


def unknown_in(test: Expectation, world: World) -> Reason | None:
    """A name that is mistyped makes every list empty."""
    policy, scope = world.policy, test.scope or scope_of(test.resource)
    if scope not in policy.scopes:
        return "unknown_resource"
    if test.of and not is_known_kind(policy, test.of):
        return "unknown_subject"
    if not test.scope and chain_in(world, test) is None:
        return "unknown_resource"
    if test.action is None:
        return "unknown_action" if role_masks(policy, test.requires or []) is None else None
    return None if policy.permission(scope, test.action) or policy.custom_grant(test.action) else "unknown_action"


def difference(test: Expectation, found: Iterable[str]) -> Difference:
    wanted, listed = set(test.expect), set(found)

    def is_covered(name: str) -> bool:
        if test.scope or "#" in (test.of or ""):
            return False
        return (AUTHENTICATED if name.startswith(USER) else f"{scope_of(name)}:*") in wanted

    return Difference(sorted(wanted - listed), sorted(name for name in listed - wanted if not is_covered(name)))


def never_listed(test: Expectation, world: World, name: str) -> str | None:
    """Why no grant could put this name on the list."""
    if test.scope:
        if scope_of(name) != test.scope:
            return f"not of the scope {test.scope}"
        return None if can_be_listed(test, world, name) else "not registered"
    if name == AUTHENTICATED and test.of is None and not world.policy.unregistered_users:
        return "listed only with `unregistered_users`"
    if not is_of_kind(name, test.of) and name not in stand_ins(world.policy, test.of):
        return f"not a {test.of or 'user'}"
    return None if can_be_listed(test, world, name) else "admins are left out"


def in_words(test: Expectation, world: World, found: Difference) -> str | None:
    def annotated(name: str) -> str:
        return f"{name} ({why})" if (why := never_listed(test, world, name)) else name

    parts = []
    for word, names, shown in (
        ("missing", found.missing, map(annotated, found.missing[:_NAMES_SHOWN])),
        ("unexpected", found.unexpected, found.unexpected[:_NAMES_SHOWN]),
    ):
        if names:
            more = len(names) - _NAMES_SHOWN
            parts.append(f"{word}: {', '.join(shown)}" + (f" and {more:,} more" if more > 0 else ""))
    return "; ".join(parts) or None
