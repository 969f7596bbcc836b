"""Writes at a steady rate, as an application's users make them."""

import json
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from http.client import HTTPConnection
from typing import Any, NamedTuple

import httpx

_SENDERS = 16


class Write(NamedTuple):
    method: str
    target: str
    body: Any = None


@contextmanager
def writing(client: httpx.Client, steps: Iterator[list[Write]], rate: int) -> Iterator[None]:
    """Sends `rate` writes a second, those of one step in their order. Fails if it falls behind or one changes nothing.

    It sends with `http.client`, as httpx would take a good part of the core that PostgreSQL and wrk are on.
    """
    headers = {"Authorization": client.headers["Authorization"], "Content-Type": "application/json"}
    stop, turn = threading.Event(), threading.Lock()
    revisions: list[int] = []
    planned = 0

    def send() -> None:
        nonlocal planned
        with closing(HTTPConnection(client.base_url.host, client.base_url.port, timeout=30)) as connection:
            while True:
                with turn:
                    if stop.wait(max(0, began + planned / rate - time.monotonic())):
                        return
                    step = next(steps)
                    planned += len(step)
                for method, target, body in step:
                    connection.request(method, target, None if body is None else json.dumps(body).encode(), headers)
                    answer = json.load(connection.getresponse())
                    if "code" in answer:
                        raise RuntimeError(f"{method} {target} was refused: {answer}")
                    revisions.append(answer["revision"])

    began = time.monotonic()
    with ThreadPoolExecutor(_SENDERS) as threads:
        senders = [threads.submit(send) for _ in range(_SENDERS)]
        try:
            yield
        finally:
            stop.set()
    achieved = len(revisions) / (time.monotonic() - began)
    for sender in senders:
        sender.result()
    if achieved < 0.95 * rate:
        raise RuntimeError(f"only {achieved:.1f} writes a second were made, of {rate}")
    if len(set(revisions)) < len(revisions):
        raise RuntimeError("a write changed nothing")
