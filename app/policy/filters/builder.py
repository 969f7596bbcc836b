"""The filter. `build_filter` is `Evaluator.judge` for all the rows of a table at once, line by line.

Every expression here is true for just the rows that pass, and false or NULL for the others.
"""

from collections.abc import Callable
from typing import Any, Literal, NamedTuple

from app.errors import InvalidRequest
from app.policy import budget, limits
from app.policy.compiler.compiled import CustomGrantPermission, Permission, Policy, Rule, Scope
from app.policy.document.models import UnlessEach
from app.policy.engine.cascade import subject_of
from app.policy.engine.evaluator import role_masks
from app.policy.engine.facts import World
from app.policy.engine.summaries import summarize_subject
from app.policy.filters import sql
from app.policy.filters.holdings import TableHoldings
from app.policy.filters.listings import Listings, WithLink
from app.policy.filters.operands import Untranslatable
from app.policy.filters.relation_rows import RelationRows
from app.policy.filters.request import FilterRequest
from app.policy.filters.row_evaluator import RowEvaluator
from app.policy.filters.rule_conditions import TableCondition
from app.policy.filters.sql import Sql
from app.policy.filters.table import MappedTable
from app.policy.names import is_scoped

FilterKind = Literal["always", "never", "conditional"]


class TableFilter(NamedTuple):
    kind: FilterKind
    sql: str
    parameters: list[Any]


def _constant(allowed: bool) -> TableFilter:
    return TableFilter("always", "TRUE", []) if allowed else TableFilter("never", "FALSE", [])


def build_filter(world: World, request: FilterRequest, listings: Listings, now: float) -> TableFilter:
    policy, action = world.policy, request.action
    # A fault of the request is one whoever it asks about.
    scope = policy.scopes.get(request.scope)
    table = MappedTable(policy, scope, request.table) if scope else None
    permission = _permission(policy, scope, action) if scope and action else None

    subject = subject_of(world, request.subject, request.groups)
    if subject is None or not (summary := summarize_subject(world, subject)).active:
        return _constant(False)
    if subject.admin and action is not None:
        return _constant(True)
    if table is None or (is_scoped(subject.name) and not (permission and permission.relation)):
        return _constant(False)

    listings.holders = [subject, *summary.others]
    if action is None:
        required = role_masks(policy, request.requires or [])
        where = sql.FALSE if required is None else TableHoldings(world, summary, table, listings, now).meets(required)
    elif permission is None or (summary.read_only and permission.write):
        where = sql.FALSE
    else:
        evaluator = RowEvaluator(world, request.check(), now, subject, permission)
        where = _TableRules(evaluator, table, listings).judge()

    if where is sql.TRUE or where is sql.FALSE:
        return _constant(where is sql.TRUE)
    return TableFilter("conditional", *table.render(where))


def _permission(policy: Policy, scope: Scope, action: str) -> Permission | None:
    permission = policy.permission(scope.name, action) or policy.custom_grant(action)
    if permission and permission.relation:
        return permission if permission.scope == scope.name else None
    if permission is None or permission.scope is None or permission.scope in scope.here_and_below:
        return permission
    if scope.name in policy.scopes[permission.scope].here_and_below:
        raise InvalidRequest(
            f"{permission.name} is judged at the {permission.scope} above each {scope.name}, so the table's columns "
            f"would be ignored; ask about the {permission.scope} instead",
            code="judged_at_ancestor",
        )
    return None


class _TableRules:
    """One permission's roles and rules."""

    def __init__(self, evaluator: RowEvaluator, table: MappedTable, listings: Listings) -> None:
        self._evaluator, self._table, self._listings = evaluator, table, listings
        self._holdings = TableHoldings(evaluator.world, evaluator.subject_summary, table, listings, evaluator.now)
        self._untranslated: list[str] = []

    def judge(self) -> Sql:
        """A rule that can't be translated refuses the request, unless the other rules settle every row without it."""
        permission = self._evaluator.permission
        if permission.relation:
            parts = (self._evaluator, self._table, self._holdings, self._listings)
            allowed = RelationRows(permission.relation, *parts).rows()
        else:
            allowed = self._by_role(permission)
        if allowed is not sql.TRUE:
            allowed = sql.or_(allowed, *self._each(permission.allows, self._allowed_by))
        if allowed is sql.TRUE:
            self._untranslated.clear()
        elif allowed is sql.FALSE and not self._untranslated:
            return sql.FALSE
        spared = sql.and_(*self._each(permission.forbids, self._spared_by))
        if self._untranslated and spared is not sql.FALSE:
            raise InvalidRequest(min(self._untranslated), code="cannot_filter")
        return sql.and_(allowed, spared)

    def _by_role(self, permission: Permission) -> Sql:
        if isinstance(permission, CustomGrantPermission):
            return self._holdings.may_grant(permission.role, self._evaluator.holders, self._evaluator.now)
        fits = permission.grants is None or permission.grants.fits(self._table.scope.name)
        return self._holdings.permits(permission.bit) if fits else sql.FALSE

    def _each(self, rules: list[Rule], rows: Callable[[Rule], Sql]) -> list[Sql]:
        found = []
        for rule in rules:
            budget.spend(limits.CHECK_COST)
            try:
                found.append(rows(rule))
            except Untranslatable as why:
                self._untranslated.append(f"the rule {rule.name} has no exact form in SQL: {why}")
        return found

    def _allowed_by(self, rule: Rule) -> Sql:
        qualified = self._holdings.meets(rule.roles or ())
        return qualified if qualified is sql.FALSE else sql.and_(qualified, self._when(rule, wanted=True))

    def _spared_by(self, rule: Rule) -> Sql:
        """The rows that a forbid rule leaves alone. One at which its condition fails is not among them."""
        unbound = sql.FALSE if rule.roles is None else self._holdings.meets(rule.roles)
        if rule.holders:
            unbound = sql.or_(unbound, sql.not_true(self._holdings.meets(rule.holders)))
        if unbound is sql.TRUE:
            return unbound
        spared = sql.or_(unbound, self._when(rule, wanted=False))
        if rule.unless_each is None or spared is sql.TRUE:
            return spared
        return sql.or_(spared, sql.and_(self._when(rule, wanted=True), self._links_allow(rule.unless_each)))

    def _when(self, rule: Rule, *, wanted: bool) -> Sql:
        if rule.when is None:
            return sql.TRUE if wanted else sql.FALSE
        parts = (self._evaluator, self._table, self._holdings, self._listings)
        return TableCondition(rule.when, *parts, wanted=wanted).rows()

    def _links_allow(self, each: UnlessEach) -> Sql:
        """No column holds a link, so only a registered row can have one."""
        table, listings = self._table, self._listings
        advice = f"no column can hold the link {each.link}, so use a lookup"
        names = (name for name, _ in listings.get(WithLink(table.scope.name, each.link), advice))
        chains = listings.chains(self._evaluator.world, names, advice)
        rows = [chain[0].name for chain in chains if self._evaluator.links_allow(chain, each)]
        return table.among(table.mapping.id, rows, advice)
