"""How commands talk to a running Grantline."""

from typing import Annotated, Any

import httpx
import typer

from app.errors import Fault, GrantlineError, Unauthenticated, Unavailable
from app.settings import ClientSettings

Url = Annotated[str | None, typer.Option(help="The service. Default: GRANTLINE_URL, else http://127.0.0.1:8000.")]
TokenOption = Annotated[str | None, typer.Option(help="An API key or a login token. Default: GRANTLINE_TOKEN.")]

_TIMEOUT = httpx.Timeout(600, connect=5)


class Remote:
    def __init__(self, url: str | None = None, token: str | None = None, *, signed_in: bool = True) -> None:
        settings = ClientSettings.from_environment()
        self._url = (url or settings.url).rstrip("/")
        self._token = (token or (settings.token.get_secret_value() if settings.token else "")).strip()
        if not signed_in:
            self._token = ""
        elif not self._token:
            raise Unauthenticated("Set GRANTLINE_TOKEN to an API key or a login token; `grantline login` prints one.")
        if not (self._token.isascii() and self._token.isprintable()):
            raise Unauthenticated("GRANTLINE_TOKEN holds characters that no API key or token has.")

    def call(self, method: str, path: str, *, content_type: str | None = None, **request: Any) -> httpx.Response:
        headers = {"Authorization": f"Bearer {self._token}"} if self._token else {}
        headers |= {"Content-Type": content_type} if content_type else {}
        shown = self._url.rpartition("@")[2]
        try:
            response = httpx.request(method, self._url + path, headers=headers, timeout=_TIMEOUT, **request)
        except (httpx.HTTPError, httpx.InvalidURL) as error:
            raise Unavailable(f"Cannot reach Grantline at {shown}: {str(error) or type(error).__name__}") from None
        media_type = response.headers.get("Content-Type", "").partition(";")[0]
        if media_type == "application/problem+json":
            problem = response.json()
            faults = [Fault((), fault["message"]) for fault in problem.get("faults") or ()]
            raise GrantlineError(problem["detail"], code=problem["code"], faults=faults)
        if not response.is_success or media_type not in ("application/json", "application/yaml"):
            raise GrantlineError(f"{shown} answered with status {response.status_code}, and not as Grantline does")
        return response
