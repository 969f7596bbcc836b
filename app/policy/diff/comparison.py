"""Compares access before and after some changes.

Alike subjects are taken together, and their places are divided into cells in which they hold the same rights on each
side. In a cell, a permission with no open rule is settled at once. The others go to the engine, once for each set of
places that the rules cannot tell apart.
"""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator
from functools import lru_cache
from itertools import product
from typing import NamedTuple

from app.policy import budget
from app.policy.conditions.reads import SUBJECT_ID, WHOLE_SUBJECT, VariableRead
from app.policy.diff import values
from app.policy.diff.holders import Holders
from app.policy.diff.places import AFTER, BEFORE, SIDES, Places, Sort, mask_of, numbers_in
from app.policy.diff.reach import Reach
from app.policy.diff.relation_comparison import RelationComparison
from app.policy.diff.report import FAVOURED, AccessChange, AccessDiff, Cause, Effect, Findings
from app.policy.diff.rule_comparison import RuleComparison
from app.policy.diff.terms import ALWAYS, NEVER, HeldRights, Terms, defining_terms, judged_at, terms_of
from app.policy.engine.facts import World
from app.policy.names import SYSTEM


class _OutOfTime(Exception):
    pass


class _Unsettled(NamedTuple):
    """A permission whose terms, on either side, hold a condition or a link."""

    permission: str
    terms: tuple[Terms, Terms]
    reads: frozenset[VariableRead]
    links: frozenset[str]
    rules: frozenset[str]


class _Cell(NamedTuple):
    sort: Sort
    scope: str
    held_rights: tuple[HeldRights, HeldRights]


class _Alike:
    """Subjects that stand alike, and what they gain and lose."""

    def __init__(self, sides: tuple[Holders, Holders], area: int, changed_reads: frozenset[VariableRead]) -> None:
        self.names: list[str] = []
        self.sides = sides
        self.area = area
        self.changed_reads = changed_reads
        self.settled = defaultdict[tuple[Effect, AccessChange], int](int)
        self.tried = defaultdict[tuple[tuple[str, ...], Effect, AccessChange], int](int)


def compare(
    before: World,
    after: World,
    reach: Reach,
    subjects: Iterable[str],
    resources: Iterable[str],
    now: float,
    out_of_time: Callable[[], bool],
    *,
    whole: bool = False,
    relations: RelationComparison | None = None,
) -> AccessDiff:
    """`subjects` and `resources` hold all that are within `reach` on either side, and the resources' ancestors."""
    left = budget.left()

    def tick() -> None:
        # The deadline bounds the whole, so the budget only has to bound the work between two looks at it.
        budget.restore(left)
        if out_of_time():
            raise _OutOfTime

    if relations:
        before, after = relations.worlds
    findings, subjects = Findings(), list(subjects)
    try:
        places = Places((before, after), resources, tick)
    except _OutOfTime:
        return findings.report([], complete=False)
    try:
        _Comparison((before, after), reach, places, findings, now, tick).run(subjects)
        if relations:
            relations.run(places, subjects, findings, now, tick)
    except (_OutOfTime, budget.OverBudget):
        return findings.report(places.all, complete=False, whole=whole)
    return findings.report(places.all, complete=True, whole=whole)


class _Comparison:
    def __init__(
        self,
        worlds: tuple[World, World],
        reach: Reach,
        places: Places,
        findings: Findings,
        now: float,
        tick: Callable[[], None],
    ) -> None:
        self.worlds = worlds
        self.reach = reach
        self.places = places
        self.findings = findings
        self.now = now
        self.tick = tick
        self.settle = lru_cache(16384)(self._settle)
        self.defining = lru_cache(1024)(defining_terms)
        self.altered = lru_cache(None)(self._altered)
        self.divide = lru_cache(1024)(self._divide)
        permissions = [permission for world in worlds for permission in world.policy.permissions.values()]
        conditions = {rule.when for one in permissions for rule in (*one.allows, *one.forbids) if rule.when}
        self.subject_reads = sorted({read for when in conditions for read in when.reads if read.variable == "subject"})
        self.everyones_area = places.around(frozenset(reach.for_everyone))

    def run(self, subjects: Iterable[str]) -> None:
        self._doubt_names()
        for alike in self._group(subjects):
            try:
                self._compare(alike)
            finally:
                self._record(alike)

    def _doubt_names(self) -> None:
        """What a request means by a resource's or an action's name can change too."""
        before, after = (world.policy for world in self.worlds)
        if before is not after:
            actions = {permission.action for permission in before.permissions.values()}
            for scope, action in product(before.scopes.keys() & after.scopes.keys(), actions):
                old, new = before.permission(scope, action), after.permission(scope, action)
                if old and (new is None or new.name != old.name) and old.name in after.permissions:
                    self.findings.doubt("loss", "action_name", AccessChange(frozenset({old.name})))
                if new and (old is None or new.name != old.name) and new.name in before.permissions:
                    self.findings.doubt("gain", "action_name", AccessChange(frozenset({new.name})))
        for name in self.reach.for_everyone:
            removed = self.worlds[BEFORE].resources[name] if self.worlds[AFTER].resources[name] is None else None
            # A request may now put it under any parent.
            if removed and removed.scope in after.scopes and after.scopes[removed.scope].parents != {SYSTEM}:
                self.findings.doubt("gain", "unregistered", AccessChange(frozenset(judged_at(after, removed.scope))))

    def _group(self, subjects: Iterable[str]) -> Iterable[_Alike]:
        groups: dict[Hashable, _Alike] = {}
        for name in sorted(subjects):
            self.tick()
            old, new = sides = Holders(self.worlds[BEFORE], BEFORE, name), Holders(self.worlds[AFTER], AFTER, name)
            if old.subject and old.subject.logins and (rise := new.level_in_databases - old.level_in_databases):
                self.findings.doubt("gain" if rise > 0 else "loss", "postgres", AccessChange(), [name])
            changed = frozenset(holder.name for holder in old.all + new.all if holder.name in self.reach.by_holder)
            tops = frozenset(top for holder in changed for top in self.reach.by_holder[holder])
            area = self.everyones_area | self.places.around(tops) | self.places.ancestors
            if area and (old.all or new.all):
                stored = [tuple(values.of_subject(read, side.subject) for side in sides) for read in self.subject_reads]
                key = (tops, old.likeness(self.places, area), new.likeness(self.places, area), *stored)
                if key not in groups:
                    differ = (read for read, (was, is_) in zip(self.subject_reads, stored, strict=True) if was != is_)
                    groups[key] = _Alike(sides, area, frozenset(differ))
                groups[key].names.append(name)
        return groups.values()

    def _compare(self, alike: _Alike) -> None:
        anchors = [side.anchors(self.places, alike.area) for side in alike.sides]
        expiries = {at for side in alike.sides for at in side.expiries(anchors[side.side], self.now)}
        present: dict[_Cell, int] = {}
        for at in (self.now, *sorted(expiries)):
            zones = [
                side.held_rights(self.places, alike.area, anchors[side.side], at, self.tick) for side in alike.sides
            ]
            for cell, where in self._cells(*zones):
                if at == self.now:
                    present[cell] = where
                elif not (where := where & ~present.get(cell, 0)):
                    continue
                cause: Cause | None = "time" if at > self.now else None if cell.sort == "registered" else cell.sort
                settled, still_open = self.settle(cell)
                for effect, access in settled:
                    if cause is None:
                        alike.settled[effect, access] |= where
                    else:
                        self.findings.doubt(effect, cause, access, alike.names)
                for question in still_open:
                    self._try(alike, cell, where, question, cause)
                self._doubt_defining(alike, cell, where)

    def _doubt_defining(self, alike: _Alike, cell: _Cell, where: int) -> None:
        """Whoever may define a role can give access that no stored fact shows yet."""
        sides = [self.defining(self.worlds[side].policy, cell.held_rights[side], cell.scope) for side in SIDES]
        for effect, side in FAVOURED.items():
            (own, names), (other, other_names) = sides[side], sides[1 - side]
            if own == NEVER or not names or cell.sort == "ancestor" or cell.held_rights[1 - side].admin:
                continue
            read = frozenset(read for clause in other.clauses for read in clause.reads)
            links = frozenset(clause.link for clause in other.clauses if clause.link)
            swayed = other.clauses and (self._reads_otherwise(alike, cell, read) or where & self.altered(read, links))
            if doubted := names - other_names if other.covers(own) and not swayed else names:
                self.findings.doubt(effect, "can_define", AccessChange(doubted), alike.names)

    @staticmethod
    def _reads_otherwise(alike: _Alike, cell: _Cell, read: frozenset[VariableRead]) -> bool:
        joins_or_leaves = cell.held_rights[BEFORE].member != cell.held_rights[AFTER].member
        return bool(read & alike.changed_reads) or (joins_or_leaves and any(r.variable == "member" for r in read))

    def _cells(self, before: dict[HeldRights, int], after: dict[HeldRights, int]) -> Iterator[tuple[_Cell, int]]:
        for (old, old_zone), (new, new_zone) in product(before.items(), after.items()):
            self.tick()
            if zone := old_zone & new_zone:
                for kind, mask in self.places.kinds.items():
                    if where := zone & mask:
                        yield _Cell(*kind, (old, new)), where

    def _settle(self, cell: _Cell) -> tuple[list[tuple[Effect, AccessChange]], list[_Unsettled]]:
        """What is surely gained and lost in a cell, and what is left to the engine."""
        policies = [world.policy for world in self.worlds]
        judged = [judged_at(policy, cell.scope) for policy in policies]
        roles = [{role.name for role in policies[side].roles_in(cell.held_rights[side].roles)} for side in SIDES]
        if cell.sort == "ancestor":
            scope = policies[AFTER].scopes[cell.scope]
            judged, roles = [{permission.name for permission in scope.actions.values()}] * 2, [set(), set()]
        only: list[set[str]] = [set(), set()]
        still_open = []
        for name in sorted(judged[BEFORE] | judged[AFTER]):
            old, new = (
                terms_of(policy.permissions.get(name) if name in here else None, rights, cell.scope)
                for policy, here, rights in zip(policies, judged, cell.held_rights, strict=True)
            )
            if clauses := [*old.clauses, *new.clauses]:
                read = frozenset(read for clause in clauses for read in clause.reads)
                links = frozenset(clause.link for clause in clauses if clause.link)
                still_open.append(_Unsettled(name, (old, new), read, links, frozenset(c.rule.name for c in clauses)))
            elif old != new:
                only[AFTER if new == ALWAYS else BEFORE].add(name)
        settled = [
            (effect, AccessChange(frozenset(only[side]), frozenset(roles[side] - roles[1 - side])))
            for effect, side in FAVOURED.items()
        ]
        return [(effect, access) for effect, access in settled if access != AccessChange()], still_open

    def _looks(self, number: int, read: frozenset[VariableRead], links: frozenset[str]) -> list[Hashable]:
        """All that some rules can see of a place, on each side."""
        self.tick()
        return [
            (
                *(values.of_place(one, world.policy, chain) for one in sorted(read)),
                *(repr(chain and chain[0].links.get(link)) for link in sorted(links)),
            )
            for world, chain in zip(self.worlds, self.places.all[number].chains, strict=True)
        ]

    def _altered(self, read: frozenset[VariableRead], links: frozenset[str]) -> int:
        """The places that look different to some rules, or whose links may lead to something that does."""
        candidates = numbers_in(self.everyones_area | self.places.ancestors)
        altered = mask_of([number for number in candidates if len(set(self._looks(number, read, links))) > 1])
        return altered | (self.places.linking if links else 0)

    def _divide(self, where: int, read: frozenset[VariableRead], links: frozenset[str]) -> list[list[int]]:
        parts = defaultdict[Hashable, list[int]](list)
        linking = set(numbers_in(where & self.places.linking)) if links else ()
        for number in numbers_in(where):
            # Links can lead back to where they began, so a place that has some is like no other.
            parts[number if number in linking else tuple(self._looks(number, read, links))].append(number)
        return list(parts.values())

    def _try(self, alike: _Alike, cell: _Cell, where: int, question: _Unsettled, cause: Cause | None) -> None:
        permission, terms, read, links, rules = question
        if terms[BEFORE] == terms[AFTER] and not self._reads_otherwise(alike, cell, read):
            where &= self.altered(read, links)
        if not where:
            return
        access = AccessChange(frozenset({permission}), rules=rules)
        if cause and NEVER in terms:
            self.findings.doubt("gain" if terms[BEFORE] == NEVER else "loss", cause, access, alike.names)
            return
        by_name = bool(read & {SUBJECT_ID, WHOLE_SUBJECT})
        for part in self.divide(where, read, links):
            place, mask = self.places.all[part[0]], mask_of(part)
            # A linked resource may lie outside the area in which the subjects are alike.
            apart = by_name or (links and mask & self.places.linking)
            for names in [(name,) for name in alike.names] if apart else [tuple(alike.names)]:
                self.tick()
                comparison = RuleComparison(self.worlds, names[0], permission, place, cell.held_rights, terms, self.now)
                for effect, side in FAVOURED.items():
                    if cause is None and comparison.allowed[side] and not comparison.allowed[1 - side]:
                        alike.tried[names, effect, access._replace(rests_on_postgres=comparison.rests_on_postgres)] |= (
                            mask
                        )
                    if comparison.may_favour(side):
                        self.findings.doubt(effect, cause or "conditions", access, names)
                        if comparison.rests_on_postgres:
                            self.findings.doubt(effect, "postgres", access, names)

    def _record(self, alike: _Alike) -> None:
        for (effect, access), where in alike.settled.items():
            self.findings.add(effect, access, where, alike.names)
        together = defaultdict[tuple[tuple[str, ...], Effect, AccessChange, int], set[str]](set)
        for (names, effect, access), where in alike.tried.items():
            together[names, effect, access._replace(permissions=frozenset()), where] |= access.permissions
        for (names, effect, access, where), permissions in together.items():
            self.findings.add(effect, access._replace(permissions=frozenset(permissions)), where, names)
