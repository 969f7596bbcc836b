"""What a tier or a wildcard covers. Applying a file and exporting one both ask here, so they cannot disagree."""

from collections.abc import Set
from dataclasses import dataclass

from app.pg.manage.tier_privileges import Tier, future_privileges, tier_privileges
from app.pg.privilege_file.state import CONTENT_KINDS, DatabaseState, OwnedKey


@dataclass(frozen=True)
class ObjectCoverage:
    """In one schema or ('') all. `privileges` is for what exists and `later` for what is to come, both by kind."""

    state: DatabaseState
    schema: str
    privileges: dict[str, frozenset[str]]
    later: dict[str, frozenset[str]]
    left_out: Set[OwnedKey]
    is_tier: bool

    def keys(self, kind: str) -> list[OwnedKey]:
        """A wildcard passes over what an extension brought. A tier takes it in, as its route does."""
        objects = self.state.objects
        keys = (key for key in self.state.within(self.schema, kind) if key not in self.left_out)
        return [key for key in keys if self.is_tier or objects[key].initial is None]


def tier_coverage(
    state: DatabaseState, schema: str, tier: Tier, left_out: Set[OwnedKey] = frozenset()
) -> ObjectCoverage:
    kinds = ("schema", *CONTENT_KINDS) if schema else ("database", "schema", *CONTENT_KINDS)
    privileges = {kind: given for kind in kinds if (given := tier_privileges(tier, kind, state.major))}
    later = {key.kind: given for key, given in future_privileges(tier, schema or None, "", state.major).items()}
    return ObjectCoverage(state, schema, privileges, later, left_out, is_tier=True)


def wildcard_coverage(
    state: DatabaseState,
    schema: str,
    kind: str,
    given: frozenset[str] = frozenset(),
    left_out: Set[OwnedKey] = frozenset(),
) -> ObjectCoverage:
    return ObjectCoverage(state, schema, {kind: given}, {kind: given}, left_out, is_tier=False)
