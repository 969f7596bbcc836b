"""The fields of a query or of a posted form."""

from collections.abc import Sequence
from typing import Generic, NamedTuple, TypeVar

from app import form_fields
from app.errors import InvalidRequest

PAGE = 50
_MOST_FIELDS = 20_000
_FIELD_CHARACTERS = 65_536
_LONGER_FIELDS = {"sslrootcert": 512 * 1024}
"""A cloud's bundle of authorities has over a hundred certificates."""

T = TypeVar("T")


class Slice(NamedTuple, Generic[T]):
    """One page of a list that was read whole."""

    items: Sequence[T]
    start: int
    size: int
    total: int


class Fields:
    def __init__(self, encoded: bytes = b"") -> None:
        try:
            self.pairs = form_fields.parse(encoded, _MOST_FIELDS)
        except UnicodeDecodeError:
            raise InvalidRequest("the address or the form is not UTF-8") from None
        for name, value in self.pairs:
            if len(name) + len(value) > (most := _LONGER_FIELDS.get(name, _FIELD_CHARACTERS)):
                raise InvalidRequest(f"a field has more than {most:,} characters")
        if b"\0" in encoded or b"%00" in encoded:
            raise InvalidRequest("the address or the form holds a NUL character")
        self._last = dict(self.pairs)

    def __getitem__(self, name: str) -> str:
        """As it was sent. A field that was not sent is empty."""
        return self._last.get(name, "")

    def __contains__(self, name: str) -> bool:
        return name in self._last

    def text(self, name: str) -> str | None:
        """For what a person typed: trimmed, and None if that leaves nothing."""
        return self[name].strip() or None

    def required(self, name: str) -> str:
        if not self[name].strip():
            raise InvalidRequest(f"{name.replace('_', ' ')}: must not be empty")
        return self[name]

    def all(self, name: str) -> list[str]:
        return [value for key, value in self.pairs if key == name]

    def slice_of(self, items: Sequence[T], name: str, size: int = PAGE) -> Slice[T]:
        """The page that starts where the field says, or the first if the list has no such place."""
        text = self[name]
        start = int(text) if text.isdecimal() and len(text) < 10 and int(text) < len(items) else 0
        return Slice(items[start : start + size], start, size, len(items))
