"""Where Grantline departs from uvicorn's HTTP/1.1."""

import asyncio
from typing import Any

import httptools
from uvicorn.protocols.http.httptools_impl import STATUS_LINE, HttpToolsProtocol

_INVALID = "Invalid HTTP request received."
_HEAD_BYTES = 128 * 1024
_PIPELINED = 1000
_TINY_CHUNK_BYTES = 8
_HEAD_TOO_LARGE = b"A request's line and headers are at most %d KiB." % (_HEAD_BYTES >> 10)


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


class _Bounded(_DecliningUpgrades):
    """uvicorn would keep a head of any size, and any number of requests that were sent ahead of their answers."""

    _room = _HEAD_BYTES
    """How much more may arrive before a head ends or a body goes on. So it bounds trailers too."""
    _ignores_input = False

    def data_received(self, data: bytes | memoryview) -> None:
        while not self._ignores_input:
            if len(data) <= self._room:
                self._room -= len(data)
                return super().data_received(data)
            if not self._room:
                return self._refuse_head()
            whole, room, self._room = memoryview(data), self._room, 0
            super().data_received(whole[:room])
            data = whole[room:]
        return None

    def on_headers_complete(self) -> None:
        if len(self.pipeline) >= _PIPELINED:
            self._answer_no_more()
            raise httptools.HttpParserError  # Nothing else stops the parser.
        self._room = _HEAD_BYTES
        super().on_headers_complete()

    def on_body(self, body: bytes) -> None:
        self._room = _HEAD_BYTES
        if len(body) < _TINY_CHUNK_BYTES and not self.cycle.response_complete:
            # uvicorn reads on until it has 64 KiB, in however many chunks. The application's next read resumes.
            self.flow.pause_reading()
        super().on_body(body)

    def send_400_response(self, msg: str) -> None:
        if not self._ignores_input:
            self._ignores_input = True
            super().send_400_response(msg)

    def _answer_no_more(self) -> None:
        """The last request that was taken is answered with `Connection: close`, so the client sends the rest again."""
        self._ignores_input, self.cycle.keep_alive = True, False

    def _refuse_head(self) -> None:
        if self.cycle and not self.cycle.response_complete and not self.cycle.more_body:
            return self._answer_no_more()  # A refusal now would pass for the answer to an earlier request.
        self._ignores_input = True
        head = b"content-type: text/plain\r\ncontent-length: %d\r\nconnection: close\r\n\r\n" % len(_HEAD_TOO_LARGE)
        self.transport.write(STATUS_LINE[431] + head + _HEAD_TOO_LARGE)
        return self.transport.close()


class HttpProtocol(_Bounded):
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
