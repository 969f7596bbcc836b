"""The objects of a database, as far as the audit needs to know them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from app.pg.catalog.objects import Acl, Relation, RowPolicy, Securable
from app.pg.catalog.roles import Roles
from app.pg.names import display, quote_stored


class DelegatedGrant(NamedTuple):
    """Made by someone other than the owner, and so revoked only by them."""

    grantor: str
    grantee: str
    privilege: str
    column: str | None


@dataclass(slots=True, eq=False)
class AuditedPlace(Securable):
    """The database, or a schema."""

    delegated: Sequence[DelegatedGrant] = ()


@dataclass(slots=True, eq=False, kw_only=True)
class AuditedRelation(Relation):
    delegated: Sequence[DelegatedGrant]
    column_acls: Mapping[str, Acl]
    policies: tuple[RowPolicy, ...]  # even if row security is off
    parents: Sequence[int]
    invoker: bool
    reads: Sequence[int]  # what a view or a materialized view selects from
    used_by_oid: bool  # by a default, a policy or a function, which needs no USAGE on its schema
    has_defaults: bool
    has_code: bool  # a trigger, a rule, a check or the like runs when it is written
    replaces_writes: bool
    leads_to_row_security: bool = False  # of a view
    # Known only for the views that lead to row security, or that PUBLIC may write.
    writes_to: int | None = None

    def grantees(self, privilege: str) -> frozenset[str]:
        """On the whole of it or on any column."""
        whole = self.acl.get(privilege, frozenset())
        return whole.union(*(acl.get(privilege, ()) for acl in self.column_acls.values()))


@dataclass(slots=True, eq=False)
class AuditedFunction(Securable):
    delegated: Sequence[DelegatedGrant]
    signature: str
    definer: bool
    language: str
    returns: str | None  # only a pseudo-type, such as trigger
    search_path: str | None
    source: str
    bound: bool
    used_by_oid: bool  # by a view, a default, a policy or a trigger

    @property
    def sql(self) -> str:
        return f"ROUTINE {quote_stored(*self.path)}({self.signature})"

    def __str__(self) -> str:
        return f"function {name_of(self)}"


Audited = AuditedPlace | AuditedRelation | AuditedFunction


class DefaultPrivileges(NamedTuple):
    creator: str
    schema: str | None
    kind: str  # as in pg_default_acl
    acl: Acl


@dataclass(slots=True)
class AuditSnapshot:
    version: int
    database: AuditedPlace
    schemas: dict[str, AuditedPlace]
    defaults: list[DefaultPrivileges]
    roles: Roles
    membership_grantors: dict[tuple[str, str], list[str]]  # by member and group
    relations: dict[int, AuditedRelation] = field(default_factory=dict)
    functions: list[AuditedFunction] = field(default_factory=list)
    program_settings: list[tuple[str, str, str | None]] = field(default_factory=list)  # name, grantee, delegate


def name_of(target: Securable) -> str:
    """As a finding's `object` has it."""
    return display(*target.path) + (f"({target.signature})" if isinstance(target, AuditedFunction) else "")
