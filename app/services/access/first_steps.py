"""How far a new install has come, and a first question for it to answer."""

from contextlib import suppress
from itertools import islice
from typing import NamedTuple

from pydantic import ValidationError

from app.errors import DatabaseUnavailable, InvalidRequest
from app.policy.compiler.compiled import AUDITOR, BUILT_IN_ROLES
from app.policy.edits.changes import RELATION_GRANTS
from app.policy.lookup import ActionLookup
from app.policy.names import SYSTEM, USER, scope_of
from app.services.callers import Caller, read_as
from app.services.decisions import lookups
from app.services.runtime import Runtime
from app.store.accounts.service_users import CAN_CALL, HOLDS_A_ROLE, IS_PERSON, IS_SERVICE
from app.store.facts import candidates, entries
from app.store.facts.entries import SqlCondition

_PEOPLE = 3
_PLACES = 5
_SCOPES = 4


class FirstSteps(NamedTuple):
    policy: bool
    person: str | None
    """The id of a user who is no admin and no service."""
    holder: str | None
    """Of such a user who holds a role."""
    service: str | None
    """Of one that can call."""
    database: bool


async def progress(runtime: Runtime, caller: Caller) -> FirstSteps:
    async with read_as(runtime, caller) as (snapshot, caller):
        caller.require(AUDITOR)

        async def first(*conditions: SqlCondition) -> str | None:
            found = await entries.listing(snapshot.connection, "users", *conditions, limit=1)
            return next((user_id for (user_id,) in found), None)

        return FirstSteps(
            any(snapshot.policy.entries.values()),
            await first(IS_PERSON),
            await first(IS_PERSON, HOLDS_A_ROLE),
            await first(IS_SERVICE, CAN_CALL),
            bool(await candidates.databases(snapshot.connection)),
        )


async def _likely_pairs(runtime: Runtime, caller: Caller) -> list[tuple[str, str]]:
    """Subjects and resources: people where they hold something, then anywhere, and last the caller."""
    async with read_as(runtime, caller) as (snapshot, caller):
        caller.require(AUDITOR)
        connection = snapshot.connection
        people = await entries.listing(connection, "users", IS_PERSON, HOLDS_A_ROLE, limit=_PEOPLE)
        subjects = [USER + user_id for (user_id,) in people]
        held = [
            (subject, key[1])
            for subject in subjects
            for kind in ("grants", "memberships", RELATION_GRANTS)
            for key in await entries.listing(connection, kind, subject=subject, limit=_PLACES)
            if key[-1] not in BUILT_IN_ROLES
        ]
        places = [name for (name,) in await entries.listing(connection, "resources", limit=_PLACES)]
    # A resource need not be registered for a role at `system` to reach it.
    scopes = dict.fromkeys(each.scope for each in snapshot.policy.permissions.values() if each.scope)
    places += [SYSTEM, *(f"{scope}:example" for scope in islice(scopes, _SCOPES) if scope != SYSTEM)]
    anywhere = [(subject, place) for subject in (*subjects, caller.facts.name) for place in places]
    return list(dict.fromkeys(held + anywhere))


async def allowed_question(runtime: Runtime, caller: Caller) -> dict[str, str] | None:
    """A body for `/authorize` that the engine allows just now, if one is soon found."""
    for subject, resource in await _likely_pairs(runtime, caller):
        with suppress(InvalidRequest, ValidationError, DatabaseUnavailable):
            allowed = (await lookups.actions(runtime, caller, ActionLookup(subject=subject, resource=resource))).items
            if own := [action for action in allowed if action.startswith(f"{scope_of(resource)}.")]:
                permissions = caller.policy.permissions
                action = min(own, key=lambda name: name not in permissions or permissions[name].write)
                return {"subject": subject, "action": action, "resource": resource}
    return None
