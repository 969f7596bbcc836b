"""`grantline test`: runs the tests in documents offline, against databases, or against a running service."""

import asyncio
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from app.cli import files
from app.cli.remote import Remote, TokenOption
from app.cli.testing.results import as_junit, as_text
from app.cli.text import lines_of, say, say_json
from app.cli.writes.documents import send
from app.errors import GrantlineError, InvalidRequest
from app.escapes import printable
from app.policy.document import loader
from app.policy.document.loader import Source
from app.policy.standalone import build_world
from app.policy.testing import expectations
from app.policy.testing.results import Results


def _described(error: GrantlineError) -> str:
    return "\n".join(map(printable, lines_of(error)))


def _offline(source: Source) -> Results:
    world = build_world(source)
    return Results.of(world.policy, list(expectations.run(source, world, time.time())))


def _with_databases(options: list[str]) -> Callable[[Source], Results]:
    from app.cli.database_urls import logins
    from app.services.testing import database_tests

    named = logins(options)
    return lambda source: asyncio.run(database_tests.run(source, named, time.time()))


def _here(run: Callable[[Source], Results], encoding: str | None, path: Path, errors: list[str]) -> list[Results]:
    sources = loader.load(files.read(path), str(path), encoding)
    if not sources:
        raise InvalidRequest(f"{path}: the document is empty")
    parts = []
    for source in sources:
        try:
            parts.append(run(source))
        except GrantlineError as error:
            errors.append(_described(error))
    return parts


def _there(remote: Remote, encoding: str | None, path: Path, _: list[str]) -> list[Results]:
    try:
        return [Results.model_validate(send(remote, "/test", path, encoding))]
    except GrantlineError as error:
        if error.code == "no_tests":  # Another file may have some.
            return []
        raise


def test(
    paths: Annotated[list[Path], typer.Argument(metavar="FILE_OR_FOLDER...", help="Documents with a `tests` section.")],
    url: Annotated[str | None, typer.Option(help="Test against this service. GRANTLINE_URL is not read.")] = None,
    token: TokenOption = None,
    database: Annotated[
        list[str] | None, typer.Option(metavar="NAME=URL", help="Judge pg:NAME there, with no server. Repeatable.")
    ] = None,
    junit: Annotated[Path | None, typer.Option(metavar="FILE", help="Also write the results as JUnit XML.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the results as JSON.")] = False,
    encoding: files.Encoding = None,
) -> None:
    """Run documents' tests, by default offline. Exits with 1 for a failed test, 2 for a bad file or no tests."""
    if url is None:
        run = partial(_here, _with_databases(database) if database else _offline, encoding)
    elif database:
        raise InvalidRequest("Give --url or --database, not both: a service asks the databases that it governs.")
    elif not url:
        raise InvalidRequest("--url is empty.")
    else:
        run = partial(_there, Remote(url, token), encoding)

    parts: list[Results] = []
    errors: list[str] = []
    for path in files.documents_in(paths):
        try:
            parts += run(path, errors)
        except GrantlineError as error:
            errors.append(_described(error))
    results = Results.joined(parts)
    errors = list(dict.fromkeys(errors)) or ([] if results.tests else ["No tests were found."])

    for message in errors:
        say(*message.split("\n"), err=True)
    if as_json:
        say_json(results.model_dump() | {"errors": errors})
    else:
        say(*as_text(results))
    if junit:
        files.write_whole(junit, as_junit(results, errors))
    raise typer.Exit(2 if errors else 1 if results.failed else 0)
