"""`grantline demo`."""

import asyncio
import os
import secrets
import signal
import socket
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Annotated

import typer
from pydantic import SecretStr

from app.cli.operations.serve import Host
from app.cli.text import say
from app.errors import CannotStart
from app.settings import Settings

_USUAL_PORT = 8000


def _listen(host: str, port: int | None) -> socket.socket:
    from app.cli.operations.server import listen

    try:
        return listen(host, _USUAL_PORT if port is None else port)
    except CannotStart:
        if port is not None:
            raise
        return listen(host, 0)


def _stop_if_failed(shown: Future[None]) -> None:
    if shown.exception():
        os.kill(os.getpid(), signal.SIGTERM)


def demo(
    host: Host = "127.0.0.1",
    port: Annotated[int | None, typer.Option(min=0, max=65535, help="Default: 8000, or any if that is taken.")] = None,
) -> None:
    """Show a small library's permissions, then keep serving them. Its data is apart from that of `serve`."""
    from app.auth.passwords import new_password
    from app.cli.demo import setup, tour
    from app.cli.operations import server
    from app.services.operations import startup
    from app.store.embedded import EmbeddedServer, default_data_dir

    given = Settings.from_environment()
    password = given.admin_password or SecretStr(new_password())
    shown_password = "as in GRANTLINE_ADMIN_PASSWORD" if given.admin_password else password.get_secret_value()
    embedded = EmbeddedServer((given.data_dir or default_data_dir()) / "demo")

    say("Starting Grantline on its embedded PostgreSQL...")
    with server.stopping_on_signals(), _listen(host, port) as listener, embedded:
        passwords = asyncio.run(setup.build(embedded))
        own = {
            "database_url": SecretStr(embedded.url(setup.STORE, setup.STORE, passwords[setup.STORE])),
            "secret_key": SecretStr(secrets.token_hex(32)),
            "admin_password": password,
            # Access lines would run through the tour.
            "log_level": given.log_level if "log_level" in given.model_fields_set else "warning",
        }
        settings = given.model_copy(update=own)
        asyncio.run(startup.prepare(settings))

        login = {
            "host": embedded.host,
            "port": embedded.port,
            "user": setup.CHECKER,
            "password": passwords[setup.CHECKER],
        }
        with ThreadPoolExecutor(1) as thread:
            address = server.address_of(listener)
            shown = thread.submit(tour.show, address, password.get_secret_value(), shown_password, login, passwords)
            shown.add_done_callback(_stop_if_failed)
            try:
                server.run(settings.listening_at(address), listener, workers=1)
            finally:
                listener.close()  # Or an unfinished tour would wait for an answer.
                if shown.done() and (error := shown.exception()):
                    raise CannotStart(f"The demo failed: {error}")
