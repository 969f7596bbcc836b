"""What a route puts in its signature to say who may call it."""

from collections.abc import Awaitable, Callable
from typing import Annotated

from fastapi import Depends, Request, Security
from fastapi.security import HTTPBearer, OAuth2PasswordBearer

from app.policy.compiler.compiled import AUDITOR, SYNC
from app.services.callers import Caller
from app.services.runtime import Runtime

# The gateway has already checked the credential. These put the Authorize button's two forms into /docs.
_PASSWORD = OAuth2PasswordBearer("auth/token", "Password", description="Sign in as a user.", auto_error=False)
_BEARER = HTTPBearer(scheme_name="Bearer", description="An API key or a token.", auto_error=False)


async def _runtime(request: Request) -> Runtime:
    runtime: Runtime = request.state.runtime
    return runtime


async def _caller(
    request: Request, _password: Annotated[object, Security(_PASSWORD)], _bearer: Annotated[object, Security(_BEARER)]
) -> Caller:
    caller: Caller = request.state.caller
    return caller


Service = Annotated[Runtime, Depends(_runtime)]
SignedIn = Annotated[Caller, Depends(_caller)]
"""Any active user. A write then judges what they may change, inside its transaction."""


def holding(*roles: str) -> Callable[[Caller], Awaitable[Caller]]:
    """An admin, or a holder of any of these built-in roles."""

    async def caller_with_role(caller: SignedIn) -> Caller:
        caller.require(*roles)
        return caller

    return caller_with_role


Admin = Annotated[Caller, Depends(holding())]
Auditor = Annotated[Caller, Depends(holding(AUDITOR))]
FactReader = Annotated[Caller, Depends(holding(AUDITOR, SYNC))]
