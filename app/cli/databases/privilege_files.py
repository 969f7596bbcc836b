"""`grantline pg export`, `plan`, `apply` and `schema`."""

import json
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from app.cli import files
from app.cli.databases.database_option import DatabaseOption, DirectDatabase, ServedDatabase, chosen_database
from app.cli.remote import TokenOption, Url
from app.cli.text import say, say_document, say_json, some
from app.cli.writes.documents import Format, upload
from app.pg.progress import ReportProgress

# The driver is slow to load, and most commands never need it.
if TYPE_CHECKING:
    from app.pg.effects.watching import Watched
    from app.pg.manage.session import Session

PrivilegeFilePath = Annotated[Path, typer.Argument(help="A privilege file in YAML or JSON, or - for standard input.")]
AnswerAsJson = Annotated[bool, typer.Option("--json", help="Print the answer as JSON.")]


def export(
    database: DatabaseOption,
    output: Annotated[Path | None, typer.Option("--output", "-o", help="Default: standard output.")] = None,
    form: Annotated[Format | None, typer.Option("--format", help="Default: by the output's name, else yaml.")] = None,
    url: Url = None,
    token: TokenOption = None,
) -> None:
    """Write a database's roles, owners and privileges as one file, with no password."""
    from app.pg.privilege_file import exporting
    from app.pg.privilege_file.writing import write_file

    target = chosen_database(database, url, token)
    if isinstance(target, ServedDatabase):
        file = target.call("GET", "/export", params={"format": "json"}).json()
    else:
        file = target.run("read", exporting.export)
    form = form or (Format.JSON if output and output.suffix.lower() == ".json" else Format.YAML)
    content = (json.dumps(file, indent=2) + "\n" if form is Format.JSON else write_file(file)).encode()
    if output is None:
        say_document(content)
    else:
        files.write_whole(output, content)


def plan(
    file: PrivilegeFilePath,
    database: DatabaseOption,
    fail_on_drift: Annotated[
        bool, typer.Option("--fail-on-drift", help="Exit with 1 if the database differs from the file.")
    ] = False,
    as_json: AnswerAsJson = False,
    encoding: files.Encoding = None,
    url: Url = None,
    token: TokenOption = None,
) -> None:
    """Show the SQL that would bring a database to a privilege file, and who would gain or lose. Changes nothing."""
    answer = _answer(chosen_database(database, url, token), file, encoding, dry_run=True)
    say_json(answer) if as_json else say(*_lines(answer))
    if fail_on_drift and (answer["sql"] or not answer["matches"]):
        say("The database differs from the file.", err=True)
        raise typer.Exit(1)


def apply(
    file: PrivilegeFilePath,
    database: DatabaseOption,
    as_json: AnswerAsJson = False,
    encoding: files.Encoding = None,
    url: Url = None,
    token: TokenOption = None,
) -> None:
    """Bring a database to a privilege file, in one transaction. Exits with 1 if a part could not be applied."""
    answer = _answer(chosen_database(database, url, token), file, encoding, dry_run=False)
    say_json(answer) if as_json else say(*_lines(answer))
    if not answer["matches"]:
        say("The database still differs from the file.", err=True)
        raise typer.Exit(1)


def schema() -> None:
    """Print the privilege file's JSON Schema, for editors."""
    from app.pg.privilege_file.models import json_schema

    say_json(json_schema(), indent=2)


def _answer(target: DirectDatabase | ServedDatabase, file: Path, encoding: str | None, *, dry_run: bool) -> Any:
    if isinstance(target, ServedDatabase):
        return target.call("POST", "/apply", **upload(file, encoding, dry_run=dry_run)).json()

    import asyncio

    from pydantic_core import to_jsonable_python

    from app.pg.effects.watching import EffectsBudget, watch
    from app.pg.privilege_file.applying import FileApplier
    from app.pg.privilege_file.loading import load

    applier = FileApplier(load(files.read(file), str(file), encoding), dry_run=dry_run)

    async def work(session: "Session", progress: ReportProgress) -> "Watched":
        applier.progress = progress
        return await watch(session, applier, target.name, EffectsBudget(seconds=20))

    watched = target.run("rehearse" if dry_run else "commit", work)
    effects = to_jsonable_python(asyncio.run(watched.effects()))
    own = {"matches": applier.matches, "ignored": applier.ignored}
    return {"dry_run": dry_run, "sql": watched.session.sql} | effects | own


def _lines(answer: dict[str, Any]) -> Iterator[str]:
    yield from (f"{statement};" for statement in answer["sql"])
    if answer["sql"]:
        yield ""
        yield from _access("+", answer["gains"], answer["gain_count"])
        yield from _access("-", answer["losses"], answer["loss_count"])
        if not answer["complete"]:
            yield "INCOMPLETE: not every gain and loss was worked out, so there may be more."
    for label, findings in (("Not applied", answer["not_applied"]), ("Remaining", answer["remaining"])):
        for finding in findings:
            privileges = f" ({', '.join(finding['privileges'])})" if finding["privileges"] else ""
            yield f"{label}: {finding['object']}{privileges}: {finding['detail']}"
    yield from (f"Ignored: {note}" for note in answer["ignored"])
    if answer["sql"]:
        at_least = "" if answer["complete"] else "at least "
        counts = f"Access: {at_least}{answer['gain_count']:,} gained, {answer['loss_count']:,} lost."
        yield f"{counts} {'Nothing was changed.' if answer['dry_run'] else 'Applied.'}"
    else:
        yield "Nothing to change." if answer["matches"] else "Nothing that this role can change."


def _access(sign: str, changes: list[dict[str, Any]], count: int) -> Iterator[str]:
    """Roles that gain or lose the same on one resource share a line."""
    actions, roles = defaultdict(list), defaultdict(list)
    for change in changes:
        in_part = "partial" in (change["before"]["reason"], change["after"]["reason"])
        actions[change["resource"], change["role"]].append(change["action"] + (" (in part)" if in_part else ""))
    for (resource, role), listed in actions.items():
        roles[resource, ", ".join(listed)].append(role)
    for (resource, what), names in roles.items():
        yield f"{sign} {some(names, len(names))}: {what} on {resource}"
    if count > len(changes):
        yield f"{sign} and {count - len(changes):,} more"
