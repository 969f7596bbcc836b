"""The commands of `grantline pg`."""

import typer

from app.cli.databases import audit, privilege_files

commands = typer.Typer(help="Work on the roles and privileges of a PostgreSQL database.", no_args_is_help=True)
for _command in (
    privilege_files.export,
    privilege_files.plan,
    privilege_files.apply,
    audit.audit,
    privilege_files.schema,
):
    commands.command()(_command)
