"""What each level and each tier means in privileges, on every kind of object. Nothing here asks PostgreSQL."""

from typing import Literal, NamedTuple

Tier = Literal["viewer", "editor", "manager", "none"]

LEVELS: dict[str, dict[str, tuple[str, ...]]] = {
    "database": {"connect": ("CONNECT",), "create": ("CONNECT", "CREATE"), "none": ()},
    "schema": {"use": ("USAGE",), "create": ("USAGE", "CREATE"), "none": ()},
    "table": {"view": ("SELECT",), "edit": ("SELECT", "INSERT", "UPDATE", "DELETE"), "none": ()},
    "column": {"view": ("SELECT",), "edit": ("SELECT", "INSERT", "UPDATE"), "none": ()},
    "sequence": {"view": ("SELECT",), "use": ("USAGE", "SELECT"), "edit": ("USAGE", "SELECT", "UPDATE"), "none": ()},
    "function": {"execute": ("EXECUTE",), "none": ()},
}
_EVERY = {
    "database": ("CONNECT", "CREATE", "TEMPORARY"),
    "schema": ("USAGE", "CREATE"),
    "table": ("SELECT", "INSERT", "UPDATE", "DELETE", "TRUNCATE", "REFERENCES", "TRIGGER"),
    "column": ("SELECT", "INSERT", "UPDATE", "REFERENCES"),
    "sequence": ("USAGE", "SELECT", "UPDATE"),
    "function": ("EXECUTE",),
    "type": ("USAGE",),
}
# A kind that a tier does not list is left as it is. "all" is every privilege that the server knows.
_LEVEL_OF_TIER: dict[Tier, dict[str, str]] = {
    "viewer": {"database": "connect", "schema": "use", "table": "view", "sequence": "view"},
    "editor": {"database": "connect", "schema": "use", "table": "edit", "sequence": "use"},
    "manager": {"database": "create", "schema": "create", "table": "all", "sequence": "all", "function": "all"},
}


def acl_kind(kind: str) -> str:
    """Views have the privileges of tables."""
    return "table" if kind == "view" else kind


def privileges_on(kind: str, major: int) -> tuple[str, ...]:
    """Every privilege that this version of PostgreSQL has on the kind."""
    every = _EVERY[acl_kind(kind)]
    return (*every, "MAINTAIN") if acl_kind(kind) == "table" and major >= 17 else every


def tier_privileges(tier: Tier, kind: str, major: int) -> frozenset[str] | None:
    """All that the role holds directly on each object of the kind, or None where the tier leaves the kind alone.

    It is the same for what exists and, as default privileges, for what is to come. A `function` is any routine.
    An object that the tier excepts is treated as under the tier `none`.
    """
    if tier == "none":
        return frozenset()
    level = _LEVEL_OF_TIER[tier].get(acl_kind(kind))
    if level is None:
        return None
    return frozenset(privileges_on(kind, major) if level == "all" else LEVELS[acl_kind(kind)][level])


class FutureObjects(NamedTuple):
    """The key of a default privilege. A `schema` of None is anywhere in the database."""

    creator: str
    schema: str | None
    kind: str


def future_privileges(tier: Tier, schema: str | None, creator: str, major: int) -> dict[FutureObjects, frozenset[str]]:
    """The default privileges that a tier on the schema (None: the database) gives on what one role creates."""
    kinds = ("table", "sequence", "function") if schema else ("schema", "table", "sequence", "function")
    return {
        FutureObjects(creator, schema, kind): given for kind in kinds if (given := tier_privileges(tier, kind, major))
    }
