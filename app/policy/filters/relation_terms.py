"""What a relation reads at the row itself, by the policy alone."""

from typing import TypeGuard

from app.policy import budget
from app.policy.compiler.compiled import Policy
from app.policy.compiler.expressions import (
    FromEdge,
    Granted,
    Named,
    Operation,
    RelationExpression,
    ScopeRelation,
    terms_in,
)
from app.policy.relations import dependencies

_TERM_COST = 1000


class RowTerms:
    def __init__(self, policy: Policy, relation: ScopeRelation) -> None:
        self._asked = relation
        self.terms: list[tuple[ScopeRelation, RelationExpression, bool]] = []
        """Of it and of the relations that it names, each with whether it lies under a `but not`."""
        named = [(relation, False)]
        for owner, under in named:
            for term, excluded in terms_in(owner.expression, excluded=under):
                budget.spend(_TERM_COST)
                if not isinstance(term, Named) or term.is_role:
                    self.terms.append((owner, term, excluded))
                elif (further := (policy.scopes[relation.scope].relations[term.name], excluded)) not in named:
                    named.append(further)
        self.relations = list(dict.fromkeys(owner for owner, _ in named))
        self.roles = {term.name for _, term, _ in self.terms if self.is_role_of_row(term)}
        self.from_parent = {term.name for term, _ in self._edges("parent") if not term.is_role}
        self.excluding_links = {term.edge for term, excluded in self._edges("link") if excluded}
        self.excluding_edges = {term.edge for term, excluded in self._edges("relation") if excluded}
        self.excluding_grants = {owner.name for owner, term, excluded in self.terms if excluded and term == Granted()}

        hops = (one for owner, term, _ in self.terms for one in dependencies.relations_read(policy, owner, term))
        self.elsewhere = dependencies.with_dependencies(policy, hops)
        """The relations that are read at other resources."""

    @staticmethod
    def is_role_of_row(term: RelationExpression) -> TypeGuard[Named | FromEdge]:
        """A role at the parent is one at the row too."""
        return (isinstance(term, Named) or (isinstance(term, FromEdge) and term.kind == "parent")) and term.is_role

    def _edges(self, kind: str) -> list[tuple[FromEdge, bool]]:
        return [(term, under) for _, term, under in self.terms if isinstance(term, FromEdge) and term.kind == kind]

    def is_given_by(self, role: str) -> bool:
        """Whoever holds the role above a row that has no grants holds the relation, whatever else is so."""
        known: dict[str, bool | None] = {role: True}

        def value(expression: RelationExpression) -> bool | None:
            budget.spend(_TERM_COST)
            match expression:
                case Granted() | FromEdge(kind="relation"):
                    return False
                case Named(name) | FromEdge(name, kind="parent", is_role=True):
                    return known.get(name)
                case Operation(operator, operands):
                    found = [value(operand) for operand in operands]
                    if operator == "but not" and found[1] is not None:
                        found[1] = not found[1]
                    decisive = operator == "or"
                    return decisive if decisive in found else None if None in found else not decisive
            return None

        while (now := known | {one.name: value(one.expression) for one in self.relations}) != known:
            known = now
        return known[self._asked.name] is True
