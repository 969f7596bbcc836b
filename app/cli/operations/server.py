"""Runs the app under uvicorn, in this process or in several."""

import os
import shutil
import signal
import socket
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from multiprocessing import parent_process
from pathlib import Path
from typing import Any

import uvicorn
from starlette.types import ASGIApp
from uvicorn.supervisors import Multiprocess

from app import logs, long_work
from app.cli.operations.protocol import HttpProtocol
from app.errors import CannotStart
from app.settings import Settings

_FINISH_SECONDS = 20


class _Workers(Multiprocess):
    def terminate_all(self) -> None:
        super().terminate_all()
        # Or, once the workers have stopped listening, new connections would wait here for nobody.
        for listener in self.sockets:
            listener.close()


@contextmanager
def stopping_on_signals() -> Iterator[None]:
    """Ctrl-C, SIGTERM and a closed terminal unwind the block, so that an embedded server is stopped in good order."""
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.default_int_handler)
    if signal.getsignal(signal.SIGHUP) is signal.SIG_DFL:  # Not under nohup.
        signal.signal(signal.SIGHUP, lambda *_: signal.raise_signal(signal.SIGTERM))
    with suppress(KeyboardInterrupt):
        yield


def listen(host: str, port: int) -> socket.socket:
    """Taken before anything slow is started, so that a port in use is reported at once."""
    try:
        family, kind, protocol, _, address = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0]
        listener = socket.socket(family, kind, protocol)
    except (OSError, UnicodeError) as error:
        raise CannotStart(f"Cannot listen on {host}: {error}") from None
    try:
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        listener.bind(address)
        listener.listen()
    except OSError as error:
        listener.close()
        raise CannotStart(f"Cannot listen on {host}:{port}: {error.strerror}. Choose another with --port.") from None
    return listener


def address_of(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"http://{f'[{host}]' if ':' in host else host}:{port}"


def _worker_app(settings: Settings, metrics_folder: Path | None, own_process: bool) -> ASGIApp:
    # A worker imports this module before it can answer its parent, who kills one that is silent for long.
    from app.main import create_app

    if metrics_folder and (parent := parent_process()):
        logs.install(settings)

        # A worker whose parent was killed would otherwise keep the port for ever.
        def follow() -> None:
            parent.join()
            os.kill(os.getpid(), signal.SIGTERM)
            shutil.rmtree(metrics_folder, ignore_errors=True)

        threading.Thread(target=follow, daemon=True).start()
    app = create_app(settings, metrics_folder)
    if own_process:
        long_work.tune_process()
    return app


def configure(
    settings: Settings, metrics_folder: Path | None = None, *, own_process: bool = False, **options: Any
) -> uvicorn.Config:
    options.setdefault("log_config", None)
    return uvicorn.Config(
        partial(_worker_app, settings, metrics_folder, own_process),
        factory=True,
        lifespan="on",
        http=HttpProtocol,
        ws="none",
        proxy_headers=False,  # The gateway reads them.
        access_log=False,
        log_level="error" if settings.log_level == "error" else "warning",
        server_header=False,
        timeout_worker_healthcheck=10,
        timeout_lame_duck=settings.drain_seconds,
        timeout_graceful_shutdown=_FINISH_SECONDS,
        **options,
    )


def run(settings: Settings, listener: socket.socket, workers: int) -> None:
    logs.install(settings)
    if workers == 1:
        uvicorn.Server(configure(settings, own_process=True, workers=1)).run([listener])
        return
    with tempfile.TemporaryDirectory(prefix="grantline-metrics-") as folder:
        _Workers(configure(settings, Path(folder), own_process=True, workers=workers), sockets=[listener]).run()
