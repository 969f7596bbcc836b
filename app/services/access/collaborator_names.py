"""Finding and choosing a database's collaborators by their names."""

from collections.abc import Sequence

from app.errors import InvalidRequest
from app.policy.compiler.compiled import AUDITOR, USER_MANAGER
from app.policy.names import USER, id_of
from app.services.access import people
from app.services.callers import Caller, read_as
from app.services.runtime import Runtime

_READ_AT_ONCE = 1000


async def found_by_name(runtime: Runtime, caller: Caller, users: Sequence[str], text: str) -> set[str]:
    """Those of these users whose names hold the text. Empty for a caller who may not read users' names."""
    found: set[str] = set()
    async with read_as(runtime, caller) as (snapshot, caller):
        if caller.acts_as(AUDITOR) or caller.acts_as(USER_MANAGER):
            for start in range(0, len(users), _READ_AT_ONCE):
                subjects = [USER + user for user in users[start : start + _READ_AT_ONCE]]
                found.update(map(id_of, await people.among_matching(snapshot.connection, subjects, text)))
    return found


async def user_named(runtime: Runtime, caller: Caller, name: str) -> str:
    """The id of the user whom an admin means by an id, a username or a full name."""
    caller.require()
    async with read_as(runtime, caller) as (snapshot, caller):
        subject = await people.subject_named(snapshot, name)
    if not subject.startswith(USER):
        raise InvalidRequest(f"only a user can be a collaborator, and {name!r} is not one")
    return id_of(subject)
