"""An access list as a set, so that what must change is a difference of two sets."""

import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from app.pg.catalog.objects import PRIVILEGE_OF_LETTER
from app.pg.names import unquote

PUBLIC = "public"
"""No role can have this name."""
BY_OWNER = ""

_ORDER = {privilege: position for position, privilege in enumerate(PRIVILEGE_OF_LETTER.values())}
_NAME = r'(?:"(?:[^"]|"")*+"|[^=/ "]*)'
_ITEM = re.compile(rf"{_NAME}=[A-Za-z*]*/{_NAME}")
_PARTS = re.compile(rf"({_NAME})=([A-Za-z*]*)/({_NAME})")


class AclBit(NamedTuple):
    """One privilege from one grantor. Its grant option is a second bit, with `option` set."""

    role: str
    privilege: str
    column: str = ""
    grantor: str = BY_OWNER
    option: bool = False


AclBits = frozenset[AclBit]
NOTHING: AclBits = frozenset()


def bits_of(
    role: str, privileges: Iterable[str], columns: Iterable[str] = ("",), grantor: str = BY_OWNER, option: bool = False
) -> AclBits:
    return frozenset(
        AclBit(role, privilege, column, grantor, each)
        for privilege in privileges
        for column in columns
        for each in {False, option}
    )


def whoever_granted(acl: AclBits) -> AclBits:
    return frozenset(bit._replace(grantor=BY_OWNER) if bit.grantor else bit for bit in acl)


def in_order(privileges: Iterable[str]) -> list[str]:
    """Reading first, and the same from run to run."""
    return sorted(set(privileges), key=_ORDER.__getitem__)


class AclReader:
    """Most objects share their access list with many others, so each list is read, and kept, once."""

    def __init__(self) -> None:
        self._lists: dict[tuple[str, str, str], AclBits] = {}
        self._items: dict[tuple[str, str, str], AclBits] = {}

    def read(self, text: str, owner: str, column: str = "") -> AclBits:
        """`text` is the list's items with a space between them."""
        key = (text, owner, column)
        if key not in self._lists:
            self._lists[key] = NOTHING.union(*(self._item(item, owner, column) for item in _ITEM.findall(text)))
        return self._lists[key]

    def _item(self, item: str, owner: str, column: str) -> AclBits:
        key = (item, owner, column)
        if key not in self._items:
            self._items[key] = frozenset(_bits(item, owner, column))
        return self._items[key]


def _bits(item: str, owner: str, column: str) -> Iterator[AclBit]:
    [(role, letters, grantor)] = _PARTS.findall(item)
    role, grantor = unquote(role) or PUBLIC, unquote(grantor)
    for letter, star in re.findall(r"(\w)(\*?)", letters):
        if letter in PRIVILEGE_OF_LETTER:
            by = BY_OWNER if grantor == owner else grantor
            yield from bits_of(role, [PRIVILEGE_OF_LETTER[letter]], [column], by, bool(star))
