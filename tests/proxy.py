"""A loopback TCP proxy that can fail as a network does."""

import asyncio
import contextlib
from urllib.parse import urlsplit


class Proxy:
    """`url` is the given URL, by way of the proxy."""

    url = None

    def __init__(self, port):
        self._port = port
        self._refusing = False
        self._flowing = asyncio.Event()
        self._flowing.set()
        self._markers = []
        self._writers = set()
        self._relays = set()

    def freeze(self):
        """Connections stay open, and new ones are accepted, but no byte passes."""
        self._flowing.clear()

    def freeze_at(self, *markers):
        """Freeze as the last of these byte strings is about to pass, the others having passed in order."""
        self._markers = list(markers)

    @property
    def frozen(self):
        return not self._flowing.is_set()

    def cut(self):
        """Drop the open connections. New ones work."""
        for writer in self._writers:
            writer.transport.abort()

    def refuse(self):
        """Drop the open connections, and every new one."""
        self._refusing = True
        self.cut()

    def restore(self):
        self._markers = []
        self._refusing = False
        self._flowing.set()

    async def _pump(self, reader, writer):
        with contextlib.suppress(OSError):
            while data := await reader.read(65536):
                if self._markers and self._markers[0] in data:
                    del self._markers[0]
                    if not self._markers:
                        self.freeze()
                await self._flowing.wait()
                if writer.is_closing():
                    break
                writer.write(data)
                await writer.drain()
        writer.close()

    async def _relay(self, reader, writer):
        self._relays.add(asyncio.current_task())
        self._writers.add(writer)
        with contextlib.closing(writer):
            if not self._refusing:
                try:
                    far_reader, far_writer = await asyncio.open_connection("127.0.0.1", self._port)
                except ConnectionError:
                    return
                self._writers.add(far_writer)
                await asyncio.gather(self._pump(reader, far_writer), self._pump(far_reader, writer))

    @classmethod
    @contextlib.asynccontextmanager
    async def before(cls, url):
        """`url` names a port of 127.0.0.1."""
        port = urlsplit(url).port
        proxy = cls(port)
        async with await asyncio.start_server(proxy._relay, "127.0.0.1", 0) as server:
            proxy.url = url.replace(f"127.0.0.1:{port}", f"127.0.0.1:{server.sockets[0].getsockname()[1]}")
            try:
                yield proxy
            finally:
                proxy.restore()
                proxy.refuse()
                await asyncio.gather(*proxy._relays)
