"""Policy entries to a compiled policy, finding every unknown name, cycle and bad condition on the way.

After an edit only what depends on the changed entries is compiled. To compile afresh is to find all changed.
"""

from collections.abc import Iterable
from contextlib import suppress

from app.errors import InvalidDocument, Path
from app.policy.compiler.catalogue import Catalogue
from app.policy.compiler.compiled import AUTHENTICATED_BIT, BUILT_IN_ROLES, Policy, Scheme, UserType, union
from app.policy.compiler.exclusions import exclusions_in
from app.policy.compiler.relations import RelationCompiler, compile_conditions, scopes_named
from app.policy.compiler.roles import RoleCompiler
from app.policy.compiler.rules import RuleCompiler
from app.policy.document.models import POLICY_SECTIONS, Document, Entry, PolicyEntries
from app.policy.faults import Faults
from app.policy.names import GRANT

_NAMED = ("roles", "conditions")
"""The sections whose names relations use."""


class _Faulty(Exception):
    pass


class _FirstFault(Faults):
    def add(self, path: Path, message: str) -> None:
        raise _Faulty

    def unknown(self, path: Path, what: str, name: str, candidates: Iterable[str], prefix: str = "") -> None:
        raise _Faulty


def compile_policy(entries: PolicyEntries, faults: Faults | None = None, earlier: Policy | None = None) -> Policy:
    """With `faults`, what is wrong is added to them and the result is fit only for finding more. Without, it raises.

    `earlier` is any policy that had no faults. It saves work, is left as it is, and makes no difference to the result.
    """
    if earlier and _can_build_on(earlier, entries):
        # Faults are listed by compiling afresh, so that neither their order nor their hints depend on `earlier`.
        with suppress(_Faulty):
            return _Compiler(entries, _FirstFault(), earlier).compile()
    own_faults = faults or Faults()
    policy = _Compiler(entries, own_faults, None).compile()
    if faults is None and own_faults.found:
        raise InvalidDocument(own_faults.found)
    return policy


def _changed(named: dict[str, Entry], before: dict[str, Entry]) -> dict[str, Entry]:
    """By `repr` too, as `==` overlooks the order of keys and takes True for 1."""
    return {
        name: entry
        for name, entry in named.items()
        if name not in before or (entry is not (old := before[name]) and (entry != old or repr(entry) != repr(old)))
    }


def _can_build_on(earlier: Policy, entries: PolicyEntries) -> bool:
    """Every mask depends on the scopes. And once many roles are gone, their bits would only make masks longer."""
    scopes, before = entries.get("scopes", {}), earlier.entries["scopes"]
    if earlier.has_relations and any(entries.get(of, {}).keys() != earlier.entries[of].keys() for of in _NAMED):
        return False
    few_gaps = earlier.role_bits.bit_length() <= 1.1 * len(entries.get("roles", ())) + 100
    return few_gaps and len(scopes) == len(before) and not _changed(scopes, before)


def _merged(names: dict[str, Entry], before: dict[str, Entry], changed: dict[str, Entry]) -> dict[str, Entry]:
    """Sorted, so that neither a decision nor its explanation depends on the order in which entries were written."""
    merged = before | changed
    return merged if len(before) == len(merged) == len(names) else {name: merged[name] for name in sorted(names)}


class _Compiler:
    def __init__(self, entries: PolicyEntries, faults: Faults, earlier: Policy | None) -> None:
        self.faults = faults
        self.earlier = earlier
        given = {section: entries.get(section, {}) for section in POLICY_SECTIONS if section != "settings"}
        before = {section: earlier.entries[section] if earlier else {} for section in given}
        changed = {section: _changed(given[section], before[section]) for section in given}
        changed["settings"] = entries.get("settings", {})
        document = Document.of_policy({section: dict(sorted(named.items())) for section, named in changed.items()})
        self.changed = document.policy_entries()
        """Copies in the stored form, where short permission names will be written in full."""
        self.entries = {section: _merged(given[section], before[section], self.changed[section]) for section in given}
        self.entries["settings"] = self.changed["settings"]
        self.settings = document.settings
        self.catalogue = Catalogue(document.scopes, faults, earlier)
        self.roles = RoleCompiler(self.catalogue, faults, earlier)

    def compile(self) -> Policy:
        entries, changed, earlier = self.entries, self.changed, self.earlier
        self.roles.compile(BUILT_IN_ROLES | entries["roles"], ({} if earlier else BUILT_IN_ROLES) | changed["roles"])
        scopes = self.catalogue.scopes
        if earlier is None:
            RelationCompiler(scopes, self.roles.roles, entries["conditions"], self.faults).compile(entries["scopes"])
        same = earlier and not changed["conditions"] and len(entries["conditions"]) == len(earlier.conditions)
        conditions = earlier.conditions if earlier and same else compile_conditions(entries["conditions"], self.faults)
        schemes = {name: self._scheme(name, entry) for name, entry in entries["schemes"].items()}
        rule_compiler = RuleCompiler(self.catalogue, self.roles, self.faults)
        rules = rule_compiler.compile(entries["rules"], changed["rules"], earlier.rules if earlier else {})
        user_types = {name: self._user_type(name, entry) for name, entry in entries["user_types"].items()}
        if self.settings.unregistered_users and self.settings.require_user_type:
            message = "cannot be combined with `require_user_type`, as an unregistered user has no type"
            self.faults.add(("settings", "unregistered_users"), message)
        return Policy(
            entries=entries,
            scopes=self.catalogue.scopes,
            permissions=self.catalogue.permissions,
            by_name=self.catalogue.by_name(),
            roles=self.roles.roles,
            role_bits=self.roles.bits,
            write_permissions=self.catalogue.writes(self.roles.bits ^ AUTHENTICATED_BIT),
            rules=rules,
            schemes=schemes,
            user_types=user_types,
            require_user_type=self.settings.require_user_type,
            unregistered_users=self.settings.unregistered_users,
            subject_aliases=dict(self.settings.subject_aliases),
            debugged_rules=frozenset(name for name, rule in entries["rules"].items() if rule.get("debug")),
            restricting_roles=union(mask for rule in rules.values() for mask in rule.holders)
            | union(role.bit for name in exclusions_in(scopes).roles if (role := self.roles.roles.get(name))),
            conditions=conditions,
            has_relations=any(scope.relations for scope in scopes.values()),
            subject_scopes=earlier.subject_scopes if earlier else scopes_named(scopes),
            forbidding_grants=[
                rule for name, rule in rules.items() if f"{GRANT}*" in entries["rules"][name].get("forbid", ())
            ],
        )

    def _scheme(self, name: str, entry: Entry) -> Scheme:
        if self.earlier and name not in self.changed["schemes"]:
            before = self.earlier.schemes[name]
            if all(self.roles.roles.get(role.name) is role for role in before.roles.values()):
                return before
        path = ("schemes", name)
        scheme = Scheme(name, self.catalogue.scope_set((*path, "scope"), entry.get("scope")), {}, {})
        for scope, roles in entry.get("roles", {}).items():
            self.catalogue.scope_set((*path, "roles", scope), scope)
            for slot, role_name in roles.items():
                if role := self.roles.named((*path, "roles", scope, slot), role_name):
                    scheme.roles[scope, slot] = role
        for scope, withheld in entry.get("withholds", {}).items():
            self.catalogue.scope_set((*path, "withholds", scope), scope)
            for slot, permissions in withheld.items():
                scheme.withholds[scope, slot] = self.catalogue.mask((*path, "withholds", scope, slot), permissions)
        return scheme

    def _user_type(self, name: str, entry: Entry) -> UserType:
        role = self.roles.named(("user_types", name, "role"), entry["role"]) if entry.get("role") else None
        return UserType(name, role, entry.get("readonly"))
