"""On what terms a holder has a permission: `Evaluator.judge` with every condition and link left open."""

from dataclasses import dataclass, field
from typing import NamedTuple

from app.policy.compiler.compiled import Permission, Policy, Rule, union
from app.policy.conditions.reads import VariableRead
from app.policy.engine.evaluator import binds, meets
from app.policy.names import GRANT


@dataclass(frozen=True)
class Clause:
    """A rule's `when` and `unless_each`. Two rules that say the same are one clause, whatever their names."""

    when: str | None
    link: str | None
    action: str | None
    rule: Rule = field(compare=False)

    @classmethod
    def of(cls, rule: Rule) -> "Clause":
        link, action = (rule.unless_each.link, rule.unless_each.action) if rule.unless_each else (None, None)
        return cls(rule.when.text if rule.when else None, link, action, rule)

    @property
    def reads(self) -> frozenset[VariableRead]:
        return self.rule.when.reads if self.rule.when else frozenset()


class Terms(NamedTuple):
    """Allowed if `outright` or any of `allows` holds, and none of `forbids` applies."""

    outright: bool
    allows: frozenset[Clause] = frozenset()
    forbids: frozenset[Clause] = frozenset()

    @property
    def clauses(self) -> frozenset[Clause]:
        return self.allows | self.forbids

    def covers(self, other: "Terms") -> bool:
        """Given the same values to read, these allow every request that `other` does."""
        if other == NEVER:
            return True
        return self.forbids <= other.forbids and (self.outright or (not other.outright and other.allows <= self.allows))


NEVER = Terms(False)
ALWAYS = Terms(True)


class HeldRights(NamedTuple):
    """All that terms depend on, of one subject at one place. The default is that of one who is refused everything."""

    admin: bool = False
    placed: bool = False
    read_only: bool = False
    member: bool = False
    permissions: int = 0
    roles: int = 0


def judged_at(policy: Policy, scope: str | None) -> set[str]:
    """The permissions that are judged at a resource of this scope, and not at an ancestor. No relations."""
    if scope not in policy.scopes:
        return set()
    here = {None, scope, *policy.scopes[scope].here_and_below}
    return {name for name, one in policy.permissions.items() if one.scope in here and not one.relation}


def defining_terms(policy: Policy, rights: HeldRights, scope: str) -> tuple[Terms, frozenset[str]]:
    """On what terms the holder makes and grants custom roles here, and of which permissions."""
    covered = union(role.can_define for role in policy.roles_in(rights.roles))
    if not covered:
        return (ALWAYS if rights.admin else NEVER), frozenset()
    granting = Permission(f"{GRANT}*", f"{GRANT}*", None, 1, write=True, forbids=policy.forbidding_grants)
    names = frozenset(permission.name for permission in policy.permissions_in(covered))
    return terms_of(granting, rights._replace(permissions=granting.bit), scope), names


def terms_of(permission: Permission | None, rights: HeldRights, scope: str) -> Terms:
    if rights.admin:
        return ALWAYS
    if permission is None or not rights.placed or (permission.write and rights.read_only):
        return NEVER
    forbids = [rule for rule in permission.forbids if binds(rule, rights.roles)]
    allows = [rule for rule in permission.allows if meets(rights.roles, rule.roles or ())]
    by_role = rights.permissions & permission.bit and (permission.grants is None or permission.grants.fits(scope))
    if not (by_role or allows) or any(not rule.when and not rule.unless_each for rule in forbids):
        return NEVER
    outright = bool(by_role) or any(not rule.when for rule in allows)
    return Terms(outright, frozenset(() if outright else map(Clause.of, allows)), frozenset(map(Clause.of, forbids)))
