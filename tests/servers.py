"""Throwaway PostgreSQL servers for tests."""

import socket
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from app.store.embedded import EmbeddedServer, bundled_binaries

BUNDLED_MAJORS = [16, 18]
SYSTEM_MAJOR = 15
SYSTEM_BINARIES = Path(f"/usr/lib/postgresql/{SYSTEM_MAJOR}/bin")


def available_majors() -> list[int]:
    return [SYSTEM_MAJOR, *BUNDLED_MAJORS] if (SYSTEM_BINARIES / "postgres").exists() else [*BUNDLED_MAJORS]


def free_port() -> int:
    with socket.socket() as listener:
        listener.bind(("127.0.0.1", 0))
        return listener.getsockname()[1]


@contextmanager
def postgres_server(major: int = 18) -> Iterator[EmbeddedServer]:
    """A new, empty server, on its socket and on a loopback port. Nothing of it is left afterwards."""
    binaries = SYSTEM_BINARIES if major == SYSTEM_MAJOR else bundled_binaries(major)
    with (
        tempfile.TemporaryDirectory(prefix="grantline-test-") as folder,
        EmbeddedServer(
            Path(folder), binaries=binaries, port=free_port(), durable=False, settings={"max_connections": "300"}
        ) as server,
    ):
        yield server
