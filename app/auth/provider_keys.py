"""What an OpenID Connect provider publishes: its endpoints and its signing keys, cached and fetched sparingly."""

import asyncio
import json
import logging
import math
import time
import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import httpx
from joserfc.errors import JoseError
from joserfc.jwk import Key, RSAKey, import_key

from app.errors import Unavailable
from app.urls import is_private_channel

log = logging.getLogger("grantline.oidc")

TIMEOUT_SECONDS = 5.0
PAUSE_SECONDS = 5.0
"""Between two fetches that callers bring about."""
REFRESH_SECONDS = 300.0

_MOST_BYTES = 1024 * 1024
_MOST_KEYS = 100
_MOST_WAITING = 256
_LEAST_RSA_BITS = 2048


class Published(NamedTuple):
    metadata: dict[str, Any]
    keys: list[Key]


def unavailable(cause: str) -> Unavailable:
    return Unavailable(f"the identity provider is not available: {cause}", code="provider_unavailable")


def _signing_keys(key_set: dict[str, Any]) -> list[Key]:
    """One key of a kind that we cannot use does not spoil the others."""
    keys, listed = [], key_set.get("keys")
    for entry in listed[:_MOST_KEYS] if isinstance(listed, list) else ():
        if isinstance(entry, dict) and entry.get("kty") != "oct" and entry.get("use", "sig") == "sig":
            with suppress(JoseError, ValueError, TypeError, KeyError), warnings.catch_warnings(action="ignore"):
                key = import_key(entry)
                if not isinstance(key, RSAKey) or key.raw_value.key_size >= _LEAST_RSA_BITS:
                    keys.append(key)
    if not keys:
        raise unavailable("it publishes no asymmetric signing key")
    return keys


class ProviderKeys:
    def __init__(self, issuer: str, on_withdrawal: Callable[[], None]) -> None:
        self._issuer = issuer
        self._on_withdrawal = on_withdrawal
        self._http = httpx.AsyncClient(timeout=None)
        self.published: Published | None = None
        """Kept through an outage."""
        self._failure: str | None = None
        self._fetch: asyncio.Task[None] | None = None
        self._asked_at = -math.inf
        self._waiting = 0

    async def keep_fresh(self) -> None:
        """Runs until it is cancelled. Without it, nothing would tell us of a key that was withdrawn."""
        try:
            while True:
                await self._fetching()
                await asyncio.sleep(REFRESH_SECONDS if self._failure is None else REFRESH_SECONDS / 10)
        finally:
            if self._fetch:
                self._fetch.cancel()
            await self._http.aclose()

    async def renewed(self) -> Published:
        """As fresh as the pause allows. All who ask at once share one fetch."""
        under_way = self._fetch is not None and not self._fetch.done()
        if under_way or time.monotonic() >= self._asked_at + PAUSE_SECONDS:
            if self._waiting >= _MOST_WAITING:
                raise unavailable("too many requests are waiting for it")
            self._waiting += 1
            try:
                await asyncio.shield(self._fetching())
            finally:
                self._waiting -= 1
                if not under_way:
                    self._asked_at = time.monotonic()
        if self._failure is not None or self.published is None:
            raise unavailable("its keys could not be fetched; Grantline's log has the cause")
        return self.published

    async def read_json(self, method: str, url: str, **request: Any) -> tuple[int, dict[str, Any]]:
        """One deadline for the whole exchange, as a provider may also be slow a byte at a time."""
        if not is_private_channel(url):
            raise unavailable(f"{url} is not an https address")
        body = bytearray()
        try:
            async with asyncio.timeout(TIMEOUT_SECONDS), self._http.stream(method, url, **request) as response:
                async for chunk in response.aiter_bytes():
                    body += chunk
                    if len(body) > _MOST_BYTES:
                        raise unavailable(f"{url} answered with more than {_MOST_BYTES} bytes")
        except TimeoutError:
            raise unavailable(f"{url} did not answer within {TIMEOUT_SECONDS:g} s") from None
        except (httpx.HTTPError, httpx.InvalidURL) as error:
            raise unavailable(f"{url} could not be reached ({error or type(error).__name__})") from None
        with suppress(ValueError, RecursionError):
            if isinstance(answer := json.loads(body), dict):
                return response.status_code, answer
        raise unavailable(f"{url} answered {response.status_code}, and not with a JSON object")

    def _fetching(self) -> asyncio.Task[None]:
        if self._fetch is None or self._fetch.done():
            self._fetch = asyncio.create_task(self._load())
        return self._fetch

    async def _document(self, url: str) -> dict[str, Any]:
        status, document = await self.read_json("GET", url)
        if status != httpx.codes.OK:
            raise unavailable(f"{url} answered {status}")
        return document

    async def _load(self) -> None:
        base = self._issuer.rstrip("/")
        try:
            metadata = await self._document(f"{base}/.well-known/openid-configuration")
            if metadata.get("issuer") not in (base, f"{base}/"):
                raise unavailable(f"it calls itself {metadata.get('issuer')!r}, which is not GRANTLINE_OIDC_ISSUER")
            keys = _signing_keys(await self._document(str(metadata.get("jwks_uri"))))
        except Unavailable as failure:
            if failure.message != self._failure:
                log.warning("%s", failure.message)
            self._failure = failure.message
            return
        kept = {key.thumbprint() for key in keys}
        if self.published and any(key.thumbprint() not in kept for key in self.published.keys):
            self._on_withdrawal()
        self.published, self._failure = Published(metadata, keys), None
