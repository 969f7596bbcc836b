"""Starts, resets and removes the service behind the fixtures of `testing`."""

import os
import re
import secrets
import shutil
import subprocess
import sys
import sysconfig
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import httpx

from ._client import Client
from ._exceptions import NotConfigured, Unavailable
from ._exchange import Call

_START_SECONDS = 120
_STOP_SECONDS = 30
_RESET_SECONDS = 60
_ADDRESS = re.compile(r"Grantline is at (http://\S+)/console")
# Its input ends only if the test run dies, when nothing in that process can clean up any more.
_WATCHER = """
import os, shutil, signal, sys, time
sys.stdin.read()
try:
    os.kill(int(sys.argv[1]), signal.SIGTERM)
    for _ in range(100):
        time.sleep(0.1)
        os.kill(int(sys.argv[1]), 0)
finally:
    shutil.rmtree(sys.argv[2], ignore_errors=True)
"""


@dataclass(frozen=True)
class Access:
    """Where a service is, and an admin's API key."""

    url: str
    token: str = field(repr=False)
    shared: bool = False
    """True if it was named by a URL, so that every worker of a run has the same one."""


def transport(service: Access) -> httpx.HTTPTransport | None:
    """A service of our own is reached past any proxy, and loading certificates would take longer than a reset."""
    return None if service.shared else httpx.HTTPTransport(verify=False)


def async_transport(service: Access) -> httpx.AsyncHTTPTransport:
    return httpx.AsyncHTTPTransport(verify=service.shared, limits=httpx.Limits(max_keepalive_connections=0))


def _post(client: Client, path: str) -> Any:
    return client._perform(Call("POST", path, lambda answer, _: answer, writes=True, timeout=_RESET_SECONDS))


def reset(service: Access) -> Access:
    """Empties the store, unless the service refuses. Returns a new key, so a test that revokes it harms no other."""
    with Client(service.url, service.token, transport=transport(service)) as client:
        _post(client, "/test/reset")
        return replace(service, token=_post(client, "/me/keys")["key"])


def _command() -> str:
    named = os.environ.get("GRANTLINE_TEST_COMMAND")
    beside = None if named else shutil.which("grantline", path=sysconfig.get_path("scripts"))
    if found := beside or shutil.which(named or "grantline"):
        return found
    raise NotConfigured(
        f"there is no command {named or 'grantline'!r}: install Grantline, give its path in GRANTLINE_TEST_COMMAND, "
        "or name a service in GRANTLINE_TEST_URL",
        "not_configured",
    )


@contextmanager
def started() -> Iterator[Access]:
    """A service on an embedded PostgreSQL in a new folder."""
    command, password = _command(), secrets.token_urlsafe()
    with tempfile.TemporaryDirectory(prefix="grantline-test-") as name:
        folder = Path(name)
        folder.chmod(0o711)  # Under root, PostgreSQL runs as another user.
        # The developer's own settings may name a real store.
        environment = {name: value for name, value in os.environ.items() if not name.upper().startswith("GRANTLINE_")}
        environment |= {"GRANTLINE_DATA_DIR": str(folder / "data"), "GRANTLINE_ADMIN_PASSWORD": password}
        log = folder / "log"
        with _running([command, "admin", "mark-for-tests"], environment, log) as marking:
            if marking.wait(_START_SECONDS):
                raise _not_started(log)
        with _running([command, "serve", "--port", "0"], environment, log) as serving:
            yield _sign_in(_address(serving, log), password)


@contextmanager
def _running(command: list[str], environment: dict[str, str], log: Path) -> Iterator[subprocess.Popen[bytes]]:
    with log.open("ab") as output:
        process = subprocess.Popen(
            command, cwd=log.parent, env=environment, stdin=subprocess.DEVNULL, stdout=output, stderr=output
        )
    watching = [sys.executable, "-I", "-c", _WATCHER, str(process.pid), str(log.parent)]
    quiet = subprocess.DEVNULL
    watcher = subprocess.Popen(watching, stdin=subprocess.PIPE, stdout=quiet, stderr=quiet, start_new_session=True)
    try:
        yield process
    finally:
        watcher.kill()
        watcher.communicate()
        process.terminate()
        try:
            process.wait(_STOP_SECONDS)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()


def _not_started(log: Path) -> Unavailable:
    return Unavailable(f"Grantline did not start:\n{log.read_text('utf-8', 'replace')}", "unavailable")


def _address(serving: subprocess.Popen[bytes], log: Path) -> str:
    deadline = time.monotonic() + _START_SECONDS
    while not (found := _ADDRESS.search(log.read_text("utf-8", "replace"))):
        if serving.poll() is not None or time.monotonic() > deadline:
            raise _not_started(log)
        time.sleep(0.05)
    return found[1]


def _sign_in(url: str, password: str) -> Access:
    """The service listens before it prints its address, so the first request waits for it."""
    with httpx.Client(base_url=url, timeout=_START_SECONDS, trust_env=False) as http:
        signed_in = http.post("/auth/token", data={"username": "admin", "password": password}).raise_for_status()
        # A key, as a token would expire during a long run.
        made = http.post("/me/keys", headers={"Authorization": f"Bearer {signed_in.json()['access_token']}"})
        return Access(url, made.raise_for_status().json()["key"])
