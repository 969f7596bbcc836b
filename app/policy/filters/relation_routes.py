"""The steps that lead to the registered rows whose own grants or links may give a subject something."""

from collections.abc import Iterable, Iterator

from app.policy.compiler.compiled import Policy
from app.policy.compiler.expressions import RelationExpression, ScopeRelation, terms_in
from app.policy.filters.relation_terms import RowTerms
from app.policy.narrowing.relations import Derivation, RelationRoutes, scope_in


class _RoutesToAnyTerm(RelationRoutes):
    """Any one term may set a row apart from its neighbours, even one in an `and` or after a `but not`."""

    def __init__(self, policy: Policy, scope: str, relations: Iterable[str], covered: frozenset[str]) -> None:
        self._covered = covered
        super().__init__(policy, scope, relations, 0)

    def _of(self, relation: ScopeRelation, expression: RelationExpression) -> Iterator[Derivation]:
        if f"{relation.scope}#{relation.name}" not in self.goals:
            yield from super()._of(relation, expression)
            return
        for term, _ in terms_in(expression):
            if not (self._covered and RowTerms.is_role_of_row(term)):
                steps = super()._of(relation, term)
                yield from (
                    step for step in steps if step.via != "parent" or scope_in(step.source) not in self._covered
                )


def routes_to_rows(
    covered: frozenset[str], policy: Policy, scope: str, relations: Iterable[str]
) -> list[RelationRoutes]:
    """Unless `covered` is empty, they leave out the row's roles, and its parents of those scopes."""
    return [_RoutesToAnyTerm(policy, scope, relations, covered)]
