"""Answers that grow with the store or the policy, which FastAPI would validate and encode in one go, on the loop."""

from collections.abc import Mapping

from fastapi import Response
from pydantic_core import to_jsonable_python

from app import json_slices
from app.long_work import free_after_request, off_loop


async def large_json(value: object, headers: Mapping[str, str] | None = None) -> Response:
    """`value` already has the shape of the route's `response_model`."""
    free_after_request(value)
    body = await off_loop(json_slices.dumps, value, default=to_jsonable_python, separators=(",", ":"))
    return Response(body, headers=headers, media_type="application/json")
