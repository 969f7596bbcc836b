"""Whether the policy admits a grant of a relation."""

from collections.abc import Mapping
from typing import Any

from app.policy.compiler.compiled import Policy
from app.policy.compiler.expressions import grantee_type
from app.policy.faults import did_you_mean
from app.policy.names import id_of, is_userset, scope_of


def is_ambiguous(policy: Policy, resource: str) -> bool:
    """As a subject, its name would be a wildcard or a userset."""
    return scope_of(resource) in policy.subject_scopes and (id_of(resource) == "*" or "#" in resource)


def grant_fault(
    policy: Policy, subject: str, resource: str, name: str, when: str | None, values: Mapping[str, Any] | None
) -> tuple[str, str] | None:
    """The field that is wrong, and why."""
    scope = policy.scopes.get(scope_of(resource))
    if scope is None:
        return "resource", f"unknown scope {scope_of(resource)!r}{did_you_mean(scope_of(resource), policy.scopes)}"
    if (relation := scope.relations.get(name)) is None:
        return "role", f"the scope {scope.name} has no relation {name!r}{did_you_mean(name, scope.relations)}"
    if not relation.granted_to:
        return "role", f"{scope.name}.{name} is computed, and has no `granted_to`; grant a relation that it names"
    if is_ambiguous(policy, resource):
        return "resource", f"a `granted_to` names the scope {scope.name}, so none of its ids is * or holds #"
    if is_userset(subject):
        place = subject.rpartition("#")[0]
        if not place.partition(":")[2] or is_ambiguous(policy, place):
            return "subject", "must be SCOPE:ID#RELATION, with an id that is not empty, is not * and holds no #"
    kind = grantee_type(subject)
    if (conditions := relation.granted_to.get(kind)) is None:
        return "subject", f"{scope.name}.{name} is granted to {', '.join(relation.granted_to)}, and not to {kind}"
    if when not in conditions:
        ways = " or ".join(sorted(f"`when: {each}`" if each else "no condition" for each in conditions))
        return "when", f"{scope.name}.{name} is granted to {kind} only with {ways}"
    if values and when is None:
        return "with", "gives values to a condition, so it needs `when`"
    if values and when in policy.conditions and (fault := policy.conditions[when].fault_in(values)):
        return "with", fault
    return None
