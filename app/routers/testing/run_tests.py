"""Running documents' tests against the store."""

from fastapi import APIRouter, Request

from app.errors import Fault, InvalidDocument
from app.long_work import off_loop
from app.policy.document import loader
from app.policy.testing.results import Results
from app.routers.dependencies import Auditor, Service
from app.routers.document_bodies import EXAMPLE, FileName, charset_of, described
from app.routers.problems import documented
from app.services.testing import live_tests

router = APIRouter(tags=["Documents"], responses=documented(401, 403, 422, 503))

_TEST = {"subject": "user:ann", "action": "read", "resource": "note:welcome", "expect": "allow"}


class Tested(Results):
    revision: int


@router.post("/test", openapi_extra=described(EXAMPLE | {"tests": [_TEST]}), responses=documented(409, 413))
async def run_tests(request: Request, caller: Auditor, runtime: Service, file: FileName = None) -> Tested:
    """Run each document's tests against the store, with its own policy and facts laid over it. Nothing is written."""
    sources = await off_loop(loader.load, await request.body(), file, charset_of(request))
    if not sources:
        raise InvalidDocument([Fault((), "the document is empty", file)])
    results, revision = await live_tests.run(runtime, caller, sources)
    return Tested(**dict(results), revision=revision)
