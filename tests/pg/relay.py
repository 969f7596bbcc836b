"""A loopback relay in front of a test server, which can freeze, cut connections silently, and speak TLS."""

import asyncio
import ssl
from contextlib import suppress
from datetime import UTC, datetime, timedelta

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

SSL_REQUEST = (8).to_bytes(4) + (80877103).to_bytes(4)


class Relay:
    def __init__(self, server, tls=None):
        self.server = server
        self.tls = tls
        self.flowing = asyncio.Event()
        self.flowing.set()
        self.accepted = 0
        self.encrypted = 0
        self.cut_up_to = 0  # connections up to this number are closed when they next speak
        self.tasks = set()

    async def __aenter__(self):
        self.listener = await asyncio.start_server(self.serve, "127.0.0.1", 0)
        self.port = self.listener.sockets[0].getsockname()[1]
        return self

    async def __aexit__(self, *_):
        self.listener.close()
        for task in self.tasks:
            task.cancel()
        await asyncio.gather(*self.tasks, return_exceptions=True)

    async def serve(self, reader, writer):
        self.tasks.add(asyncio.current_task())
        self.accepted += 1
        number, upstream, pumps = self.accepted, None, []
        with suppress(OSError, asyncio.IncompleteReadError, asyncio.CancelledError):
            start = await reader.readexactly(8)
            if start == SSL_REQUEST and self.tls:
                writer.write(b"S")
                await writer.start_tls(self.tls)
                self.encrypted += 1
                start = b""
            answers, upstream = await asyncio.open_connection("127.0.0.1", self.server.port)
            upstream.write(start)
            pumps = [asyncio.create_task(self.pump(*ends, number)) for ends in ((reader, upstream), (answers, writer))]
            await asyncio.wait(pumps, return_when=asyncio.FIRST_COMPLETED)
        for pump in pumps:
            pump.cancel()
        for end in filter(None, (writer, upstream)):
            end.transport.abort()

    async def pump(self, reader, writer, number):
        with suppress(OSError):
            while (data := await reader.read(65536)) and number > self.cut_up_to:
                await self.flowing.wait()
                writer.write(data)


def self_signed(path, host):
    """A server's TLS context. The certificate is left in the file, for a client to trust."""
    key = ec.generate_private_key(ec.SECP256R1())
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, host)])
    now = datetime.now(UTC)
    certificate = (
        x509.CertificateBuilder(name, name, key.public_key(), 1, now - timedelta(days=1), now + timedelta(days=1))
        .add_extension(x509.SubjectAlternativeName([x509.DNSName(host)]), critical=False)
        .sign(key, hashes.SHA256())
    )
    pem = serialization.Encoding.PEM
    private = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    path.write_bytes(certificate.public_bytes(pem) + private)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(path)
    return context
