"""Behind a proxy, makes each request look as its caller sent it, so that links, redirects and cookies are right."""

from collections.abc import Iterable
from urllib.parse import quote, unquote, urljoin, urlsplit

from starlette.datastructures import MutableHeaders
from starlette.types import Message, Scope, Send

from app.routers.paths import first_segment


def prefix_of(public_url: str | None) -> str:
    """Its path, percent-encoded: `/authz`, or nothing."""
    return quote(urlsplit(public_url or "").path, safe="/%:@+,=")


class PublicUrl:
    def __init__(self, url: str | None, own_paths: Iterable[str]) -> None:
        self.prefix = prefix_of(url)
        self._secure = (url or "").startswith("https:")
        self._own_segments = {first_segment(path) for path in own_paths}

    def strip_prefix(self, scope: Scope) -> None:
        """Does what the proxy may have left undone."""
        path = (scope.get("raw_path") or b"").decode("latin-1")
        if scope.get("root_path") or not f"{path}/".startswith(f"{self.prefix}/"):
            return
        rest = path.removeprefix(self.prefix)
        # Under the prefix /auth, /auth/token has been stripped already, and /auth/auth/token has not.
        if first_segment(path) in self._own_segments and not (rest and first_segment(rest) in self._own_segments):
            return
        scope["raw_path"], scope["path"] = (rest or "/").encode("latin-1"), unquote(rest or "/")

    def restore(self, scope: Scope, send: Send) -> Send:
        """Gives the request the public scheme and prefix. Its answer goes through the `send` that is returned."""
        if not (self._secure or self.prefix):
            return send
        if self._secure:
            scope["scheme"] = "https"
        if not scope.get("root_path"):
            scope["root_path"], scope["path"] = self.prefix, self.prefix + scope["path"]

        async def send_without_host(message: Message) -> None:
            # The router's redirects name the host that the proxy asked for, which the caller may not be able to reach.
            if message["type"] == "http.response.start" and message["status"] == 307:
                headers = MutableHeaders(scope=message)
                target = urlsplit(urljoin(scope["root_path"] + "/", headers["Location"]))
                headers["Location"] = target._replace(scheme="", netloc="").geturl()
            await send(message)

        return send_without_host
