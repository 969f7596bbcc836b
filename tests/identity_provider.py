"""A real OpenID Connect provider on loopback, behind a switch that makes it fail, and that notes what it is asked."""

import contextlib
import io
import json
import threading
import time
import warnings
from urllib.parse import parse_qs, urlsplit

import httpx
from joserfc import jws
from joserfc.jwk import RSAKey
from werkzeug.serving import make_server

with warnings.catch_warnings(record=True, action="ignore"):  # It uses a part of Authlib that is deprecated.
    import oidc_provider_mock

CLIENT_ID = "grantline-console"
AUDIENCE = "grantline-api"


class IdentityProvider:
    def __init__(self):
        self._server = make_server("127.0.0.1", 0, self._serve, threaded=True)
        self.issuer = f"http://127.0.0.1:{self._server.server_port}"
        self._key = RSAKey.generate_key(2048, auto_kid=True)
        self.restart()
        self.reset()

    def restart(self):
        """With a new signing key, and without the old one."""
        self._app = oidc_provider_mock.app(require_nonce=True)

    def reset(self):
        self.requests, self.down = [], False
        self.answering = threading.Event()
        self.answering.set()
        self.extra_keys = [self._key]
        """Published beside its own, so that a test can sign what the provider never would."""

    def settings(self, **more):
        client = {"oidc_client_id": CLIENT_ID, "oidc_client_secret": "the client's secret"}
        return {"oidc_issuer": self.issuer, "oidc_audience": AUDIENCE} | client | more

    def asked(self, path):
        """The form of each request for this path."""
        return [form for asked, form in self.requests if asked == path]

    def _serve(self, environ, start_response):
        body = environ["wsgi.input"].read(int(environ.get("CONTENT_LENGTH") or 0))
        environ["wsgi.input"] = io.BytesIO(body)
        self.requests.append((environ["PATH_INFO"], parse_qs(body.decode())))
        self.answering.wait(30)
        if self.down:
            start_response("502 Bad Gateway", [])
            return [b"down"]
        if environ["PATH_INFO"] != "/jwks":
            return self._app(environ, start_response)
        own = json.loads(b"".join(self._app(environ, lambda *_: None)))["keys"]
        start_response("200 OK", [("Content-Type", "application/json")])
        return [json.dumps({"keys": own + [key.as_dict(private=False) for key in self.extra_keys]}).encode()]

    def sign(self, sub="ann", *, key=None, header=None, **claims):
        """A token with any claims. None leaves one out."""
        key = key or self._key
        claims = {"iss": self.issuer, "aud": AUDIENCE, "sub": sub, "exp": int(time.time()) + 3600} | claims
        payload = json.dumps({name: value for name, value in claims.items() if value is not None})
        header = {name: value for name, value in ({"alg": "RS256", "kid": key.kid} | (header or {})).items() if value}
        return jws.serialize_compact(header, payload, key, algorithms=[header["alg"]])

    async def approve(self, authorization_url, sub, **claims):
        """Signs a user in at the provider's page. Returns where it sends the browser."""
        async with httpx.AsyncClient(trust_env=False, verify=False) as http:
            (await http.put(f"{self.issuer}/users/{sub}", json=claims)).raise_for_status()
            return (await http.post(authorization_url, data={"sub": sub})).headers["location"]

    async def issue(self, sub, **claims):
        """A token of the provider's own making, as an application gets one."""
        asked = {"client_id": AUDIENCE, "redirect_uri": "http://127.0.0.1/app"}
        query = asked | {"response_type": "code", "scope": "openid email", "nonce": "n"}
        back = await self.approve(httpx.URL(f"{self.issuer}/oauth2/authorize", params=query), sub, **claims)
        form = asked | {"grant_type": "authorization_code", "code": parse_qs(urlsplit(back).query)["code"][0]}
        async with httpx.AsyncClient(trust_env=False, verify=False) as http:
            return (await http.post(f"{self.issuer}/oauth2/token", data=form, auth=(AUDIENCE, "s"))).json()["id_token"]

    @contextlib.contextmanager
    def running(self):
        thread = threading.Thread(target=self._server.serve_forever, args=[0.05])
        thread.start()
        try:
            yield self
        finally:
            self.answering.set()
            self._server.shutdown()
            thread.join()
