"""What the audit reports, and how findings that are alike fold into one."""

from collections.abc import Hashable, Iterable, Iterator, Sequence
from typing import Literal, NamedTuple, get_args

from pydantic import BaseModel, Field

Severity = Literal["high", "medium", "low"]
AuditCode = Literal[
    "path_to_superuser",
    "path_to_server_files",
    "superuser_login",
    "view_bypasses_row_security",
    "partition_bypasses_row_security",
    "materialized_view_bypasses_row_security",
    "row_security_off",
    "public_security_definer",
    "unsafe_search_path",
    "public_write",
    "public_create",
    "unusable_privilege",
]
SEVERITIES: tuple[Severity, ...] = get_args(Severity)
CODES: tuple[AuditCode, ...] = get_args(AuditCode)

_LISTED_APART = 3


class Hole(NamedTuple):
    """One finding about one object, before any folding."""

    code: AuditCode
    severity: Severity
    object: str
    detail: str
    fix: Sequence[str]
    cause: Hashable = None  # holes fold only if this is equal too


class Occurrence(BaseModel):
    object: str = Field(examples=["sales.orders"])
    detail: str
    fix: str


class AuditFinding(BaseModel):
    code: AuditCode
    severity: Severity
    object: str = Field(examples=["sales.orders"])
    detail: str
    fix: str = Field(description="SQL that closes it, for every one of `folded` too.")
    folded: list[Occurrence] = Field([], description="Where several are alike, each of them. `object` is the first.")

    @classmethod
    def of(cls, code: AuditCode, severity: Severity, alike: Sequence[Occurrence]) -> Iterator["AuditFinding"]:
        """One finding for many, and one each for a few."""
        if len(alike) <= _LISTED_APART:
            yield from (cls(code=code, severity=severity, **vars(each)) for each in alike)
            return
        fix = "\n".join(dict.fromkeys(each.fix for each in alike))
        detail = f"{alike[0].detail} There are {len(alike) - 1:,} more like it."
        yield cls(code=code, severity=severity, object=alike[0].object, detail=detail, fix=fix, folded=list(alike))

    @property
    def occurrences(self) -> list[Occurrence]:
        return self.folded or [Occurrence(object=self.object, detail=self.detail, fix=self.fix)]


class AuditReport(BaseModel):
    findings: list[AuditFinding] = Field(description="The most severe first.")


def fold(holes: Iterable[Hole]) -> list[AuditFinding]:
    groups: dict[tuple[Severity, AuditCode, Hashable], list[Occurrence]] = {}
    for hole in holes:
        fix = "\n".join(f"{statement};" for statement in hole.fix)
        occurrence = Occurrence(object=hole.object, detail=hole.detail, fix=fix)
        groups.setdefault((hole.severity, hole.code, hole.cause), []).append(occurrence)
    in_order = sorted(groups, key=lambda key: (SEVERITIES.index(key[0]), CODES.index(key[1])))
    return [finding for key in in_order for finding in AuditFinding.of(key[1], key[0], groups[key])]
