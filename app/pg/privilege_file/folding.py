"""Folds what one role holds into few entries that say exactly that: tiers, then wildcards, then single objects."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Set
from dataclasses import replace
from typing import Any, NamedTuple

from app.pg.manage.tier_privileges import Tier, privileges_on
from app.pg.privilege_file.access_lists import BY_OWNER, in_order
from app.pg.privilege_file.coverage import ObjectCoverage, tier_coverage, wildcard_coverage
from app.pg.privilege_file.selectors import wildcard_text
from app.pg.privilege_file.state import CONTENT_KINDS, DatabaseState, DefaultsKey, OwnedKey

ExportedEntry = dict[str, Any]
PrivilegeSet = frozenset[str]
TierOfRole = tuple[str, str, Tier]
"""A role, a schema or ('') the database, and a tier."""

_TIERS: tuple[Tier, ...] = ("manager", "editor", "viewer")
_ODD_EXCEPTIONS = 3
_NONE: PrivilegeSet = frozenset()


class GrantManner(NamedTuple):
    """What one entry cannot mix."""

    option: bool = False
    grantor: str = BY_OWNER

    def fields(self) -> ExportedEntry:
        return {name: value for name, value in zip(("grant_option", "granted_by"), self, strict=True) if value}


def words(privileges: Iterable[str], kind: str, major: int) -> list[str]:
    """`all` means the same on a server that knows more privileges, or fewer."""
    listed = in_order(privileges)
    return (
        ["all"] if kind == "table" and len(listed) == len(privileges_on(kind, major)) else list(map(str.lower, listed))
    )


class RoleFolder:
    """For one role and one manner. `held` is all that it has, and `left` what no entry says yet."""

    def __init__(self, state: DatabaseState, role: str, manner: GrantManner, unfit: Set[TierOfRole]) -> None:
        self.state = state
        self.unfit = unfit
        self.tiers: dict[TierOfRole, ObjectCoverage] = {}
        self.role = role
        self.manner = manner
        self.held: dict[OwnedKey, PrivilegeSet] = {}
        self.left: dict[OwnedKey, PrivilegeSet] = {}
        self.held_later: dict[tuple[str, str], dict[str, PrivilegeSet]] = defaultdict(dict)
        self.left_later: dict[DefaultsKey, PrivilegeSet] = {}

    def entries(self) -> Iterator[ExportedEntry]:
        objects = self.state.objects
        places: dict[tuple[str, str], list[OwnedKey]] = defaultdict(list)
        for key in self.left:
            places[objects[key].schema, key[0]].append(key)
        if self.manner == GrantManner():
            schemas = [schema for schema, kind in places if kind == "schema"]
            if ("", "database") in places and len(schemas) > 1:
                yield from self._tier("")
            for schema in schemas:
                if sum(bool(self.left[key]) for key in places.get((schema, "table"), ())) * 2 > self._not_owned(schema):
                    yield from self._tier(schema)
        for (schema, kind), keys in places.items():
            while kind in CONTENT_KINDS and (entry := self._wildcard(schema, kind, keys)):
                yield entry
            for key in keys:
                if self.left[key]:
                    privileges = words(self.left[key], kind, self.state.major)
                    yield {"object": objects[key].text, "privileges": privileges} | self.manner.fields()

    def _not_owned(self, schema: str) -> int:
        return len(self.state.within(schema, "table")) - self.state.owned_counts[self.role, schema, "table"]

    def _tier(self, schema: str) -> Iterator[ExportedEntry]:
        root = self.state.schema(schema) if schema else self.state.database
        tables = [self.held[key] for key in self.state.within(schema, "table") if key in self.held]
        fits = []
        for tier in _TIERS:
            coverage = tier_coverage(self.state, schema, tier)
            enters = root.owner != self.role and coverage.privileges[root.kind] <= self.held.get(root.key, _NONE)
            if enters and (self.role, schema, tier) not in self.unfit:
                if sum(coverage.privileges["table"] <= held for held in tables) * 2 <= len(tables):
                    continue
                coverage, excepted, said = self._fit(coverage)
                # It must say all that is left of some table, and be shorter than a wildcard for the tables would be.
                few = len(said) > 2 * len(excepted) and sum(kind != "table" for kind, _ in excepted) <= _ODD_EXCEPTIONS
                if few and any(kind == "table" for kind, _ in said):
                    fits.append((len(said) - len(excepted), tier, coverage, excepted))
        if fits:
            _, tier, coverage, excepted = max(fits, key=lambda fit: fit[0])
            self.tiers[self.role, schema, tier] = coverage
            yield {"object": root.text, "tier": tier} | self._take(coverage, excepted)

    def _wildcard(self, schema: str, kind: str, keys: list[OwnedKey]) -> ExportedEntry | None:
        counts = Counter(self.left[key] for key in keys if self.left[key])
        size = len(self.state.within(schema, kind)) - self.state.owned_counts[self.role, schema, kind]
        for given, count in counts.most_common(2):
            if count * 10 < size:
                break
            coverage, excepted, said = self._fit(wildcard_coverage(self.state, schema, kind, given))
            if len(said) > len(excepted) and (len(said) > 1 or self._creators(coverage)):
                entry = {
                    "object": wildcard_text(schema, None if kind == "table" else kind),
                    "privileges": words(given, kind, self.state.major),
                }
                return entry | self._take(coverage, excepted) | self.manner.fields()
        return None

    def _covered(self, coverage: ObjectCoverage) -> Iterator[tuple[OwnedKey, PrivilegeSet]]:
        for kind, given in coverage.privileges.items():
            yield from ((key, given) for key in coverage.keys(kind) if self.state.objects[key].owner != self.role)

    def _fit(self, coverage: ObjectCoverage) -> tuple[ObjectCoverage, list[OwnedKey], list[OwnedKey]]:
        """The coverage less all where it would claim too much, what `except` must list, and what it says in full."""
        missed = [key for key, given in self._covered(coverage) if not given <= self.held.get(key, _NONE)]
        parts = self.state.with_parts(part for key in missed for part in self.state.parts_of(key))
        coverage = replace(coverage, left_out=parts.union(missed))
        said = [key for key, given in self._covered(coverage) if _NONE < self.left.get(key, _NONE) <= given]
        return coverage, [key for key in missed if key not in parts], said

    def _creators(self, coverage: ObjectCoverage) -> list[str]:
        by_kind = [(self.held_later.get((coverage.schema, kind), {}), given) for kind, given in coverage.later.items()]
        return sorted(
            creator
            for creator in by_kind[0][0]
            if creator != self.role and all(given <= held.get(creator, _NONE) for held, given in by_kind)
        )

    def _take(self, coverage: ObjectCoverage, excepted: list[OwnedKey]) -> ExportedEntry:
        """`future` is always stated: without it, who is covered would depend on who applies the file."""
        for key, given in self._covered(coverage):
            if key in self.left:
                self.left[key] -= given
        creators = self._creators(coverage)
        for creator in creators:
            for kind, given in coverage.later.items():
                if (later := DefaultsKey(creator, coverage.schema, kind)) in self.left_later:
                    self.left_later[later] -= given
        listed = {"except": [self.state.objects[key].text for key in excepted]} if excepted else {}
        return listed | {"future": creators or False}
