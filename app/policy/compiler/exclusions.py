"""What a `but not` rests on. To lose any of it may be to gain access."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from app.policy.compiler.compiled import Scope
from app.policy.compiler.expressions import FromEdge, Granted, Named, RelationExpression, ScopeRelation, terms_in


class Exclusions(NamedTuple):
    granted: set[tuple[str, str]]
    """Each scope and relation whose own grants count after a `but not`, at any remove."""
    roles: set[str]


def exclusions_in(scopes: Mapping[str, Scope]) -> Exclusions:
    found, seen = Exclusions(set(), set()), set[ScopeRelation]()
    relations = [relation for scope in scopes.values() for relation in scope.relations.values()]
    pending = [(each, term) for each in relations for term, excluded in terms_in(each.expression) if excluded]
    for relation, term in pending:
        if isinstance(term, Granted):
            found.granted.add((relation.scope, relation.name))
        elif isinstance(term, FromEdge) and term.kind == "relation":
            found.granted.add((relation.scope, term.edge))
        if isinstance(term, Named | FromEdge) and term.is_role:
            found.roles.add(term.name)
        for scope, name in read_by(scopes, relation, term):
            if scope in scopes and (other := scopes[scope].relations.get(name)) and other not in seen:
                seen.add(other)
                pending += [(other, inner) for inner, _ in terms_in(other.expression)]
    return found


def read_by(
    scopes: Mapping[str, Scope], relation: ScopeRelation, term: RelationExpression
) -> Iterator[tuple[str, str]]:
    """Each scope and name that may be a relation."""
    if isinstance(term, Granted):
        yield from (kind.partition("#")[::2] for kind in relation.granted_to)
    elif isinstance(term, Named):
        yield relation.scope, term.name
    elif isinstance(term, FromEdge):
        here = scopes[relation.scope]
        edge = here.relations.get(term.edge)
        targets = edge.granted_to if edge else here.parents if term.kind == "parent" else scopes
        yield from ((scope, term.name) for scope in targets)
