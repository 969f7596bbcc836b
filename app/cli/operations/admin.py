"""`grantline admin`: commands that work straight on the store. The server's modules are imported late."""

import asyncio
from pathlib import Path
from typing import Annotated

import typer

from app.cli.text import say
from app.errors import InvalidRequest
from app.settings import Settings

commands = typer.Typer(help="Work straight on the store, with the settings of `serve`.", no_args_is_help=True)


@commands.command()
def reset_password(
    user: Annotated[str | None, typer.Argument(help="An id or a username. Default: the first admin.")] = None,
) -> None:
    """Give a user a one-time password, and revoke their tokens and keys. Works while `serve` is running."""
    from app.services.operations import recovery, startup

    if user and user.encode(errors="replace").decode() != user:
        raise InvalidRequest("USER is not UTF-8 text.")
    with startup.with_store(Settings.from_environment(), join_running=True) as settings:
        asyncio.run(startup.migrate_store(settings))
        username, password = asyncio.run(recovery.reset_password(settings, user))
    say(f"The one-time password of `{username}`, with which to choose a new one: {password}")


@commands.command()
def rotate_key() -> None:
    """Encrypt stored passwords under GRANTLINE_SECRET_KEY or, with none, under a new key in the data folder."""
    from app.services.operations import recovery

    count = recovery.rotate_key(Settings.from_environment())
    say(f"Stored passwords encrypted under the new key: {count}. No older key is needed now.")


@commands.command()
def mark_for_tests() -> None:
    """Let an admin empty this store, as the client's pytest fixtures do. Only a store that was never served."""
    from app.services.operations import startup
    from app.services.testing import clean_worlds

    with startup.with_store(Settings.from_environment()) as settings:
        asyncio.run(startup.migrate_store(settings))
        asyncio.run(clean_worlds.mark_store(settings))
    say("The store is marked for tests: any admin can now empty it. Keep nothing real in it.")


@commands.command()
def backup(file: Annotated[Path, typer.Argument(dir_okay=False)]) -> None:
    """Write the whole store to FILE, which only you can read. Works while `serve` is running."""
    from app.services.operations import backups

    backups.back_up(Settings.from_environment(), file)
    say(f"The store is in {file}. Keep the secret key too: stored passwords cannot be read without it.")


@commands.command()
def restore(
    file: Annotated[Path, typer.Argument(exists=True, dir_okay=False)],
    replace: Annotated[bool, typer.Option("--replace", help="Discard what the store holds now.")] = False,
) -> None:
    """Make the store what it was at a backup, in one transaction, and migrate it."""
    from app.services.operations import backups

    backups.restore(Settings.from_environment(), file, replace=replace)
    say("The store is restored. Serve it with the secret key that it had at the backup.")
