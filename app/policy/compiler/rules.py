"""Compiles rules, and gives each permission those that list it."""

from collections import defaultdict
from collections.abc import Collection, Mapping

from app.errors import Path
from app.policy.check import Requirement
from app.policy.compiler.catalogue import Catalogue
from app.policy.compiler.compiled import AUTHENTICATED_BIT, RoleMasks, Rule, union
from app.policy.compiler.roles import RoleCompiler
from app.policy.conditions.condition import Condition, compile_condition
from app.policy.document.models import Entry, UnlessEach, several
from app.policy.faults import Faults
from app.policy.names import AUTHENTICATED

# What `unless_each` may ask of a linked `pg:` resource. The policy's own scopes need not declare these.
POSTGRES_ACTIONS = frozenset(
    {"select", "view", "insert", "update", "delete", "truncate", "references", "trigger", "maintain", "execute"}
    | {"connect", "create", "temporary", "usage", "create_role", "manage_members", "explore", "edit_metadata"}
    | {"alter", "drop", "share", "transfer"}
)


class RuleCompiler:
    def __init__(self, catalogue: Catalogue, roles: RoleCompiler, faults: Faults) -> None:
        self._catalogue = catalogue
        self._roles = roles
        self._faults = faults

    def compile(
        self, entries: Mapping[str, Entry], changed: Collection[str], earlier: dict[str, Rule]
    ) -> dict[str, Rule]:
        if not changed and len(entries) == len(earlier) and self._roles.same_names:
            return earlier
        rules = {}
        listing: dict[str, defaultdict[str, list[Rule]]] = {"allow": defaultdict(list), "forbid": defaultdict(list)}
        for name, entry in entries.items():
            stale = name in changed or self._names_what_is_gone(earlier[name])
            if rule := self._rule(name, entry) if stale else earlier[name]:
                rules[name] = rule
                key = "allow" if "allow" in entry else "forbid"
                for permission in self._catalogue.resolve(("rules", name, key), entry[key], with_grants=key != "allow"):
                    listing[key][permission.name].append(rule)
        self._catalogue.set_rules(listing["allow"], listing["forbid"])
        return rules

    def _names_what_is_gone(self, rule: Rule) -> bool:
        if rule.unless_each and not self._is_action(rule.unless_each.action):
            return True
        return any(mask & self._roles.removed_bits for mask in rule.named_roles)

    def _is_action(self, action: str) -> bool:
        return self._catalogue.has_action(action) or action in POSTGRES_ACTIONS

    def _role_masks(self, path: Path, requirement: Requirement) -> RoleMasks:
        return tuple(
            union(self._role_bit((*path, index), name) for name in several(any_of))
            for index, any_of in enumerate(requirement)
        )

    def _role_bit(self, path: Path, name: str) -> int:
        if name == AUTHENTICATED:
            return AUTHENTICATED_BIT
        role = self._roles.named(path, name)
        return role.bit if role else 0

    def _condition(self, path: Path, text: str | None) -> Condition | None:
        try:
            return None if text is None else compile_condition(text)
        except ValueError as error:
            self._faults.add(path, f"bad condition: {error}")
            return None

    def _rule(self, name: str, entry: Entry) -> Rule | None:
        path = ("rules", name)
        when = self._condition((*path, "when"), entry.get("when"))
        if ("allow" in entry) == ("forbid" in entry):
            self._faults.add((*path, "allow"), "a rule has either `allow` or `forbid`")
            return None
        return self._allow_rule(name, entry, when) if "allow" in entry else self._forbid_rule(name, entry, when)

    def _allow_rule(self, name: str, entry: Entry, when: Condition | None) -> Rule:
        path = ("rules", name)
        if "requires" not in entry:
            message = "an allow rule needs `requires`: [authenticated] admits every active user, [] anonymous too"
            self._faults.add((*path, "requires"), message)
        for key in ("holders", "unless", "unless_each"):
            if key in entry:
                self._faults.add((*path, key), f"only a forbid rule has `{key}`")
        return Rule(name, self._role_masks((*path, "requires"), entry.get("requires", [])), when, None)

    def _forbid_rule(self, name: str, entry: Entry, when: Condition | None) -> Rule:
        path = ("rules", name)
        if "requires" in entry:
            self._faults.add(
                (*path, "requires"),
                "only an allow rule has `requires`; to deny those who hold these roles, write `holders`",
            )
        if entry.get("holders") == []:
            self._faults.add((*path, "holders"), "must not be empty; leave it out to forbid everyone")
        holders = self._role_masks((*path, "holders"), entry.get("holders", []))
        each = UnlessEach(**entry["unless_each"]) if "unless_each" in entry else None
        if each and not self._is_action(each.action):
            self._faults.unknown((*path, "unless_each", "action"), "action", each.action, self._catalogue.actions())
        # An empty `unless` names no exception. Read as a `requires` it would exempt everyone and undo the rule.
        unless = self._role_masks((*path, "unless"), entry["unless"]) if entry.get("unless") else None
        return Rule(name, unless, when, each, holders)
