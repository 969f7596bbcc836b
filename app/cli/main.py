"""The `grantline` command. It exits with 0 for success, 1 for a failed test or a denial, and 2 for an error."""

import io
import sys
from importlib.metadata import version
from typing import Annotated

import typer

from app.cli.accounts import login
from app.cli.databases import group as pg
from app.cli.decisions import check
from app.cli.demo.command import demo
from app.cli.operations import admin, serve
from app.cli.testing import test
from app.cli.text import lines_of, say
from app.cli.writes import documents, importing, plan
from app.errors import GrantlineError

commands = typer.Typer(
    help='Answers "may this subject do this here?" from a policy and from live PostgreSQL privileges.',
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,  # They print local variables, secrets among them.
)
for command in (serve.serve, demo, serve.migrate, check.check, test.test, documents.apply, documents.export):
    commands.command()(command)
commands.command()(plan.plan)
commands.command()(documents.schema)
commands.command()(login.login)
commands.add_typer(admin.commands, name="admin")
commands.add_typer(importing.commands, name="import")
commands.add_typer(pg.commands, name="pg")


def _show_version(wanted: bool) -> None:
    if wanted:
        say(f"grantline {version('grantline')}")
        raise typer.Exit


@commands.callback()
def _options(
    _: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Holds the options that belong to no one command."""


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(line_buffering=True, errors="backslashreplace")
    try:
        commands()
    except GrantlineError as error:
        say(*lines_of(error), err=True)
        sys.exit(2)
