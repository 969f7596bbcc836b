"""`grantline check`: one question to a running service."""

import json
from typing import Annotated, Any

import typer

from app.cli.remote import Remote, TokenOption, Url
from app.cli.text import fix_lines, say, say_json
from app.errors import InvalidRequest

Pairs = list[str] | None


def _values(option: str, pairs: Pairs) -> dict[str, Any] | None:
    """A value is JSON where it reads as JSON, and otherwise text."""
    values = {}
    for pair in pairs or ():
        name, separator, text = pair.partition("=")
        if not separator:
            raise InvalidRequest(f"{option} takes NAME=VALUE, not {pair!r}")
        try:
            values[name] = json.loads(text, parse_constant=str)
        except ValueError:
            values[name] = text
    return values or None


def verdict(answer: dict[str, Any]) -> str:
    word = "allow" if answer["allowed"] else "deny"
    return f"{word} ({': '.join([answer['reason'], *filter(None, [', '.join(answer.get('limits', ()))])])})"


def check(
    subject: Annotated[str, typer.Argument(help="user:ID, anonymous, me or pg_role:NAME.")],
    action: Annotated[str, typer.Argument(help="An action, a permission's full name, or grant:ROLE.")],
    resource: Annotated[str, typer.Argument(help="SCOPE:ID, or pg:DATABASE.SCHEMA.RELATION.")] = "system",
    parent: Annotated[str | None, typer.Option(help="Places a resource that was never registered.")] = None,
    attribute: Annotated[Pairs, typer.Option(help="NAME=VALUE, laid over the resource's attributes.")] = None,
    context: Annotated[Pairs, typer.Option(help="NAME=VALUE, for conditions.")] = None,
    group: Annotated[Pairs, typer.Option(help="The id of a group that the subject is in too.")] = None,
    column: Annotated[Pairs, typer.Option(help="A column of a pg: relation.")] = None,
    explain: Annotated[bool, typer.Option("--explain", help="Show every step that led to the answer.")] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print the service's answer as JSON.")] = False,
    url: Url = None,
    token: TokenOption = None,
) -> None:
    """Ask a running service one question. Exits with 0 if it is allowed and 1 if it is denied."""
    question = {
        "subject": subject,
        "action": action,
        "resource": resource,
        "parent": parent,
        "attributes": _values("--attribute", attribute),
        "context": _values("--context", context),
        "columns": column or None,
        "explain": True,
    } | ({"groups": group} if group else {})
    response = Remote(url, token).call(
        "POST", "/authorize", content=json.dumps(question), content_type="application/json"
    )
    answer = response.json()
    if as_json:
        say_json(answer)
    else:
        explanation = answer["explanation"]
        say(verdict(answer), explanation["summary"])
        say(*(f"unchecked: {function}" for function in answer.get("unchecked", ())))
        for step in explanation["steps"] if explain else ():
            say(f"  - {step['text']}")
        say(*fix_lines(explanation.get("fix")))
    raise typer.Exit(0 if answer["allowed"] else 1)
