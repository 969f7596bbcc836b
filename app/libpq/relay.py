"""Lets a program that has no TLS reach a target: it is given a private Unix socket, which leads to the server."""

import asyncio
import re
import tempfile
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress

from app.libpq.connecting import Reached, keep_alive, reach
from app.libpq.targets import ConnectionTarget

_SSL_REQUEST = (8).to_bytes(4) + (80877103).to_bytes(4)
_SASL_OFFER = b"R", (10).to_bytes(4)
_PORT = 5432
_CHUNK = 256 * 1024


@asynccontextmanager
async def relay(target: ConnectionTarget) -> AsyncIterator[dict[str, str]]:
    """Yields the PG* variables for the program. Any user of the machine could read its arguments."""
    reached = await reach(target, {})
    await reached.connection.close()
    carrying: list[asyncio.Task[None]] = []

    def accept(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        carrying.append(asyncio.create_task(_carry(target, reached, reader, writer)))

    # In /tmp, as a socket's path is at most about 100 bytes.
    with tempfile.TemporaryDirectory(prefix="grantline-", dir="/tmp") as folder:
        async with await asyncio.start_unix_server(accept, f"{folder}/.s.PGSQL.{_PORT}"):
            try:
                yield _variables(target, reached, folder)
            finally:
                for task in carrying:
                    task.cancel()
                await asyncio.gather(*carrying, return_exceptions=True)


def _variables(target: ConnectionTarget, reached: Reached, folder: str) -> dict[str, str]:
    settings = dict(target.settings)
    application, options = settings.pop("application_name", "grantline"), [settings.pop("options", "")]
    options += ("-c " + re.sub(r"[\s\\]", r"\\\g<0>", f"{name}={value}") for name, value in settings.items())
    return {
        "PGHOST": folder,
        "PGPORT": str(_PORT),
        "PGDATABASE": target.database,
        "PGUSER": target.user,
        "PGPASSWORD": reached.host.password,
        "PGAPPNAME": application,
        "PGOPTIONS": " ".join(options).strip(),
        "PGCLIENTENCODING": "UTF8",
        "PGTARGETSESSIONATTRS": target.session,
        "PGCONNECT_TIMEOUT": str(int(target.connect_seconds or 0)),
    }


async def _carry(
    target: ConnectionTarget, reached: Reached, reader: asyncio.StreamReader, writer: asyncio.StreamWriter
) -> None:
    """If this fails, the program sees its connection close, and says so."""
    far_writer = None
    try:
        if reached.host.socket:
            far_reader, far_writer = await asyncio.open_unix_connection(reached.host.socket)
        else:
            direct = reached.tls if target.tls.direct else None
            far_reader, far_writer = await asyncio.open_connection(reached.host.address, reached.host.port, ssl=direct)
            keep_alive(far_writer.get_extra_info("socket"), target)
            if reached.tls and not direct:
                far_writer.write(_SSL_REQUEST)
                # Anything after the one byte was sent in the clear, and must not pass for the server's words.
                if await far_reader.read(_CHUNK) != b"S":
                    return
                await far_writer.start_tls(reached.tls)
        async with asyncio.TaskGroup() as tasks:
            sending = tasks.create_task(_copy(reader, far_writer))
            writer.write(await _first_answer(far_reader))
            await _copy(far_reader, writer)
            sending.cancel()
    finally:
        writer.close()
        if far_writer is not None:
            far_writer.transport.abort()


async def _first_answer(reader: asyncio.StreamReader) -> bytes:
    """Over TLS a server offers SCRAM with channel binding, which libpq takes for an attack on a plain socket."""
    head = await reader.readexactly(5)
    body = await reader.readexactly(int.from_bytes(head[1:]) - 4)
    if (head[:1], body[:4]) == _SASL_OFFER:
        body = body.replace(b"SCRAM-SHA-256-PLUS\0", b"")
    return head[:1] + (len(body) + 4).to_bytes(4) + body


async def _copy(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
    with suppress(OSError):
        while data := await reader.read(_CHUNK):
            writer.write(data)
            await writer.drain()
