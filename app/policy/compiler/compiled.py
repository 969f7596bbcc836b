"""The policy in the form that decisions read. Sets of permissions and of roles are bits of an integer.

A policy shares with the next one all that an edit leaves alone, so nothing here is changed once it is compiled. Which
bit a role has depends on the order of edits: a mask means nothing to another policy, and bits give no order.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from app.policy import graphs
from app.policy.compiler.expressions import ScopeRelation
from app.policy.conditions.condition import Condition
from app.policy.conditions.grant_condition import GrantCondition
from app.policy.document.models import PolicyEntries, UnlessEach
from app.policy.names import GRANT, home_of, is_custom

DECIDER = "grantline.decider"
AUDITOR = "grantline.auditor"
SYNC = "grantline.sync"
USER_ADDER = "grantline.user_adder"
USER_MANAGER = "grantline.user_manager"

BUILT_IN_ROLES: dict[str, dict[str, Any]] = {
    DECIDER: {"description": "May ask about any subject."},
    AUDITOR: {"description": "May ask, and read everything but secrets.", "inherits": [DECIDER]},
    SYNC: {"description": "May ask, and write the facts as an application's back end does.", "inherits": [DECIDER]},
    USER_ADDER: {"description": "May add users."},
    USER_MANAGER: {"description": "May add, edit, activate, delete and reset users.", "inherits": [USER_ADDER]},
}

AUTHENTICATED_BIT = 1
"""`authenticated` is written where roles are, so it has a bit among them."""

RoleMasks = tuple[int, ...]
"""A `requires`: the roles held must include one from each of these sets."""


def union(masks: Iterable[int]) -> int:
    """Where one of the masks covers the rest it is shared and not copied, as a mask can take kilobytes."""
    whole = 0
    for mask in masks:
        if (both := whole | mask) != whole:
            whole = mask if both == mask else both
    return whole


@dataclass(slots=True, eq=False)
class GrantedRole:
    """What giving a role depends on, which no edit of another role changes."""

    name: str
    bit: int
    scopes: frozenset[str] | None

    def fits(self, scope: str) -> bool:
        return self.scopes is None or scope in self.scopes


@dataclass(slots=True, eq=False)
class Role(GrantedRole):
    scheme_managed: bool
    inherits: tuple[str, ...]
    own_permissions: int = 0
    permissions: int = 0
    """Its own and inherited permissions, with one `grant:ROLE` for each role in `can_grant`."""
    roles: int = 0
    """Itself and every role that it inherits."""
    depth: int = 0
    """The length of its longest chain of inheritance, itself included."""
    can_define: int = 0
    """The permissions, inherited too, of which its holders may make custom roles."""
    own_can_define: int = 0


class CustomRole(Role):
    """It has no bit, so it meets no `requires` and leads to no other role."""

    __slots__ = ("home",)

    def __init__(self, name: str, permissions: int) -> None:
        super().__init__(name, 0, None, False, (), permissions, permissions)
        self.home = home_of(name)


@dataclass(slots=True, eq=False)
class Rule:
    name: str
    roles: RoleMasks | None
    """An allow rule's `requires`, or a forbid rule's `unless`."""
    when: Condition | None
    unless_each: UnlessEach | None
    holders: RoleMasks = ()
    """A forbid rule binds only those who meet this."""

    @property
    def named_roles(self) -> RoleMasks:
        return (*(self.roles or ()), *self.holders)


@dataclass(slots=True, eq=False)
class Permission:
    name: str
    action: str
    scope: str | None
    """None for `grant:ROLE`, which is judged at any resource."""
    bit: int
    write: bool
    grants: GrantedRole | None = None
    allows: list[Rule] = field(default_factory=list)
    forbids: list[Rule] = field(default_factory=list)
    relation: ScopeRelation | None = None
    """The relation of this name, which alone gives it. No role has its bit, and it has no `allows`."""

    def with_rules(self, allows: list[Rule], forbids: list[Rule]) -> "Permission":
        return Permission(
            self.name, self.action, self.scope, self.bit, self.write, None, allows, forbids, self.relation
        )


class GrantPermission(Permission):
    """`grant:ROLE`. Its bit is worked out on use: to keep one for each role would double a large policy's memory."""

    __slots__ = ("_declared",)
    grants: GrantedRole

    def __init__(self, role: GrantedRole, declared: int, forbids: list[Rule]) -> None:
        """Its bit comes after those of the `declared` permissions."""
        self.name = self.action = GRANT + role.name
        self.scope, self.write, self.grants, self.allows, self.forbids = None, True, role, [], forbids
        self.relation, self._declared = None, declared

    @property
    def bit(self) -> int:  # type: ignore[override]
        return self.grants.bit << self._declared

    def with_rules(self, allows: list[Rule], forbids: list[Rule]) -> Permission:
        return GrantPermission(self.grants, self._declared, forbids)


class CustomGrantPermission(Permission):
    """`grant:NAME@RESOURCE`. It has no bit: `can_define` gives it."""

    __slots__ = ("role",)

    def __init__(self, role: str, forbids: list[Rule]) -> None:
        super().__init__(GRANT + role, GRANT + role, None, 0, True, forbids=forbids)
        self.role = role


@dataclass(slots=True, eq=False)
class Scope:
    name: str
    parents: frozenset[str]
    defaults: dict[str, Any]
    from_parent: tuple[str, ...]
    actions: dict[str, Permission] = field(default_factory=dict)
    here_and_below: set[str] = field(default_factory=set)
    relations: dict[str, ScopeRelation] = field(default_factory=dict)


@dataclass(slots=True, eq=False)
class Scheme:
    name: str
    scopes: frozenset[str] | None
    roles: dict[tuple[str, str], Role]
    """By scope and slot."""
    withholds: dict[tuple[str, str], int]


@dataclass(slots=True, eq=False)
class UserType:
    name: str
    role: Role | None
    readonly: bool | None


@dataclass(slots=True, eq=False)
class Policy:
    entries: PolicyEntries
    """What it was compiled from, with short permission names written in full."""
    scopes: dict[str, Scope]
    permissions: dict[str, Permission]
    """By full name, `grant:ROLE` included."""
    by_name: dict[str, Permission]
    """The same, and by action too where only one scope has that action."""
    roles: dict[str, Role]
    """The built-in ones, then the others by name."""
    role_bits: int
    """Every bit that a role has, and `AUTHENTICATED_BIT`."""
    write_permissions: int
    rules: dict[str, Rule]
    schemes: dict[str, Scheme]
    user_types: dict[str, UserType]
    require_user_type: bool
    unregistered_users: bool
    subject_aliases: dict[str, str]
    debugged_rules: frozenset[str]
    restricting_roles: int
    """Those that a forbid rule names in `holders`, or on which a `but not` rests. To lose one is to gain rights."""
    forbidding_grants: list[Rule]
    """The rules that forbid `grant:*`."""
    conditions: dict[str, GrantCondition] = field(default_factory=dict)
    has_relations: bool = False
    subject_scopes: frozenset[str] = frozenset()
    """Those that a `granted_to` names. None of their ids is `*` or holds `#`."""
    resolved_slots: dict[tuple[str, ...], dict[str, tuple[int, int]]] = field(default_factory=dict)
    """By a scope and the schemes attached there and above: each slot's permissions and roles. Filled on use."""
    _leading_to_built_in: frozenset[str] = field(default=frozenset(), init=False, compare=False)

    def roles_leading_to_built_in(self) -> frozenset[str]:
        """Those from which `inherits` and `can_grant`, in any mix, reach a built-in one."""
        if not self._leading_to_built_in:
            led_from: dict[str, list[str]] = {name: [] for name in self.roles}
            for name, entry in self.entries["roles"].items():
                for other in (*entry.get("inherits", ()), *entry.get("can_grant", ())):
                    led_from[other].append(name)
            self._leading_to_built_in = frozenset(graphs.walk(BUILT_IN_ROLES, led_from.__getitem__).depths)
        return self._leading_to_built_in

    def permission(self, scope: str, action: str) -> Permission | None:
        """What `action` means when asked of a resource of `scope`."""
        return self.scopes[scope].actions.get(action) or self.by_name.get(action)

    def custom_grant(self, action: str) -> CustomGrantPermission | None:
        """The same whether or not the role exists, which is not for every tenant to learn."""
        if action.startswith(GRANT) and is_custom(action):
            return CustomGrantPermission(action.removeprefix(GRANT), self.forbidding_grants)
        return None

    def custom_role(self, name: str, permissions: Iterable[str]) -> CustomRole:
        declared = filter(None, map(self.permissions.get, permissions))
        return CustomRole(name, union(permission.bit for permission in declared if not permission.relation))

    def declared_permissions(self) -> list[Permission]:
        """Those that a role can list."""
        return [each for scope in self.scopes.values() for each in scope.actions.values() if not each.relation]

    def permissions_in(self, mask: int) -> list[Permission]:
        return [permission for permission in self.permissions.values() if permission.bit & mask]

    def roles_in(self, mask: int) -> list[Role]:
        return [role for role in self.roles.values() if role.bit & mask]
