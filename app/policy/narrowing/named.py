"""The subjects and resources that a question names itself, which a list needs no index to find."""

from collections.abc import Iterable

from pydantic import TypeAdapter, ValidationError

from app.policy.check import Check, ExtraGrant
from app.policy.compiler.compiled import Policy
from app.policy.document.models import GrantEntry
from app.policy.engine import cascade
from app.policy.engine.facts import Chain, SubjectFacts, World
from app.policy.names import (
    ANONYMOUS,
    AUTHENTICATED,
    SYSTEM,
    USER,
    Id,
    is_scoped,
    is_wildcard,
)
from app.policy.relations.extra_grants import extra_facts

_ID: TypeAdapter[str] = TypeAdapter(Id)


def subject_in(world: World, check: Check) -> SubjectFacts | None:
    named = extra_facts(world.policy, check.extra_grants).named if check.extra_grants else ()
    return cascade.subject_of(world, check.subject, check.groups, named)


def chain_in(world: World, check: Check) -> Chain | None:
    """Of the check's resource, which counts as registered if `extra_grants` name it."""
    chain = cascade.chain_of(world, check.resource, check.parent)
    if chain or check.parent or not check.extra_grants:
        return chain
    resource = cascade.under_system(world.policy, check.resource, extra_facts(world.policy, check.extra_grants).named)
    return [resource, *(cascade.chain_of(world, SYSTEM) or ())] if resource else None


def is_known_kind(policy: Policy, of: str) -> bool:
    scope, _, relation = of.partition("#")
    return policy.has_relations and scope in policy.scopes and relation in ("", *policy.scopes[scope].relations)


def is_of_kind(subject: str, of: str | None) -> bool:
    """Is it a user or, with `of`, a `SCOPE:ID` or a `SCOPE:ID#RELATION`?"""
    if of is None:
        return subject.startswith(USER)
    scope, _, relation = of.partition("#")
    return subject.startswith(f"{scope}:") and subject.partition("#")[2] == relation


def stand_ins(policy: Policy, of: str | None) -> list[str]:
    """The subjects that stand for those who are not registered."""
    if of is None:
        return [ANONYMOUS, AUTHENTICATED] if policy.unregistered_users else [ANONYMOUS]
    return [] if "#" in of else [f"{of}:*"]


def resources_named(grants: Iterable[ExtraGrant | GrantEntry] | None) -> set[str]:
    """On either side. Those of `extra_grants` count as registered."""
    named = set()
    for grant in grants or ():
        named.add(grant.resource)
        if is_scoped(grant.subject) and not is_wildcard(grant.subject):
            named.add(grant.subject.partition("#")[0])
    return named


def subjects_named(check: Check, of: str | None) -> set[str]:
    """Those of this kind that the question itself brings. `X#R` holds R at X, whether or not X is registered."""
    grants = check.extra_grants or ()
    named = {grant.subject for grant in grants}
    if of is not None:
        relation = "".join(of.partition("#")[1:])
        named.update(name + relation for name in (*resources_named(grants), *([check.resource] if relation else ())))
    return {name for name in named if is_of_kind(name, of)}


def can_be_a_user(name: str) -> bool:
    """A condition may compare `subject.id` with any text."""
    try:
        _ID.validate_python(name.removeprefix(USER))
    except ValidationError:
        return False
    return True
