"""At which rows a subject holds a permission or a role: `summaries.held`, for a whole table."""

from collections import defaultdict
from collections.abc import Iterator

from app.policy import budget
from app.policy.compiler.compiled import RoleMasks
from app.policy.engine import cascade, custom_roles
from app.policy.engine.facts import Chain, ResourceFacts, SubjectFacts, World
from app.policy.engine.summaries import Held, SubjectSummary
from app.policy.filters import sql
from app.policy.filters.listings import ID_COST, Listings
from app.policy.filters.sql import Sql
from app.policy.filters.table import MappedTable
from app.policy.names import SYSTEM, home_of, scope_of

_MANY_SHARED = (
    "the subject holds that many rows one by one, so grant the role at a container and name its column in "
    "`table.parent`, or let a rule read a column of `table.attributes`"
)


class TableHoldings:
    def __init__(
        self, world: World, subject: SubjectSummary, table: MappedTable, listings: Listings, now: float
    ) -> None:
        self._world, self._subject, self._table, self._listings = world, subject, table, listings
        self._scopes = {SYSTEM, table.scope.name, *table.containers}
        self._places: defaultdict[Held, set[str]] = defaultdict(set)
        """Where each set of permissions and roles is held."""
        self._places[subject.everywhere].add(SYSTEM)
        for place, held in self._granted(now):
            self._places[held].add(place)
        for place, held in self._from_slots():
            self._places[held].add(place)
        self._rows: dict[frozenset[Held], Sql] = {}

    def permits(self, bit: int) -> Sql:
        return self._holding(frozenset(held for held in self._places if held[0] & bit))

    def meets(self, required: RoleMasks) -> Sql:
        """Each role may be held at another level."""
        kinds = [frozenset(held for held in self._places if held[1] & any_of) for any_of in required]
        budget.spend(len(required) * len(self._places) * ID_COST)
        return sql.and_(*map(self._holding, dict.fromkeys(kinds))) if all(kinds) else sql.FALSE

    def places_of(self, roles: int) -> set[str]:
        """Where any of these roles is given."""
        return {place for held, places in self._places.items() if held[1] & roles for place in places}

    def may_grant(self, custom_role: str, holders: list[SubjectFacts], now: float) -> Sql:
        """It is settled at the role's home, for all that is below."""
        home = home_of(custom_role)
        chain = cascade.chain_of(self._world, home) if scope_of(home) in self._scopes else None
        if not chain or not custom_roles.may_grant(self._world, holders, custom_role, chain, now):
            return sql.FALSE
        return sql.TRUE if home == SYSTEM else self._at_or_below({home})

    def is_member(self) -> Sql:
        """A condition's `member`."""
        rows = {place for place, _ in self._memberships() if scope_of(place) == self._table.scope.name}
        return self._table.among(self._table.mapping.id, rows, _MANY_SHARED)

    def _granted(self, now: float) -> Iterator[tuple[str, Held]]:
        for holder in self._subject.grantees:
            budget.spend(len(holder.grants) * ID_COST)
            for place, grants in holder.grants.items():
                if scope_of(place) in self._scopes:
                    for name, expires in grants:
                        if now < expires:
                            role = self._world.role(name)
                            yield place, (role.permissions, role.roles)

    def _memberships(self) -> Iterator[tuple[str, list[str]]]:
        for holder in self._subject.members:
            budget.spend(len(holder.memberships) * ID_COST)
            yield from (entry for entry in holder.memberships.items() if scope_of(entry[0]) in self._scopes)

    def _from_slots(self) -> Iterator[tuple[str, Held]]:
        """Where only the system scheme speaks of a slot, it gives the same everywhere, and no resource is read."""
        policy = self._world.policy
        if not self._subject.members:
            return
        attachable = (scheme for scheme in policy.schemes.values() if scheme.name != SYSTEM)
        overridden = {key for scheme in attachable for key in (*scheme.roles, *scheme.withholds)}
        places: defaultdict[tuple[str, str], list[str]] = defaultdict(list)
        for place, slots in self._memberships():
            for slot in slots:
                places[scope_of(place), slot].append(place)

        def given(chain: Chain, slot: str) -> Held:
            role, withheld, _ = cascade.resolve_slot(policy, chain, slot)
            return (role.permissions & ~withheld, role.roles) if role else (0, 0)

        for (scope, slot), names in places.items():
            if (scope, slot) in overridden:
                for chain in self._listings.chains(self._world, names, _MANY_SHARED):
                    budget.spend(ID_COST)
                    yield chain[0].name, given(chain, slot)
            else:
                held = given([ResourceFacts(scope, scope, None)], slot)
                yield from ((name, held) for name in names)

    def _holding(self, kinds: frozenset[Held]) -> Sql:
        if any(SYSTEM in self._places[held] for held in kinds):
            return sql.TRUE
        if kinds not in self._rows:
            self._rows[kinds] = self._at_or_below({place for held in kinds for place in self._places[held]})
        return self._rows[kinds]

    def _at_or_below(self, tops: set[str]) -> Sql:
        table = self._table
        ancestors, own_scope = table.mapping.ancestors, table.scope.name
        advice = self._advice(tops)
        children = defaultdict(list)
        for child, parent in self._listings.below(tops, self._steps(), advice):
            children[parent].append(child)

        rows = {top for top in tops if scope_of(top) == own_scope}
        as_parent: defaultdict[str, set[str]] = defaultdict(set)
        as_ancestor: defaultdict[str, set[str]] = defaultdict(set)
        # Below a container that has a column, only others of its scope matter: they are nearer to their rows.
        waiting: list[tuple[str, str | None]] = [(top, None) for top in tops]
        while waiting:
            name, covered_by = waiting.pop()
            scope = scope_of(name)
            covered_by = covered_by or (scope if scope in ancestors else None)
            if covered_by == scope:
                as_ancestor[scope].add(name)
            elif covered_by is None and scope in table.parents:
                as_parent[scope].add(name)
            elif covered_by is None and scope in table.unmapped_parents:
                rows.update(child for child in children.get(name, ()) if scope_of(child) == own_scope)
            waiting += ((child, covered_by) for child in children.get(name, ()) if child not in tops)
        return sql.or_(
            *(table.among(column, as_ancestor[scope], advice) for scope, column in ancestors.items()),
            *(
                sql.and_(table.among(column, as_parent[scope], advice), table.none_before(scope))
                for scope, column in table.parents.items()
            ),
            table.among(table.mapping.id, rows, advice if table.unmapped_parents else _MANY_SHARED),
        )

    def _steps(self) -> frozenset[tuple[str, str]]:
        scopes, ancestors = self._world.policy.scopes, self._table.mapping.ancestors
        return frozenset(
            (parent, child)
            for parent, child in self._table.steps
            if parent not in ancestors or parent in scopes[child].here_and_below
        )

    def _advice(self, tops: set[str]) -> str:
        table = self._table
        if table.unmapped_parents:
            return f"name the column `table.parent.{min(table.unmapped_parents)}`"
        held_at = {scope_of(top) for top in tops} & table.containers
        if higher := sorted(held_at - {*table.mapping.ancestors, *table.parents}):
            return "name the column " + " or ".join(f"`table.ancestors.{scope}`" for scope in higher)
        return "grant the role at a higher container, and name its column in `table.ancestors`"
