"""What the demo shows. It goes through the HTTP API, as any caller would."""

import json
import shlex
from importlib.resources import files
from typing import Any

import httpx
from rich.console import Console
from rich.text import Text

from app.cli.decisions.check import verdict
from app.cli.demo.setup import LIBRARY, OWNER
from app.cli.text import fix_lines, say
from app.escapes import printable
from app.policy.names import FIRST_ADMIN

_QUESTIONS = {
    "From the library's policy": [
        ("user:pat", "borrow", "book:moby-dick"),
        ("user:pat", "borrow", "book:atlas"),
        ("user:pat", "borrow", "book:emma"),
        ("user:sam", "borrow", "book:emma"),
    ],
    "From the live privileges of its PostgreSQL database": [
        ("pg_role:manager", "delete", "pg:library.lending.books"),
        ("pg_role:staff", "insert", "pg:library.lending.loans"),
        ("pg_role:patron", "select", "pg:library.lending.loans"),
        ("pg_role:staff", "select", "pg:library.finance.fines"),
    ],
}


def _post(http: httpx.Client, path: str, **request: Any) -> Any:
    return http.post(path, **request).raise_for_status().json()


def _say_styled(*parts: tuple[str, str]) -> None:
    Console(soft_wrap=True).print(Text.assemble(*((printable(text), style) for text, style in parts)))


def show(
    address: str, admin_password: str, shown_password: str, library_login: dict[str, Any], owner_password: str
) -> None:
    with httpx.Client(base_url=address, timeout=60, trust_env=False) as http:
        token = _post(http, "/auth/token", data={"username": FIRST_ADMIN, "password": admin_password})["access_token"]
        http.headers["Authorization"] = f"Bearer {token}"
        _post(http, "/apply", content=files(__package__).joinpath("policy.yaml").read_bytes())
        http.put(f"/databases/{LIBRARY}", json=library_login).raise_for_status()
        # As the library's owner, the admin can try setting levels in the console.
        http.put(f"/databases/{LIBRARY}/roles/{OWNER}/password", json={"password": owner_password}).raise_for_status()
        http.put(f"/databases/{LIBRARY}/collaborators/{FIRST_ADMIN}", json={"role": OWNER}).raise_for_status()
        key = _post(http, "/users/catalogue/keys", json={"name": "demo"})["key"]

        http.headers["Authorization"] = f"Bearer {key}"
        for heading, questions in _QUESTIONS.items():
            say("")
            _say_styled((heading, "bold"))
            for subject, action, resource in questions:
                check = {"subject": subject, "action": action, "resource": resource, "explain": True}
                answer = _post(http, "/authorize", json=check)
                colour = "green" if answer["allowed"] else "red"
                say("")
                _say_styled((f"  {verdict(answer)}", colour), (f"  {subject} {action} {resource}", ""))
                say(f"    {answer['explanation']['summary']}")
                for line in fix_lines(answer["explanation"].get("fix")):
                    _say_styled((f"    {line}", "cyan"))

    body = json.dumps({"subject": "user:pat", "action": "borrow", "resource": "book:moby-dick"})
    headers = f"-H 'Authorization: Bearer {key}' -H 'Content-Type: application/json'"
    say("")
    _say_styled(("Grantline is running. Ctrl-C stops it, and each start resets the demo.", "bold"))
    say("", f"  Console:  {address}/console", f"  Docs:     {address}/docs")
    say(f"  Username: {FIRST_ADMIN}", f"  Password: {shown_password}", "")
    say(f"curl -s {shlex.quote(f'{address}/authorize')} {headers} -d {shlex.quote(body)}", "")
