"""Verifies the tokens of an OpenID Connect provider, and reads whom they stand for."""

import json
import math
import time
import warnings
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from joserfc import jws
from joserfc.errors import JoseError
from joserfc.jwk import Key
from pydantic import TypeAdapter, ValidationError

from app.auth.provider_keys import ProviderKeys
from app.errors import Unauthenticated, Unavailable
from app.policy import limits
from app.policy.names import GROUP, USER, Id

MAX_LENGTH = 32 * 1024
REFUSED = "the token or API key is not valid, has expired or was revoked"

_ALGORITHMS = [f"{family}{bits}" for family in ("RS", "PS", "ES") for bits in (256, 384, 512)] + ["EdDSA", "Ed25519"]
_REGISTRY = jws.JWSRegistry(algorithms=_ALGORITHMS, strict_check_header=False)
_REGISTRY.max_header_length = MAX_LENGTH  # A header may carry a chain of certificates.
_CLOCK_SKEW_SECONDS = 60
"""For the start of a token's life alone. Its end is exact."""
_ID: TypeAdapter[str] = TypeAdapter(Id)


@dataclass(slots=True, eq=False)
class Identity:
    """What the provider says. The store decides how much of it counts: see `services/sso.py`."""

    user: str
    groups: tuple[str, ...]
    """As subjects, like `user`, and sorted."""
    expires: float
    derived: Any = field(default=None, repr=False)
    """What the last request made of it, which the next may find still true."""


def _refused(cause: str) -> Unauthenticated:
    return Unauthenticated(f"the identity provider's token is refused: {cause}")


def _is_time(value: object) -> bool:
    return type(value) in (int, float) and abs(value) < 1e11  # type: ignore[arg-type]


def _is_id(value: object) -> bool:
    try:
        return _ID.validate_python(value, strict=True) == value
    except ValidationError:
        return False


def _verifies(token: jws.CompactSignature, key: Key) -> bool:
    # The library warns of the name EdDSA, which is the provider's choice.
    with suppress(JoseError, ValueError, TypeError), warnings.catch_warnings(action="ignore"):
        return key.alg in (None, token.headers()["alg"]) and jws.validate_compact(token, key, registry=_REGISTRY)
    return False


class ProviderTokens:
    def __init__(self, issuer: str, keys: ProviderKeys, user_claim: str, groups_claim: str) -> None:
        self._issuers = (issuer.rstrip("/"), issuer.rstrip("/") + "/")
        self.keys = keys
        self._user_claim = user_claim
        self._groups_claim = groups_claim

    async def verify(self, text: str, audience: str) -> tuple[dict[str, Any], dict[str, Any]]:
        """The header and the claims. Whatever can be refused without the provider is refused first."""
        try:
            token = jws.extract_compact(text.encode("ascii"), registry=_REGISTRY)
            header, claims = token.headers(), json.loads(token.payload)
            is_theirs = len(text) <= MAX_LENGTH and claims["iss"] in self._issuers and header["alg"] in _ALGORITHMS
        except (JoseError, ValueError, TypeError, KeyError, RecursionError):
            is_theirs = False
        if not is_theirs:
            raise Unauthenticated(REFUSED)
        self._require_current(claims, audience)
        await self._require_signed(token)
        if self.keys.published is None or claims["iss"] != self.keys.published.metadata["issuer"]:
            raise _refused("`iss` is not the issuer")
        return header, claims

    @staticmethod
    def _require_current(claims: dict[str, Any], audience: str) -> None:
        now, audiences = time.time(), claims.get("aud")
        if audience not in (audiences if isinstance(audiences, list) else [audiences]):
            raise _refused("`aud` does not name this service")
        if not _is_time(claims.get("exp")):
            raise _refused("it has no expiry")
        if now >= claims["exp"]:
            raise _refused("it has expired")
        if not _is_time(start := claims.get("nbf", 0)) or now + _CLOCK_SKEW_SECONDS < start:
            raise _refused("it is not valid yet")
        if "events" in claims:
            raise _refused("it reports an event, such as a logout, and stands for nobody")

    async def _require_signed(self, token: jws.CompactSignature) -> None:
        """A failure is a reason to look for new keys, as some providers name none, or reuse a name."""
        key_id, known = token.headers().get("kid"), self.keys.published
        named = [key for key in known.keys if key_id is None or key.kid in (None, key_id)] if known else []
        if any(_verifies(token, key) for key in named):
            return
        try:
            renewed = await self.keys.renewed()
        except Unavailable:
            if not named:
                raise
        else:
            if renewed is not known and any(
                _verifies(token, key) for key in renewed.keys if key_id is None or key.kid in (None, key_id)
            ):
                return
        raise _refused("none of the provider's keys signed it")

    def identity_in(self, claims: dict[str, Any]) -> Identity:
        if not _is_id(user := claims.get(self._user_claim)):
            raise _refused(f"`{self._user_claim}` does not hold a user's id")
        # Some providers send the flag as text.
        if self._user_claim == "email" and (flag := claims.get("email_verified")) is not True and flag != "true":
            raise _refused("its email address is not verified")
        groups = claims.get(self._groups_claim)
        groups = [] if groups is None else [groups] if isinstance(groups, str) else groups
        # Refused and not skipped, as a forbid rule may rest on one of the groups.
        if not isinstance(groups, list) or not all(isinstance(group, str) for group in groups):
            raise _refused(f"`{self._groups_claim}` is not a list of names")
        if len(groups) > limits.GROUPS_IN_A_CHECK:
            raise _refused(f"it names more than {limits.GROUPS_IN_A_CHECK} groups")
        named = sorted({GROUP + group for group in groups if _is_id(group)})
        return Identity(f"{USER}{user}", tuple(named), math.floor(claims["exp"]))
