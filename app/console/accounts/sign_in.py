"""Signing in and out, and choosing a password after a one-time one."""

import secrets

from fastapi import APIRouter, Response
from fastapi.responses import RedirectResponse

from app.console.authentication import NEW_PASSWORD, SIGN_IN, SIGN_IN_COOKIE, Admitted
from app.console.forms import failing_to
from app.console.visit import Visit, csrf_token
from app.errors import InvalidRequest
from app.http_clients import SESSION_COOKIE, address_of, device_of, remember_device
from app.services.accounts import sessions, sso_sessions, users

router = APIRouter()


def _start(visit: Visit, session: sessions.SignInResult, response: Response) -> Response:
    visit.set_cookie(response, SESSION_COOKIE, session.token, visit.runtime.settings.token_seconds)
    remember_device(visit.request, response, session.device_cookie)
    return response


def destination_of(visit: Visit) -> str:
    """Always under the console's own root, which a browser leaves only by a dot segment or a backslash."""
    wanted = visit.query["next"]
    path = wanted.partition("?")[0]
    is_page = path.startswith("/") and all(char.isalpha() or char in "/-" for char in path)
    return visit.root + (wanted if is_page else "/")


@router.get(SIGN_IN)
async def sign_in_page(visit: Admitted) -> Response:
    cookie = visit.request.cookies.get(SIGN_IN_COOKIE, "")
    cookie = cookie if cookie.isascii() and cookie.isalnum() else secrets.token_hex(16)
    visit.csrf = csrf_token(cookie)
    response = visit.page("accounts/sign_in.html", offers_sso=sso_sessions.is_offered(visit.runtime))
    visit.set_cookie(response, SIGN_IN_COOKIE, cookie)
    return response


@router.post(SIGN_IN)
@failing_to(SIGN_IN, sign_in_page)
async def sign_in(visit: Admitted) -> Response:
    request, form = visit.request, visit.form
    session = await sessions.sign_in(
        visit.runtime, form["username"], form["password"], address_of(request), device_of(request)
    )
    target = visit.url(NEW_PASSWORD) if session.must_change_password else destination_of(visit)
    return _start(visit, session, RedirectResponse(target, 303))


@router.post("/sign-out")
async def sign_out(visit: Admitted) -> Response:
    await sessions.sign_out(visit.runtime, visit.caller)
    response = visit.redirect(SIGN_IN, done="signed_out")
    visit.set_cookie(response, SESSION_COOKIE, "", 0)
    return response


async def change_password(visit: Visit, then: str) -> Response:
    """A change ends all of the user's tokens, so this signs them in afresh."""
    runtime, caller, new = visit.runtime, visit.caller, visit.form["new_password"]
    if new != visit.form["repeated_password"]:
        raise InvalidRequest("the two new passwords are not the same")
    username = (await users.get(runtime, caller, caller.id)).entry.get("username", caller.id)
    changed = await sessions.change_password(runtime, caller, visit.form["old_password"], new)
    session = await sessions.sign_in(runtime, username, new, address_of(visit.request), changed.device_cookie)
    return _start(visit, session, visit.redirect(then, done="password"))


@router.get(NEW_PASSWORD)
async def new_password_page(visit: Admitted) -> Response:
    return visit.page("accounts/new_password.html")


@router.post(NEW_PASSWORD)
@failing_to(NEW_PASSWORD, new_password_page)
async def choose_password(visit: Admitted) -> Response:
    return await change_password(visit, "/")
