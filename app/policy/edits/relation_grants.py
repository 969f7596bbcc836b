"""A document lists the grants of roles and of relations together. The policy says which is which."""

from collections.abc import Container, Iterable, Iterator

from app.policy.compiler.compiled import Policy
from app.policy.document.models import Entry
from app.policy.edits.changes import RELATION_GRANTS, Change, Key, Ref
from app.policy.names import SYSTEM, is_scoped, is_userset, is_wildcard, scope_of


def kind_of(policy: Policy, kind: str, key: Key) -> str:
    """The kind under which a fact that a caller names is stored."""
    if kind == "grants" and policy.has_relations:
        scope = policy.scopes.get(scope_of(key[1]))
        if scope and key[2] in scope.relations:
            return RELATION_GRANTS
    return kind


def removed_as(before: Policy, after: Policy, ref: Ref) -> Ref:
    """One edit may turn a role into a relation, and so remove a grant of the one and write it of the other."""
    kind, key = ref
    if (
        kind == "grants"
        and key[2] not in before.roles
        and RELATION_GRANTS in (kind_of(p, *ref) for p in (before, after))
    ):
        return RELATION_GRANTS, key
    return ref


def resources_named(key: Key) -> Iterator[str]:
    """A grant's resource, and that of its subject if it has one."""
    subject, resource, _ = key
    yield resource
    if is_scoped(subject) and not is_wildcard(subject):
        yield subject.rpartition("#")[0] if is_userset(subject) else subject


def register_resources(
    policy: Policy, grants: Iterable[Key], resources: dict[Key, Entry], removed: Container[Ref]
) -> Iterator[Change]:
    """Those that the grants name and that need no parent. Adds them to `resources` too."""
    for grant in grants:
        for name in resources_named(grant):
            if (key := (name,)) not in resources and ("resources", key) not in removed:
                scope = policy.scopes.get(scope_of(name))
                if scope and scope.name != SYSTEM and SYSTEM in scope.parents:
                    resources[key] = {}
                    yield Change("resources", key, None, resources[key])


def may_strand(change: Change) -> bool:
    """Whether a stored grant of a relation may no longer fit after this change to the policy."""
    field = {"scopes": "relations", "conditions": "parameters"}.get(change.kind)
    return bool(field and change.before and change.before.get(field) not in (None, (change.after or {}).get(field)))
