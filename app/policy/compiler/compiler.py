"""Policy entries to a compiled policy, finding every unknown name, cycle and bad condition on the way."""

from app.errors import InvalidDocument, Path
from app.policy import graphs, limits
from app.policy.check import Requirement
from app.policy.compiler.catalogue import Catalogue
from app.policy.compiler.compiled import (
    AUTHENTICATED_BIT,
    BUILT_IN_ROLES,
    Policy,
    Role,
    RoleMasks,
    Rule,
    Scheme,
    UserType,
)
from app.policy.conditions.condition import Condition, compile_condition
from app.policy.document.models import (
    Document,
    PolicyEntries,
    RoleEntry,
    RuleEntry,
    SchemeEntry,
    UserTypeEntry,
    several,
)
from app.policy.faults import Faults
from app.policy.names import AUTHENTICATED, GRANT

# What `unless_each` may ask of a linked `pg:` resource. The policy's own scopes need not declare these.
POSTGRES_ACTIONS = frozenset(
    {"select", "view", "insert", "update", "delete", "truncate", "references", "trigger", "maintain", "execute"}
    | {"connect", "create", "temporary", "usage", "create_role", "manage_members", "explore", "edit_metadata"}
    | {"alter", "drop", "share", "transfer"}
)


def compile_policy(entries: PolicyEntries, faults: Faults | None = None) -> Policy:
    """With `faults`, what is wrong is added to them and the result is fit only for finding more. Without, it raises."""
    own_faults = faults or Faults()
    # Sorted, so that neither a decision nor its explanation depends on the order in which entries were written.
    document = Document.of_policy({section: dict(sorted(named.items())) for section, named in entries.items()})
    policy = _Compiler(document, own_faults).compile()
    if faults is None and own_faults.found:
        raise InvalidDocument(own_faults.found)
    return policy


class _Compiler:
    def __init__(self, document: Document, faults: Faults) -> None:
        self.document = document
        self.faults = faults
        self.catalogue = Catalogue(document.scopes, faults)
        self.roles: dict[str, Role] = {}
        self.restricting_roles = 0

    def compile(self) -> Policy:
        document = self.document
        self._compile_roles({name: RoleEntry(**entry) for name, entry in BUILT_IN_ROLES.items()} | document.roles)
        schemes = {name: self._scheme(name, entry) for name, entry in document.schemes.items()}
        for name, rule in document.rules.items():
            self._add_rule(name, rule)
        user_types = {name: self._user_type(name, entry) for name, entry in document.user_types.items()}
        return Policy(
            entries=document.policy_entries(),
            scopes=self.catalogue.scopes,
            permissions=self.catalogue.permissions,
            by_name=self.catalogue.by_name(),
            roles=self.roles,
            schemes=schemes,
            user_types=user_types,
            require_user_type=document.settings.require_user_type,
            subject_aliases=dict(document.settings.subject_aliases),
            debugged_rules=frozenset(name for name, rule in document.rules.items() if rule.debug),
            restricting_roles=self.restricting_roles,
        )

    def _role(self, path: Path, name: str) -> Role | None:
        if name not in self.roles:
            self.faults.unknown(path, "role", name, self.roles)
        return self.roles.get(name)

    def _compile_roles(self, entries: dict[str, RoleEntry]) -> None:
        for position, (name, entry) in enumerate(entries.items(), start=1):
            scopes = self.catalogue.scope_set(("roles", name, "scope"), entry.scope)
            inherits = tuple(parent for parent in entry.inherits if parent in entries)
            self.roles[name] = Role(name, AUTHENTICATED_BIT << position, scopes, entry.scheme_managed, inherits)
            self.catalogue.add_grant_permission(self.roles[name])
        for name, entry in entries.items():
            role = self.roles[name]
            role.own_permissions = self.catalogue.mask(("roles", name, "permissions"), entry.permissions)
            for index, other in enumerate(entry.can_grant):
                if self._role(("roles", name, "can_grant", index), other):
                    role.own_permissions |= self.catalogue.permissions[GRANT + other].bit
            for index, parent in enumerate(entry.inherits):
                self._role(("roles", name, "inherits", index), parent)
        self._inherit()

    def _inherit(self) -> None:
        inheritance = graphs.walk(self.roles, lambda name: self.roles[name].inherits)
        for cycle in inheritance.cycles:
            self.faults.add(("roles", cycle[0], "inherits"), f"roles inherit in a cycle: {graphs.describe(cycle)}")
        for name, depth in inheritance.depths.items():
            if depth == limits.NESTING + 1:
                self.faults.add(("roles", name, "inherits"), f"roles nest at most {limits.NESTING} deep")
            role = self.roles[name]
            role.permissions, role.roles = role.own_permissions, role.bit
            for parent in role.inherits:
                role.permissions |= self.roles[parent].permissions
                role.roles |= self.roles[parent].roles

    def _scheme(self, name: str, entry: SchemeEntry) -> Scheme:
        path = ("schemes", name)
        scheme = Scheme(name, self.catalogue.scope_set((*path, "scope"), entry.scope), {}, {})
        for scope, roles in entry.roles.items():
            self.catalogue.scope_set((*path, "roles", scope), scope)
            for slot, role_name in roles.items():
                if role := self._role((*path, "roles", scope, slot), role_name):
                    scheme.roles[scope, slot] = role
        for scope, withheld in entry.withholds.items():
            self.catalogue.scope_set((*path, "withholds", scope), scope)
            for slot, permissions in withheld.items():
                scheme.withholds[scope, slot] = self.catalogue.mask((*path, "withholds", scope, slot), permissions)
        return scheme

    def _role_masks(self, path: Path, requirement: Requirement) -> RoleMasks:
        masks = []
        for index, any_of in enumerate(requirement):
            mask = 0
            for name in several(any_of):
                if name == AUTHENTICATED:
                    mask |= AUTHENTICATED_BIT
                elif role := self._role((*path, index), name):
                    mask |= role.bit
            masks.append(mask)
        return tuple(masks)

    def _condition(self, path: Path, text: str | None) -> Condition | None:
        try:
            return None if text is None else compile_condition(text)
        except ValueError as error:
            self.faults.add(path, f"bad condition: {error}")
            return None

    def _add_rule(self, name: str, entry: RuleEntry) -> None:
        path = ("rules", name)
        when = self._condition((*path, "when"), entry.when)
        if entry.allow is not None and entry.forbid is None:
            self._add_allow_rule(name, entry, entry.allow, when)
        elif entry.forbid is not None and entry.allow is None:
            self._add_forbid_rule(name, entry, entry.forbid, when)
        else:
            self.faults.add((*path, "allow"), "a rule has either `allow` or `forbid`")

    def _add_allow_rule(self, name: str, entry: RuleEntry, listed: list[str], when: Condition | None) -> None:
        path = ("rules", name)
        if entry.requires is None:
            message = "an allow rule needs `requires`: [authenticated] admits every active user, [] anonymous too"
            self.faults.add((*path, "requires"), message)
        for key in ("holders", "unless", "unless_each"):
            if getattr(entry, key) is not None:
                self.faults.add((*path, key), f"only a forbid rule has `{key}`")
        rule = Rule(name, self._role_masks((*path, "requires"), entry.requires or []), when, None)
        for permission in self.catalogue.resolve((*path, "allow"), listed):
            permission.allows.append(rule)

    def _add_forbid_rule(self, name: str, entry: RuleEntry, listed: list[str], when: Condition | None) -> None:
        path = ("rules", name)
        if entry.requires is not None:
            self.faults.add(
                (*path, "requires"),
                "only an allow rule has `requires`; to deny those who hold these roles, write `holders`",
            )
        if entry.holders == []:
            self.faults.add((*path, "holders"), "must not be empty; leave it out to forbid everyone")
        holders = self._role_masks((*path, "holders"), entry.holders or [])
        for mask in holders:
            self.restricting_roles |= mask
        each = entry.unless_each
        if each and not self.catalogue.has_action(each.action) and each.action not in POSTGRES_ACTIONS:
            self.faults.unknown((*path, "unless_each", "action"), "action", each.action, self.catalogue.actions())
        # An empty `unless` names no exception. Read as a `requires` it would exempt everyone and undo the rule.
        unless = self._role_masks((*path, "unless"), entry.unless) if entry.unless else None
        rule = Rule(name, unless, when, each, holders)
        for permission in self.catalogue.resolve((*path, "forbid"), listed, with_grants=True):
            permission.forbids.append(rule)

    def _user_type(self, name: str, entry: UserTypeEntry) -> UserType:
        role = self._role(("user_types", name, "role"), entry.role) if entry.role else None
        return UserType(name, role, entry.readonly)
