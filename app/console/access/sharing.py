"""The forms that give, change and take a role, which a resource's page and a user's page both have."""

from collections.abc import Callable
from datetime import UTC, date, datetime, time

from fastapi import Response

from app.console.fields import Fields
from app.console.visit import Visit
from app.errors import InvalidRequest
from app.services.access import role_changes, sharing
from app.services.access.role_changes import Rehearsal, RoleChange
from app.services.access.sharing import Offer

_SLOT = "slot:"
"""A role's name has no colon but after an `@`, so one field can hold either."""

Done = Callable[[str], Response]
"""Leads back to the form's page, with the notice of this key."""


def expiry_in(form: Fields) -> datetime | None:
    """The start of the chosen day, in UTC."""
    if not (text := form.text("expires")):
        return None
    try:
        moment = datetime.combine(date.fromisoformat(text), time(), UTC)
    except ValueError:
        raise InvalidRequest("expires: must be a date, such as 2031-01-31") from None
    if moment <= datetime.now(UTC):
        raise InvalidRequest("expires: must be in the future")
    return moment


def _offer(chosen: str) -> Offer:
    return Offer("", chosen.removeprefix(_SLOT)) if chosen.startswith(_SLOT) else Offer(chosen)


def _ask(visit: Visit, change: RoleChange, rehearsal: Rehearsal, fields: Fields, back: str) -> Response:
    """The answer is posted to where the question came from, with the same fields."""
    kept = {name: value for name, value in fields.pairs if name not in ("csrf", "answer")}
    return visit.page(
        "access/confirm.html", change=change, rehearsal=rehearsal, fields=kept | {"subject": change.subject}, back=back
    )


async def _outcome(visit: Visit, subject: str, offer: Offer, resource: str, plain: str) -> str:
    compared = await role_changes.compared_with_role(visit.runtime, visit.caller, subject, offer, resource)
    return f"can_do_{compared}" if compared else plain


async def give(visit: Visit, subject: str, resource: str, back: str, done: Done) -> Response:
    """A role replaces those that it inherits. Where the subject holds a greater one, the giver is asked."""
    runtime, caller, form = visit.runtime, visit.caller, visit.form
    offer, expires_at = _offer(form.required("role")), expiry_in(form)
    if offer.slot and expires_at:
        raise InvalidRequest("a membership does not expire; clear the date, or choose a role that is granted")
    until = expires_at.isoformat() if expires_at else None
    above, below = await role_changes.overlap(runtime, caller, subject, offer, resource)
    if above and form["answer"] != "keep":
        change = RoleChange(subject, resource, above, offer, until)
        if form["answer"] != " ".join(old.role for old in above):
            return _ask(visit, change, await role_changes.rehearse(runtime, caller, change), form, back)
        await role_changes.make(runtime, caller, change)
    elif below and not until:
        await role_changes.make(runtime, caller, RoleChange(subject, resource, below, offer))
    else:
        await sharing.give(runtime, caller, subject, offer, resource, until)
    return done(await _outcome(visit, subject, offer, resource, "role_changed" if above or below else "shared"))


async def change_role(visit: Visit, resource: str, back: str, done: Done) -> Response:
    """In one step, unless the viewer would lose something by it."""
    runtime, caller, form = visit.runtime, visit.caller, visit.form
    subject, offer = form.required("subject"), _offer(form.required("role"))
    change = RoleChange(subject, resource, [_offer(form.required("held"))], offer, keeps_expiry=True)
    if not form["answer"] and (rehearsal := await role_changes.rehearse(runtime, caller, change)).costs_the_caller:
        return _ask(visit, change, rehearsal, form, back)
    await role_changes.make(runtime, caller, change)
    return done(await _outcome(visit, subject, offer, resource, "role_changed"))


def _removal_in(fields: Fields) -> RoleChange:
    return RoleChange(fields.required("subject"), fields.required("resource"), [_offer(fields.required("role"))])


async def ask_to_take(visit: Visit, back: str) -> Response:
    change = _removal_in(visit.query)
    return _ask(visit, change, await role_changes.rehearse(visit.runtime, visit.caller, change), visit.query, back)


async def take(visit: Visit) -> None:
    await role_changes.make(visit.runtime, visit.caller, _removal_in(visit.form))
