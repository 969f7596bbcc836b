"""Changing a user's attributes, which rules read."""

from fastapi import APIRouter, Response

from app.console.authentication import Admitted
from app.console.facts.inputs import ATTRIBUTES
from app.console.forms import failing_to
from app.console.visit import Visit
from app.console.writes.review import review
from app.policy.compiler.compiled import SYNC
from app.policy.document.models import Entry
from app.services import preconditions
from app.services.accounts import users
from app.services.writes import edits

router = APIRouter()

_PAGE = "/users/attributes"


async def _stored(visit: Visit) -> Entry:
    visit.caller.require(SYNC)
    visit.caller.require_writable()
    user = await users.get(visit.runtime, visit.caller, visit.query.required("id"))
    return {"attributes": user.entry.get("attributes", {})}


@router.get(_PAGE)
async def attributes_page(visit: Admitted) -> Response:
    entry = await _stored(visit)
    return visit.page("facts/user_attributes.html", entry=entry, etag=preconditions.etag(entry), attributes=ATTRIBUTES)


@router.post(_PAGE)
@failing_to(_PAGE, attributes_page)
async def change_attributes(visit: Admitted) -> Response:
    entry, user = await _stored(visit), visit.query["id"]
    preconditions.require_match(visit.form["etag"], entry)
    edit = edits.putting(users={user: ATTRIBUTES.read(visit.form, entry)})
    done = visit.redirect("/users/user" if visit.can and visit.can.read_users else _PAGE, id=user, done="saved")
    return await review(visit, f"Change the attributes of user:{user}", edit, attributes_page, done)
