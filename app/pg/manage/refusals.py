"""PostgreSQL's refusals as Grantline's errors."""

import asyncpg

from app.errors import Conflict, Forbidden, GrantlineError, InvalidRequest, Unavailable

_BAD_INPUT = ("22", "42602", "42622", "42701", "42809", "42939", "54")
_BUSY = ("55P03", "57014")
_OUTAGES = ("08", "53", "57", "25P03")
_CONFLICTS = {
    "0LP01": "invalid_grant",
    "25006": "database_read_only",
    "2BP01": "dependent_objects",
    "42710": "already_exists",
    "42P06": "already_exists",
    "42P07": "already_exists",
}
# The catalog has no row locks: the loser of a race gets "tuple concurrently updated" (XX000) or a duplicate key.
_RACES = ("XX000", "23505", "40001", "40P01")


def _state(error: asyncpg.PostgresError) -> str:
    return str(error.as_dict().get("sqlstate", ""))


def is_race(error: asyncpg.PostgresError) -> bool:
    return _state(error) in _RACES


def is_outage(error: asyncpg.PostgresError) -> bool:
    return _state(error).startswith(_OUTAGES) and _state(error) not in _BUSY


def postgres_words(error: asyncpg.PostgresError) -> str:
    """Its message and its detail, with no full stop at the end."""
    fields = error.as_dict()
    return ". ".join(fields[part].rstrip(".") for part in ("message", "detail") if fields.get(part))


def refusal(error: asyncpg.PostgresError, *, final: bool = False) -> GrantlineError:
    """The error's notes, which say what the statement needs, follow PostgreSQL's own words. `final`: it is no race."""
    state = _state(error)
    message = " ".join([f"PostgreSQL refused ({state}): {postgres_words(error)}.", *getattr(error, "__notes__", ())])
    if state == "42501":
        return Forbidden(message, code="postgres_refused")
    if state == "25006":
        message += " A dry run also needs a session that can write: it runs each statement, then rolls back."
    if state in _BUSY or (state in _RACES and not final):
        return Unavailable(f"{message} Nothing was changed; try again shortly.", code="busy")
    if state.startswith(_BAD_INPUT):
        return InvalidRequest(message)
    return Conflict(message, code=_CONFLICTS.get(state, "postgres_conflict"))
