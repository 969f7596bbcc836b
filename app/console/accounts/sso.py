"""Sign in with SSO. It begins with a link, as the page's CSP lets no form lead to another site."""

from fastapi import APIRouter, Response
from fastapi.responses import RedirectResponse

from app.auth.code_flow import ATTEMPT_SECONDS
from app.console.accounts.sign_in import destination_of, sign_in_page
from app.console.authentication import SIGN_IN, SSO, SSO_CALLBACK, Admitted
from app.console.forms import failing_to
from app.console.visit import Visit
from app.errors import Unauthenticated
from app.http_clients import SESSION_COOKIE
from app.services.accounts import sso_sessions

router = APIRouter()

_ATTEMPT_COOKIE = "grantline_sso"
_LONGEST_DESTINATION = 2000
"""What still fits into the attempt's cookie."""


def _callback_url(visit: Visit) -> str:
    """Without a public URL it is where the browser is, which is where its cookies are."""
    given = visit.runtime.settings.given_public_url
    origin = "/".join((given or str(visit.request.base_url)).split("/")[:3])
    return origin + visit.url(SSO_CALLBACK)


@router.get(SSO)
@failing_to(SIGN_IN, sign_in_page)
async def begin(visit: Admitted) -> Response:
    destination = destination_of(visit)
    destination = destination if len(ascii(destination)) <= _LONGEST_DESTINATION else visit.url("/")
    url, attempt = await sso_sessions.begin(visit.runtime, _callback_url(visit), destination)
    response = RedirectResponse(url, 303)
    visit.set_cookie(response, _ATTEMPT_COOKIE, attempt, ATTEMPT_SECONDS)
    return response


@router.get(SSO_CALLBACK)
@failing_to(SIGN_IN, sign_in_page)
async def finish(visit: Admitted) -> Response:
    query = visit.query
    if not query["code"]:
        # Anyone can write this address, so the page repeats nothing of it.
        raise Unauthenticated("the identity provider did not sign you in")
    attempt = visit.request.cookies.get(_ATTEMPT_COOKIE, "")
    session = await sso_sessions.finish(visit.runtime, attempt, query["state"], query["code"])
    response = RedirectResponse(session.destination, 303)
    visit.set_cookie(response, SESSION_COOKIE, session.cookie, session.seconds)
    visit.set_cookie(response, _ATTEMPT_COOKIE, "", 0)
    return response
