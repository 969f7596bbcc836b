"""Which relations and roles a relation rests on, by the policy alone."""

from collections.abc import Iterable, Iterator

from app.policy.compiler.compiled import Policy
from app.policy.compiler.exclusions import read_by
from app.policy.compiler.expressions import FromEdge, Named, RelationExpression, ScopeRelation, terms_in


def all_relations(policy: Policy) -> list[ScopeRelation]:
    return [relation for scope in policy.scopes.values() for relation in scope.relations.values()]


def relations_read(policy: Policy, relation: ScopeRelation, term: RelationExpression) -> Iterator[ScopeRelation]:
    """By one term of its expression, here or at another resource."""
    for scope, name in read_by(policy.scopes, relation, term):
        if scope in policy.scopes and name in policy.scopes[scope].relations:
            yield policy.scopes[scope].relations[name]


def with_dependencies(policy: Policy, relations: Iterable[ScopeRelation]) -> set[ScopeRelation]:
    """These, and all that they read, however indirectly."""
    found = set(relations)
    waiting = list(found)
    for relation in waiting:
        read = {one for term, _ in terms_in(relation.expression) for one in relations_read(policy, relation, term)}
        waiting += read - found
        found |= read
    return found


def under_exclusions(policy: Policy) -> set[ScopeRelation]:
    """Those that a `but not` reads, at any remove. To hold one more of them may be to hold less."""
    terms = ((one, term) for one in all_relations(policy) for term, excluded in terms_in(one.expression) if excluded)
    return with_dependencies(policy, (read for one, term in terms for read in relations_read(policy, one, term)))


def _terms_of(relations: Iterable[ScopeRelation]) -> set[RelationExpression]:
    return {term for relation in relations for term, _ in terms_in(relation.expression)}


def roles_named(relations: Iterable[ScopeRelation]) -> set[str]:
    return {term.name for term in _terms_of(relations) if isinstance(term, Named | FromEdge) and term.is_role}


def follows(relations: Iterable[ScopeRelation], kind: str) -> set[str]:
    """The edges of this kind that their expressions follow."""
    return {term.edge for term in _terms_of(relations) if isinstance(term, FromEdge) and term.kind == kind}
