"""Whose relations some changes can affect, where, and for better or worse. It may keep too much, never too little."""

from collections.abc import Iterable

from app.policy.compiler.compiled import Policy, union
from app.policy.compiler.exclusions import exclusions_in
from app.policy.compiler.expressions import Operation, RelationExpression, ScopeRelation, terms_in
from app.policy.diff.report import Effect
from app.policy.document.models import POLICY_SECTIONS, Entry
from app.policy.edits.changes import DELETED_USERS, RELATION_GRANTS, Change
from app.policy.edits.overlay import expiry_of
from app.policy.names import AUTHENTICATED, GROUP, SYSTEM, USER, is_scoped, is_userset, scope_of
from app.policy.relations import dependencies

Effects = frozenset[Effect]

_GAIN: Effects = frozenset({"gain"})
_LOSS: Effects = frozenset({"loss"})
_BOTH = _GAIN | _LOSS


def _implies(narrow: RelationExpression, wide: RelationExpression) -> bool:
    """By their form alone, whoever meets the first meets the second."""
    if narrow == wide:
        return True
    if isinstance(narrow, Operation) and narrow.operator == "or":
        return all(_implies(operand, wide) for operand in narrow.operands)
    if isinstance(wide, Operation) and wide.operator == "or" and any(_implies(narrow, one) for one in wide.operands):
        return True
    if isinstance(narrow, Operation) and isinstance(wide, Operation) and narrow.operator == wide.operator:
        if narrow.operator == "and":
            return set(wide.operands) <= set(narrow.operands)
        if narrow.operands[1] == wide.operands[1]:
            return _implies(narrow.operands[0], wide.operands[0])
    needed = () if not isinstance(narrow, Operation) else narrow.operands[: None if narrow.operator == "and" else 1]
    return any(_implies(operand, wide) for operand in needed)


def _of_grant(before: Entry | None, after: Entry | None) -> Effects:
    """Whether more is granted, or less."""
    if before is None or after is None:
        return _GAIN if before is None else _LOSS
    if repr(before | {"expires_at": None}) != repr(after | {"expires_at": None}):
        if "when" in before and "when" in after:
            return _BOTH
        effects = _GAIN if "when" in before else _LOSS if "when" in after else _BOTH
    else:
        effects = frozenset()
    longer = expiry_of(after) > expiry_of(before)
    return effects if expiry_of(after) == expiry_of(before) else effects | (_GAIN if longer else _LOSS)


class RelationReach:
    def __init__(self, before: Policy, after: Policy, changes: Iterable[Change]) -> None:
        self.tops: set[str] = set()
        """Relations may change at these resources, and at those that lead to them. `system` stands for all."""
        self.holders: set[str] = set()
        """They may change for these, and for those who stand for them. `authenticated` here is everyone."""
        self.wherever_granted: set[str] = set()
        """Each resource at which one of these, or a group that it is in, is granted a relation is a top too."""
        self.new_targets: set[str] = set()
        """Resources that the stored facts may not lead to yet."""
        self.grants: list[Change] = []
        self.effects: Effects = frozenset()
        """Which of a gain and a loss the changes can bring about at all."""
        self.scoped_effects: Effects = frozenset()
        """The same, for subjects that are no users."""

        self._policies = policies = (before, after)
        both = [relation for policy in policies for relation in dependencies.all_relations(policy)]
        self._forbids = {
            rule for policy in policies for one in policy.permissions.values() if one.relation for rule in one.forbids
        }
        self._excluding = {pair for policy in policies for pair in exclusions_in(policy.scopes).granted}
        self._excluded_relations = {
            (one.scope, one.name) for policy in policies for one in dependencies.under_exclusions(policy)
        }
        self._roles = dependencies.roles_named(both)
        self._excludes = any(excluded for one in both for _, excluded in terms_in(one.expression))
        self.reads = {read for rule in self._forbids if rule.when for read in rule.when.reads}
        """Of the rules that forbid relations."""
        self._reads_member = any(read.variable == "member" for read in self.reads)
        self.reads_roles = bool(self._roles) or self._reads_member or any(rule.named_roles for rule in self._forbids)
        self.edges = dependencies.follows(both, "relation")
        self.descends = bool(self.reads_roles or self._forbids or dependencies.follows(both, "parent"))
        """What changes at a resource may change below it too."""
        self.follows_links = bool(dependencies.follows(both, "link"))
        names = {name for one in both for name in (one.name, f"{one.scope}.{one.name}")}
        rules = [rule for policy in policies for rule in policy.entries["rules"].values()]
        self.sways_rules = any(rule.get("unless_each", {}).get("action") in names for rule in rules)
        """A rule's `unless_each` asks for a relation, so any permission may change with one."""
        self.rests_on_anything = any(rule.unless_each for rule in self._forbids)
        if both:
            for change in changes:
                self._add(change)
        if self.sways_rules or (self.effects and self.follows_links):
            self.tops.add(SYSTEM)  # No index leads from a link's target back to where it starts.
        if self.sways_rules:
            self.holders.add(AUTHENTICATED)

    def _note(self, holder: str, top: str | None, effects: Effects, *, may_turn: bool = False) -> None:
        """With `may_turn`, less can be more."""
        if not effects:
            return
        effects = _BOTH if may_turn else effects
        self.effects |= effects
        if is_scoped(holder):
            self.scoped_effects |= effects
        self.holders.add(AUTHENTICATED if is_scoped(holder) else holder)
        if top:
            self.tops.add(top)

    def _note_for_all(self, top: str, effects: Effects, *, may_turn: bool = False) -> None:
        self._note(AUTHENTICATED, top, effects, may_turn=may_turn)
        self.scoped_effects |= _BOTH if may_turn and effects else effects

    def _add(self, change: Change) -> None:
        kind, key, before, after = change
        more_or_less = _GAIN if before is None else _LOSS if after is None else _BOTH
        roles_may_turn = self._excludes or self._reads_member or any(rule.holders for rule in self._forbids)
        if self.rests_on_anything and kind != "passwords":
            self._note(AUTHENTICATED, SYSTEM, more_or_less, may_turn=roles_may_turn or self.sways_rules)
        if kind == RELATION_GRANTS:
            subject, resource, relation = key
            self.grants.append(change)
            if is_userset(subject) or relation in self.edges:
                self.new_targets.add(subject.rpartition("#")[0] if is_userset(subject) else subject)
            effects, may_turn = _of_grant(before, after), (scope_of(resource), relation) in self._excluding
            if relation in self.edges:
                self._note_for_all(resource, effects, may_turn=may_turn)
            else:
                self._note(subject, resource, effects, may_turn=may_turn)
        elif kind in POLICY_SECTIONS:
            self._add_policy(change)
        elif kind == "resources":
            self._add_resource(change, more_or_less)
        elif kind == "grants" and self._bears_on_relations(key[2]):
            self._note(key[0], key[1], _of_grant(before, after), may_turn=roles_may_turn)
        elif kind == "memberships" and self.reads_roles:
            self._note(key[0], key[1], more_or_less, may_turn=roles_may_turn)
        elif kind == "group_members":
            self.wherever_granted.add(GROUP + key[0])
            self._note(key[1], SYSTEM if self.reads_roles else None, more_or_less, may_turn=roles_may_turn)
        elif kind in ("users", DELETED_USERS):
            self.wherever_granted |= {USER + key[0], AUTHENTICATED}
            everywhere = self.reads_roles or any(entry.get("admin") for entry in (before, after) if entry)
            self._note(USER + key[0], SYSTEM if everywhere else None, more_or_less if kind == "users" else _BOTH)

    def _bears_on_relations(self, role: str) -> bool:
        named = union(mask for rule in self._forbids for mask in rule.named_roles)
        return any(
            policy.roles[role].roles
            & union([named, *(policy.roles[name].bit for name in self._roles & policy.roles.keys())])
            for policy in self._policies
            if role in policy.roles
        )

    def _add_resource(self, change: Change, effects: Effects) -> None:
        before, after = change.before or {}, change.after or {}
        self.new_targets |= {after.get("parent", SYSTEM), *(t for ts in after.get("links", {}).values() for t in ts)}
        read = {"parent": self.descends, "links": self.follows_links, "scheme": self.reads_roles}
        same = not any(is_read and before.get(field) != after.get(field) for field, is_read in read.items())
        if effects != _BOTH or self._forbids or not same:
            self._note_for_all(change.key[0], effects, may_turn=self._excludes or bool(self._forbids))

    def _add_policy(self, change: Change) -> None:
        kind, (name, *_), before, after = change
        if kind == "scopes":
            old, new = (policy.scopes[name].relations if name in policy.scopes else {} for policy in self._policies)
            for relation in old.keys() | new.keys():
                effects = self._of_definition(old.get(relation), new.get(relation))
                self._note_for_all(SYSTEM, effects, may_turn=(name, relation) in self._excluded_relations)
            fields = ["parent", *(("defaults", "from_parent") if self._forbids else ())]
            differs = before and after and any(repr(before.get(field)) != repr(after.get(field)) for field in fields)
            if differs or (self.follows_links and not (before and after)):
                self._note_for_all(SYSTEM, _BOTH)
            was_read, is_read = (
                {*(entry or {}).get("reads", ())} & old.keys() & new.keys() for entry in (before, after)
            )
            if was_read != is_read:
                self._note(AUTHENTICATED, SYSTEM, _BOTH)
        elif kind == "conditions":
            if before and after and any(before.get(field) != after.get(field) for field in ("parameters", "when")):
                self._note_for_all(SYSTEM, _BOTH)
        elif kind == "rules":
            if any(rule.name == name for rule in self._forbids):
                self._note_for_all(SYSTEM, _LOSS if before is None else _GAIN if after is None else _BOTH)
        elif self.reads_roles or kind in ("user_types", "settings"):
            self._note(AUTHENTICATED, SYSTEM, _BOTH)

    @staticmethod
    def _of_definition(old: ScopeRelation | None, new: ScopeRelation | None) -> Effects:
        if old is None or new is None:
            return _GAIN if old is None else _LOSS
        sides: dict[Effect, tuple[ScopeRelation, ScopeRelation]] = {"gain": (new, old), "loss": (old, new)}
        return frozenset(effect for effect, (a, b) in sides.items() if not _implies(a.expression, b.expression))
