"""Path parameters that may hold any text, a slash included.

A server decodes %2F before routing, which would make the id `a/keys` a different route. So the gateway routes on a
path in which `/` and `%` are still encoded, and a parameter written `{id:segment}` decodes them.
"""

import re
from urllib.parse import quote, unquote

from starlette.convertors import Convertor, register_url_convertor
from starlette.types import Scope

from app.errors import InvalidRequest


def own_path(scope: Scope) -> str:
    """Without the prefix under which the service is mounted."""
    path: str = scope["path"]
    return path.removeprefix(scope.get("root_path", ""))


def first_segment(path: str) -> str:
    return path[1:].partition("/")[0]


def routing_path(raw_path: bytes) -> str:
    try:
        return unquote(re.sub(rb"%(2[5fF])", rb"%25\1", raw_path).decode(), errors="strict")
    except UnicodeDecodeError:
        raise InvalidRequest("the path is not percent-encoded UTF-8") from None


class _Segment(Convertor[str]):
    regex = "[^/]+"

    def convert(self, value: str) -> str:
        return unquote(value)

    def to_string(self, value: str) -> str:
        return quote(value, safe="")


class _Segments(_Segment):
    """For the last parameter of a path that no other route extends, where a slash need not be encoded."""

    regex = r"[\s\S]+"  # With `.`, a route's final `$` would drop a newline from the end of a name.


register_url_convertor("segment", _Segment())
register_url_convertor("segments", _Segments())
