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

_Differences = frozenset[tuple[Effect, Cause | None, AccessChange]]
"""At one place. Those with a cause are doubts."""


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
        self._grants = (stored, after)
        self._expiries = {terms.expires for grants in self._grants for terms in grants.values()}
        self._granted = defaultdict[str, set[Hashable]](set)
        self._granted_at_leaf = defaultdict[str, set[str]](set)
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
        if not reached:
            return
        self._index_grants(places, tick)
        for alike, expiries in self._group(subjects, tick):
            later = sorted(at for at in expiries | self._expiries if now < at < NEVER)
            for effect in self._reach.effects if len(later) > _MOMENTS else ():
                findings.doubt(effect, "time", AccessChange(names), alike)
            moments = [now, *(later if len(later) <= _MOMENTS else ())]
            self._compare(alike, reached, moments, findings, tick)

    def _index_grants(self, places: Places, tick: Callable[[], None]) -> None:
        """A grant at a leaf, which no other resource reads, sets its subject apart at that place alone."""
        reach = self._reach
        read = {chain[1].name for place in places.all for chain in place.chains if chain and chain[1:]}
        for subject, _, relation in (key for grants in self._grants for key in grants):
            if is_userset(subject) or relation in reach.edges:
                read.add(subject.rpartition("#")[0] if is_userset(subject) else subject)
        for side, grants in enumerate(self._grants):
            for (subject, resource, relation), terms in grants.items():
                tick()
                if resource in read or reach.follows_links or reach.rests_on_anything:
                    self._granted[subject].add((side, resource, relation, repr(terms) if terms.when else terms.expires))
                else:
                    self._granted_at_leaf[resource].add(subject)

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

    def _differences(self, subject: str, place: Place, moments: list[float], tick: Callable[[], None]) -> _Differences:
        scope, found = scope_of(place.name), defaultdict[tuple[Effect, Cause | None, frozenset[str]], set[str]](set)
        for relation in self._names[scope]:
            present = None
            for at in moments:
                tick()
                if (verdicts := self._judge(subject, place, relation, at)) == present:
                    continue
                cause: Cause | None = "time" if present else None if place.sort == "registered" else place.sort
                present, rules = present or verdicts, verdicts[0].rules | verdicts[1].rules
                for effect, side in FAVOURED.items():
                    own, other = verdicts[side], verdicts[1 - side]
                    if own.allowed and not other.allowed:
                        found[effect, cause, rules].add(f"{scope}.{relation}")
                    open_to_requests = own.possible and not other.certain and (other.possible or not own.certain)
                    if open_to_requests and effect in self._reach.effects:
                        found[effect, cause or "conditions", rules].add(f"{scope}.{relation}")
        return frozenset((*key[:2], AccessChange(frozenset(names), rules=key[2])) for key, names in found.items())

    def _compare(
        self,
        alike: list[str],
        reached: list[tuple[int, Place]],
        moments: list[float],
        findings: Findings,
        tick: Callable[[], None],
    ) -> None:
        """At a place that no other reads, those who hold a grant there are judged apart."""
        everyone = frozenset(alike)
        found = defaultdict[tuple[frozenset[str], _Differences], list[int]](list)
        try:
            for number, place in reached:
                apart = everyone & self._granted_at_leaf.get(place.name, frozenset())
                usual = next((name for name in alike if name not in apart), None)
                common = self._differences(usual, place, moments, tick) if usual else frozenset()
                own = {name: self._differences(name, place, moments, tick) for name in apart}
                differing = {name for name in apart if own[name] != common}
                if common:
                    found[everyone - differing if differing else everyone, common].append(number)
                for name in differing:
                    found[frozenset({name}), own[name]].append(number)
        finally:
            for (subjects, differences), numbers in found.items():
                for effect, cause, access in differences:
                    if cause:
                        findings.doubt(effect, cause, access, subjects)
                    else:
                        findings.add(effect, access, mask_of(numbers), subjects)
