"""The grants that a question brings along, as facts."""

from collections.abc import Sequence
from typing import NamedTuple

from app.errors import InvalidRequest
from app.policy import budget, limits
from app.policy.check import ExtraGrant, ExtraGrants
from app.policy.compiler.compiled import Policy
from app.policy.engine.facts import NEVER, GrantTerms, RelationFacts
from app.policy.names import is_userset
from app.policy.relations.grants import summary_name
from app.policy.relations.validity import grant_fault


class ExtraFacts(NamedTuple):
    policy: Policy
    relations: dict[str, list[RelationFacts]]
    """By summary name. There are several only where one subject is given a relation on several terms."""
    named: set[str]
    """The subjects and resources, which count as registered."""


def extra_facts(policy: Policy, grants: Sequence[ExtraGrant]) -> ExtraFacts:
    """Raises InvalidRequest for a grant that could not be stored either."""
    known: ExtraFacts | None = getattr(grants, "summary", None)
    if known and known.policy is policy:
        return known
    budget.spend(len(grants) * limits.CHECK_COST)
    facts = ExtraFacts(policy, {}, set())
    layers: dict[str, list[tuple[dict[str, GrantTerms], dict[str, GrantTerms]]]] = {}
    for index, grant in enumerate(grants):
        subject, userset = grant.subject, is_userset(grant.subject)
        if fault := grant_fault(policy, subject, grant.resource, grant.role, grant.when, grant.with_):
            raise InvalidRequest(f"extra_grants.{index}.{fault[0]}: {fault[1]}")
        facts.named.update((grant.resource, subject.rpartition("#")[0] if userset else subject))
        here = layers.setdefault(summary_name(grant.resource, grant.role), [])
        if not here or subject in here[-1][not userset]:
            here.append(({}, {}))
        expires = grant.expires_at.timestamp() if grant.expires_at else NEVER
        here[-1][not userset][subject] = GrantTerms(expires, grant.when, grant.with_)
    facts.relations.update((name, [RelationFacts(*layer) for layer in here]) for name, here in layers.items())
    if isinstance(grants, ExtraGrants):
        grants.summary = facts
    return facts
