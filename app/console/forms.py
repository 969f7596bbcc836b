"""A form that fails is shown again, with what was typed and what was wrong."""

from collections.abc import Awaitable, Callable
from functools import wraps

from fastapi import Response
from pydantic import ValidationError

from app.console import messages
from app.console.visit import Visit
from app.errors import GrantlineError

Handler = Callable[[Visit], Awaitable[Response]]


def failing_to(path: str, page: Handler) -> Callable[[Handler], Handler]:
    """A form is posted with its page's query, so the page at `path` can be drawn from the same visit."""

    def decorate(submit: Handler) -> Handler:
        @wraps(submit)
        async def handle(visit: Visit) -> Response:
            try:
                return await submit(visit)
            except (GrantlineError, ValidationError) as error:
                visit.error, visit.page_path = messages.as_ours(error), path
            return await page(visit)

        return handle

    return decorate
