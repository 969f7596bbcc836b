"""The console as an app of its own, so that its errors are pages and its routes stay out of the OpenAPI document."""

from http import HTTPStatus
from typing import Any

from fastapi import Depends, FastAPI, Request, Response
from fastapi.staticfiles import StaticFiles
from pydantic import ValidationError
from starlette.datastructures import MutableHeaders
from starlette.exceptions import HTTPException
from starlette.types import Message, Receive, Scope, Send

from app.console import messages
from app.console.access import resources
from app.console.accounts import profile, services, sign_in, sso, users
from app.console.authentication import NEW_PASSWORD, SIGN_IN, Admitted, admit
from app.console.databases import (
    audit,
    collaborators,
    connection,
    levels,
    objects,
    overview,
    owners,
    role_forms,
    role_pages,
)
from app.console.decisions import ask
from app.console.facts import groups, relations, user_attributes
from app.console.facts import resources as resource_edits
from app.console.reads import changes
from app.console.start import editor, importing, steps
from app.console.visit import Visit
from app.console.writes import custom_roles, roles, rules, schemes, scopes, user_types
from app.errors import GrantlineError, NotFound, Unauthenticated

ROOT = "/console"
PAGES = (
    sign_in,
    steps,
    editor,
    importing,
    services,
    ask,
    profile,
    users,
    user_attributes,
    groups,
    resources,
    resource_edits,
    relations,
    roles,
    schemes,
    custom_roles,
    user_types,
    rules,
    scopes,
    overview,
    objects,
    owners,
    audit,
    collaborators,
    connection,
    role_pages,
    role_forms,
    levels,
    changes,
)

_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
        "form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
    ),
    "Cache-Control": "no-store",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}
_TITLES = {
    403: "You may not do this",
    404: "Nothing here",
    422: "That could not be used",
    500: "Something went wrong",
    503: "Not available just now",
}
_NO_PAGE = "there is no such page"


async def _no_such_page(_: Admitted) -> Response:
    raise NotFound(_NO_PAGE)


async def _error_page(request: Request, raised: Any) -> Response:
    visit: Visit = getattr(request.state, "visit", None) or Visit(request)
    if isinstance(raised, GrantlineError | ValidationError):
        error = messages.as_ours(raised)
    elif isinstance(raised, HTTPException):
        error = NotFound(_NO_PAGE)
    else:
        error = GrantlineError("Grantline failed; its log has the cause")
    if isinstance(error, Unauthenticated):
        query = request.scope["query_string"].decode("latin-1")
        wanted = visit.path + (f"?{query}" if query else "")
        return visit.redirect(SIGN_IN, next=wanted if request.method == "GET" and wanted != "/" else None)
    if error.code == "one_time_password":
        return visit.redirect(NEW_PASSWORD)
    visit.error = error
    return visit.page("error.html", heading=_TITLES.get(error.status) or HTTPStatus(error.status).phrase)


async def refusal_page(scope: Scope, error: GrantlineError) -> Response:
    """For a request that the gateway refuses before it gets here."""
    response = await _error_page(Request({**scope, "root_path": scope.get("root_path", "") + ROOT}), error)
    response.headers.update(_HEADERS)
    return response


class Console:
    def __init__(self) -> None:
        self._app = app = FastAPI(openapi_url=None, dependencies=[Depends(admit)], redirect_slashes=False)
        for kind in (GrantlineError, ValidationError, HTTPException, Exception):
            app.add_exception_handler(kind, _error_page)
        app.mount("/static", StaticFiles(packages=[("app.console", "static")]))
        for module in (*PAGES, sso):
            app.include_router(module.router)
        app.add_api_route("/{unknown:path}", _no_such_page, methods=["GET", "POST"])

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        # The gateway logs and counts by this scope, where the page /console/users must not pass for the API's /users.
        own = dict(scope)
        scope["root_path"] = scope["root_path"].removesuffix(ROOT)
        await self._app(own, receive, send_with_headers)
