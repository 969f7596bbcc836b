"""The step that every change to PostgreSQL goes through: see its SQL and who gains and loses, then run just that."""

import secrets
from collections import defaultdict
from collections.abc import Awaitable, Callable, Sequence
from typing import NamedTuple

from fastapi import Response
from pydantic import BaseModel, ValidationError

from app.console import messages
from app.console.visit import Visit
from app.errors import GrantlineError, InvalidRequest
from app.pg.effects.report import PgAccessChange
from app.services import preconditions
from app.services.databases import collaborators
from app.services.databases.logins import Password
from app.services.databases.management import SqlChanged, only_as_shown
from app.services.databases.outcome import Outcome

_NOT_CARRIED = ("csrf", "etag", "password", "repeated_password")


class TypedPassword(BaseModel):
    password: Password


class RoleEffects(NamedTuple):
    role: str
    users: Sequence[str]
    gains: list[PgAccessChange]
    losses: list[PgAccessChange]


def _by_role(outcome: Outcome, users: dict[str, list[str]]) -> list[RoleEffects]:
    """Those who lose come first, and among them the roles that people work as."""
    gains: dict[str, list[PgAccessChange]] = defaultdict(list)
    losses: dict[str, list[PgAccessChange]] = defaultdict(list)
    for found, changes in ((gains, outcome.gains), (losses, outcome.losses)):
        for change in changes:
            found[change.role].append(change)
    effects = [RoleEffects(role, users.get(role, ()), gains[role], losses[role]) for role in {*gains, *losses}]
    return sorted(effects, key=lambda each: (not each.losses, not each.users, each.role))


def new_password(visit: Visit) -> str:
    """For a change with `password_for`. The SQL hides the password, so its preview can do with a made-up one."""
    return visit.form["password"] if "etag" in visit.form and not _password_fault(visit) else secrets.token_urlsafe()


def _password_fault(visit: Visit) -> GrantlineError | None:
    if not visit.form["password"]:
        return InvalidRequest("password: must not be empty")
    if visit.form["password"] != visit.form["repeated_password"]:
        return InvalidRequest("the two passwords differ, so nothing ran")
    try:
        TypedPassword.model_validate({"password": visit.form["password"]})
    except ValidationError as error:
        return messages.as_ours(error)
    return None


async def confirm_sql(
    visit: Visit,
    change: Callable[..., Awaitable[Outcome]],
    title: str,
    back: str,
    *,
    then: str | None = None,
    warning: str | None = None,
    password_for: str | None = None,
) -> Response:
    """Answers a posted form, whose query has the database's `name`. `change` is called with `dry_run=`.

    The step posts the same fields to the same address again, with the ETag of the SQL. `back` is where Cancel leads,
    and `then` where the finished change does, if that is elsewhere. `warning` says what is destroyed.
    """
    name = visit.query["name"]
    users = await collaborators.users_by_role(visit.runtime, visit.caller, name)
    outcome = None
    if "etag" in visit.form:
        visit.error = _password_fault(visit) if password_for else None
        if visit.error is None:
            try:
                with only_as_shown(visit.form["etag"]):
                    outcome = await change(dry_run=False)
            except SqlChanged as error:
                visit.error = error
    outcome = outcome or await change(dry_run=True)
    return visit.page(
        "databases/sql_step.html",
        name=name,
        title=title,
        outcome=outcome,
        effects=_by_role(outcome, users),
        fields=[pair for pair in visit.form.pairs if pair[0] not in _NOT_CARRIED],
        etag=preconditions.etag(outcome.sql),
        back=back,
        then=then or back,
        warning=warning,
        password_for=password_for,
    )
