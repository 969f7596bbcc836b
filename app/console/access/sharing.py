"""The forms that give and take a role, which a resource's page and a user's page both have."""

from datetime import UTC, date, datetime, time

from app.console.fields import Fields
from app.console.visit import Visit
from app.errors import InvalidRequest
from app.services.access import sharing
from app.services.access.sharing import Offer

_SLOT = "slot:"
"""A role's name has no colon but after an `@`, so one field can hold either."""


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


def _offer_in(form: Fields) -> Offer:
    chosen = form.required("role")
    return Offer("", chosen.removeprefix(_SLOT)) if chosen.startswith(_SLOT) else Offer(chosen)


async def give(visit: Visit, subject: str, resource: str) -> None:
    offer, expires_at = _offer_in(visit.form), expiry_in(visit.form)
    if offer.slot and expires_at:
        raise InvalidRequest("a membership does not expire; clear the date, or choose a role that is granted")
    until = expires_at.isoformat() if expires_at else None
    await sharing.give(visit.runtime, visit.caller, subject, offer, resource, until)


async def take(visit: Visit) -> None:
    form = visit.form
    await sharing.take(
        visit.runtime, visit.caller, form.required("subject"), _offer_in(form), form.required("resource")
    )
