"""A lookup's cursor names the last candidate, which the caller may have no right to know of. So it is encrypted."""

from base64 import urlsafe_b64encode

from cryptography.fernet import Fernet, InvalidToken

from app.auth.derivation import derive_key
from app.errors import InvalidRequest


class Cursors:
    def __init__(self, secret_key: str) -> None:
        self._fernet = Fernet(urlsafe_b64encode(derive_key(secret_key, "cursors")))

    def seal(self, question: str, position: str) -> str:
        """`question` is a digest of what was asked. The cursor is good for that question alone."""
        return self._fernet.encrypt(f"{question} {position}".encode()).decode()

    def position(self, question: str, cursor: str) -> str:
        try:
            asked, _, position = self._fernet.decrypt(cursor).decode().partition(" ")
        except (InvalidToken, ValueError):
            asked = position = ""
        if asked != question:
            raise InvalidRequest("the cursor is not one that this question gave out", code="invalid_cursor")
        return position
