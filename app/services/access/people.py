"""Finding people by their id, username or full name."""

import re
from collections.abc import Sequence

import sqlalchemy as sa

from app.errors import InvalidRequest
from app.policy.document.models import Entry
from app.policy.names import ANONYMOUS, AUTHENTICATED, GROUP, USER, id_of, login_of
from app.sql_files import read_sql
from app.store import statements
from app.store.cache.snapshot import Snapshot
from app.store.connections import Connection
from app.store.facts import entries
from app.store.facts.name_streams import Candidates

_USERS = entries.KINDS["users"].table.columns
_MOST_READ = 20_000
_LONGEST_NAME = 600


def display_name(user: Entry) -> str:
    return str(user.get("full_name") or user.get("username", ""))


def _any_case(text: str) -> str:
    """As a pattern. PostgreSQL's own folding knows only ASCII letters, where the store's locale is C."""

    def letter(char: str) -> str:
        cases = {each for each in (char, char.lower(), char.upper()) if len(each) == 1}
        return f"[{''.join(sorted(cases))}]" if len(cases) > 1 else re.escape(char)

    return "".join(map(letter, text[:_LONGEST_NAME]))


def _has_in_name(text: str) -> entries.SqlCondition:
    """Every word, in any order. Not the e-mail address, which a manager may not read."""
    names = _USERS.id + " " + sa.func.coalesce(_USERS.full_name, "")
    return sa.and_(
        sa.true(),
        *(
            names.self_group().regexp_match(_any_case(word)) | (sa.func.strpos(_USERS.login, login_of(word)) > 0)
            for word in text.removeprefix(USER).split(maxsplit=7)
        ),
    )


def contains(column: sa.ColumnElement[str], text: str) -> entries.SqlCondition:
    """In any letter case."""
    return column.self_group().regexp_match(_any_case(text))


def _is_user(column: sa.ColumnElement[str]) -> entries.SqlCondition:
    return sa.func.starts_with(column, USER, type_=sa.Boolean)


def _user_has(column: sa.ColumnElement[str], text: str) -> entries.SqlCondition:
    return sa.exists().where(_USERS.id == sa.func.substr(column, len(USER) + 1), _has_in_name(text))


def subject_has(column: sa.ColumnElement[str], text: str) -> entries.SqlCondition:
    """The subject in this column has `text` in it, or is a user who has it in their name."""
    return contains(column, text) | (_is_user(column) & _user_has(column, text))


async def display_names(connection: Connection, subjects: Sequence[str]) -> dict[str, str]:
    """Of the users among these."""
    found = await entries.find(connection, "users", [(id_of(name),) for name in subjects if name.startswith(USER)])
    return {USER + user: display_name(entry) for (user,), entry in found.items()}


async def _ids(connection: Connection, *conditions: entries.SqlCondition, limit: int | None = None) -> list[str]:
    query = sa.select(_USERS.id).where(*conditions).order_by(_USERS.id).limit(limit)
    return [USER + user for (user,) in await statements.fetch(connection, query)]


def matching(connection: Connection, text: str) -> Candidates:
    async def following(after: str, count: int) -> list[str]:
        start = id_of(after) if after.startswith(USER) else ""
        return await _ids(connection, _has_in_name(text), _USERS.id > start, limit=count)

    return following


async def among_matching(connection: Connection, subjects: Sequence[str], text: str) -> list[str]:
    ids = [id_of(name) for name in subjects if name.startswith(USER)]
    found = set(await _ids(connection, _has_in_name(text), _USERS.id.in_(ids))) if ids else set()
    return [
        name for name in subjects if name in found or (not name.startswith(USER) and text.casefold() in name.casefold())
    ]


async def holders_at(
    connection: Connection, kinds: Sequence[str], resource: str, text: str, after: str, count: int
) -> list[str]:
    """The next subjects that have an entry of one of these kinds at the resource, less users who lack `text`."""
    found: set[str] = set()
    for columns in (entries.KINDS[kind].table.columns for kind in kinds):
        query = sa.select(columns.subject).distinct().where(columns.resource == resource, columns.subject > after)
        if text:
            query = query.where(~_is_user(columns.subject) | _user_has(columns.subject, text))
        found.update(row[0] for row in await statements.fetch(connection, query.order_by(columns.subject).limit(count)))
    return sorted(found)[:count]


async def holding_under(connection: Connection, tops: Sequence[str], users: Sequence[str]) -> list[tuple[str, str]]:
    """Each of these users who holds a role at or under one of `tops`, with where."""
    rows = await connection.fetch(read_sql(__package__, "people_under"), tops, users, _MOST_READ)
    return [(user, resource) for user, resource in rows]


async def called(connection: Connection, name: str, limit: int) -> list[str]:
    """The users whose whole full name this is, in any letter case."""
    name = " ".join(name.split())
    if not 0 < len(name) <= _LONGEST_NAME:
        return []
    return await _ids(connection, _USERS.full_name.regexp_match(f"^{_any_case(name)}$"), limit=limit)


async def subject_named(snapshot: Snapshot, name: str) -> str:
    """A name with no kind is a user's id or, failing that, the username of just one, or else their full name."""
    if name in (ANONYMOUS, AUTHENTICATED) or name.startswith((USER, GROUP)):
        return name
    connection = snapshot.connection
    alike = await entries.listing(connection, "users", limit=2, login=login_of(name))
    if await entries.find(connection, "users", [(name,)]):
        if any(key != (name,) and "username" in entry for key, entry in alike.items()):
            # Whoever adds users chooses their ids, and could otherwise collect what is shared with another's username.
            raise InvalidRequest(f"{name!r} is one user's id and another's username; write user:ID")
        return USER + name
    # Users choose their own username and full name, so neither may win over another user's.
    found = {*(USER + user for (user,) in alike), *await called(connection, name, 2)}
    if found and snapshot.policy.unregistered_users:
        raise InvalidRequest(f"{name!r} is a user's name, and may be an unregistered user's id; write user:ID")
    if len(found) > 1:
        raise InvalidRequest(f"several people are called {name!r}; choose one of the suggestions, or write user:ID")
    return found.pop() if found else USER + name
