"""A rule's `when` over a whole table.

What is in a column is translated. What is not has a usual value, and the containers and registered rows that differ in
it are listed by id: one list for all those where the condition comes to the same SQL.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import partial
from typing import Any

from app.policy import budget, limits
from app.policy.conditions.condition import Condition
from app.policy.engine.facts import Chain, ResourceFacts
from app.policy.filters import sql
from app.policy.filters.columns import TableColumn
from app.policy.filters.holdings import TableHoldings
from app.policy.filters.listings import Listings
from app.policy.filters.operands import ColumnValue, RowValue, Untranslatable, Unwritable
from app.policy.filters.row_evaluator import RowEvaluator
from app.policy.filters.sql import Sql
from app.policy.filters.table import MappedTable
from app.policy.filters.translation import translate
from app.policy.filters.unmapped import UnmappedReads
from app.policy.names import SYSTEM

_RowValues = dict[tuple[str, str], RowValue]


def _with_exceptions(usual: Sql, exceptions: dict[Sql, list[str]], among: Callable[[list[str]], Sql]) -> Sql:
    exceptions = {outcome: names for outcome, names in exceptions.items() if outcome != usual}
    stricter = [name for outcome, names in exceptions.items() if outcome is not sql.TRUE for name in names]
    return sql.or_(
        *(sql.and_(among(names), outcome) for outcome, names in exceptions.items() if outcome is not sql.FALSE),
        usual if usual is sql.FALSE else sql.and_(usual, sql.not_true(among(stricter))),
    )


class TableCondition:
    """The rows at which a condition comes out as `wanted`. Where it fails, it is neither true nor false."""

    def __init__(
        self,
        condition: Condition,
        evaluator: RowEvaluator,
        table: MappedTable,
        holdings: TableHoldings,
        listings: Listings,
        *,
        wanted: bool,
    ) -> None:
        self._condition, self._evaluator, self._table, self._wanted = condition, evaluator, table, wanted
        self._unmapped = UnmappedReads(evaluator.world, table, listings, condition)
        mapping = table.mapping
        self._columns: _RowValues = {
            ("resource", key): self._value(column)
            for key, column in mapping.attributes.items()
            if self._unmapped.any_attribute or ("resource", key) in condition.reads
        }
        self._columns["resource", "id"] = self._columns["path", table.scope.name] = self._value(mapping.id)
        if ("member", "") in condition.reads:
            self._columns["member", ""] = ColumnValue(holdings.is_member(), "boolean")

    def rows(self) -> Sql:
        unmapped, ancestors = self._unmapped, self._table.mapping.ancestors
        in_columns = {scope: ancestors[scope] for scope in unmapped.path if scope in ancestors}
        if not unmapped.any_attribute:
            with suppress(Untranslatable):
                return self._from_columns_alone(in_columns)
        try:
            return self._by_row(in_columns, listing_parents=False)
        except Untranslatable:
            if not unmapped.path:
                raise
        # What SQL can't do with a container's id, such as `matches`, is done here for each registered container.
        return self._by_row({}, listing_parents=True)

    def _value(self, column: TableColumn) -> ColumnValue:
        return ColumnValue(self._table.name_of(column), column.type)

    def _path_values(self, columns: dict[str, TableColumn]) -> _RowValues:
        return {("path", scope): self._value(column) for scope, column in columns.items()}

    def _variables_under(self, parent: Chain) -> dict[str, Any]:
        """Of a row that is not registered."""
        scope = self._table.scope.name
        return self._evaluator.variables_at([ResourceFacts(scope, scope, parent[0].name), *parent])

    def _usual_variables(self, parent_scope: str) -> dict[str, Any]:
        return self._variables_under(self._unmapped.usual_chain(parent_scope)) | {"path": {SYSTEM: SYSTEM}}

    def _translated(self, variables: dict[str, Any], more: _RowValues) -> Sql:
        budget.spend(limits.CHECK_COST)
        outcomes = translate(self._condition, variables, self._columns | more)
        return outcomes.true if self._wanted else outcomes.false

    def _from_columns_alone(self, in_columns: dict[str, TableColumn]) -> Sql:
        keys = [("resource", key) for key in self._unmapped.attributes]
        keys += [("path", scope) for scope in self._unmapped.path]
        unknown: _RowValues = dict.fromkeys(keys, Unwritable("it is in no column"))
        return self._translated(self._usual_variables(SYSTEM), unknown | self._path_values(in_columns))

    def _grouped(
        self, places: Iterable[tuple[str, dict[str, Any]]], in_columns: dict[str, TableColumn]
    ) -> dict[Sql, list[str]]:
        """The resources' names, by what the condition comes to with their variables."""
        from_store = [scope for scope in self._unmapped.path if scope not in in_columns]
        by_outcome: defaultdict[Sql, list[str]] = defaultdict(list)
        by_values: dict[str, list[str]] = {}
        for name, variables in places:
            values = self._unmapped.values(variables, from_store)
            budget.spend(limits.CHECK_COST + len(values))
            if values not in by_values:
                by_values[values] = by_outcome[self._translated(variables, self._path_values(in_columns))]
            by_values[values].append(name)
        return dict(sorted(by_outcome.items(), key=lambda group: min(group[1])))

    def _by_row(self, in_columns: dict[str, TableColumn], *, listing_parents: bool) -> Sql:
        table, unmapped = self._table, self._unmapped
        outcomes = {scope: self._by_parent(scope, in_columns, listing_parents) for scope in table.parents}
        outcomes[SYSTEM] = self._translated(self._usual_variables(SYSTEM), self._path_values(in_columns))
        usual = outcomes[SYSTEM]
        if any(outcome != usual for outcome in outcomes.values()):
            usual = sql.or_(*(sql.and_(table.has_parent_in(scope), outcome) for scope, outcome in outcomes.items()))

        chains = unmapped.rows(reads_path=len(in_columns) < len(unmapped.path))
        places = ((chain[0].name, self._evaluator.variables_at(chain)) for chain in chains)
        among = partial(table.among, table.mapping.id, advice=unmapped.advice)
        return _with_exceptions(usual, self._grouped(places, in_columns), among)

    def _by_parent(self, scope: str, in_columns: dict[str, TableColumn], listing_parents: bool) -> Sql:
        """For the rows whose parent is of this scope."""
        table, unmapped = self._table, self._unmapped
        scopes, column = table.policy.scopes, table.parents[scope]
        if listing_parents and scopes[scope].parents != {SYSTEM}:
            usual = sql.FALSE  # Such a parent can't be placed unless it is registered.
        else:
            in_columns = in_columns | ({scope: column} if scope in unmapped.path else {})
            usual = self._translated(self._usual_variables(scope), self._path_values(in_columns))
        reads_path = any(scope in scopes[above].here_and_below for above in unmapped.path if above not in in_columns)
        chains = unmapped.parents(scope, every_one=reads_path or (listing_parents and usual is sql.FALSE))
        places = ((chain[0].name, self._variables_under(chain)) for chain in chains)
        among = partial(table.among, column, advice=unmapped.advice)
        return _with_exceptions(usual, self._grouped(places, in_columns), among)
