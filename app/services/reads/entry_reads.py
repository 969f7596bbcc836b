"""Reads the policy and the facts, an entry or a page at a time. Auditors read all, and `sync` the facts."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from app.errors import NotFound
from app.long_work import drained, off_loop, runner_for, slices
from app.policy.compiler import overviews, presets
from app.policy.compiler.compiled import AUDITOR, BUILT_IN_ROLES, SYNC, Policy
from app.policy.document.models import POLICY_SECTIONS, Entry, SettingsEntry
from app.policy.engine import cascade, schemes
from app.policy.faults import did_you_mean
from app.policy.names import SYSTEM
from app.services import paging
from app.services.callers import Caller, read_as
from app.services.paging import Page
from app.services.preconditions import etag
from app.services.runtime import Runtime
from app.store.cache.snapshot import Snapshot
from app.store.cache.view import View
from app.store.facts import entries, references


class TaggedEntry(NamedTuple):
    entry: Entry
    etag: str


@dataclass
class DeclaredPermission:
    name: str
    scope: str
    action: str
    write: bool


def _role_has(policy: Policy, role: str, action: str) -> bool:
    return action in policy.by_name and bool(policy.roles[role].permissions & policy.by_name[action].bit)


def _rule_lists(policy: Policy, rule: str, action: str) -> bool:
    permission = policy.by_name.get(action)
    return permission is not None and any(each.name == rule for each in permission.allows + permission.forbids)


_POLICY_FILTERS: dict[tuple[str, str], Callable[[Policy, str, Any], bool]] = {
    ("scopes", "parent"): lambda policy, name, parent: parent in policy.scopes[name].parents,
    ("roles", "scope"): lambda policy, name, scope: policy.roles[name].fits(scope),
    ("roles", "permission"): _role_has,
    ("roles", "scheme_managed"): lambda policy, name, managed: policy.roles[name].scheme_managed is managed,
    ("schemes", "scope"): lambda policy, name, scope: scope in (policy.schemes[name].scopes or [scope]),
    ("rules", "permission"): _rule_lists,
    ("user_types", "role"): lambda policy, name, role: policy.entries["user_types"][name].get("role") == role,
}


def readers_of(kind: str) -> tuple[str, ...]:
    return (AUDITOR,) if kind in POLICY_SECTIONS else (AUDITOR, SYNC)


def key_field(kind: str) -> str:
    """The field under which an entry's key is shown."""
    return "id" if kind == "groups" else "name"


def not_found(kind: str, name: str, hint: str = "") -> NotFound:
    return NotFound(f"there is no {kind[:-1].replace('_', ' ')} {name!r}{hint}")


def _section(policy: Policy, section: str) -> Mapping[str, Entry]:
    """With the entries that exist though no document gave them."""
    implied: dict[str, dict[str, Entry]] = {"roles": BUILT_IN_ROLES, "scopes": {SYSTEM: {}}}
    return implied.get(section, {}) | policy.entries[section]


def settings_of(policy: Policy) -> Entry:
    return SettingsEntry.model_validate(policy.entries["settings"]).model_dump()


async def stored_entry(snapshot: Snapshot, kind: str, name: str) -> Entry | None:
    """An entry as a document has it, which for a group includes its members."""
    if kind in POLICY_SECTIONS:
        return _section(snapshot.policy, kind).get(name)
    entry = (await entries.find(snapshot.connection, kind, [(name,)])).get((name,))
    if entry is not None and kind == "groups":
        members = await references.naming(snapshot.connection, "group_members", "group_id", [name])
        entry["members"] = [member async for some in slices(drained(members)) for _, (_, member) in some]
    return entry


async def current_policy(runtime: Runtime, caller: Caller) -> Policy:
    caller.require(AUDITOR)
    await runtime.store.cache.confirm()
    return await runtime.store.cache.read(lambda view: view.policy)


async def get_entry(runtime: Runtime, caller: Caller, kind: str, name: str) -> TaggedEntry:
    caller.require(*readers_of(kind))
    async with read_as(runtime, caller) as (snapshot, caller):
        caller.require(*readers_of(kind))
        entry = await stored_entry(snapshot, kind, name)
    if entry is None:
        raise not_found(kind, name, did_you_mean(name, snapshot.policy.entries.get(kind, ())))
    return TaggedEntry({key_field(kind): name} | entry, etag(entry))


async def list_entries(
    runtime: Runtime, caller: Caller, kind: str, limit: int, cursor: str | None, search: str | None = None, **only: Any
) -> Page:
    """`search` is a part of the name, in either case. Each filter in `only` that is not None must match."""
    caller.require(*readers_of(kind))
    only = {field: value for field, value in only.items() if value is not None}
    if kind not in POLICY_SECTIONS:
        conditions = entries.matching(kind, search, only.pop("scope", None), only.pop("member", None))
        async with read_as(runtime, caller) as (snapshot, caller):
            caller.require(*readers_of(kind))
            return await paging.list_entries(snapshot, kind, limit, cursor, *conditions, **only)
    policy = await current_policy(runtime, caller)
    matches = (
        {"name": name} | entry
        for name, entry in _section(policy, kind).items()
        if _contains(name, search) and all(_POLICY_FILTERS[kind, by](policy, name, value) for by, value in only.items())
    )
    run = runner_for(items=len(policy.entries[kind]))
    return await run(paging.page_of, matches, lambda item: (item["name"],), limit, paging.key_in(cursor, 1))


def _contains(name: str, search: str | None) -> bool:
    return search is None or search.casefold() in name.casefold()


async def list_members(runtime: Runtime, caller: Caller, group: str, limit: int, cursor: str | None) -> Page:
    caller.require(*readers_of("groups"))
    async with read_as(runtime, caller) as (snapshot, caller):
        caller.require(*readers_of("groups"))
        page = await paging.list_entries(snapshot, "group_members", limit, cursor, group_id=group)
        if not page.items and not await entries.find(snapshot.connection, "groups", [(group,)]):
            raise not_found("groups", group)
    return page._replace(items=[item["member"] for item in page.items])


def _declared(policy: Policy) -> dict[str, DeclaredPermission]:
    return {
        name: DeclaredPermission(name, permission.scope, permission.action, permission.write)
        for name, permission in policy.permissions.items()
        if permission.scope is not None
    }


async def list_permissions(
    runtime: Runtime,
    caller: Caller,
    limit: int,
    cursor: str | None,
    search: str | None = None,
    scope: str | None = None,
    write: bool | None = None,
) -> Page:
    matches = (
        permission
        for name, permission in _declared(await current_policy(runtime, caller)).items()
        if _contains(name, search) and scope in (None, permission.scope) and write in (None, permission.write)
    )
    return paging.page_of(matches, lambda permission: (permission.name,), limit, paging.key_in(cursor, 1))


async def get_permission(runtime: Runtime, caller: Caller, name: str) -> DeclaredPermission:
    """By its full name, or by an action that only one scope has."""
    policy = await current_policy(runtime, caller)
    declared = _declared(policy)
    permission = declared.get(policy.by_name[name].name if name in policy.by_name else name)
    if permission is None:
        raise not_found("permissions", name, did_you_mean(name, declared))
    return permission


async def get_settings(runtime: Runtime, caller: Caller) -> TaggedEntry:
    settings = settings_of(await current_policy(runtime, caller))
    return TaggedEntry(settings, etag(settings))


async def role_matrix(runtime: Runtime, caller: Caller, *, every_role: bool = False) -> overviews.RoleMatrix:
    # The table is Lino's, which leaves out the roles of its own core.
    core = presets.policy_entries("lino")["roles"]
    return await off_loop(overviews.role_matrix, await current_policy(runtime, caller), core, every_role=every_role)


async def role_graph(runtime: Runtime, caller: Caller) -> overviews.RoleGraph:
    return await off_loop(overviews.role_graph, await current_policy(runtime, caller))


async def schemes_in_force(runtime: Runtime, caller: Caller, resource: str) -> schemes.InForce:
    caller.require(AUDITOR)

    def question(view: View) -> schemes.InForce:
        if (chain := cascade.chain_of(view, resource)) is None:
            raise not_found("resources", resource)
        return schemes.in_force(view.policy, chain)

    await runtime.store.cache.confirm()
    return await runtime.store.cache.read(question)
