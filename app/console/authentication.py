"""The dependency that every page has. It denies by default: a session, and for a POST the form's CSRF token."""

import hmac
from typing import Annotated

from fastapi import Depends, Request

from app.console import document_forms
from app.console.fields import Fields
from app.console.visit import Visit, csrf_token
from app.errors import Forbidden
from app.http_clients import CONSOLE_DOCUMENT_PATHS, SESSION_COOKIE
from app.long_work import runner_for
from app.policy.compiler.compiled import AUDITOR
from app.services.access import abilities
from app.services.callers import authenticate

SIGN_IN_COOKIE = "grantline_sign_in"
"""Stands in for the session as the source of the sign-in form's CSRF token."""

SIGN_IN = "/sign-in"
SSO, SSO_CALLBACK = "/sso", "/sso/callback"
NEW_PASSWORD = "/new-password"
_OPEN_PATHS = frozenset({SIGN_IN, SSO, SSO_CALLBACK})
_ONE_TIME_PATHS = frozenset({NEW_PASSWORD, "/sign-out"})


async def _form_of(visit: Visit) -> Fields:
    body = await visit.request.body()
    if f"/console{visit.path}" not in CONSOLE_DOCUMENT_PATHS:
        return Fields(body)
    visit.caller.require(AUDITOR)
    content_type = visit.request.headers.get("Content-Type", "")
    return await runner_for(characters=len(body))(document_forms.read, body, content_type)


async def admit(request: Request) -> Visit:
    visit = request.state.visit = Visit(request)
    cookie = request.cookies.get(SIGN_IN_COOKIE if visit.path in _OPEN_PATHS else SESSION_COOKIE, "")
    visit.csrf = csrf_token(cookie) if cookie else ""
    if visit.path not in _OPEN_PATHS:
        runtime, one_time = visit.runtime, visit.path in _ONE_TIME_PATHS
        visit.viewer = await authenticate(runtime, runtime.bearers.identify_session(cookie), allow_one_time=one_time)
        request.state.caller = visit.viewer  # For the request's line in the log.
        visit.can = None if one_time else await abilities.of(runtime, visit.viewer)
    visit.query = Fields(request.scope["query_string"])
    if request.method == "POST":
        visit.form = await _form_of(visit)
        # A site on another port or subdomain can plant a cookie and so know its token, but cannot forge this header.
        from_here = request.headers.get("Sec-Fetch-Site", "same-origin") in ("same-origin", "none")
        if not (cookie and from_here and hmac.compare_digest(visit.form["csrf"].encode(), visit.csrf.encode())):
            raise Forbidden("this form is out of date, or came from another site; open its page again")
    return visit


Admitted = Annotated[Visit, Depends(admit)]
