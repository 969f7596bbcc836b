"""Bounds the parts of a request's head over which the libraries behind the gateway take more than their size."""

import re

from starlette.types import Scope

from app import form_fields
from app.errors import InvalidRequest

_QUERY_FIELDS = 1000
_CONTENT_TYPE_BYTES = 1024
_OWN_COOKIE = re.compile(rb'(?<![^;\s])grantline_\w{1,32}="?[\w.~+/=-]{0,4096}"?(?![^;\s])')
_MOST_COOKIES = 100


def bound(scope: Scope) -> None:
    """The cookies of other applications on the same host may be anything, so they are dropped and never refused."""
    form_fields.require_few(scope["query_string"], _QUERY_FIELDS)
    form_fields.without_strays(b"%s?%s" % (scope.get("raw_path") or b"", scope["query_string"]))
    headers, cookies = [], []
    for name, value in scope["headers"]:
        if name == b"cookie":
            cookies += _OWN_COOKIE.findall(value)
        elif name == b"content-type" and len(value) > _CONTENT_TYPE_BYTES:
            raise InvalidRequest(f"the header Content-Type is longer than {_CONTENT_TYPE_BYTES:,} bytes")
        else:
            headers.append((name, value))
    # A new list even with no cookie, as the server adds a body's trailers to the old one.
    scope["headers"] = [*headers, (b"cookie", b"; ".join(cookies[-_MOST_COOKIES:]))] if cookies else headers
