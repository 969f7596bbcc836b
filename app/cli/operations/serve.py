"""`grantline serve` and `grantline migrate`. The server's modules are imported late, to keep other commands quick."""

import asyncio
from typing import Annotated

import typer

from app.cli.text import say
from app.settings import Settings

Host = Annotated[str, typer.Option(help="The address to listen on.")]


def serve(
    host: Host = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65535)] = 8000,
    workers: Annotated[int, typer.Option(min=1, help="Processes, each with a cache of its own.")] = 1,
) -> None:
    """Run the service, on GRANTLINE_DATABASE_URL or else on an embedded PostgreSQL. Migrates first."""
    from app import logs
    from app.cli.operations import server
    from app.policy.names import FIRST_ADMIN
    from app.services.operations import startup

    given = Settings.from_environment()
    logs.install(given)
    with server.stopping_on_signals(), server.listen(host, port) as listener, startup.with_store(given) as settings:
        if password := asyncio.run(startup.prepare(settings)):
            say(f"The first user is `{FIRST_ADMIN}`. Their password, shown only this once: {password}")
        address = server.address_of(listener)
        say(f"Grantline is at {address}/console, and its API at {address}/docs")
        server.run(settings.listening_at(address), listener, workers)


def migrate() -> None:
    """Bring the store's tables up to date. `serve` does this too."""
    from app.services.operations import startup

    with startup.with_store(Settings.from_environment()) as settings:
        asyncio.run(startup.migrate_store(settings))
    say("The store is up to date.")
