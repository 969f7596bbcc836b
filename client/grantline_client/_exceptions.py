"""Every error that the client raises for a call. None holds the token.

GrantlineError
    NotConfigured               the URL or the token is missing or malformed
    Refused                     any 4xx: nothing was decided or changed
        Unauthenticated         401
        Forbidden               403: the caller may not ask this. A denial is a Decision, not an error
        NotFound                404
        Conflict                409
        PreconditionFailed      412
        TooLarge                413
        InvalidRequest          422
        Throttled               429
    Unavailable                 no usable answer: unreachable, too slow, a 5xx, or not Grantline's
        OutcomeUnknown          and it was a write, which may or may not have been made
"""

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Fault:
    """One thing wrong with a request or a document, and where it is."""

    path: str
    message: str
    file: str | None = None
    line: int | None = None


class GrantlineError(Exception):
    """`code` is stable, for programs. `status` is None where there was no response."""

    def __init__(self, message: str, code: str = "error", status: int | None = None, faults: Sequence[Fault] = ()):
        super().__init__(message)
        self.code = code
        self.status = status
        self.faults = tuple(faults)


class NotConfigured(GrantlineError):
    """The URL or the token is missing or malformed."""


class Refused(GrantlineError):
    """Nothing was decided or changed."""


class Unauthenticated(Refused):
    """The token is wrong, expired or revoked."""


class Forbidden(Refused):
    """The token's user may not make this call."""


class NotFound(Refused):
    """What the call names does not exist."""


class Conflict(Refused):
    """The write conflicts with what is stored."""


class PreconditionFailed(Refused):
    """The entry has changed since the ETag in `if_match` was read."""


class TooLarge(Refused):
    """The request is past a limit on size."""


class InvalidRequest(Refused):
    """The input is wrong; `faults` says where."""


class Throttled(Refused):
    """There have been too many requests."""


class Unavailable(GrantlineError):
    """There was no usable answer."""


class OutcomeUnknown(Unavailable):
    """A write may or may not have been made."""


REFUSALS: dict[int, type[Refused]] = {
    401: Unauthenticated,
    403: Forbidden,
    404: NotFound,
    409: Conflict,
    412: PreconditionFailed,
    413: TooLarge,
    422: InvalidRequest,
    429: Throttled,
}
