"""A certificate for a test server."""

import ssl
from datetime import UTC, datetime, timedelta

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec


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
