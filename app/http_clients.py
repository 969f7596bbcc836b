"""What the API and the console alike know of an HTTP client: its address and its cookies."""

from fastapi import Request, Response

SESSION_COOKIE = "grantline_session"
"""The console's. The API never accepts it."""
CONSOLE_DOCUMENT_PATHS = frozenset({"/console/policy", "/console/policy/import"})
"""Their forms may be as large as a document, and are for auditors and admins."""

_DEVICE_COOKIE = "grantline_device"
_DEVICE_SECONDS = 365 * 24 * 3600


def address_of(request: Request) -> str:
    return request.client.host if request.client else ""


def device_of(request: Request) -> str:
    return request.cookies.get(_DEVICE_COOKIE, "")


def remember_device(request: Request, response: Response, cookie: str) -> None:
    response.headers["Cache-Control"] = "no-store"
    secure = request.url.scheme == "https"
    root = request.scope.get("app_root_path", request.scope.get("root_path")) or "/"
    response.set_cookie(
        _DEVICE_COOKIE, cookie, _DEVICE_SECONDS, path=root, secure=secure, httponly=True, samesite="strict"
    )
