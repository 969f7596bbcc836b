"""The rows at which a subject holds a relation.

A row that holds no grant and stores no link has the answer of any other such row under the same parent. So the engine
judges a made-up row under each parent that could matter, and each registered row that could differ from it. A role
that gives the relation outright needs neither: it is held as any role is.
"""

from collections.abc import Iterable
from functools import partial

from app.policy import budget, limits
from app.policy.compiler.expressions import ScopeRelation
from app.policy.engine import cascade
from app.policy.engine.evaluator import mask_of_any
from app.policy.engine.facts import CacheMiss, FactKey, ResourceFacts
from app.policy.engine.summaries import ResourceSummary
from app.policy.filters import sql
from app.policy.filters.holdings import TableHoldings
from app.policy.filters.listings import Listings, MayHold, Unplaced, WithGrant, WithLink, too_large
from app.policy.filters.relation_terms import RowTerms
from app.policy.filters.row_evaluator import RowEvaluator
from app.policy.filters.sql import Sql
from app.policy.filters.table import MappedTable
from app.policy.names import SYSTEM, is_userset, scope_of
from app.policy.relations import dependencies
from app.policy.relations.evaluation import RelationEvaluator, names_for

# No id holds a control character, so nothing is registered under this one, and no grant names it.
_ANY_ID = "\x01"
_ADVICE = "grant the relation at a container and name its column in `table.parent`, or use a lookup"


class RelationRows:
    def __init__(
        self,
        relation: ScopeRelation,
        evaluator: RowEvaluator,
        table: MappedTable,
        holdings: TableHoldings,
        listings: Listings,
    ) -> None:
        self._relation, self._evaluator, self._world = relation, evaluator, evaluator.world
        self._table, self._holdings, self._listings = table, holdings, listings
        self._terms = terms = RowTerms(table.policy, relation)
        self._missing: set[FactKey] = set()
        subject = evaluator.subject.name
        self._own_place = {subject.rpartition("#")[0]} if is_userset(subject) else set()
        self._outright = {role for role in terms.roles if terms.is_given_by(role)}
        self._leads_back = any(one.scope == relation.scope for one in terms.elsewhere)
        """Through another resource, a row's relation may read that of a row."""

    def rows(self) -> Sql:
        """Raises one `CacheMiss` for all the facts that any row lacks."""
        table, terms = self._table, self._terms
        by_role = self._holdings.meets((mask_of_any(table.policy, self._outright),))
        rows = {name for name in self._holdings.places_of(mask_of_any(table.policy, terms.roles)) if self._is_row(name)}
        rows.update(filter(self._is_row, self._own_place))
        usual, unplaced = by_role, []
        if by_role is not sql.TRUE:
            near = self._near_roles()
            rows.update(filter(self._is_row, near))
            rows.update(self._listed(self._rows_with_own_grants_or_links()))
            usual = sql.or_(by_role, self._by_parent(f"{table.scope.name}:{_ANY_ID}", near))
            if table.unmapped_parents and self._holds_under(f"{table.scope.name}:{_ANY_ID}", SYSTEM):
                rows.update(filter(self._is_row, self._at_or_below({SYSTEM})))  # No column tells them from those.
            unplaced = self._unplaced()
        rows.update(self._listed(*(WithLink(table.scope.name, link) for link in terms.excluding_links)))
        if usual is not sql.FALSE and (terms.excluding_grants or terms.excluding_edges):
            names = names_for(self._evaluator.subject, self._evaluator.subject_summary)
            granted = (frozenset(part) for part in (terms.excluding_grants, names, terms.excluding_edges))
            rows.update(self._listed(WithGrant(table.scope.name, *granted)))

        among = partial(table.among, table.mapping.id, advice=_ADVICE)
        allowed, refused = self._allowed_and_refused({chain[0].name: chain[0] for chain in self._chains(rows)})
        apart = [sql.and_(among([name]), self._by_parent(name, self._at_or_below({SYSTEM}))) for name in unplaced]
        if self._missing:
            raise CacheMiss(*self._missing)
        if usual is not sql.FALSE:
            usual = sql.and_(usual, sql.not_true(among(refused + unplaced)))
        return sql.or_(among(allowed), *apart, usual)

    def _is_row(self, name: str) -> bool:
        return scope_of(name) == self._table.scope.name

    def _listed(self, *listings: MayHold | Unplaced | WithGrant | WithLink) -> list[str]:
        return [entry[0] for listing in listings for entry in self._listings.get(listing, _ADVICE)]

    def _chains(self, names: Iterable[str]) -> list[list[ResourceFacts]]:
        return self._listings.chains(self._world, names, _ADVICE)

    def _at_or_below(self, tops: set[str]) -> set[str]:
        """The containers, and the rows that no column places."""
        return tops.union(name for name, _ in self._listings.below(tops, self._table.steps, _ADVICE))

    def _near_roles(self) -> set[str]:
        """Where the subject holds a role that counts only together with something else."""
        helping = self._terms.roles - self._outright
        return self._at_or_below(self._holdings.places_of(mask_of_any(self._table.policy, helping)))

    def _rows_with_own_grants_or_links(self) -> MayHold:
        covered = frozenset(() if self._leads_back else (SYSTEM, *self._table.parents))
        return MayHold(self._relation.scope, frozenset(one.name for one in self._terms.relations), covered)

    def _unplaced(self) -> list[str]:
        """Unregistered rows that count by name. Only as the row that is asked about does one have a parent."""
        scope, terms = self._table.scope, self._terms
        if scope.parents == cascade.ONLY_SYSTEM:
            return []
        names = {name for name in self._own_place if self._is_row(name) and self._world.resources[name] is None}
        if terms.from_parent and terms.elsewhere:
            links = dependencies.follows(terms.elsewhere, "link")
            edges = dependencies.follows(terms.elsewhere, "relation")
            if self._leads_back or dependencies.roles_named(terms.elsewhere):
                names.update(self._listed(Unplaced(scope.name, frozenset(edges), frozenset(links))))
        return sorted(names)

    def _by_parent(self, row: str, near: set[str]) -> Sql:
        """Where this unregistered row would pass. `near` are parents to judge, beside those that the grants lead to."""
        table, policy = self._table, self._table.policy
        passing = [table.has_parent_in(SYSTEM)] if self._holds_under(row, SYSTEM) else []
        for scope, column in table.parents.items():
            usual = self._holds_under(row, f"{scope}:{_ANY_ID}{_ANY_ID}")
            names = {*(self._at_or_below({SYSTEM}) if usual else near), *self._own_place}
            if not usual and (read := frozenset(self._terms.from_parent & policy.scopes[scope].relations.keys())):
                names.update(self._listed(MayHold(scope, read)))
            parents = self._chains(name for name in names if scope_of(name) == scope)
            allowed, refused = self._allowed_and_refused(
                {p[0].name: ResourceFacts(row, table.scope.name, p[0].name) for p in parents}
            )
            listed = table.among(column, refused if usual else allowed, _ADVICE)
            if usual:
                passing.append(sql.and_(table.has_parent_in(scope), sql.not_true(listed)))
            else:
                passing.append(sql.and_(listed, table.none_before(scope)))
        return sql.or_(*passing)

    def _holds_under(self, row: str, parent: str) -> bool:
        chain = cascade.chain_of(self._world, row, parent)
        return chain is not None and self._holds(chain[0])

    def _allowed_and_refused(self, rows: dict[str, ResourceFacts]) -> tuple[list[str], list[str]]:
        if len(rows) > limits.FILTER_IDS:
            raise too_large(_ADVICE)
        allowed: list[str] = []
        refused: list[str] = []
        for name, row in rows.items():
            (allowed if self._holds(row) else refused).append(name)
        return allowed, refused

    def _holds(self, row: ResourceFacts) -> bool:
        budget.spend(limits.CHECK_COST)
        asker, world = self._evaluator, self._world
        if row.summary is None and row.parent and world.resources[row.parent] is None:
            # Summarised from the chain, as its parent is not registered either.
            chain = [row, *(cascade.chain_of(world, row.parent) or ())]
            row.summary = ResourceSummary(world.policy, chain, world.resources.epoch)
        try:
            evaluator = RelationEvaluator(world, asker.subject, asker.subject_summary, row, asker.check, asker.now)
            return evaluator.holds(self._relation.name).value is True
        except CacheMiss as miss:
            self._missing.update(miss.cache_keys)
            return False
