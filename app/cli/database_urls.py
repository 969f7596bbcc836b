"""Reads `--database NAME=URL`. No message repeats any of it, as a slip can put the password anywhere."""

from app.errors import InvalidRequest
from app.libpq.targets import read_target
from app.libpq.urls import BadUrl
from app.pg.login import Login
from app.pg.names import parse_object

_FORM = "--database takes NAME=postgresql://USER:PASSWORD@HOST:PORT/DATABASE"


def logins(options: list[str]) -> dict[str, Login]:
    found: dict[str, Login] = {}
    for option in options:
        name, _, url = option.partition("=")
        if not url or "://" in name:
            raise InvalidRequest(_FORM)
        if (name := database_name(name)) in found:
            raise InvalidRequest("--database gives one NAME twice")
        try:
            found[name] = Login.to(read_target(url))
        except BadUrl as fault:
            raise InvalidRequest(f"--database takes NAME=URL, and the URL {fault}") from None
    return found


def database_name(text: str) -> str:
    try:
        target = parse_object(f"pg:{text}")
    except InvalidRequest:
        target = None
    if target is None or target.kind != "database":
        raise InvalidRequest(f"{_FORM}, with NAME written as in pg:NAME")
    return target.database
