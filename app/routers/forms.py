"""Routes that take a form."""

from collections.abc import Callable, Coroutine
from typing import Any

from fastapi import Request, Response
from fastapi.routing import APIRoute
from starlette.datastructures import FormData

from app import form_fields
from app.errors import TooLarge

_MOST_FIELDS = 1000
_MULTIPART_BYTES = 16 * 1024


class _FormRequest(Request):
    """Starlette's parsers go through a form byte by byte, in Python."""

    async def _get_form(self, **limits: Any) -> FormData:
        media, body = self.headers.get("content-type", "").partition(";")[0].strip().lower(), await self.body()
        if media == "application/x-www-form-urlencoded":
            try:
                body.decode()
            except UnicodeDecodeError:
                body = body.decode("latin-1").encode()
            return FormData([*form_fields.parse(body, _MOST_FIELDS, errors="replace")])
        if media == "multipart/form-data" and len(body) > _MULTIPART_BYTES:
            raise TooLarge(f"a multipart form is at most {_MULTIPART_BYTES >> 10} KiB")
        return await super()._get_form(**limits)


class FormRoute(APIRoute):
    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle = super().get_route_handler()

        async def handle_form(request: Request) -> Response:
            return await handle(_FormRequest(request.scope, request.receive))

        return handle_form
