"""Every error that Grantline reports. Each has a stable `code` and an HTTP status.

GrantlineError
    InvalidRequest          422
        InvalidDocument     422, with every fault
    Unauthenticated         401
    Forbidden               403
    NotFound                404
    TimedOut                408
    Conflict                409
    Gone                    410
    PreconditionFailed      412
    TooLarge                413
    Throttled               429
    Unavailable             503
        StoreUnavailable
        DatabaseUnavailable
    CannotStart             a setting or the machine keeps a command from running

A message is shown to the caller, so it never holds a secret.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

from app.escapes import printable

Path = tuple[str | int, ...]


@dataclass(frozen=True)
class Fault:
    """One thing wrong with a document or a request, and where it is."""

    path: Path
    message: str
    file: str | None = None
    line: int | None = None

    @property
    def where(self) -> str:
        return "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in self.path).removeprefix(".")

    def __str__(self) -> str:
        position = ":".join(str(part) for part in (self.file, self.line) if part is not None)
        if position and self.file is None:
            position = f"line {position}"
        return printable(": ".join(part for part in (position, self.where, self.message) if part))


class GrantlineError(Exception):
    status: ClassVar[int] = 500
    code: str = "internal_error"

    def __init__(self, message: str, *, code: str | None = None, faults: Sequence[Fault] = ()) -> None:
        super().__init__(message)
        self.message = message
        self.faults = list(faults)
        if code is not None:
            self.code = code


class InvalidRequest(GrantlineError):
    status = 422
    code = "invalid_request"


class InvalidDocument(InvalidRequest):
    code = "invalid_document"

    def __init__(self, faults: Sequence[Fault]) -> None:
        super().__init__("\n".join(map(str, faults)), faults=faults)


class Unauthenticated(GrantlineError):
    status = 401
    code = "unauthenticated"


class Forbidden(GrantlineError):
    status = 403
    code = "forbidden"


class NotFound(GrantlineError):
    status = 404
    code = "not_found"


class TimedOut(GrantlineError):
    status = 408
    code = "timed_out"


class Conflict(GrantlineError):
    status = 409
    code = "conflict"


class Gone(GrantlineError):
    status = 410
    code = "log_pruned"


class PreconditionFailed(GrantlineError):
    status = 412
    code = "precondition_failed"


class TooLarge(GrantlineError):
    status = 413
    code = "too_large"


class Throttled(GrantlineError):
    status = 429
    code = "throttled"

    def __init__(self, seconds: int) -> None:
        super().__init__(f"there have been too many attempts; try again in {seconds} s")
        self.seconds = seconds


class Unavailable(GrantlineError):
    status = 503
    code = "unavailable"


class StoreUnavailable(Unavailable):
    code = "store_unavailable"


class DatabaseUnavailable(Unavailable):
    code = "database_unavailable"


class CannotStart(GrantlineError):
    code = "cannot_start"
