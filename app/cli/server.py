"""Runs the app under uvicorn, in this process or in several."""

import os
import signal
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from multiprocessing import parent_process
from typing import Any

import uvicorn
from uvicorn.config import LOGGING_CONFIG
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol
from uvicorn.supervisors import Multiprocess

from app.errors import CannotStart
from app.main import create_app
from app.routers.gateway import Gateway
from app.settings import Settings

_DRAIN_SECONDS = 20
_OWN_LOGGER = {"grantline": {"handlers": ["default"], "level": "INFO", "propagate": False}}
_LOGGING = LOGGING_CONFIG | {"loggers": LOGGING_CONFIG["loggers"] | _OWN_LOGGER}


class _Protocol(HttpToolsProtocol):
    """ASGI tells an app of a shutdown only after its requests have ended, which is too late for a long poll."""

    def shutdown(self) -> None:
        self.app_state["runtime"].stopping.set()
        super().shutdown()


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


def _worker_app(settings: Settings) -> Gateway:
    if parent := parent_process():
        # A worker whose parent was killed would otherwise keep the port for ever.
        def follow() -> None:
            parent.join()
            os.kill(os.getpid(), signal.SIGTERM)

        threading.Thread(target=follow, daemon=True).start()
    return create_app(settings)


def configure(settings: Settings, **options: Any) -> uvicorn.Config:
    options.setdefault("log_config", _LOGGING)
    return uvicorn.Config(
        partial(_worker_app, settings),
        factory=True,
        lifespan="on",
        http=_Protocol,
        ws="none",
        access_log=False,
        log_level="warning",
        server_header=False,
        timeout_graceful_shutdown=_DRAIN_SECONDS,
        **options,
    )


def run(settings: Settings, listener: socket.socket, workers: int) -> None:
    config = configure(settings, workers=workers)
    if workers == 1:
        uvicorn.Server(config).run([listener])
    else:
        Multiprocess(config, sockets=[listener]).run()
