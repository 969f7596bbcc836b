"""Signing in to the console through the identity provider."""

import time
from dataclasses import replace
from typing import NamedTuple

from app.auth.bearers import Proof
from app.auth.code_flow import CodeFlow
from app.errors import InvalidRequest, NotFound
from app.services.callers import authenticate
from app.services.runtime import Runtime

_COOKIE_CHARACTERS = 4000


class SsoSession(NamedTuple):
    cookie: str
    seconds: int
    destination: str


def is_offered(runtime: Runtime) -> bool:
    return runtime.settings.oidc_client_id is not None


def _code_flow(runtime: Runtime) -> CodeFlow:
    provider = runtime.bearers.provider
    if provider is None or provider.code_flow is None:
        raise NotFound("signing in with SSO is not set up")
    return provider.code_flow


async def begin(runtime: Runtime, redirect_uri: str, destination: str) -> tuple[str, str]:
    """The provider's page, and the sealed attempt for the browser to keep."""
    return await _code_flow(runtime).begin(redirect_uri, destination)


async def finish(runtime: Runtime, sealed_attempt: str, state: str, code: str) -> SsoSession:
    """The session ends with the ID token, or sooner if a login token would."""
    flow = _code_flow(runtime)
    attempt = flow.resume(sealed_attempt, state)
    identity = await flow.finish(attempt, code)
    caller = await authenticate(runtime, Proof("", "", identity))
    now = int(time.time())
    seconds = min(int(identity.expires) - now, runtime.settings.token_seconds)
    # A cookie is small, so it names only the groups that count now.
    groups = tuple(group for group in identity.groups if group in caller.facts.groups)
    cookie = runtime.bearers.new_sso_session(replace(identity, groups=groups, expires=now + seconds))
    if len(cookie) > _COOKIE_CHARACTERS:
        raise InvalidRequest("you are in more groups with `sso: true` than a browser's cookie can name")
    return SsoSession(cookie, seconds, attempt.destination)
