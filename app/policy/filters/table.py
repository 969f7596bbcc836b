"""The caller's table under one policy: which of its rows have an id, a parent or an ancestor among given ones."""

from collections.abc import Collection, Iterable

from app.errors import Fault, InvalidRequest
from app.policy import budget, limits
from app.policy.compiler.compiled import Policy, Scope
from app.policy.document.models import several
from app.policy.faults import did_you_mean
from app.policy.filters import sql
from app.policy.filters.columns import TableColumn, is_one_of
from app.policy.filters.listings import ID_COST, too_large
from app.policy.filters.request import TableMapping
from app.policy.filters.sql import RenderedSql, Sql
from app.policy.lookup import scopes_above
from app.policy.names import SYSTEM, id_of


class MappedTable:
    def __init__(self, policy: Policy, scope: Scope, mapping: TableMapping) -> None:
        self.policy, self.scope, self.mapping = policy, scope, mapping
        self.containers = frozenset(scopes_above(policy, scope.name))
        """The scopes that can be above a row, but `system`."""
        self._refuse_other_scopes("parent", mapping.parent, scope.parents - {SYSTEM})
        self._refuse_other_scopes("ancestors", mapping.ancestors, self.containers)
        listed = several(policy.entries["scopes"][scope.name].get("parent", SYSTEM))
        self.parents = {name: mapping.parent[name] for name in listed if name in mapping.parent}
        """In the order in which they count."""
        self.unmapped_parents = scope.parents - {SYSTEM, *self.parents}
        """Only the store knows which rows are in a resource of these scopes."""
        self.steps = frozenset(
            [(parent, child) for child in self.containers for parent in policy.scopes[child].parents]
            + [(parent, scope.name) for parent in self.unmapped_parents]
        )
        """From a parent's scope to a child's, down to where a column takes over."""
        self._longest_list = (0, "")

    def _refuse_other_scopes(self, field: str, given: Iterable[str], possible: Collection[str]) -> None:
        for name in given:
            if name not in possible:
                message = f"takes no column for {name!r}, given the parents of the scope {self.scope.name}"
                fault = Fault(("table", field), message + did_you_mean(name, possible))
                raise InvalidRequest(str(fault), faults=[fault])

    def name_of(self, column: TableColumn) -> Sql:
        return sql.name(column.column, self.mapping.alias)

    def among(self, column: TableColumn, resources: Collection[str], advice: str) -> Sql:
        """`advice` says how to do without this list, should the filter be too large."""
        budget.spend(len(resources) * ID_COST)
        self._longest_list = max(self._longest_list, (len(resources), advice))
        return is_one_of(self.name_of(column), column.type, map(id_of, resources))

    def none_before(self, parent_scope: str) -> Sql:
        """No column that counts before this scope's has a parent. `system` comes after them all."""
        empty = []
        for name, column in self.parents.items():
            if name == parent_scope:
                break
            empty.append(sql.template("{} IS NULL", self.name_of(column)))
        return sql.and_(*empty)

    def has_parent_in(self, scope: str) -> Sql:
        filled = sql.TRUE if scope == SYSTEM else sql.template("{} IS NOT NULL", self.name_of(self.parents[scope]))
        return sql.and_(filled, self.none_before(scope))

    def render(self, where: Sql) -> RenderedSql:
        rendered = where.render(self.mapping.first_parameter)
        if sum(len(value) for value in rendered.parameters if isinstance(value, list)) > limits.FILTER_IDS:
            raise too_large(self._longest_list[1] or "send shorter lists")
        if len(rendered.parameters) > limits.FILTER_PARAMETERS:
            advice = "give `table.attributes` or `table.ancestors` a column for each value that the rules read"
            raise too_large(advice, f"{limits.FILTER_PARAMETERS:,} parameters")
        return rendered
