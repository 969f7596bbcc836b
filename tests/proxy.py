"""A loopback TCP proxy that can fail as a network does."""

import asyncio
import contextlib
from urllib.parse import urlsplit

_SSL_REQUEST = (8).to_bytes(4) + (80877103).to_bytes(4)


class Proxy:
    """`url` is the given URL by way of the proxy, which listens on `port`."""

    url = port = None

    def __init__(self, target, tls):
        self.accepted = self.encrypted = 0
        self._target = target
        self._tls = tls
        self._cut_up_to = 0
        self._lost = set()
        self._lose_at = None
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
            with contextlib.suppress(AttributeError):  # Early releases of Python 3.11 raise it for closed TLS.
                writer.transport.abort()

    def cut_silently(self):
        """Drop each open connection when it next speaks, and not before."""
        self._cut_up_to = self.accepted

    def lose_at(self, marker):
        """The connection that next carries these bytes passes nothing from then on, not even that it was closed."""
        self._lose_at = marker

    def lose_all(self):
        """So do all that are open, as when a firewall forgets them. New ones work."""
        self._lost.update(range(self.accepted + 1))

    def refuse(self):
        """Drop the open connections, and every new one."""
        self._refusing = True
        self.cut()

    def restore(self):
        self._markers = []
        self._refusing = False
        self._flowing.set()

    async def _pump(self, reader, writer, number):
        with contextlib.suppress(OSError):
            while (data := await reader.read(65536)) and number > self._cut_up_to:
                if self._markers and self._markers[0] in data:
                    del self._markers[0]
                    if not self._markers:
                        self.freeze()
                if self._lose_at and self._lose_at in data:
                    self._lose_at = None
                    self._lost.add(number)
                if number in self._lost:
                    continue
                await self._flowing.wait()
                if writer.is_closing():
                    break
                writer.write(data)
                await writer.drain()
        if number not in self._lost or self._refusing:
            writer.close()

    async def _greet(self, reader, writer):
        """Start TLS if a PostgreSQL client asks for it. Returns what was read and is for the server."""
        start = await reader.readexactly(len(_SSL_REQUEST))
        if start != _SSL_REQUEST:
            return start
        writer.write(b"S")
        await writer.start_tls(self._tls)
        self.encrypted += 1
        return b""

    async def _relay(self, reader, writer):
        self._relays.add(asyncio.current_task())
        number = self.accepted = self.accepted + 1
        with contextlib.closing(writer):
            if not self._refusing:
                try:
                    start = await self._greet(reader, writer) if self._tls else b""
                    self._writers.add(writer)  # Not sooner: asyncio breaks if it is cut during a handshake.
                    far_reader, far_writer = await asyncio.open_connection("127.0.0.1", self._target)
                except (OSError, asyncio.IncompleteReadError):
                    return
                self._writers.add(far_writer)
                far_writer.write(start)
                await asyncio.gather(self._pump(reader, far_writer, number), self._pump(far_reader, writer, number))

    @classmethod
    @contextlib.asynccontextmanager
    async def before(cls, url, tls=None):
        """`url` names a port of 127.0.0.1. With a `tls` context, the proxy speaks TLS on a PostgreSQL's behalf."""
        port = urlsplit(url).port
        proxy = cls(port, tls)
        async with await asyncio.start_server(proxy._relay, "127.0.0.1", 0) as server:
            proxy.port = server.sockets[0].getsockname()[1]
            proxy.url = url.replace(f"127.0.0.1:{port}", f"127.0.0.1:{proxy.port}")
            try:
                yield proxy
            finally:
                proxy.restore()
                proxy.refuse()
                await asyncio.gather(*proxy._relays)
