"""Encrypts the passwords that Grantline must be able to use again: those of PostgreSQL roles."""

from base64 import urlsafe_b64encode
from collections.abc import Sequence
from functools import lru_cache

from cryptography.fernet import Fernet, InvalidToken, MultiFernet

from app.auth.derivation import derive_key
from app.errors import DatabaseUnavailable


class Vault:
    def __init__(self, secret_key: str, old_secret_keys: Sequence[str] = ()) -> None:
        keys = (derive_key(key, "stored passwords") for key in (secret_key, *old_secret_keys))
        self._fernet = MultiFernet([Fernet(urlsafe_b64encode(key)) for key in keys])
        self.unseal = lru_cache(maxsize=1024)(self._unseal)

    def seal(self, password: str) -> str:
        return self._fernet.encrypt(password.encode()).decode()

    def _unseal(self, sealed: str) -> str:
        try:
            return self._fernet.decrypt(sealed).decode()
        except InvalidToken:
            raise DatabaseUnavailable(
                "a stored password was encrypted under another secret key; add that key to "
                "GRANTLINE_OLD_SECRET_KEYS, or give the password again"
            ) from None
