"""A password as the SCRAM verifier that PostgreSQL stores, so that the password itself never reaches a server's log."""

import hashlib
import hmac
import secrets
import stringprep
import unicodedata
from base64 import b64encode

_ITERATIONS = 4096
_PROHIBITED = (
    stringprep.in_table_a1,
    stringprep.in_table_c12,
    stringprep.in_table_c21_c22,
    stringprep.in_table_c3,
    stringprep.in_table_c4,
    stringprep.in_table_c5,
    stringprep.in_table_c6,
    stringprep.in_table_c7,
    stringprep.in_table_c8,
    stringprep.in_table_c9,
)


def verifier(password: str) -> str:
    salt = secrets.token_bytes(16)
    salted = hashlib.pbkdf2_hmac("sha256", _prepared(password).encode(), salt, _ITERATIONS)
    stored_key = hashlib.sha256(hmac.digest(salted, b"Client Key", "sha256")).digest()
    server_key = hmac.digest(salted, b"Server Key", "sha256")
    salt_text, stored_text, server_text = (b64encode(part).decode() for part in (salt, stored_key, server_key))
    return f"SCRAM-SHA-256${_ITERATIONS}:{salt_text}${stored_text}:{server_text}"


def _prepared(password: str) -> str:
    """SASLprep (RFC 4013). PostgreSQL's clients use a password that it rejects as it is."""
    if password.isascii():
        return password
    spaced = (" " if stringprep.in_table_c12(char) else char for char in password)
    text = unicodedata.normalize("NFKC", "".join(char for char in spaced if not stringprep.in_table_b1(char)))
    if not text or any(listed(char) for char in text for listed in _PROHIBITED):
        return password
    if any(map(stringprep.in_table_d1, text)):
        ends_agree = stringprep.in_table_d1(text[0]) and stringprep.in_table_d1(text[-1])
        if not ends_agree or any(map(stringprep.in_table_d2, text)):
            return password
    return text
