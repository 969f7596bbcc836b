"""What a caller may be told of the names on a page: what each is called, and which resources they can open."""

from collections.abc import Collection
from typing import NamedTuple

from app.policy.compiler.compiled import AUDITOR, USER_MANAGER
from app.policy.names import GROUP, SYSTEM, USER, home_of, id_of
from app.services.access.people import display_name
from app.services.access.visibility import Visibility
from app.services.callers import Caller, read_as
from app.services.runtime import Runtime
from app.store.facts import entries

_LONGEST_GROUP_LABEL = 60
"""A group has only a description, which serves as its display name if it is this short."""


class KnownNames(NamedTuple):
    display_names: dict[str, str]
    """Of each user, group and custom role that exists and that the caller may read. Empty where it has none."""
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
    async with read_as(runtime, caller) as (snapshot, caller):
        connection, audits = snapshot.connection, caller.acts_as(AUDITOR)
        reads_users = audits or caller.acts_as(USER_MANAGER)
        users = [name for name in subjects if name.startswith(USER) and (reads_users or name == caller.facts.name)]
        groups = [name for name in subjects if name.startswith(GROUP) and audits]
        places = await entries.find(connection, "resources", {(n,) for n in (*resources, *map(home_of, custom_roles))})
        seen = {SYSTEM} | await Visibility(runtime, snapshot, caller).among(name for (name,) in places)
        shown = {}
        for (user,), entry in (await entries.find(connection, "users", [(id_of(name),) for name in users])).items():
            shown[USER + user] = display_name(entry)
        for (group,), entry in (await entries.find(connection, "groups", [(id_of(name),) for name in groups])).items():
            description = entry.get("description", "")
            shown[GROUP + group] = description if len(description) <= _LONGEST_GROUP_LABEL else ""
        at_seen_homes = [(name,) for name in custom_roles if home_of(name) in seen]
        for (role,), entry in (await entries.find(connection, "custom_roles", at_seen_homes)).items():
            shown[role] = entry.get("display_name", "")
    return KnownNames(shown, seen)
