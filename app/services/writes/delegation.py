"""No one raises their own rights: which changes a caller who is no admin may make."""

from collections.abc import Container, Iterable, Iterator, Mapping
from dataclasses import replace
from functools import cached_property

from app.errors import Forbidden
from app.policy.compiler.compiled import DECIDER, SYNC, USER_ADDER, USER_MANAGER
from app.policy.document.models import Entry
from app.policy.edits.changes import DELETED_USERS, FACT_KINDS, Change, Key
from app.policy.edits.custom_roles import permissions_added
from app.policy.edits.overlay import expiry_of
from app.policy.engine import cascade
from app.policy.engine.facts import NEVER, ResourceFacts, SubjectFacts, World
from app.policy.names import AUTHENTICATED, GROUP, SYSTEM, USER, home_of, is_custom
from app.services.callers import Caller
from app.services.writes.given_roles import GivenRole, roles_of
from app.services.writes.grant_rights import GrantRights
from app.services.writes.restrictions import require_own_restrictions_kept, restrictions_of
from app.store.cache.view import CUSTOM_ROLE, RESOURCE, SUBJECT, CacheKey

PROFILE_FIELDS = frozenset({"username", "full_name", "short_name", "email"})

GROUP_REFUSAL = (
    f"changing a group needs an admin, the role {SYNC} or, for its members, the right to give all that it holds, "
    "for as long as it holds it"
)
_USER_REFUSAL = (
    f"changing another user needs an admin, the role {USER_MANAGER} or {SYNC} or, for their user type, the right to "
    f"give its role; adding one needs the role {USER_ADDER}"
)


def keys_for_changes(changes: Iterable[Change]) -> Iterator[CacheKey]:
    for change in changes:
        if change.kind in ("groups", "group_members"):
            yield SUBJECT, GROUP + change.key[0]
        elif change.kind in ("grants", "memberships"):
            yield RESOURCE, change.key[1]
            yield from ((CUSTOM_ROLE, role) for role in change.key[2:] if is_custom(role))
        elif change.kind == "custom_roles":
            yield RESOURCE, home_of(change.key[0])
        elif change.kind == "users" and change.before is not None and change.after is not None:
            if change.before.get("user_type") != change.after.get("user_type"):
                yield SUBJECT, USER + change.key[0]
        elif change.kind == "resources":
            yield from ((RESOURCE, name) for name in (change.key[0], (change.after or {}).get("parent", SYSTEM)))


def possible_relation_holders(caller: Caller, changes: Iterable[Change]) -> set[str]:
    """The subjects of which the guard must be told whether they hold a relation. No cached fact says so."""
    if caller.admin or (caller.acts_as(SYNC) and not caller.groups):
        return set()
    return {name for kind, name in keys_for_changes(changes) if kind == SUBJECT}


class DelegationGuard:
    """Rights are judged in the world before the write, and what a change gives in the worlds before and after it.

    `check` finds the method for a change by its kind: `_grants`, `_users` and so on.
    """

    def __init__(
        self, caller: Caller, before: World, after: World, now: float, relation_holders: Container[str] = ()
    ) -> None:
        """`relation_holders` are those of `possible_relation_holders` that do."""
        self.caller = caller
        self._relation_holders = relation_holders
        self.before = before
        self.after = after
        self.now = now
        self.policy = before.policy
        self._rights = GrantRights(caller, before, now)
        self._groups_passed: set[tuple[str, bool]] = set()

    def check(self, changes: list[Change]) -> None:
        if self.caller.admin:
            return
        if any(change.kind not in (*FACT_KINDS, DELETED_USERS) for change in changes):
            raise Forbidden("only an admin changes the policy")
        for change in changes:
            if not self._is_own_profile(change):
                self.caller.require_writable()
                try:
                    getattr(self, f"_{change.kind}")(change)
                except Forbidden:
                    if plain := self._plain_refusal(change):
                        raise Forbidden(plain) from None
                    raise
        if self.policy.restricting_roles and not self._rights.syncs:
            require_own_restrictions_kept(self.caller, self.before, self.after, self.now)

    def _plain_refusal(self, change: Change) -> str | None:
        """An exact refusal tells of what is stored, so it is only for a caller who may learn that anyway."""
        if self.caller.acts_as(DECIDER) or self.caller.acts_as(USER_MANAGER):
            return None
        if change.kind == "users" and change.key[0] != self.caller.id:
            return None if change.before is None and self.adds_users() else _USER_REFUSAL
        return GROUP_REFUSAL if change.kind in ("groups", "group_members") else None

    def adds_users(self) -> bool:
        """The one built-in role that counts wherever it is held."""
        if self.caller.facts.withheld:
            return False
        bit = self.policy.roles[USER_ADDER].bit
        holders = cascade.holders_of(self.before, self.caller.facts)
        return self.caller.acts_as(USER_ADDER) or any(
            g.role.roles & bit for g in roles_of(self.before, holders, self.now)
        )

    def _grants(self, change: Change) -> None:
        _, resource, name = change.key
        until = None if change.after is None else expiry_of(change.after)
        if not is_custom(name):
            role = self.policy.roles.get(name)
            self._rights.require_each(
                [GivenRole(role, resource, until)] if role else [], "a grant of a role that is not known"
            )
        elif not self._rights.gives_as_sync(until):
            for world in (self.before, self.after):
                self._rights.require_one(GivenRole(world.custom_role(name), resource, until))

    def _relation_grants(self, change: Change) -> None:
        until = None if change.after is None else expiry_of(change.after)
        self._rights.require_relations(until, "the grants of relations")

    def _custom_roles(self, change: Change) -> None:
        if not self._rights.syncs:
            listed = (name for entry in (change.before, change.after) if entry for name in entry["permissions"])
            self._rights.custom.require_can_define(self.policy.custom_role(change.key[0], listed))

    def check_redefined(self, changes: list[Change], grants: Mapping[Key, Entry]) -> None:
        """To widen a custom role is to give each of its grants, and to narrow it is to take them.

        `grants` are the stored ones of the roles in `changes`. Those that the write itself names are judged by `check`.
        """
        widened = {change.key[0] for change in changes if change.kind == "custom_roles" and permissions_added(change)}
        named = {change.key for change in changes if change.kind == "grants"}
        for key, grant in grants.items():
            if key not in named and self.now < (until := expiry_of(grant)):
                role = self.after.custom_role(key[2])
                self._rights.require_one(GivenRole(role, key[1], until if role.name in widened else None))

    def _memberships(self, change: Change) -> None:
        resource = change.key[1]
        if not self._rights.syncs:
            self._rights.require_some_slot(resource)
        had, has = (set(entry["slots"] if entry else ()) for entry in (change.before, change.after))
        for slot in sorted(had ^ has or has):
            chains = (cascade.chain_of(world, resource) for world in (self.before, self.after))
            roles = {cascade.resolve_slot(self.policy, chain, slot).role for chain in chains if chain}
            until = NEVER if slot in has else None
            self._rights.require_each(
                (GivenRole(role, resource, until) for role in roles if role), "a slot that gives no role"
            )

    def _group_members(self, change: Change) -> None:
        group, joins = GROUP + change.key[0], change.after is not None
        if (group, joins) not in self._groups_passed:
            if group in self._relation_holders:
                self._rights.require_relations(NEVER if joins else None, "the members of a group that holds a relation")
            roles = (given if joins else given._replace(until=None) for given in self._roles_of_group(group))
            self._rights.require_each(roles, "the members of a group that gives no role")
            if joins and not self._rights.syncs and self._has_idle_slot(group):
                self._rights.require_sync("the members of a group that has a slot that gives no role")
            self._groups_passed.add((group, joins))

    def _has_idle_slot(self, name: str) -> bool:
        """Rules read such a membership, and a scheme may give it a role later."""
        group = self.before.subjects[name]
        return any(
            cascade.resolve_slot(self.policy, chain, slot).role is None
            for holder in (cascade.holders_of(self.before, group) if group else ())
            for resource, slots in holder.memberships.items()
            if (chain := cascade.chain_of(self.before, resource))
            for slot in slots
        )

    def _roles_of_group(self, name: str) -> Iterator[GivenRole]:
        """Less the grants that `sync` passes anyway, of which a group may have very many."""
        judged, granted = dict[str, SubjectFacts](), None
        if self._rights.syncs and self._rights.syncs_until == NEVER:
            granted = self._rights.leading_to_built_in
        for world in (self.before, self.after):
            if group := world.subjects[name]:
                # A holder that both worlds share has the same grants in each, but its slots may give other roles.
                holders = cascade.holders_of(world, group)
                unjudged = [replace(each, grants={}) if judged.get(each.name) is each else each for each in holders]
                yield from roles_of(world, unjudged, self.now, granted)
                judged = {each.name: each for each in holders}

    def _groups(self, change: Change) -> None:
        _require_sso_unchanged(change)
        if change.before is None or change.is_effective:
            self._rights.require_sync("groups")
        elif not self._rights.syncs:
            self._group_members(Change("group_members", change.key, {}, None))

    def _resources(self, change: Change) -> None:
        self._rights.require_sync("resources")
        old, new = (cascade.chain_of(world, change.key[0]) for world in (self.before, self.after))
        if not old or not new:
            return
        # A move or a scheme changes what the memberships here and below give.
        for scope, slot in self._slots_leading_to_built_in:
            below = [ResourceFacts(scope, scope, change.key[0])]
            was, will_be = (cascade.resolve_slot(self.policy, below + chain, slot).role for chain in (old, new))
            if was is not will_be and any(
                role and role.name in self._rights.leading_to_built_in for role in (was, will_be)
            ):
                raise Forbidden(f"this changes whether the slot {slot} leads to a built-in role, so it needs an admin")

    @cached_property
    def _slots_leading_to_built_in(self) -> set[tuple[str, str]]:
        named = (item for scheme in self.policy.schemes.values() for item in scheme.roles.items())
        return {key for key, role in named if role.name in self._rights.leading_to_built_in}

    def _is_own_profile(self, change: Change) -> bool:
        own = change.kind == "users" and USER + change.key[0] == self.caller.facts.name
        return own and change.after is not None and _fields_changed(change) <= PROFILE_FIELDS

    def _users(self, change: Change) -> None:
        before, after, fields = change.before or {}, change.after or {}, _fields_changed(change)
        if before.get("admin") or after.get("admin"):
            raise Forbidden("only an admin makes or changes an admin")
        _require_sso_unchanged(change)
        manages = self._rights.syncs or self.caller.acts_as(USER_MANAGER)
        if change.after is None:
            fields = set()
            # Added again, the user would be rid of these.
            for given in self._restrictions(USER + change.key[0]) if self.policy.restricting_roles else ():
                self._rights.require_one(given._replace(until=None))
        if "attributes" in fields:
            self._rights.require_sync("a user's attributes")
        if "user_type" in fields:
            for entry, until in ((before, None), (after, NEVER)):
                if user_type := self.policy.user_types.get(entry.get("user_type", "")):
                    roles = [GivenRole(user_type.role, SYSTEM, until)] if user_type.role else []
                    self._rights.require_each(roles, "a user type that gives no role")
            for given in self._freed_by_type(USER + change.key[0], activates=manages):
                self._rights.require_one(given)
        only_type = change.before is not None and fields == {"user_type"}
        adding = change.before is None and change.after is not None
        if not (manages or only_type or (adding and "active" not in fields and self.adds_users())):
            self.caller.require(USER_ADDER if adding and "active" not in fields else USER_MANAGER, SYNC)

    def _restrictions(self, name: str) -> list[GivenRole]:
        is_caller = name == self.caller.facts.name
        user = cascade.subject_of(self.before, name, ()) if is_caller else self.before.subjects[name]
        return restrictions_of(self.before, user, self.policy, self.now)

    def _deleted_users(self, _: Change) -> None:
        self.caller.require(USER_MANAGER, SYNC)

    def _freed_by_type(self, name: str, *, activates: bool) -> Iterator[GivenRole]:
        """The roles that a user's old type held back, by making them read-only or inactive, and the new one doesn't."""
        old, new = self.before.subjects[name], self.after.subjects[name]
        if old is None or new is None:
            return
        writes = cascade.is_read_only(self.policy, old) and not cascade.is_read_only(self.policy, new)
        wakes = not cascade.is_active(self.policy, old) and cascade.is_active(self.policy, new)
        if writes or (wakes and not activates):
            if name in self._relation_holders:
                self._rights.require_relations(NEVER, "a user type that holds back the holder of a relation")
            own = [holder for holder in cascade.holders_of(self.after, new) if holder.name != AUTHENTICATED]
            yield from roles_of(self.after, own, self.now)


def _require_sso_unchanged(change: Change) -> None:
    if change.after is not None and change.after.get("sso") != (change.before or {}).get("sso"):
        raise Forbidden("only an admin sets or clears `sso`")


def _fields_changed(change: Change) -> set[str]:
    before, after = change.before or {}, change.after or {}
    return {
        name
        for name in before.keys() | after.keys()
        if Change(change.kind, change.key, {name: before.get(name)}, {name: after.get(name)}).is_effective
    }
