"""A one-to-one proxy that behaves as hosted services do. It has no TLS, and announces a process id of its own."""

import asyncio
import contextlib

_SSL_REQUEST = (8).to_bytes(4) + (80877103).to_bytes(4)


class Host:
    """`refuses` is bytes: a statement that holds them fails with XX000, at once or `at_commit`, and is quoted back."""

    port = refuses = None
    at_commit = False
    waking_seconds = 0
    saying = "only plain passwords are supported"

    def __init__(self, target):
        self.refusals = 0
        self._target = target
        self._tasks = set()

    async def _messages(self, reader):
        with contextlib.suppress(OSError, asyncio.IncompleteReadError):
            while True:
                head = await reader.readexactly(5)
                yield head[:1], await reader.readexactly(int.from_bytes(head[1:]) - 4)

    async def _up(self, reader, writer):
        refused = None
        async for kind, body in self._messages(reader):
            if kind == b"Q" and self.refuses and self.refuses in body:
                refused = body[:-1].decode()
            if refused and kind == b"Q" and (body == b"COMMIT\0" or not self.at_commit):
                message = f"$m${self.saying}: {refused}$m$"
                body = f"DO $$BEGIN RAISE USING ERRCODE = 'XX000', MESSAGE = {message}, DETAIL = {message}; END$$\0"
                body, refused = body.encode(), None
                self.refusals += 1
            writer.write(kind + (len(body) + 4).to_bytes(4) + body)
        writer.close()

    async def _down(self, reader, writer):
        async for kind, body in self._messages(reader):
            writer.write(kind + (len(body) + 4).to_bytes(4) + (bytes(len(body)) if kind == b"K" else body))
        writer.close()

    async def _serve(self, reader, writer):
        self._tasks.add(asyncio.current_task())
        with (
            contextlib.closing(writer),
            contextlib.suppress(OSError, asyncio.IncompleteReadError, asyncio.CancelledError),
        ):
            await asyncio.sleep(self.waking_seconds)
            while (start := await reader.readexactly(8)) == _SSL_REQUEST:
                writer.write(b"N")
            far_reader, far_writer = await asyncio.open_connection("127.0.0.1", self._target)
            with contextlib.closing(far_writer):
                far_writer.write(start + await reader.readexactly(int.from_bytes(start[:4]) - 8))
                await asyncio.gather(self._up(reader, far_writer), self._down(far_reader, writer))

    async def cut(self):
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks)

    @classmethod
    @contextlib.asynccontextmanager
    async def before(cls, port):
        host = cls(port)
        async with await asyncio.start_server(host._serve, "127.0.0.1", 0) as server:
            host.port = server.sockets[0].getsockname()[1]
            try:
                yield host
            finally:
                await host.cut()
