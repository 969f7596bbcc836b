"""Puts users' names into a command's output."""

from collections.abc import Sequence

_NAMES_SHOWN = 8


def some(names: Sequence[str], count: int) -> str:
    """The first few of `count` names."""
    shown = names[:_NAMES_SHOWN]
    return ", ".join(shown) + (f" and {count - len(shown):,} more" if count > len(shown) else "")
