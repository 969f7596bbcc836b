"""Compares relations before and after some changes: the engine judges each, for each set of alike subjects."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import replace
from typing import NamedTuple

from app.policy.check import Check
from app.policy.compiler.compiled import Policy
from app.policy.decision import Reason
from app.policy.diff import values
from app.policy.diff.holders import Holders
from app.policy.diff.places import SIDES, Place, Places, mask_of
from app.policy.diff.relation_reach import RelationReach
from app.policy.diff.report import FAVOURED, AccessChange, Cause, Effect, Findings
from app.policy.edits.changes import Key
from app.policy.engine.evaluator import ALLOWING, Evaluator, binds
from app.policy.engine.facts import NEVER, Complete, GrantTerms, RelationFacts, World
from app.policy.names import AUTHENTICATED, SYSTEM, is_userset, scope_of
from app.policy.relations import dependencies
from app.policy.relations.grants import summary_name, terms_of

_MOMENTS = 8
"""With more times of expiry than this, what follows from them is doubted and not worked out."""


class _Verdict(NamedTuple):
    allowed: bool = False
    """With the stored attributes and links, and no context."""
    possible: bool = False
    certain: bool = False
    rules: frozenset[str] = frozenset()


class _WithOpenRules(Evaluator):
    """Passes over the forbid rules that a request can sway, and notes them."""

    open_rules: frozenset[str] = frozenset()

    def _forbidding(self) -> Reason | None:
        binding = [rule for rule in self.permission.forbids if binds(rule, self.roles)]
        self.open_rules = frozenset(rule.name for rule in binding)
        return None if all(rule.when or rule.unless_each for rule in binding) else "forbidden"


def _verdict(world: World, check: Check, now: float) -> _Verdict:
    evaluator = _WithOpenRules(world, check, now)
    reason = evaluator.judge()
    held = reason in ALLOWING
    if not held and reason != "condition_error":
        return _Verdict()
    rules = evaluator.open_rules
    allowed = held and (not rules or Evaluator(world, check, now).judge() in ALLOWING)
    return _Verdict(allowed, True, held and not rules, rules)


def _with_grants(world: World, grants: Mapping[Key, GrantTerms]) -> World:
    facts: dict[str, tuple[dict[str, GrantTerms], dict[str, GrantTerms]]] = defaultdict(lambda: ({}, {}))
    for (subject, resource, relation), terms in grants.items():
        facts[summary_name(resource, relation)][not is_userset(subject)][subject] = terms
    return replace(world, relations=Complete({name: RelationFacts(*parts) for name, parts in facts.items()}))


def _linking(policy: Policy) -> set[str]:
    """The relations that rest on a link, which a request may give."""
    return {
        f"{relation.scope}.{relation.name}"
        for relation in dependencies.all_relations(policy)
        if dependencies.follows(dependencies.with_dependencies(policy, [relation]), "link")
    }


class RelationComparison:
    def __init__(
        self, worlds: tuple[World, World], reach: RelationReach, area: set[str], stored: Mapping[Key, GrantTerms]
    ) -> None:
        """`area` is the resources that lead to the tops of `reach`, and `stored` the grants that those can read."""
        self._reach, self._area = reach, area
        changed = {change.key: change.after for change in reach.grants}
        after = {key: terms for key, terms in stored.items() if key not in changed}
        after |= {key: terms_of(entry) for key, entry in changed.items() if entry is not None}
        self.worlds = (_with_grants(worlds[0], stored), _with_grants(worlds[1], after))
        self._granted = defaultdict[str, set[Hashable]](set)
        self._expiries = {terms.expires for grants in (stored, after) for terms in grants.values()}
        for side, grants in enumerate((stored, after)):
            for (subject, *where), terms in grants.items():
                self._granted[subject].add((side, *where, repr(terms) if terms.when else terms.expires))
        self._names = defaultdict[str, set[str]](set)
        for world in worlds:
            for relation in dependencies.all_relations(world.policy):
                self._names[relation.scope].add(relation.name)

    def run(
        self, places: Places, subjects: Iterable[str], findings: Findings, now: float, tick: Callable[[], None]
    ) -> None:
        if not self._reach.effects:
            return
        reached = [(number, place) for number, place in enumerate(places.all) if self._is_reached(place)]
        scopes = {scope_of(place.name) for _, place in reached}
        names = frozenset(f"{scope}.{name}" for scope in scopes for name in self._names[scope])
        linking = names & {name for world in self.worlds for name in _linking(world.policy)}
        for effect in self._reach.effects if linking else ():
            findings.doubt(effect, "conditions", AccessChange(linking))
        for effect in self._reach.scoped_effects if names else ():
            findings.doubt(effect, "other_subjects", AccessChange(names))
        for alike, expiries in self._group(subjects, tick) if reached else ():
            later = sorted(at for at in expiries | self._expiries if now < at < NEVER)
            for effect in self._reach.effects if len(later) > _MOMENTS else ():
                findings.doubt(effect, "time", AccessChange(names), alike)
            moments = [now, *(later if len(later) <= _MOMENTS else ())]
            self._compare(alike, reached, moments, findings, tick)

    def _is_reached(self, place: Place) -> bool:
        if place.sort == "ancestor" or not self._names[scope_of(place.name)]:
            return False
        if SYSTEM in self._reach.tops or place.name in self._area:
            return True
        return place.sort == "unregistered" and any(chain and chain[1].name in self._area for chain in place.chains)

    def _group(self, subjects: Iterable[str], tick: Callable[[], None]) -> Iterable[tuple[list[str], set[float]]]:
        """Those within reach that stand alike, and when their roles expire."""
        reach = self._reach
        reads = sorted(read for read in reach.reads if read.variable == "subject")
        by_name = any(read.key in ("", "id") for read in reads) or reach.rests_on_anything
        groups: dict[Hashable, tuple[list[str], set[float]]] = {}
        for name in sorted(subjects):
            tick()
            sides = [Holders(self.worlds[side], side, name) for side in SIDES]
            holders = [holder for side in sides for holder in side.all]
            if not holders or reach.holders.isdisjoint([AUTHENTICATED, *(holder.name for holder in holders)]):
                continue
            key: list[Hashable] = [name if by_name else scope_of(name), frozenset(self._granted.get(name, ()))]
            for side in sides:
                own = side.all[0] if side.all else None
                key.append(own and (own.admin, own.user_type, *own.groups, *(values.of_subject(r, own) for r in reads)))
                if own and reach.reads_roles:
                    key += (frozenset((at, *of) for at, of in by.items()) for by in (own.grants, own.memberships))
            if (likeness := tuple(key)) not in groups:
                roles = (grants for holder in holders if reach.reads_roles for grants in holder.grants.values())
                groups[likeness] = [], {expires for grants in roles for _, expires in grants}
            groups[likeness][0].append(name)
        return groups.values()

    def _judge(self, subject: str, place: Place, relation: str, at: float) -> list[_Verdict]:
        verdicts, scope = [], scope_of(place.name)
        chain = place.chains[0] or place.chains[1]
        parent = chain[0].parent if chain and place.sort == "unregistered" else None
        check = Check.model_construct(subject=subject, action=relation, resource=place.name, parent=parent)
        for world in self.worlds:
            exists = scope in world.policy.scopes and relation in world.policy.scopes[scope].relations
            verdicts.append(_verdict(world, check, at) if exists else _Verdict())
        return verdicts

    def _compare(
        self,
        alike: list[str],
        reached: list[tuple[int, Place]],
        moments: list[float],
        findings: Findings,
        tick: Callable[[], None],
    ) -> None:
        found = defaultdict[tuple[Effect, AccessChange], list[int]](list)
        doubted = set[tuple[Effect, Cause, AccessChange]]()
        try:
            for number, place in reached:
                scope = scope_of(place.name)
                here = defaultdict[tuple[Effect, frozenset[str]], set[str]](set)
                for relation in self._names[scope]:
                    name, present = f"{scope}.{relation}", None
                    for at in moments:
                        tick()
                        if (verdicts := self._judge(alike[0], place, relation, at)) == present:
                            continue
                        cause: Cause | None = "time" if present else None if place.sort == "registered" else place.sort
                        present, rules = present or verdicts, verdicts[0].rules | verdicts[1].rules
                        for effect, side in FAVOURED.items():
                            own, other = verdicts[side], verdicts[1 - side]
                            differs = own.allowed and not other.allowed
                            if differs and cause is None:
                                here[effect, rules].add(name)
                            open_to_requests = (
                                own.possible and not other.certain and (other.possible or not own.certain)
                            )
                            if (differs and cause) or (open_to_requests and effect in self._reach.effects):
                                doubted.add(
                                    (effect, cause or "conditions", AccessChange(frozenset({name}), rules=rules))
                                )
                for (effect, rules), names in here.items():
                    found[effect, AccessChange(frozenset(names), rules=rules)].append(number)
        finally:
            for (effect, access), numbers in found.items():
                findings.add(effect, access, mask_of(numbers), alike)
            for doubt in doubted:
                findings.doubt(*doubt, alike)
