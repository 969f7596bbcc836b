"""The authorization code flow, with PKCE, state and nonce. What it must remember travels sealed, in the browser."""

import hmac
import json
import secrets
from base64 import urlsafe_b64encode
from typing import NamedTuple
from urllib.parse import quote

from authlib.oauth2.auth import ClientAuth
from authlib.oauth2.rfc6749.parameters import prepare_grant_uri, prepare_token_request
from authlib.oauth2.rfc7636 import create_s256_code_challenge
from authlib.oidc.core import CodeIDToken
from cryptography.fernet import Fernet, InvalidToken
from joserfc.errors import JoseError

from app.auth.derivation import derive_key
from app.auth.provider_keys import unavailable
from app.auth.provider_tokens import Identity, ProviderTokens
from app.errors import Unauthenticated
from app.urls import is_private_channel

ATTEMPT_SECONDS = 600

_SCOPES = ("profile", "email", "groups")
"""Asked for where the provider lists them: some refuse a scope that they do not know."""
_CLOCK_SKEW_SECONDS = 60


class SignInAttempt(NamedTuple):
    state: str
    nonce: str
    verifier: str
    redirect_uri: str
    destination: str


class CodeFlow:
    def __init__(self, tokens: ProviderTokens, client_id: str, client_secret: str | None, secret_key: str) -> None:
        self._tokens = tokens
        self._client_id = client_id
        self._client_secret = client_secret
        self._fernet = Fernet(urlsafe_b64encode(derive_key(secret_key, "sign-in attempts")))

    async def _endpoint(self, name: str) -> tuple[str, dict[str, list[str]]]:
        """Its address, and what the provider says that it supports."""
        keys = self._tokens.keys
        metadata = (keys.published or await keys.renewed()).metadata
        if not is_private_channel(url := str(metadata.get(name))):
            raise unavailable(f"its `{name}` is not an https address")
        return url, {key: value for key, value in metadata.items() if isinstance(value, list)}

    async def begin(self, redirect_uri: str, destination: str) -> tuple[str, str]:
        """Where to send the browser, and the sealed attempt that it must bring back."""
        endpoint, supported = await self._endpoint("authorization_endpoint")
        state, nonce, verifier = (secrets.token_urlsafe(32) for _ in range(3))
        url = prepare_grant_uri(
            endpoint,
            self._client_id,
            "code",
            redirect_uri,
            ["openid", *(scope for scope in _SCOPES if scope in supported.get("scopes_supported", _SCOPES[:2]))],
            state,
            nonce=nonce,
            code_challenge=create_s256_code_challenge(verifier),
            code_challenge_method="S256",
        )
        attempt = SignInAttempt(state, nonce, verifier, redirect_uri, destination)
        return url, self._fernet.encrypt(json.dumps(attempt).encode()).decode()

    def resume(self, sealed: str, state: str) -> SignInAttempt:
        """Only the browser that began a sign-in can finish it."""
        try:
            attempt = SignInAttempt(*json.loads(self._fernet.decrypt(sealed, ATTEMPT_SECONDS)))
            if hmac.compare_digest(attempt.state.encode(), state.encode()):
                return attempt
        except (InvalidToken, ValueError):
            pass
        raise Unauthenticated("this sign-in is out of date, or began in another browser or at another address")

    async def finish(self, attempt: SignInAttempt, code: str) -> Identity:
        endpoint, supported = await self._endpoint("token_endpoint")
        methods = supported.get("token_endpoint_auth_methods_supported", ["client_secret_basic"])
        method = "client_secret_basic" if "client_secret_basic" in methods else "client_secret_post"
        client_id, secret = self._client_id, self._client_secret
        if secret and method == "client_secret_basic":  # RFC 6749, 2.3.1, which the library leaves to its caller.
            client_id, secret = quote(client_id, safe=""), quote(secret, safe="")
        client = ClientAuth(client_id, secret, method if secret else "none")
        form = prepare_token_request(
            "authorization_code", redirect_uri=attempt.redirect_uri, code=code, code_verifier=attempt.verifier
        )
        headers = {"Content-Type": "application/x-www-form-urlencoded", "Accept": "application/json"}
        url, headers, form = client.prepare("POST", endpoint, headers, form)
        status, answer = await self._tokens.keys.read_json("POST", url, headers=headers, content=form)
        if status != 200 or not isinstance(id_token := answer.get("id_token"), str):
            raise Unauthenticated(f"the identity provider gave no ID token ({str(answer.get('error', status))[:60]})")

        header, claims = await self._tokens.verify(id_token, self._client_id)
        expected = {"nonce": attempt.nonce, "client_id": self._client_id, "access_token": answer.get("access_token")}
        try:
            CodeIDToken(claims, header, params=expected).validate(leeway=_CLOCK_SKEW_SECONDS)
        except JoseError as error:
            raise Unauthenticated(f"the identity provider's ID token is refused: {error.description}") from None
        return self._tokens.identity_in(claims)
