"""Holds the answers after a change against what it meant: what is still open, and what still fails."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from app.pg.catalog.objects import PRIVILEGE_OF_LETTER, Function, Relation, Securable
from app.pg.decide.simulation import holds
from app.pg.effects.comparison import ChangedDecision, Comparison
from app.pg.effects.remaining_access import RemainingAccess
from app.pg.effects.report import MAX_LISTED
from app.pg.effects.states import PUBLIC_OID, ObjectKey
from app.pg.manage.session import Finding, FindingCause, PrivilegeIntent
from app.pg.names import display, first_few
from app.policy.decision import Decision

_PRIVILEGES = frozenset(PRIVILEGE_OF_LETTER.values())
_OWN_PATHS = {
    "public": "PUBLIC",
    "direct": "a grant of its own",
    "group": "a group",
    "set_role": "SET ROLE",
    "owner": "the rights of the owner",
    "superuser": "being a superuser",
}
_FAILURES: dict[str, FindingCause] = {
    "no_connect": "no_connect",
    "no_schema_usage": "no_schema_usage",
    "row_security": "row_security",
}


class _Access(NamedTuple):
    role: int
    privilege: str
    key: ObjectKey
    columns: tuple[str, ...] | None = None


def key_of(intent: PrivilegeIntent) -> ObjectKey:
    if intent.kind == "database":
        return ObjectKey("database", 0)
    return ObjectKey(intent.kind if intent.kind in ("schema", "function") else "relation", intent.oid)


class FindingSearch:
    """Adds to the work's own findings, and repeats none of them. What was found stands if the budget runs out."""

    def __init__(self, comparison: Comparison, intents: Sequence[PrivilegeIntent], said: Sequence[Finding]) -> None:
        self._comparison, self._intents = comparison, intents
        self._remaining = RemainingAccess(comparison)
        self._said = {(each.object, privilege) for each in said for privilege in each.privileges}
        self._said_causes = {each.cause for each in said}
        self._open: defaultdict[tuple[FindingCause, str, str], list[_Access]] = defaultdict(list)
        self._failing: defaultdict[tuple[FindingCause, str, int], dict[str, list[str]]] = defaultdict(dict)

    def check_taken(self) -> None:
        self._check_open(self._intended(given=False), wholly=True)

    def check_losses(self, losses: Iterable[ChangedDecision]) -> None:
        lost = (_Access(each.role, each.action.upper(), each.key) for each in losses if each.key.kind != "role")
        self._check_open(
            (each for each in lost if each.privilege in _PRIVILEGES and not self._may_call(each)), wholly=False
        )

    def _may_call(self, access: _Access) -> bool:
        """Then the call was lost over something in the function's body, which is a loss of its own."""
        after = self._comparison.after
        if access.privilege != "EXECUTE" or access.role not in after.roles or access.key not in after.found:
            return False
        target, actor = after.found[access.key].object, after.catalog.roles.actor(after.roles[access.role].name)
        return isinstance(target, Function) and holds(actor, target, "EXECUTE")

    def check_given(self) -> None:
        comparison = self._comparison
        for role, privilege, key, columns in dict.fromkeys([*self._intended(given=True), *self._inherited()]):
            label = self._label(key)
            if (label, privilege) in self._said or _works(
                comparison.ask(comparison.after, role, privilege.lower(), key, columns)
            ):
                continue
            answer = comparison.ask(comparison.after, role, privilege.lower(), key, columns, explain=True)
            cause = _FAILURES.get(answer.reason, "statement_fails")
            if answer.explanation is None or self._is_beside_the_point(role, key, answer):
                continue
            if cause in ("no_connect", "no_schema_usage") and cause in self._said_causes:
                continue
            gaps = [step.text for step in answer.explanation.steps if step.kind in ("missing", "limit")]
            # The finding lists its privileges, so gaps that differ only in naming theirs become one.
            self._failing[cause, label, role][privilege] = [
                gap.replace(f" for {privilege} by ", " for ") for gap in gaps
            ]

    def remaining(self) -> list[Finding]:
        findings = []
        for (cause, label, text), found in list(self._open.items())[:MAX_LISTED]:
            who = _listed(self._name(each.role) for each in found)
            if text:
                detail = f"{who} can still use this, {text} {_listed(self._label(each.key) for each in found)}."
            else:
                detail = f"{who} can still use this, by {_OWN_PATHS[cause]}."
            findings.append(Finding(cause, label, sorted({each.privilege for each in found}), detail))
        return findings

    def not_applied(self) -> list[Finding]:
        """One finding for each cause, object and role, with all the privileges that fail so."""
        findings = []
        for (cause, label, role), by_privilege in list(self._failing.items())[:MAX_LISTED]:
            gaps = dict.fromkeys(gap for each in list(by_privilege.values()) for gap in each)
            findings.append(Finding(cause, label, sorted(by_privilege), f"For {self._name(role)}: {'; '.join(gaps)}."))
        return findings

    def _check_open(self, taken: Iterable[_Access], *, wholly: bool) -> None:
        after = self._comparison.after
        for access in taken:
            if access.role not in after.roles or access.key not in after.found:
                continue
            for cause, key, text in self._remaining.of(access.role, access.privilege, access.key, wholly=wholly):
                label = self._label(key)
                if (label, access.privilege) not in self._said:
                    self._open[cause, label, text].append(access)

    def _intended(self, *, given: bool) -> Iterator[_Access]:
        after = self._comparison.after
        for intent in self._intents:
            key = key_of(intent)
            role = after.roles[PUBLIC_OID] if intent.role is None else after.catalog.roles.by_name.get(intent.role)
            if role and key in after.found:
                actions = self._comparison.actions(key)
                for privilege in sorted(intent.given if given else intent.taken - intent.given):
                    if privilege.lower() in actions:
                        yield _Access(role.oid, privilege, key, intent.columns if given else None)

    def _inherited(self) -> Iterator[_Access]:
        """What a role that was there before holds through a new membership."""
        before, after = self._comparison.before, self._comparison.after
        for role in (key.oid for key in self._comparison.diff.of_kind("role") if self._comparison.diff.grants[key]):
            if role not in before.roles or role not in after.roles:
                continue
            old, new = (side.catalog.roles.actor(side.roles[role].name) for side in (before, after))
            for key, (_, target) in after.found.items():
                if isinstance(target, (Relation, Function)) and key in before.found and target.owner not in new.sources:
                    earlier = before.found[key].object
                    assert isinstance(earlier, Securable)
                    for privilege in target.acl:
                        if holds(new, target, privilege) and not holds(old, earlier, privilege):
                            yield _Access(role, privilege, key)

    def _is_beside_the_point(self, role: int, key: ObjectKey, answer: Decision) -> bool:
        """CONNECT is for a group's members, and some statements run for nobody, such as TRUNCATE of a view."""
        after = self._comparison.after
        if answer.reason == "no_login":
            return not after.roles[role].login
        target = after.found[key].object
        if answer.reason == "partial":
            return isinstance(target, Relation) and target.kind == "foreign table"
        return answer.reason in ("no_privilege", "unknown_action") and not (
            answer.explanation and answer.explanation.fix
        )

    def _name(self, role: int) -> str:
        return "PUBLIC" if role == PUBLIC_OID else repr(self._comparison.role(role).name)

    def _label(self, key: ObjectKey) -> str:
        """As the work's own findings spell it."""
        target = self._comparison.found(key).object
        if isinstance(target, Relation):
            return f"{target.kind.split()[-1]} {display(*target.path)}"
        return str(target)


def _works(answer: Decision) -> bool:
    """A policy that picks rows does its job, and a write with no right to read was asked for as that."""
    return answer.allowed or (bool(answer.limits) and set(answer.limits) <= {"rows", "no_where", "columns"})


def _listed(names: Iterable[str]) -> str:
    return first_few(list(dict.fromkeys(names)))
