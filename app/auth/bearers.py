"""What a caller presents: an API key, a login token, or a token of the identity provider.

Either of the first two is valid only while the store holds its digest.
"""

import hashlib
import re
import secrets
from collections import OrderedDict
from datetime import datetime
from functools import lru_cache
from typing import Any, NamedTuple

from jose import JWTError, jwt

from app.auth.derivation import derive_key
from app.auth.provider import Provider
from app.auth.provider_tokens import REFUSED as REFUSED
from app.auth.provider_tokens import Identity
from app.errors import Unauthenticated
from app.policy.names import GROUP, id_of
from app.settings import Settings

_AUDIENCE = "grantline"
_ALGORITHM = "HS256"
_KEY = re.compile(r"gl_([0-9a-f]{16})_[0-9a-f]{64}")
_MAX_LENGTH = 8192
_REMEMBERED_CHARACTERS = 16 * 1024 * 1024


class Proof(NamedTuple):
    """What is compared with the store. It can't be turned back into the bearer."""

    id: str
    digest: str
    identity: Identity | None = None
    """Where the identity provider speaks for the caller. The store then knows `id` only once it has signed out."""


def _proof(credential_id: str, bearer: str) -> Proof:
    # A fast hash is enough, as a bearer holds far too much randomness to be guessed.
    return Proof(credential_id, hashlib.sha256(bearer.encode()).hexdigest())


def new_key() -> tuple[str, Proof]:
    key_id = secrets.token_hex(8)
    key = f"gl_{key_id}_{secrets.token_hex(32)}"
    return key, _proof(key_id, key)


class _Remembered(OrderedDict[str, Proof]):
    """Bearers that were verified. When they have too many characters between them, the oldest go."""

    def __init__(self) -> None:
        super().__init__()
        self._characters = 0

    def keep(self, bearer: str, proof: Proof) -> Proof:
        if bearer not in self:
            self[bearer] = proof
            self._characters += len(bearer)
            while self._characters > _REMEMBERED_CHARACTERS:
                self._characters -= len(self.popitem(last=False)[0])
        return self[bearer]

    def forget(self) -> None:
        self.clear()
        self._characters = 0


class Bearers:
    """What is remembered says nothing of expiry or revocation: `services/callers.py` judges those each time."""

    def __init__(self, settings: Settings) -> None:
        secret_key = settings.require_secret_key()
        self._signing_key = derive_key(secret_key, "login tokens").hex()
        self._verified = _Remembered()
        self.provider = Provider(settings, self._verified.forget) if settings.oidc_issuer else None
        # Another issuer's `ann` is another person, so a change of the settings ends every session.
        purpose = f"sso sessions {settings.oidc_issuer} {settings.oidc_client_id} {settings.oidc_user_claim}"
        self._session_key = derive_key(secret_key, purpose).hex()
        self.identify = lru_cache(maxsize=4096)(self._identify)

    def new_token(self, user_id: str, expires_at: datetime) -> tuple[str, Proof]:
        token_id = secrets.token_hex(16)
        claims = {"sub": user_id, "jti": token_id, "aud": _AUDIENCE, "exp": expires_at}
        token = jwt.encode(claims, self._signing_key, _ALGORITHM)
        return token, _proof(token_id, token)

    def new_sso_session(self, identity: Identity) -> str:
        """For the console's cookie. Nothing is stored, as the user need not be registered."""
        claims = {"sub": identity.user, "groups": list(map(id_of, identity.groups)), "exp": identity.expires}
        return jwt.encode(claims | {"jti": secrets.token_hex(16), "aud": _AUDIENCE}, self._session_key, _ALGORITHM)

    def identify_session(self, cookie: str) -> Proof:
        """A console's cookie holds a login token or an SSO session, and never the provider's own token."""
        if self.provider and (claims := _claims_of(cookie, self._session_key)):
            groups = tuple(GROUP + group for group in claims["groups"])
            return Proof(claims["jti"], "", Identity(claims["sub"], groups, claims["exp"]))
        return self.identify(cookie)

    def recall(self, bearer: str) -> Proof | None:
        """None for one that `verify` must ask the provider's keys about."""
        if self.provider is None or bearer.startswith("gl_"):
            return self.identify(bearer)
        return self._verified.get(bearer)

    async def verify(self, bearer: str) -> Proof:
        try:
            return self._verified.keep(bearer, self.identify(bearer))
        except Unauthenticated:
            if self.provider is None:
                raise
        _, claims = await self.provider.tokens.verify(bearer, self.provider.audience)
        # Named by what was signed, as one signature can be spelt in several ways.
        token_id = hashlib.sha256(bearer.rpartition(".")[0].encode()).hexdigest()
        return self._verified.keep(bearer, Proof(token_id, "", self.provider.tokens.identity_in(claims)))

    def _identify(self, bearer: str) -> Proof:
        """One of our own."""
        if key := _KEY.fullmatch(bearer):
            return _proof(key[1], bearer)
        if claims := _claims_of(bearer, self._signing_key):
            return _proof(claims["jti"], bearer)
        raise Unauthenticated(REFUSED)


def _claims_of(token: str, key: str) -> dict[str, Any] | None:
    if len(token) > _MAX_LENGTH or not token.isascii():
        return None
    required = {"require_exp": True, "require_aud": True, "require_jti": True}
    try:
        return jwt.decode(token, key, [_ALGORITHM], required, audience=_AUDIENCE)
    except (JWTError, RecursionError):
        return None
