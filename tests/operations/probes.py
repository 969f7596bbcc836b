"""What these tests do to a service from outside: scrape it, and send it a body by halves."""

import asyncio
import contextlib

import httpx
from prometheus_client.parser import text_string_to_metric_families

CHECK = b'{"subject": "me", "action": "anything"}'


async def scrape(client):
    """A function that adds up the samples of a metric that have the given labels."""
    response = await client.get("/metrics", headers={"Connection": "close"})
    assert response.status_code == 200, response.text
    samples = [sample for family in text_string_to_metric_families(response.text) for sample in family.samples]

    def total(name, **labels):
        return sum(s.value for s in samples if s.name == f"grantline_{name}" and labels.items() <= s.labels.items())

    total.text = response.text
    return total


class Upload:
    def __init__(self, reader, writer):
        self._reader, self.write = reader, writer.write

    async def head(self):
        return (await asyncio.wait_for(self._reader.readuntil(b"\r\n\r\n"), 60)).decode().lower()

    async def status(self):
        return int((await self.head()).split()[1])


@contextlib.asynccontextmanager
async def upload(client, path, length):
    """A request of which only the head has been sent. Status 100 says that the service waits for its body."""
    url = httpx.URL(client.service.url)
    reader, writer = await asyncio.open_connection(url.host, url.port)
    head = [f"POST {path} HTTP/1.1", "Host: test", f"Authorization: Bearer {client.bearer}", "Expect: 100-continue"]
    writer.write("\r\n".join([*head, f"Content-Length: {length}", "", ""]).encode())
    try:
        yield Upload(reader, writer)
    finally:
        writer.close()
        with contextlib.suppress(ConnectionError):
            await writer.wait_closed()
