"""Uvicorn with an application that does nothing: the most that any handler could serve."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

import httpx
from starlette.types import Receive, Scope, Send

from benchmarks.rig import free_port, serving


async def nothing(_: Scope, receive: Receive, send: Send) -> None:
    await receive()
    await send({"type": "http.response.start", "status": 200, "headers": [(b"content-length", b"2")]})
    await send({"type": "http.response.body", "body": b"{}"})


@contextmanager
def serving_nothing() -> Iterator[httpx.Client]:
    port = free_port()
    options = ["--port", str(port), "--lifespan", "off", "--no-access-log", "--no-proxy-headers", "--no-server-header"]
    with serving([sys.executable, "-m", "uvicorn", f"{__name__}:nothing", *options], port, "/", {}) as (client, _):
        yield client
