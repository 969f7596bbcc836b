"""libpq's TLS settings, as a context for Python's `ssl`."""

import ssl
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

SSL_MODES = ("disable", "allow", "prefer", "require", "verify-ca", "verify-full")


class BadTlsSetting(Exception):
    """The message names the parameter, and nothing that it holds."""


@dataclass(frozen=True, slots=True)
class Tls:
    """`root`, `cert` and `key` are each a file, or PEM text. With no `root`, a verifying mode trusts the system's."""

    mode: str = "prefer"
    root: Path | str | None = None
    cert: Path | str | None = None
    key: Path | str | None = field(default=None, repr=False)
    key_password: str = field(default="", repr=False)
    crl: Path | None = None
    crl_folder: Path | None = None
    oldest: ssl.TLSVersion = ssl.TLSVersion.TLSv1_2
    newest: ssl.TLSVersion = ssl.TLSVersion.MAXIMUM_SUPPORTED
    direct: bool = False
    sni: bool = True
    key_log: str | None = None

    @property
    def verifies(self) -> bool:
        """As in libpq, a `root` is used in every mode. Below `require` a file is not: it may be another server's."""
        if self.mode in ("allow", "prefer"):
            return isinstance(self.root, str)
        return self.mode.startswith("verify") or (self.mode == "require" and self.root is not None)


class _NamedContext(ssl.SSLContext):
    """Connections are made to an address, while the certificate and SNI are about the host's name."""

    server_name: str | None

    def wrap_bio(self, incoming: ssl.MemoryBIO, outgoing: ssl.MemoryBIO, *_: Any, **__: Any) -> ssl.SSLObject:
        return super().wrap_bio(incoming, outgoing, server_hostname=self.server_name)


def context_for(tls: Tls, host_name: str) -> ssl.SSLContext:
    """Reads its files each time, so a renewed certificate needs no restart."""
    # Not `create_default_context`, whose VERIFY_X509_STRICT on Python 3.13 refuses authorities that psql trusts.
    context = _NamedContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname = tls.mode == "verify-full"
    context.server_name = host_name if tls.sni or context.check_hostname else None
    context.minimum_version, context.maximum_version = tls.oldest, tls.newest
    context.set_alpn_protocols(["postgresql"])
    if tls.verifies:
        _trust(context, tls)
    else:
        context.verify_mode = ssl.CERT_NONE
    if tls.cert is not None:
        with _reading("sslcert, sslkey or sslpassword"), ExitStack() as stack:
            key = None if tls.key is None else _as_file(tls.key, stack)
            # Given no function, OpenSSL would ask for the password on the terminal.
            context.load_cert_chain(_as_file(tls.cert, stack), key, lambda: tls.key_password)
    if tls.key_log:
        with _reading("sslkeylogfile"):
            context.keylog_filename = tls.key_log
    return context


def _trust(context: ssl.SSLContext, tls: Tls) -> None:
    with _reading("sslrootcert"), ExitStack() as stack:
        if tls.root is None:
            context.load_default_certs()
        else:
            context.load_verify_locations(_as_file(tls.root, stack))
    if tls.crl or tls.crl_folder:
        with _reading("sslcrl or sslcrldir"):
            context.load_verify_locations(tls.crl, tls.crl_folder)
        context.verify_flags |= ssl.VERIFY_CRL_CHECK_CHAIN


def _as_file(pem: Path | str, stack: ExitStack) -> Path:
    """Python loads a key from a file alone. This one is private, and gone when the stack closes."""
    if isinstance(pem, Path):
        return pem
    file = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="grantline-")), "pem")
    file.write_text(pem, "utf-8")
    return file


@contextmanager
def _reading(parameter: str) -> Iterator[None]:
    try:
        yield
    except (ssl.SSLError, ValueError):
        raise BadTlsSetting(f"{parameter} is wrong, or is not in PEM form") from None
    except OSError as error:
        raise BadTlsSetting(f"cannot open the file of {parameter}: {error.strerror}") from None
