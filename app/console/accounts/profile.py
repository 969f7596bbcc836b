"""The viewer's own details, password, API keys, favourites and recent resources."""

from fastapi import APIRouter, Response
from pydantic import TypeAdapter

from app.console.access.sharing import expiry_in
from app.console.accounts import sign_in
from app.console.accounts.users import details_in
from app.console.authentication import Admitted
from app.console.fields import PAGE
from app.console.forms import failing_to
from app.policy.document.models import UserEntry
from app.policy.names import Text
from app.services import preconditions
from app.services.accounts import keys, personal, users

router = APIRouter(prefix="/profile")

_SAVED_SHOWN = 10
_KEY_NAME: TypeAdapter[str | None] = TypeAdapter(Text | None)


@router.get("")
async def profile_page(visit: Admitted) -> Response:
    runtime, caller, query = visit.runtime, visit.caller, visit.query
    user = await users.get(runtime, caller, caller.id)
    return visit.page(
        "accounts/profile.html",
        user=user,
        etag=preconditions.etag(user.entry),
        keys=await keys.listing(runtime, caller, caller.id, PAGE, query["keys"]),
        favourites=await personal.listing(runtime, caller, "favourites", _SAVED_SHOWN, query["favourites"]),
        recent=await personal.listing(runtime, caller, "recent", _SAVED_SHOWN, query["recent"]),
    )


@router.post("/details")
@failing_to("/profile", profile_page)
async def edit_details(visit: Admitted) -> Response:
    entry = UserEntry.model_validate(details_in(visit.form, visit.caller.id))
    await users.put(visit.runtime, visit.caller, visit.caller.id, entry, if_match=visit.form["etag"])
    return visit.redirect("/profile", done="saved")


@router.post("/password")
@failing_to("/profile", profile_page)
async def change_password(visit: Admitted) -> Response:
    return await sign_in.change_password(visit, "/profile")


@router.post("/keys")
@failing_to("/profile", profile_page)
async def make_key(visit: Admitted) -> Response:
    name = _KEY_NAME.validate_python(visit.form.text("name"))
    made = await keys.make(visit.runtime, visit.caller, visit.caller.id, name, expiry_in(visit.form))
    return visit.page("accounts/new_key.html", key=made.key)


@router.post("/keys/revoke")
@failing_to("/profile", profile_page)
async def revoke_key(visit: Admitted) -> Response:
    await keys.revoke(visit.runtime, visit.caller, visit.caller.id, visit.form["key"])
    return visit.redirect("/profile", done="revoked")
