"""How long work on a database says how far it has come."""

from collections.abc import Callable

ReportProgress = Callable[[str, int, int | None], None]
"""Takes what is being done, how much of it is done, and how much there is, if that is known."""


def no_progress(step: str, done: int, total: int | None) -> None:
    """For a caller that shows none."""
