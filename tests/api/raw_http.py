"""A connection on which a test chooses when each byte is sent."""

import asyncio
import json
import re
from contextlib import asynccontextmanager


class Line:
    def __init__(self, client, reader, writer):
        self.bearer, self.reader, self.send = client.bearer, reader, writer.write

    def head(self, request, *headers):
        usual = ["Host: test", f"Authorization: Bearer {self.bearer}", "Content-Type: application/json"]
        return "\r\n".join([f"{request} HTTP/1.1", *usual, *headers, "", ""]).encode()

    async def answer(self):
        """The next status, and its JSON."""
        async with asyncio.timeout(30):
            head = await self.reader.readuntil(b"\r\n\r\n")
            length = re.search(rb"content-length: (\d+)", head)
            return int(head[9:12]), length and json.loads(await self.reader.readexactly(int(length[1])))


@asynccontextmanager
async def connected(client):
    reader, writer = await asyncio.open_connection(client.base_url.host, client.base_url.port)
    try:
        yield Line(client, reader, writer)
    finally:
        writer.close()
