"""How a password is written into SQL: hashed, unless the login opts out, and never repeated by an error."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field

import asyncpg

from app.errors import Conflict, InvalidRequest
from app.pg.manage.refusals import refusal
from app.pg.manage.scram import verifier

_HASH = re.compile(r"md5[0-9a-f]{32}\Z|SCRAM-SHA-256\$")
# The XX000 of a lost race, which PostgreSQL never translates.
_RACE = re.compile("tuple concurrently|tuple already|cache lookup failed|could not find tuple")


@dataclass
class _WrittenPasswords:
    in_clear: bool
    texts: list[str] = field(default_factory=list, repr=False)


_written: ContextVar[_WrittenPasswords] = ContextVar("passwords")


def password_literal(password: str) -> str:
    """Only inside `setting_passwords`."""
    written = _written.get()
    if written.in_clear and _HASH.match(password):
        raise InvalidRequest("with `send_passwords`, PostgreSQL would take this password for a hash; choose another")
    text = password if written.in_clear else verifier(password)
    escaped = text.replace("'", "''")
    written.texts += [escaped, text]
    return f"'{escaped}'"


@contextmanager
def setting_passwords(*, in_clear: bool) -> Iterator[None]:
    """Around a whole transaction: a host that passes roles on to a service of its own refuses only at COMMIT."""
    written = _WrittenPasswords(in_clear)
    token = _written.set(written)
    try:
        yield
    except asyncpg.PostgresError as error:
        fields = error.as_dict()
        refused = written.texts and fields.get("sqlstate") == "XX000" and not _RACE.match(fields.get("message", ""))
        _hide(error, written.texts)
        if not refused:
            raise
        said = refusal(error, final=True)
        if in_clear:
            raise said from None
        raise Conflict(
            f"{said.message} The password was sent as a hash, which some hosts refuse. To send the password itself, "
            "register the database with `send_passwords: true`; the server's log may then show it.",
            code="hashed_password_refused",
        ) from None
    finally:
        _written.reset(token)


def _hide(error: asyncpg.PostgresError, texts: list[str]) -> None:
    if not texts:
        return
    secret = re.compile("|".join(map(re.escape, sorted(texts, key=len, reverse=True))))
    error.args = tuple(secret.sub("<hidden>", str(part)) for part in error.args)
    for name, value in error.as_dict().items():
        if name != "sqlstate":
            setattr(error, name, secret.sub("<hidden>", value))
