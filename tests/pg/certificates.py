"""Certificates, and a PostgreSQL server that uses them."""

import contextlib
import ssl
import tempfile
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from app.store.embedded import EmbeddedServer
from app.store.embedded.account import SystemAccount
from tests.servers import SYSTEM_BINARIES, free_port


def self_signed(path, host):
    """A server's TLS context. The certificate is left in the file, for a client to trust."""
    key = ec.generate_private_key(ec.SECP256R1())
    return _serving(path, key, _certificate(host, key, host, key, x509.SubjectAlternativeName([x509.DNSName(host)])))


def signed_by_a_plain_authority(path, host, authority_path):
    """As PostgreSQL's manual makes them: with no key usage, no key identifiers and no alternative name."""
    key, signer = (ec.generate_private_key(ec.SECP256R1()) for _ in range(2))
    authority = _certificate("authority", signer, "authority", signer, x509.BasicConstraints(True, None))
    authority_path.write_bytes(authority.public_bytes(serialization.Encoding.PEM))
    return _serving(path, key, _certificate(host, key, "authority", signer, x509.BasicConstraints(False, None)))


def _certificate(subject, key, issuer, signer, extension):
    names = (x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, name)]) for name in (issuer, subject))
    now = datetime.now(UTC)
    builder = x509.CertificateBuilder(*names, key.public_key(), 1, now - timedelta(days=1), now + timedelta(days=1))
    return builder.add_extension(extension, critical=False).sign(signer, hashes.SHA256())


def _serving(path, key, certificate):
    pem = serialization.Encoding.PEM
    private = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    path.write_bytes(certificate.public_bytes(pem) + private)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(path)
    return context


@contextlib.contextmanager
def server_with_tls(host, authentication):
    """A server, and a folder with its `server.pem`, their `ca.pem`, and the `client.pem` that it trusts."""
    if not (SYSTEM_BINARIES / "postgres").exists():
        pytest.skip("Debian's PostgreSQL is not installed, and the bundled one has no TLS")
    with tempfile.TemporaryDirectory(prefix="grantline-test-") as data, tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        signed_by_a_plain_authority(folder / "server.pem", host, folder / "ca.pem")
        self_signed(folder / "client.pem", "postgres")
        (folder / "hba").write_text(f"local all all trust\nhostssl all all all {authentication}\n")
        for path in (*folder.iterdir(), folder):
            path.chmod(0o700)
            SystemAccount.for_postgres().take(path)
        settings = {"ssl": "on", "ssl_ca_file": f"{folder}/client.pem", "hba_file": f"{folder}/hba"}
        settings |= {"ssl_cert_file": f"{folder}/server.pem", "ssl_key_file": f"{folder}/server.pem"}
        server = EmbeddedServer(
            Path(data), binaries=SYSTEM_BINARIES, port=free_port(), durable=False, settings=settings
        )
        with server:
            yield server, folder
