"""What a caller may be told of the names on a page: what each is called, and which resources they can open."""

from collections.abc import Collection
from itertools import compress
from typing import NamedTuple

from app.policy.compiler.compiled import AUDITOR, USER_MANAGER
from app.policy.names import GROUP, SYSTEM, USER, home_of, id_of
from app.services.access import abilities
from app.services.access.people import display_names
from app.services.access.visibility import Visibility
from app.services.callers import Caller, read_as
from app.services.runtime import Runtime
from app.store.facts import entries

_LONGEST_GROUP_LABEL = 60
"""A group has only a description, which serves as its display name if it is this short."""


class KnownNames(NamedTuple):
    display_names: dict[str, str]
    """Of each user, group and custom role that exists and whose page the caller may open. Empty where it has none."""
    resources: set[str]
    """Those that are registered, and that the caller sees."""


async def look_up(
    runtime: Runtime,
    caller: Caller,
    subjects: Collection[str],
    custom_roles: Collection[str],
    resources: Collection[str],
) -> KnownNames:
    """One query for each kind, however many names there are."""
    if not (subjects or custom_roles or resources):
        return KnownNames({}, set())
    groups = [id_of(name) for name in subjects if name.startswith(GROUP)]
    async with read_as(runtime, caller) as (snapshot, caller):
        connection, audits = snapshot.connection, caller.acts_as(AUDITOR)
        reads_users = audits or caller.acts_as(USER_MANAGER)
        users = [name for name in subjects if name.startswith(USER) and (reads_users or name == caller.facts.name)]
        places = await entries.find(connection, "resources", {(n,) for n in (*resources, *map(home_of, custom_roles))})
        seen = {SYSTEM} | await Visibility(runtime, snapshot, caller).among(name for (name,) in places)
        shown = await display_names(connection, users)
        readable = [(group,) for group in groups if abilities.reads_facts(caller)]
        for (group,), entry in (await entries.find(connection, "groups", readable)).items():
            description = entry.get("description", "")
            shown[GROUP + group] = description if len(description) <= _LONGEST_GROUP_LABEL else ""
        at_seen_homes = [(name,) for name in custom_roles if home_of(name) in seen]
        for (role,), entry in (await entries.find(connection, "custom_roles", at_seen_homes)).items():
            shown[role] = entry.get("display_name", "")
    if groups and not abilities.reads_facts(caller):
        changes = [abilities.member_change(group, joins=False) for group in groups]
        shown |= {GROUP + group: "" for group in compress(groups, await abilities.may_make(runtime, caller, changes))}
    return KnownNames(shown, seen)
