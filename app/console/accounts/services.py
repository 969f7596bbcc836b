"""Services: their Grantline roles, their keys, and a line to try a new key with."""

import json
import shlex
from datetime import datetime

from fastapi import APIRouter, Response
from pydantic import TypeAdapter

from app.console.access.sharing import expiry_in
from app.console.authentication import Admitted
from app.console.fields import PAGE
from app.console.forms import failing_to
from app.console.visit import Visit
from app.errors import InvalidRequest, NotFound
from app.policy.compiler.compiled import AUDITOR, DECIDER, SYNC
from app.policy.document.models import Entry
from app.policy.names import Text
from app.services import preconditions
from app.services.access import first_steps
from app.services.accounts import keys, service_users, users

router = APIRouter(prefix="/services")

_SERVICE = "/services/service"
_KEY_NAME: TypeAdapter[str | None] = TypeAdapter(Text | None)


def _fields_in(visit: Visit) -> Entry:
    form = visit.form
    fields: Entry = {"full_name": form.text("full_name"), "sso": "sso" in form or None}
    if "user_type" in form:
        fields["user_type"] = form["user_type"] or None
    if visit.caller.policy.require_user_type and not fields.get("user_type"):
        raise InvalidRequest("user type: choose one, as this policy refuses a user who has none")
    return fields


def _curl(visit: Visit, key: str, question: dict[str, str] | None) -> str:
    # With no public URL set, the address that the browser used is the one known to reach this install.
    reached_at = f"{visit.request.url.scheme}://{visit.request.url.netloc}{visit.root.rpartition('/')[0]}"
    base = (visit.runtime.settings.given_public_url or reached_at).rstrip("/")
    words = ["curl", "-sS", base + ("/authorize" if question else "/me"), "-H", f"Authorization: Bearer {key}"]
    if question:
        words += ["-H", "Content-Type: application/json", "-d", json.dumps(question)]
    return shlex.join(words)


async def _new_key(visit: Visit, user_id: str, name: str | None = None, expires: datetime | None = None) -> Response:
    runtime, caller = visit.runtime, visit.caller
    service = await service_users.get(runtime, caller, user_id)
    asks = bool(service.entry.get("admin")) or not {DECIDER, AUDITOR, SYNC}.isdisjoint(service.roles)
    # First, so that nothing can fail between making the key and showing it.
    question = await first_steps.allowed_question(runtime, caller) if asks else None
    key = (await keys.make(runtime, caller, user_id, name, expires)).key
    line = _curl(visit, key, question)
    return visit.page("accounts/service_key.html", service=service, key=key, curl=line, question=question, asks=asks)


@router.get("")
async def services_page(visit: Admitted) -> Response:
    query = visit.query
    found, total = await service_users.listing(visit.runtime, visit.caller, query.text("search"), PAGE, query["cursor"])
    return visit.page("accounts/services.html", found=found, total=total)


@router.get("/new")
async def new_service_page(visit: Admitted) -> Response:
    visit.caller.require()
    return visit.page("accounts/service_new.html")


@router.post("/new")
@failing_to("/services/new", new_service_page)
async def add_service(visit: Admitted) -> Response:
    user_id = visit.form.required("id").strip()
    await service_users.put(visit.runtime, visit.caller, user_id, _fields_in(visit), visit.form.all("roles"), None)
    if "with_key" not in visit.form:
        return visit.redirect(_SERVICE, id=user_id, done="saved")
    return await _new_key(visit, user_id)


@router.get("/service")
async def service_page(visit: Admitted) -> Response:
    runtime, caller, user_id = visit.runtime, visit.caller, visit.query["id"]
    try:
        service = await service_users.get(runtime, caller, user_id)
    except NotFound:
        if visit.error:
            raise
        return visit.redirect(
            "/users/user", id=(await users.get(runtime, caller, user_id)).id, done=visit.query["done"]
        )
    return visit.page(
        "accounts/service.html",
        service=service,
        entry_etag=preconditions.etag(service.entry),
        keys=await keys.listing(runtime, caller, user_id, PAGE, visit.query["keys"]),
    )


@router.post("/edit")
@failing_to(_SERVICE, service_page)
async def edit_service(visit: Admitted) -> Response:
    form, user_id = visit.form, visit.query["id"]
    await service_users.put(visit.runtime, visit.caller, user_id, _fields_in(visit), form.all("roles"), form["etag"])
    return visit.redirect(_SERVICE, id=user_id, done="saved")


@router.post("/keys")
@failing_to(_SERVICE, service_page)
async def make_key(visit: Admitted) -> Response:
    name = _KEY_NAME.validate_python(visit.form.text("name"))
    return await _new_key(visit, visit.query["id"], name, expiry_in(visit.form))


@router.post("/keys/revoke")
@failing_to(_SERVICE, service_page)
async def revoke_key(visit: Admitted) -> Response:
    await keys.revoke(visit.runtime, visit.caller, visit.query["id"], visit.form.required("key"))
    return visit.redirect(_SERVICE, id=visit.query["id"], done="revoked")


@router.post("/delete")
@failing_to(_SERVICE, service_page)
async def delete_service(visit: Admitted) -> Response:
    service = await service_users.get(visit.runtime, visit.caller, visit.query["id"])
    await users.delete(visit.runtime, visit.caller, service.id, if_match=visit.form["etag"])
    return visit.redirect("/services", done="deleted")
