"""The commands of `grantline pg`."""

import typer

from app.cli.databases import audit

commands = typer.Typer(help="Work on the roles and privileges of a PostgreSQL database.", no_args_is_help=True)
commands.command()(audit.audit)
