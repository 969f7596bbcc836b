"""Ways round row security: through a view, a partition, a parent or a materialized view, or by its being off."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

from app.pg.audit.findings import AuditCode, Hole
from app.pg.audit.objects import AuditedRelation, name_of
from app.pg.audit.reachability import NOBODY, Identities, Reachability, is_filtered
from app.pg.audit.revoking import revoke, revoke_membership
from app.pg.audit.snapshot import COMMANDS
from app.pg.names import display, quote_stored
from app.policy.graphs import reachable

_CODES: dict[str, AuditCode] = {
    "view": "view_bypasses_row_security",
    "materialized view": "materialized_view_bypasses_row_security",
}


class _Leak(NamedTuple):
    command: str
    guard: AuditedRelation  # the table whose policies are got round
    gainers: Identities
    view: AuditedRelation | None = None  # the view whose owner is spared


class Bypasses:
    def __init__(self, reach: Reachability) -> None:
        self._reach = reach
        self._snapshot = reach.snapshot
        self._relations = reach.snapshot.relations
        self._children: dict[int, list[int]] = {}
        self._views_over: dict[int, list[AuditedRelation]] = {}
        for relation in self._relations.values():
            for parent in relation.parents:
                self._children.setdefault(parent, []).append(relation.oid)
            for below in relation.reads if relation.kind == "view" else ():
                self._views_over.setdefault(below, []).append(relation)
        self._known_guards: dict[int, list[AuditedRelation]] = {}

    def holes(self) -> Iterator[Hole]:
        for relation in self._relations.values():
            if relation.policies and not relation.row_security:
                yield self._switched_off(relation)
            find = self._view_leaks if relation.kind == "view" else self._direct_leaks
            if leaks := [leak for command in COMMANDS for leak in find(relation, command) if leak.gainers]:
                yield self._hole(relation, leaks)

    def _switched_off(self, table: AuditedRelation) -> Hole:
        reach = self._reach
        users = NOBODY.union(
            *(
                self._users(relation, command)
                for relation in (table, *self._views_over.get(table.oid, ()))
                for command in COMMANDS
            )
        )
        live = (users - reach.inheriting(table.owner)) & reach.live
        effect = f"{reach.names(live)} can reach every row" if live else "no login but its owner can reach it yet"
        detail = f"The {table} has policies, but its row security is off, so they do nothing: {effect}."
        return Hole("row_security_off", "high" if live else "medium", name_of(table), detail, [_enable(table)])

    def _users(self, relation: AuditedRelation, command: str) -> Identities:
        """Those who use the relation with their own privilege: by its name, or through views above it.

        The view right above must be security_invoker. Those further up may be of either kind.
        """
        reach = self._reach
        users = NOBODY
        # For each view, those who get down to the relation once they are inside that view.
        inside = {relation.oid: reach.holding(relation, command)}
        queue = [relation]
        for below in queue:
            holders = inside[below.oid] & reach.holding(below, command)
            users |= holders & reach.naming(below)
            for view in self._views_over.get(below.oid, ()):
                if view.invoker:
                    passing = holders
                elif below is not relation and any(each is below for each in self._opened(view, command)):
                    passing = inside[below.oid]
                else:
                    continue
                if not passing <= (known := inside.get(view.oid, NOBODY)):
                    inside[view.oid] = known | passing
                    queue.append(view)
        return users

    def _closure(
        self, start: AuditedRelation, following: Callable[[AuditedRelation], Iterable[int]]
    ) -> list[AuditedRelation]:
        """What `start` leads to, nearest first, without itself."""
        known = self._relations
        return reachable([start], lambda each: (known[oid] for oid in following(each) if oid in known))[1:]

    def _guards(self, relation: AuditedRelation) -> list[AuditedRelation]:
        """The tables with row security whose rows it holds, one for each set of policies.

        A parent with row security of its own is meant to override its children's.
        """
        if relation.oid not in self._known_guards:
            if relation.kind == "materialized view":
                tables = [each for each in self._closure(relation, lambda each: each.reads) if not each.reads]
                family = [guard for table in tables for guard in self._guards(table)] if relation.populated else []
            else:
                family = [relation, *self._closure(relation, lambda each: each.parents)]
                if not relation.row_security:
                    family += self._closure(relation, lambda each: self._children.get(each.oid, ()))
            distinct = {(each.owner, each.row_security): each for each in reversed(family) if each.row_security}
            self._known_guards[relation.oid] = list(reversed(distinct.values()))
        return self._known_guards[relation.oid]

    def _direct_leaks(self, relation: AuditedRelation, command: str) -> Iterator[_Leak]:
        reach = self._reach
        if relation.kind == "materialized view" and command != "SELECT":
            return
        for guard in self._guards(relation):
            if guard is not relation:
                spared = self._users(relation, command) - reach.filtered(relation, command)
                gainers = spared & reach.filtered(guard, command) - reach.inheriting(relation.owner, guard.owner)
                yield _Leak(command, guard, gainers)

    def _view_leaks(self, entry: AuditedRelation, command: str) -> Iterator[_Leak]:
        """Below a security_invoker view the caller's own privileges count, and those are judged where they are held."""
        reach = self._reach
        if entry.invoker or not entry.leads_to_row_security:
            return
        if not (users := self._users(entry, command) - reach.inheriting(entry.owner)):
            return

        def inner_views(view: AuditedRelation) -> Iterator[int]:
            return (each.oid for each in self._opened(view, command) if each.kind == "view" and not each.invoker)

        for view in (entry, *self._closure(entry, inner_views)):
            owner = self._snapshot.roles.actor(view.owner)
            for below in self._opened(view, command):
                if below.kind != "view" and not is_filtered(owner, below, command):
                    for guard in self._guards(below):
                        gainers = users & reach.filtered(guard, command) - reach.inheriting(guard.owner)
                        yield _Leak(command, guard, gainers, view)

    def _opened(self, view: AuditedRelation, command: str) -> Iterator[AuditedRelation]:
        """What the command reaches through the view, if its owner has the privileges for all of that."""
        owner = self._snapshot.roles.actor(view.owner)
        oids = view.reads if command == "SELECT" else [view.writes_to or 0]
        below = [self._relations[oid] for oid in oids if oid in self._relations]
        if owner.role.superuser or not any(
            owner.sources.isdisjoint(Reachability.sources(each, command)) for each in below
        ):
            yield from (each for each in below if command == "SELECT" or each.kind != "materialized view")

    def _hole(self, relation: AuditedRelation, leaks: Sequence[_Leak]) -> Hole:
        reach = self._reach
        live = [leak._replace(gainers=leak.gainers & reach.live) for leak in leaks if leak.gainers & reach.live]
        first = (live or leaks)[0]
        if first.view:
            inner = "it" if first.view is relation else f"the {first.view} below it"
            why = f"{inner} runs as its owner {display(first.view.owner)}, who reaches every row"
        elif relation.kind == "materialized view":
            why = "it keeps a copy of the rows, and no policy applies to that"
        else:
            why = "only the policies of the table that a statement names apply"
        detail = (
            f"With {first.command} on {relation}, {reach.names(first.gainers)} can get round the row security of "
            f"{first.guard}: {why}.{'' if live else ' No login can do so yet.'}"
        )
        code = _CODES.get(relation.kind, "partition_bypasses_row_security")
        return Hole(code, "high" if live else "low", name_of(relation), detail, self._fix(relation, leaks))

    def _fix(self, relation: AuditedRelation, leaks: Sequence[_Leak]) -> list[str]:
        snapshot, reach = self._snapshot, self._reach
        if relation.kind == "view" and snapshot.version >= 150000:
            views = dict.fromkeys(leak.view for leak in leaks if leak.view)
            return [f"ALTER {view.sql} SET (security_invoker = true)" for view in views]
        if relation.kind == "table" and not relation.row_security and not relation.policies:
            return [_enable(relation)]
        statements = []
        for command in dict.fromkeys(leak.command for leak in leaks):
            gainers = NOBODY.union(*(leak.gainers for leak in leaks if leak.command == command))
            through = {
                source for source in Reachability.sources(relation, command) if reach.inheriting(source) & gainers
            }
            if granted := through & relation.grantees(command):
                statements += revoke(snapshot, relation, [command], granted)
            # No REVOKE on one relation takes it from pg_read_all_data.
            for member, group in snapshot.membership_grantors if through - granted else ():
                if group in through - granted and reach.inheriting(member, group) & gainers:
                    statements += revoke_membership(snapshot, member, group)
        return statements


def _enable(table: AuditedRelation) -> str:
    return f"ALTER TABLE {quote_stored(*table.path)} ENABLE ROW LEVEL SECURITY"
