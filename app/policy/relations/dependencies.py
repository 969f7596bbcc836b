"""Which relations and roles a relation rests on, by the policy alone."""

from collections.abc import Iterable, Iterator

from app.policy.compiler.compiled import Policy
from app.policy.compiler.expressions import FromEdge, Granted, Named, ScopeRelation, RelationExpression, terms_in


def all_relations(policy: Policy) -> list[ScopeRelation]:
    return [relation for scope in policy.scopes.values() for relation in scope.relations.values()]


def read_by(policy: Policy, relation: ScopeRelation, term: RelationExpression) -> Iterator[ScopeRelation]:
    """The relations that one term of its expression may read, here or at another resource."""
    here = policy.scopes[relation.scope]
    names: list[tuple[str, str]] = []
    match term:
        case Granted():
            names = [(scope, name) for scope, _, name in (kind.partition("#") for kind in relation.granted_to)]
        case Named(name):
            names = [(here.name, name)]
        case FromEdge(name, edge, "relation"):
            names = [(here.name, edge), *((scope, name) for scope in here.relations[edge].granted_to)]
        case FromEdge(name, _, kind):
            names = [(scope, name) for scope in (here.parents if kind == "parent" else policy.scopes)]
    for scope, name in names:
        if scope in policy.scopes and name in policy.scopes[scope].relations:
            yield policy.scopes[scope].relations[name]


def with_dependencies(policy: Policy, relations: Iterable[ScopeRelation]) -> set[ScopeRelation]:
    """These, and all that they read, however indirectly."""
    found = set(relations)
    waiting = list(found)
    for relation in waiting:
        read = {one for term, _ in terms_in(relation.expression) for one in read_by(policy, relation, term)}
        waiting += read - found
        found |= read
    return found


def excluding(policy: Policy, relations: Iterable[ScopeRelation]) -> set[ScopeRelation]:
    """Those that a `but not` of these relations rests on. To hold one more of them may be to hold less."""
    found: list[ScopeRelation] = []
    for relation in relations:
        for term, excluded in terms_in(relation.expression):
            if excluded:
                found += [relation] if isinstance(term, Granted) else read_by(policy, relation, term)
    return with_dependencies(policy, found)


def terms_of_all(relations: Iterable[ScopeRelation]) -> set[RelationExpression]:
    return {term for relation in relations for term, _ in terms_in(relation.expression)}


def roles_named(policy: Policy, relations: Iterable[ScopeRelation]) -> set[str]:
    """A name after which `from` stands may be a relation at one target, and a role at another."""
    terms = terms_of_all(relations)
    return {term.name for term in terms if isinstance(term, Named | FromEdge) and term.name in policy.roles}


def follows(relations: Iterable[ScopeRelation], kind: str) -> set[str]:
    """The edges of this kind that their expressions follow."""
    return {term.edge for term in terms_of_all(relations) if isinstance(term, FromEdge) and term.kind == kind}
