"""What the demo shows. It goes through the HTTP API, as any caller would."""

import asyncio
import json
import shlex
from importlib.resources import files
from typing import Any

import asyncpg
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
        ("pg_role:staff", "insert", "pg:library.lending.loans"),
        ("pg_role:patron", "select", "pg:library.lending.loans"),
        ("pg_role:staff", "select", "pg:library.finance.fines"),
    ],
}


def _post(http: httpx.Client, path: str, **request: Any) -> Any:
    return http.post(path, **request).raise_for_status().json()


def _say_styled(*parts: tuple[str, str]) -> None:
    Console(soft_wrap=True).print(Text.assemble(*((printable(text), style) for text, style in parts)))


def _stock(http: httpx.Client, library_login: dict[str, Any], passwords: dict[str, str]) -> None:
    for document in ("policy.yaml", "spares.yaml"):
        _post(http, "/apply", content=files(__package__).joinpath(document).read_bytes())
    library = f"/databases/{LIBRARY}"
    entries = {
        library: library_login,
        **{f"{library}/roles/{role}/password": {"password": passwords[role]} for role in (OWNER, "clerk", "intern")},
        # As the library's owner, the admin can try setting levels in the console.
        f"{library}/collaborators/{FIRST_ADMIN}": {"role": OWNER},
        # The rest is for the examples of /docs.
        f"{library}/collaborators/noor": {"role": "clerk"},
        f"{library}/collaborators/leo": {"role": "clerk"},
        f"{library}/schemas/events/tables/spare/own-rows": {"column": "clerk"},
        "/databases/spare": library_login | {"database": "postgres"},
        "/me/settings/table_inspector": {"value": {"visible": True}},
        "/me/settings/spare": {"value": True},
        "/me/favourites/system": None,
        "/me/recent/system": None,
    }
    for path, body in entries.items():
        http.put(path, json=body).raise_for_status()


async def _titles(login: dict[str, Any], where: str, parameters: list[Any]) -> list[str]:
    connection = await asyncpg.connect(database=LIBRARY, **login)
    try:
        rows = await connection.fetch(f"SELECT title FROM lending.books WHERE {where}", *parameters)
    finally:
        await connection.close()
    return [row["title"] for row in rows]


def _show_filter(http: httpx.Client, login: dict[str, Any]) -> None:
    damaged = {"column": "damaged", "type": "boolean"}
    table = {"id": "slug", "parent": {"shelf": "shelf"}, "attributes": {"damaged": damaged}}
    question = {"subject": "user:pat", "action": "borrow", "scope": "book", "table": table}
    made = _post(http, "/authorize/filter", json=question)
    say("")
    _say_styled(("A filter for your own query: the books that user:pat may borrow", "bold"))
    say("")
    _say_styled((f"  SELECT title FROM lending.books WHERE {made['sql']}", "cyan"))
    say(f"    with: {json.dumps(made['parameters'])}")
    say(f"    rows: {', '.join(asyncio.run(_titles(login, made['sql'], made['parameters'])))}")


def _show_finding(finding: dict[str, Any]) -> None:
    say("")
    _say_styled(("From an audit of that database", "bold"))
    say("")
    _say_styled((f"  {finding['severity'].upper()}", "red"), (f"  {finding['detail']}", ""))
    _say_styled((f"    fix: {finding['fix']}", "cyan"))


def show(
    address: str, admin_password: str, shown_password: str, library_login: dict[str, Any], passwords: dict[str, str]
) -> None:
    with httpx.Client(base_url=address, timeout=60, trust_env=False) as http:
        token = _post(http, "/auth/token", data={"username": FIRST_ADMIN, "password": admin_password})["access_token"]
        http.headers["Authorization"] = f"Bearer {token}"
        _stock(http, library_login, passwords)
        finding = http.get(f"/databases/{LIBRARY}/audit").raise_for_status().json()["findings"][0]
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
        _show_filter(http, library_login | {"user": OWNER, "password": passwords[OWNER]})
    _show_finding(finding)

    body = json.dumps({"subject": "user:pat", "action": "borrow", "resource": "book:moby-dick"})
    headers = f"-H 'Authorization: Bearer {key}' -H 'Content-Type: application/json'"
    say("")
    _say_styled(("Grantline is running. Ctrl-C stops it, and each start resets the demo.", "bold"))
    say("", f"  Console:  {address}/console", f"  Docs:     {address}/docs")
    say(f"  Username: {FIRST_ADMIN}", f"  Password: {shown_password}")
    say("  In the docs, press Authorize and give these two.", "")
    say(f"curl -s {shlex.quote(f'{address}/authorize')} {headers} -d {shlex.quote(body)}", "")
