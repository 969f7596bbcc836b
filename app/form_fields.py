"""Reads a posted form or a query. urllib decodes one escape at a time, and takes half a second over a mebibyte."""

import re

from app.errors import InvalidRequest

_MOST_STRAYS = 1000
_STRAY = re.compile(rb"%(?![0-9a-fA-F]{2})")


def without_strays(encoded: bytes) -> bytes:
    """Escapes each `%` that starts no escape, and so stands for itself."""
    mended, strays = _STRAY.subn(b"%25", encoded, _MOST_STRAYS + 1)
    if strays > _MOST_STRAYS:
        raise InvalidRequest("the address or the form is not percent-encoded; write each % as %25")
    return mended


def require_few(encoded: bytes, most: int) -> None:
    if encoded.count(b"&") >= most:
        raise InvalidRequest(f"the address or the form has more than {most:,} fields")


def _decoded(text: bytes, errors: str) -> str:
    if b"%" in text:
        text = text.replace(b"\\", b"\\\\").replace(b"%", b"\\x").decode("unicode_escape").encode("latin-1")
    return text.decode(errors=errors)


def parse(encoded: bytes, most: int, errors: str = "strict") -> list[tuple[str, str]]:
    """Names and values, in order. `errors` says what becomes of text that is not UTF-8."""
    require_few(encoded, most)
    fields = (field.partition(b"=") for field in without_strays(encoded).replace(b"+", b" ").split(b"&") if field)
    return [(_decoded(name, errors), _decoded(value, errors)) for name, _, value in fields]
