"""Certificates and keys that are given as text, in whatever shape an editor, a shell or a secret store left them."""

import re
import ssl

from app.libpq.tls import BadTlsSetting, Tls, context_for

_BLOCK = re.compile(r"-----BEGIN ([A-Z0-9 ]{1,40})-----([^-]*)-----END \1-----")
_ENCRYPTED = re.compile(r"BEGIN ENCRYPTED PRIVATE KEY|Proc-Type: ?4, ?ENCRYPTED")
# Line ends that were escaped once too often count as line ends.
_FILLING = re.compile(r"\s|\\[rn]")
_BASE64 = re.compile(r"[A-Za-z0-9+/]+={0,2}")


def clean_pem(mode: str, root: str | None, cert: str | None, key: str | None) -> tuple[str | None, ...]:
    """Each text is cut down to the blocks that belong in it, so a key is never kept among the certificates."""
    if root == "system":
        if mode != "verify-full":
            raise BadTlsSetting("sslrootcert=system needs sslmode verify-full: anyone can get a public certificate")
        root = None
    if key and _ENCRYPTED.search(key):
        raise BadTlsSetting("sslkey has a passphrase; remove it first, as `openssl pkey -in FILE` does")
    root, cert = _blocks("sslrootcert", root, "CERTIFICATE"), _blocks("sslcert", cert, "CERTIFICATE")
    key = _blocks("sslkey", key, "PRIVATE KEY")
    if (cert is None) != (key is None):
        raise BadTlsSetting("sslcert and sslkey must be given together")
    if root:
        context_for(Tls("verify-ca", root), "")
    try:
        context_for(Tls(cert=cert, key=key), "")
    except BadTlsSetting as fault:
        mismatch = isinstance(fault.__context__, ssl.SSLError) and "MISMATCH" in str(fault.__context__.reason)
        cause = "sslkey is not the key of" if mismatch else "sslcert or sslkey is damaged, or sslkey does not fit"
        raise BadTlsSetting(f"{cause} the first certificate in sslcert") from None
    return root, cert, key


def _blocks(parameter: str, text: str | None, kind: str) -> str | None:
    if not text:
        return None
    found = [(label, _FILLING.sub("", body)) for label, body in _BLOCK.findall(text)]
    if len(found) != text.count("-----BEGIN ") or not all(_BASE64.fullmatch(body) for _, body in found):
        raise BadTlsSetting(f"{parameter} has a PEM block that is cut short or damaged")
    wanted = [_block(label, body) for label, body in found if label.endswith(kind)]
    if not wanted:
        raise BadTlsSetting(f"{parameter} must be PEM text with a `-----BEGIN {kind}-----` block, not a file's name")
    return "".join(wanted)


def _block(label: str, body: str) -> str:
    lines = "\n".join(body[start : start + 64] for start in range(0, len(body), 64))
    return f"-----BEGIN {label}-----\n{lines}\n-----END {label}-----\n"
