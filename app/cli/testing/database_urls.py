"""Reads `--database NAME=URL`. No message repeats any of it, as a slip can put the password anywhere."""

import os
from urllib.parse import parse_qsl, unquote, urlsplit

from app.errors import InvalidRequest
from app.pg.login import Login
from app.pg.names import parse_object

_FORM = "--database takes NAME=postgresql://USER:PASSWORD@HOST:PORT/DATABASE"
_PARAMETERS = ("host", "port", "user", "password", "sslmode")


def logins(options: list[str]) -> dict[str, Login]:
    found: dict[str, Login] = {}
    for option in options:
        name, _, url = option.partition("=")
        if not url.startswith(("postgresql://", "postgres://")):
            raise InvalidRequest(_FORM)
        if (name := _name(name)) in found:
            raise InvalidRequest("--database gives one NAME twice")
        found[name] = _login(url)
    return found


def _name(text: str) -> str:
    try:
        target = parse_object(f"pg:{text}")
    except InvalidRequest:
        target = None
    if target is None or target.kind != "database":
        raise InvalidRequest(f"{_FORM}, with NAME written as in pg:NAME")
    return target.database


def _login(url: str) -> Login:
    malformed = InvalidRequest(f"{_FORM}; check the port, and percent-encode any of / ? # @ [ ] in the password")
    try:
        parts = urlsplit(url)
        given = dict(parse_qsl(parts.query.replace("+", "%2B")))
        port = int(given.get("port", 5432 if parts.port is None else parts.port))
    except ValueError:
        raise malformed from None
    if "#" in url or "@" in parts.path + parts.query:
        raise malformed
    if given.keys() - _PARAMETERS:
        raise InvalidRequest(f"--database: the URL's parameters can only be {', '.join(_PARAMETERS)}")
    host = given.get("host") or unquote(parts.hostname or "")
    user = given.get("user") or unquote(parts.username or "")
    database = unquote(parts.path.removeprefix("/"))
    if not (host and user and database):
        raise InvalidRequest(f"{_FORM}; the user, the host and the database are all needed")
    password = given.get("password") or unquote(parts.password or "") or os.environ.get("PGPASSWORD", "")
    return Login(host, port, database, user, password, given.get("sslmode", "prefer"))
