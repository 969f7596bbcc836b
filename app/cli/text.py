"""Puts users' names into a command's output."""

from collections.abc import Sequence

_NAMES_SHOWN = 8


def printable(text: str) -> str:
    """With whatever could steer a terminal written as an escape."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def some(names: Sequence[str], count: int) -> str:
    """The first few of `count` names."""
    shown = names[:_NAMES_SHOWN]
    return ", ".join(shown) + (f" and {count - len(shown):,} more" if count > len(shown) else "")
