"""An application's own ids, which are often integers or UUIDs, as Grantline's names."""

from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias, TypeVar
from uuid import UUID

Id: TypeAlias = str | int | UUID
T = TypeVar("T")


def id_text(value: object) -> str:
    if isinstance(value, bool) or not isinstance(value, str | int | UUID):
        raise TypeError(f"an id is text, an integer or a UUID, not a {type(value).__name__}")
    return value if isinstance(value, str) else str(value)


def not_text(items: Iterable[T]) -> Iterable[T]:
    """Text is iterable too, and `"12"` must not be taken for the ids 1 and 2."""
    if isinstance(items, str | bytes):
        raise TypeError(f"give a list, such as [{items!r}]")
    return items


def id_texts(values: Iterable[Id]) -> list[str]:
    return [id_text(value) for value in not_text(values)]


def with_names(fields: Mapping[str, Any]) -> Mapping[str, Any]:
    """A question's optional fields, with the ids in its `groups` and `extra_grants` as text."""
    named = dict(fields)
    if fields.get("groups") is not None:
        named["groups"] = id_texts(fields["groups"])
    if (grants := fields.get("extra_grants")) is not None:
        if isinstance(grants, Mapping | str):
            raise TypeError("give `extra_grants` as a list of grants")
        named["extra_grants"] = [{**grant, "subject": subject_name(grant.get("subject"))} for grant in grants]
    return named


def subject_name(subject: Id) -> str:
    """Text is a whole name, such as `group:7`. An integer or a UUID is a user's id."""
    return f"user:{id_text(subject)}" if isinstance(subject, int | UUID) else subject
