"""One request to the console: who made it, what they sent, and the ways to answer."""

import hmac
import json
from datetime import UTC, datetime
from typing import Any
from urllib.parse import urlencode

from fastapi import Request, Response
from fastapi.responses import HTMLResponse, RedirectResponse
from jinja2 import Environment, PackageLoader, StrictUndefined
from starlette.types import Receive, Scope, Send

from app.console import messages, names
from app.console.fields import Fields
from app.errors import GrantlineError, Throttled, Unauthenticated
from app.services.access.abilities import Abilities
from app.services.callers import Caller
from app.services.runtime import Runtime


def _moment(value: datetime | str) -> str:
    moment = datetime.fromisoformat(value) if isinstance(value, str) else value
    return moment.astimezone(UTC).strftime("%Y-%m-%d %H:%M UTC")


def _json(value: object) -> str:
    return json.dumps(value, ensure_ascii=False)


def _plain(value: object) -> str:
    return value if isinstance(value, str) else _json(value)


_TEMPLATES = Environment(
    loader=PackageLoader("app.console"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    auto_reload=False,
)
_TEMPLATES.filters.update(moment=_moment, json=_json, plain=_plain, name=names.plain, sentences=messages.sentences)


def csrf_token(cookie: str) -> str:
    """Only whoever can read the cookie can work it out, and it does not give the cookie away."""
    return hmac.digest(cookie.encode(), b"grantline console form", "sha256").hex()


class _NamedPage(HTMLResponse):
    """Its names are looked up when it is sent, so that drawing a page needs no `await`."""

    def __init__(self, visit: "Visit", html: str, status: int, headers: dict[str, str] | None) -> None:
        super().__init__(None, status, headers)
        self._visit, self._html, self._mentions = visit, html, visit.mentions

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        visit = self._visit
        html = await self._mentions.fill_in(self._html, visit.runtime, visit.viewer if visit.can else None, visit.url)
        self.body = html.encode(errors="backslashreplace")
        self.headers["Content-Length"] = str(len(self.body))
        await super().__call__(scope, receive, send)


class Visit:
    def __init__(self, request: Request) -> None:
        self.request = request
        self.runtime: Runtime = request.state.runtime
        self.root: str = request.scope["root_path"]
        self.path: str = request.scope["path"].removeprefix(self.root)
        self.query = Fields()
        self.form = Fields()
        self.csrf = ""
        self.viewer: Caller | None = None
        self.can: Abilities | None = None
        """None until the viewer has a lasting password."""
        self.error: GrantlineError | None = None
        """Why the posted form failed."""
        self.mentions = names.Mentions()
        self.page_path = self.path
        """Where the page that is being drawn lives, which after a failed form is not where that was posted."""

    @property
    def caller(self) -> Caller:
        if self.viewer is None:
            raise Unauthenticated("sign in first")
        return self.viewer

    def url(self, path: str, /, **query: object) -> str:
        """Names travel in the query: in a path, a browser would resolve an id such as `..`."""
        given = {name: value for name, value in query.items() if value not in (None, "")}
        return self.root + path + (f"?{urlencode(given, safe=':')}" if given else "")

    def here(self, **changed: object) -> str:
        return self.url(self.page_path, **dict(self.query.pairs) | {"done": None} | changed)

    def posted_to(self, path: str) -> Fields | None:
        """What was typed into the form with this action, if that is the one being answered."""
        return self.form if self.request.method == "POST" and self.path == path else None

    def take_error(self) -> GrantlineError | None:
        """Whichever part of the page takes it first shows it."""
        error, self.error = self.error, None
        return error

    def page(self, template: str, /, **context: Any) -> Response:
        error, notice = self.error, messages.NOTICES.get(self.query["done"])
        self.mentions = names.Mentions()
        html = _TEMPLATES.get_template(template).render(
            visit=self, url=self.url, can=self.can, notice=notice, **context
        )
        headers = {"Retry-After": str(error.seconds)} if isinstance(error, Throttled) else None
        # A 401 would have to name an HTTP authentication scheme, and the console has none.
        status = 200 if error is None else 403 if error.status == 401 else error.status
        return _NamedPage(self, html, status, headers)

    def redirect(self, path: str, /, **query: object) -> Response:
        return RedirectResponse(self.url(path, **query), 303)

    def set_cookie(self, response: Response, name: str, value: str, seconds: int | None = None) -> None:
        secure = self.request.url.scheme == "https"
        response.set_cookie(name, value, seconds, path=self.root, secure=secure, httponly=True, samesite="lax")
