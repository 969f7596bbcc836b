"""An application's own ids, which are often integers or UUIDs, as Grantline's names."""

from typing import TypeAlias
from uuid import UUID

Id: TypeAlias = str | int | UUID


def id_text(value: object) -> str:
    if isinstance(value, bool) or not isinstance(value, str | int | UUID):
        raise TypeError(f"an id is text, an integer or a UUID, not a {type(value).__name__}")
    return value if isinstance(value, str) else str(value)


def subject_name(subject: Id) -> str:
    """Text is a whole name, such as `group:7`. An integer or a UUID is a user's id."""
    return f"user:{id_text(subject)}" if isinstance(subject, int | UUID) else subject
