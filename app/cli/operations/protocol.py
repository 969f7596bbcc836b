"""Where Grantline departs from uvicorn's HTTP/1.1."""

import asyncio
from typing import Any

import httptools
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

_INVALID = "Invalid HTTP request received."


class _OnePacket:
    """Holds back the head of a 200 until its body, which follows at once, and so saves a system call and a packet."""

    __slots__ = ("_head", "_transport")

    def __init__(self, transport: asyncio.Transport) -> None:
        self._transport = transport
        self._head = b""

    def write(self, data: bytes) -> None:
        if not self._head and data.startswith(b"HTTP/1.1 200 "):
            self._head = data
        else:
            self._transport.write(self._head + data)
            self._head = b""

    def __getattr__(self, name: str) -> Any:
        return getattr(self._transport, name)


class _DecliningUpgrades(HttpToolsProtocol):
    """Answers in HTTP/1.1 a request that offers another protocol, as Java's client and `curl --http2` do.

    The parser takes all that follows such a request's head, its body too, for the other protocol. So the head is
    parsed again without the offer.
    """

    def _should_upgrade(self) -> bool:
        """Asked only of a request with an offer. True keeps uvicorn from starting it without its body."""
        return True

    def data_received(self, data: bytes | memoryview) -> None:
        self._unset_keepalive_if_required()
        try:
            while True:
                try:
                    return self.parser.feed_data(data)
                except httptools.HttpParserUpgrade as offer:
                    data = memoryview(data)[offer.args[0] :]
                self._parse_without_offer()
        except (httptools.HttpParserError, httptools.HttpParserUpgrade):  # CONNECT is an upgrade with any headers.
            self.logger.warning(_INVALID)
            self.send_400_response(_INVALID)

    def _parse_without_offer(self) -> None:
        start = b"%s %s HTTP/%s" % (self.parser.get_method(), self.url, self.parser.get_http_version().encode())
        fields = [b"%s: %s" % field for field in self.headers if field[0] != b"upgrade"]
        self.parser = httptools.HttpRequestParser(self)
        self.parser.set_dangerous_leniencies(lenient_data_after_close=True)  # As uvicorn sets its own.
        self.parser.feed_data(b"\r\n".join([start, *fields, b"", b""]))


class HttpProtocol(_DecliningUpgrades):
    """ASGI tells an app of a shutdown only after its requests have ended, too late for /readyz or a long poll."""

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        if self.server_state.lame_duck:
            self.app_state["runtime"].draining = True
        super().connection_made(transport)

    def _start_asgi_task(self, cycle: Any, app: Any) -> None:
        if cycle.scope["path"] == "/authorize":
            cycle.transport = _OnePacket(cycle.transport)
        super()._start_asgi_task(cycle, app)

    def retire(self, within: float) -> None:
        self.app_state["runtime"].draining = True
        super().retire(within)

    def shutdown(self) -> None:
        self.app_state["runtime"].draining = True
        self.app_state["runtime"].stopping.set()
        super().shutdown()
