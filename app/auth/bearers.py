"""What a caller presents: an API key or a login token. Either is valid only while the store holds its digest."""

import hashlib
import re
import secrets
from datetime import datetime
from functools import lru_cache
from typing import NamedTuple

from jose import JWTError, jwt

from app.auth.derivation import derive_key
from app.errors import Unauthenticated

_AUDIENCE = "grantline"
_ALGORITHM = "HS256"
_KEY = re.compile(r"gl_([0-9a-f]{16})_[0-9a-f]{64}")
_MAX_LENGTH = 8192

REFUSED = "the token or API key is not valid, has expired or was revoked"


class Proof(NamedTuple):
    """What is compared with the store. It can't be turned back into the bearer."""

    id: str
    digest: str


def _proof(credential_id: str, bearer: str) -> Proof:
    # A fast hash is enough, as a bearer holds far too much randomness to be guessed.
    return Proof(credential_id, hashlib.sha256(bearer.encode()).hexdigest())


def new_key() -> tuple[str, Proof]:
    key_id = secrets.token_hex(8)
    key = f"gl_{key_id}_{secrets.token_hex(32)}"
    return key, _proof(key_id, key)


class Bearers:
    def __init__(self, secret_key: str) -> None:
        self._signing_key = derive_key(secret_key, "login tokens").hex()
        self.identify = lru_cache(maxsize=4096)(self._identify)

    def new_token(self, user_id: str, expires_at: datetime) -> tuple[str, Proof]:
        token_id = secrets.token_hex(16)
        claims = {"sub": user_id, "jti": token_id, "aud": _AUDIENCE, "exp": expires_at}
        token = jwt.encode(claims, self._signing_key, _ALGORITHM)
        return token, _proof(token_id, token)

    def _identify(self, bearer: str) -> Proof:
        """Remembered, so it says nothing of expiry or revocation: the stored credential does."""
        if key := _KEY.fullmatch(bearer):
            return _proof(key[1], bearer)
        if len(bearer) > _MAX_LENGTH or not bearer.isascii():
            raise Unauthenticated(REFUSED)
        required = {"require_exp": True, "require_aud": True, "require_jti": True}
        try:
            claims = jwt.decode(bearer, self._signing_key, [_ALGORITHM], required, audience=_AUDIENCE)
        except (JWTError, RecursionError):
            raise Unauthenticated(REFUSED) from None
        return _proof(claims["jti"], bearer)
