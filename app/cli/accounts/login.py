"""`grantline login`."""

import sys
from typing import Annotated, Any

import typer

from app.cli.remote import Remote, Url
from app.cli.text import say
from app.errors import InvalidRequest


def _ask(prompt: str, *, twice: bool = False) -> str:
    if sys.stdin.isatty():
        return str(typer.prompt(prompt, hide_input=True, confirmation_prompt=twice, err=True))
    try:
        line = sys.stdin.buffer.readline().decode("utf-8-sig").rstrip("\r\n")
    except UnicodeDecodeError:
        line = ""
    if not line:
        raise InvalidRequest(f"{prompt}: expected as a line of UTF-8 on standard input.")
    return line


def login(username: Annotated[str, typer.Argument()] = "admin", url: Url = None) -> None:
    """Sign in and print a token, as in: export GRANTLINE_TOKEN=$(grantline login). The password may be piped in."""
    stranger = Remote(url, signed_in=False)

    def sign_in(password: str) -> Any:
        form = {"username": username.encode(errors="replace").decode(), "password": password}
        return stranger.call("POST", "/auth/token", data=form).json()

    password = _ask("Password")
    session = sign_in(password)
    if session["must_change_password"]:
        change = {"old_password": password, "new_password": _ask("That password is one-time. A new one", twice=True)}
        Remote(url, session["access_token"]).call("POST", "/me/password", json=change)
        session = sign_in(change["new_password"])
    say(session["access_token"])
