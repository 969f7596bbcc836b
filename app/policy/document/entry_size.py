"""Limits on the size and the number of entries. They are for what callers send: what is stored always loads."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from pydantic import BaseModel

from app.errors import Fault, InvalidDocument, Path, TooLarge
from app.policy.document.models import ENTRY_MODELS
from app.policy.document.pieces import size_of

_VALUES = 30_000
_ENTRIES = 100_000
_CHARACTERS_AN_ENTRY = 10


def _entries(sections: Mapping[str, Any]) -> Iterator[tuple[Path, Any]]:
    for section, entries in sections.items():
        if section in ("settings", "started_presets"):
            yield (section,), entries
        elif section == "remove" and isinstance(entries, dict):
            keyed = {kind: entries.get(kind) for kind in ("grants", "memberships")}
            yield from (((section, *path), entry) for path, entry in _entries(keyed))
        # Each member of a group is stored as an entry of its own.
        elif section in ENTRY_MODELS and section != "groups" and isinstance(entries, dict | list):
            for key, entry in entries.items() if isinstance(entries, dict) else enumerate(entries):
                yield (section, key[:80] if isinstance(key, str) else key), entry


def require_small_entries(sections: Mapping[str, Any], file: str | None = None) -> None:
    for path, entry in _entries(sections):
        size = size_of(entry.model_dump(exclude_unset=True) if isinstance(entry, BaseModel) else entry)
        if size > _VALUES:
            message = f"an entry holds at most {_VALUES:,} values in all its lists and mappings, and this has {size:,}"
            raise InvalidDocument([Fault(path, message, file)])


def removal_lists(document: Any) -> list[list[Any]]:
    """The lists in `remove`, of a document that is not validated yet."""
    remove = document.get("remove") if isinstance(document, dict) else None
    if not isinstance(remove, dict):
        return []
    members = remove["members"].values() if isinstance(remove.get("members"), dict) else ()
    return [each for each in (*remove.values(), *members) if isinstance(each, list)]


def require_few_entries(documents: Sequence[Any], characters: int, file: str | None) -> None:
    """Planning an entry takes over a kilobyte, however few bytes name it."""
    sections = (section for document in documents if isinstance(document, dict) for section in document.values())
    count = sum(len(section) for section in sections if isinstance(section, dict))
    deleted = (document.get("deleted_users") for document in documents if isinstance(document, dict))
    count += sum(len(listed) for listed in deleted if isinstance(listed, list))
    count += sum(len(listed) for document in documents for listed in removal_lists(document))
    if count > max(_ENTRIES, characters // _CHARACTERS_AN_ENTRY):
        raise TooLarge(
            f"{file or 'the document'} names {count:,} entries; the limit is {_ENTRIES:,}, or one for every "
            f"{_CHARACTERS_AN_ENTRY} characters if that is more. Send it in parts"
        )
