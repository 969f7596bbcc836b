"""Checks, batches and lookups, as the calls that ask them."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NoReturn, TypedDict, Unpack

import httpx

from ._answers import Decision, PartialItem, exactly, read_decision, read_revision
from ._exchange import Call, encode
from ._ids import Id, subject_name, with_names

BATCH_CHECKS = 1000


class Circumstances(TypedDict, total=False):
    """The optional fields of a check or a lookup."""

    groups: Iterable[Id]
    extra_grants: Iterable[Mapping[str, Any]]
    parent: str
    attributes: Mapping[str, Any]
    links: Mapping[str, Sequence[str]]
    subject_attributes: Mapping[str, Any]
    action_attributes: Mapping[str, Any]
    context: Mapping[str, Any]
    columns: Sequence[str]
    max_staleness_ms: int


class CheckFields(Circumstances, total=False):
    requires: Sequence[str | Sequence[str]]
    explain: bool


class LookupFields(Circumstances, total=False):
    within: str
    include_partial: bool


class RoleLookupFields(LookupFields, total=False):
    requires: Sequence[str | Sequence[str]]


class SubjectLookupFields(RoleLookupFields, total=False):
    of: str


class Check:
    """One question of a batch. It takes what `check` takes."""

    def __init__(self, subject: Id, action: str | None, resource: str = "system", **fields: Unpack[CheckFields]):
        self._body = {
            "subject": subject_name(subject),
            "action": action,
            "resource": resource,
            **with_names(fields),
        }

    def __bool__(self) -> NoReturn:
        raise TypeError("a Check is a question, not an answer; pass it to batch(), or call check()")

    def __repr__(self) -> str:
        return "Check({subject!r}, {action!r}, {resource!r})".format_map(self._body)


def check(subject: Id, action: str | None, resource: str = "system", **fields: Unpack[CheckFields]) -> Call[Decision]:
    """May this subject do this here? With `requires`, the action is None."""
    body = encode(Check(subject, action, resource, **fields)._body)
    return Call("POST", "/authorize", lambda answer, _: read_decision(answer, read_revision(answer)), False, body)


def _batch(checks: Sequence[Check]) -> Call[list[Decision]]:
    def read(answer: Any, _: httpx.Headers) -> list[Decision]:
        if len(answer["results"]) != len(checks):
            raise ValueError("expected one result for each check")
        return [read_decision(result, read_revision(answer)) for result in answer["results"]]

    return Call("POST", "/authorize/batch", read, False, encode({"checks": [check._body for check in checks]}))


def batches(checks: Iterable[Check]) -> list[Call[list[Decision]]]:
    listed = list(checks)
    return [_batch(listed[start : start + BATCH_CHECKS]) for start in range(0, len(listed), BATCH_CHECKS)]


def _marked(item: str, partial: Mapping[str, Any]) -> str:
    if item not in partial:
        return item
    marked = PartialItem(item)
    marked.limits = tuple(exactly(list, partial[item]))
    return marked


def _read_page(answer: Any, _: httpx.Headers) -> tuple[list[str], str | None]:
    # Only a cursor that is given as null is the end; one that is left out is an error.
    cursor = answer["next_cursor"]
    partial = exactly(dict, answer.get("partial") or {})
    items = [_marked(exactly(str, item), partial) for item in exactly(list, answer["items"])]
    return items, None if cursor is None else exactly(str, cursor)


@dataclass(frozen=True)
class Lookup:
    path: str
    question: Mapping[str, Any]

    def page(self, cursor: str | None) -> Call[tuple[list[str], str | None]]:
        return Call("POST", self.path, _read_page, False, encode({**self.question, "cursor": cursor}))


class _CustomRoles(Lookup):
    def page(self, cursor: str | None) -> Call[tuple[list[str], str | None]]:
        def read(answer: Any, headers: httpx.Headers) -> tuple[list[str], str | None]:
            return _read_page({**answer, "items": [role["name"] for role in exactly(list, answer["items"])]}, headers)

        return Call("GET", self.path, read, False, query={**self.question, **({"cursor": cursor} if cursor else {})})


def custom_roles(resource: str, *, inherited: bool = False, page_size: int = 1000) -> Lookup:
    """The names of the custom roles whose home is this resource or, with `inherited`, one above it too."""
    if not resource:
        raise ValueError("name the resource")
    return _CustomRoles("/custom-roles", {"resource": resource, "inherited": inherited, "limit": str(page_size)})


def resources(
    subject: Id, action: str | None, scope: str, *, page_size: int = 1000, **fields: Unpack[RoleLookupFields]
) -> Lookup:
    """Every registered resource of the scope on which the subject may do this, in order of name."""
    question = {"subject": subject_name(subject), "action": action, "scope": scope, "limit": page_size}
    return Lookup("/authorize/resources", {**with_names(fields), **question})


def subjects(
    action: str | None, resource: str = "system", *, page_size: int = 1000, **fields: Unpack[SubjectLookupFields]
) -> Lookup:
    """Everyone who may do this here, in order of name. `authenticated` stands for the unregistered users.

    With `of`, which is `SCOPE` or `SCOPE#RELATION`, the subjects of that kind and not the users.
    """
    question = {"action": action, "resource": resource, "limit": page_size}
    return Lookup("/authorize/subjects", {**with_names(fields), **question})


def actions(
    subject: Id,
    resource: str = "system",
    *,
    grants: bool = False,
    page_size: int = 1000,
    **fields: Unpack[LookupFields],
) -> Lookup:
    """Every permission that the subject has here. With `grants`, also each `grant:ROLE`."""
    question = {"subject": subject_name(subject), "resource": resource, "grants": grants, "limit": page_size}
    return Lookup("/authorize/actions", {**with_names(fields), **question})
