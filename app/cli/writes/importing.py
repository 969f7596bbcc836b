"""`grantline import`. The importers are loaded late, to keep other commands quick."""

import json
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from app.cli import files
from app.cli.remote import Remote, TokenOption, Url
from app.cli.text import say, say_document
from app.errors import InvalidRequest
from app.importers.report import Report
from app.importers.user_prefix import require_valid_prefix
from app.policy import limits
from app.policy.document.yaml_writer import write_yaml

if TYPE_CHECKING:
    from app.importers.mattermost.export import Export

commands = typer.Typer(help="Bring in another system's permissions.", no_args_is_help=True)

ImportOutput = Annotated[
    Path | None, typer.Option("--output", "-o", help="Write the document here (- for standard output) instead.")
]
ImportDryRun = Annotated[bool, typer.Option("--dry-run", help="Check and count the changes, but make none.")]
Replace = Annotated[bool, typer.Option("--replace", help="Take over entries of the same name that no import made.")]
UserPrefix = Annotated[str, typer.Option(help="Put before each user's name there to make the id here.")]


def _check_options(output: Path | None, user_prefix: str, *, dry_run: bool, replace: bool) -> None:
    require_valid_prefix(user_prefix)
    if output and (dry_run or replace):
        raise InvalidRequest("--dry-run and --replace are about a service, and --output talks to none")


def _read(file: Path, encoding: str | None, report: Report) -> "Export":
    from rich.console import Console
    from rich.progress import Progress

    from app.importers import jsonlines
    from app.importers.mattermost.export import gather

    console = Console(stderr=True)
    piped = str(file) == "-"
    try:
        with (
            open(sys.stdin.fileno() if piped else file, "rb", closefd=not piped) as source,
            Progress(console=console, disable=not console.is_terminal) as bar,
        ):
            task = bar.add_task("Reading the export", total=None)
            values = jsonlines.read(
                source, str(file), encoding, lambda done, total: bar.update(task, completed=done, total=total)
            )
            return gather(values, str(file), report)
    except OSError as error:
        raise InvalidRequest(f"{file}: {error.strerror}") from None


@commands.command()
def mattermost(
    file: Annotated[Path, typer.Argument(help="A bulk export, zip or JSON Lines, or - for standard input.")],
    output: ImportOutput = None,
    dry_run: ImportDryRun = False,
    replace: Replace = False,
    user_prefix: UserPrefix = "",
    encoding: files.Encoding = None,
    url: Url = None,
    token: TokenOption = None,
) -> None:
    """Apply a Mattermost export's roles, schemes, teams, channels, users and memberships, as one transaction."""
    from app.importers.mattermost.convert import convert
    from app.importers.mattermost.existing import Existing
    from app.importers.mattermost.export import too_large

    _check_options(output, user_prefix, dry_run=dry_run, replace=replace)
    remote = None if output else Remote(url, token)
    report = Report()
    export = _read(file, encoding, report)
    stored = remote.call("GET", "/export", params={"format": "json"}) if remote else None
    existing = Existing(stored.json() if stored else None)
    document = convert(export, existing, report, user_prefix)
    existing.refuse_clashes(document, replace=replace)
    existing.report_stale(document, report)

    as_yaml = output is not None and output.suffix.lower() != ".json"
    text = write_yaml(document) if as_yaml else json.dumps(document, ensure_ascii=False, separators=(",", ":"))
    content = text.encode()
    if len(content) > limits.DOCUMENT_BYTES:
        raise too_large(str(file))

    if remote and stored:
        # Whose names are free was judged at that revision.
        options = {"dry_run": dry_run, "revision": stored.headers["Grantline-Revision"]}
        answer = remote.call("POST", "/apply", content=content, content_type="application/json", params=options).json()
        done = (
            "Nothing to change" if not answer["changes"] else "Dry run: nothing was changed" if dry_run else "Applied"
        )
        outcome = f"{done}. The revision is {answer['revision']}."
    else:
        if output is None or str(output) == "-":
            say_document(content)
        else:
            files.write_whole(output, content)
        outcome = "Written. No service was asked which names it already has: see `grantline plan` before applying it."
    sections = ("roles", "schemes", "users", "resources", "grants", "memberships")
    counts = ", ".join(f"{section}: {len(document[section]):,}" for section in sections)
    say(*report.lines(), counts, outcome, err=str(output) == "-")


@commands.command()
def openfga(
    file: Annotated[
        Path, typer.Argument(help="A store file, or a model (.fga, fga.mod or JSON), or - for standard input.")
    ],
    tuples: Annotated[
        list[Path] | None, typer.Option(help="A file of tuples: YAML, JSON, JSON Lines or CSV. May be repeated.")
    ] = None,
    output: ImportOutput = None,
    dry_run: ImportDryRun = False,
    replace: Replace = False,
    user_prefix: UserPrefix = "",
    encoding: files.Encoding = None,
    url: Url = None,
    token: TokenOption = None,
) -> None:
    """Apply an OpenFGA model as relations and its tuples as grants, or write them with its assertions as tests."""
    from app.cli.writes import import_openfga

    _check_options(output, user_prefix, dry_run=dry_run, replace=replace)
    to = output or import_openfga.Destination(Remote(url, token), dry_run=dry_run, replace=replace)
    import_openfga.run(file, tuples or [], to, user_prefix, encoding)
