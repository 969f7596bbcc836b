"""The audit of a governed database. It shows nothing that the caller's login role could not read in the catalog."""

from fastapi import APIRouter, Response

from app import json_slices
from app.long_work import free_after_request, off_loop
from app.pg.audit.audit import audit
from app.pg.audit.findings import AuditFinding, AuditReport
from app.routers.databases.parameters import DATABASE, DatabaseName
from app.routers.dependencies import Service, SignedIn
from app.routers.problems import documented
from app.services.databases import management

router = APIRouter(tags=["PostgreSQL privileges"], responses=documented(404, 409))


@router.get(DATABASE + "/audit", response_model=AuditReport)
async def audit_database(name: DatabaseName, caller: SignedIn, runtime: Service) -> Response:
    """Find the holes in the database's roles and privileges, each with the SQL that closes it."""
    findings = await management.look(runtime, caller, name, audit)
    free_after_request(findings)
    return Response(await off_loop(_encoded, findings), media_type="application/json")


def _encoded(findings: list[AuditFinding]) -> bytes:
    """What is long is one finding's `folded`, which lies too deep for `large_json` to slice."""
    each = (json_slices.dumps(vars(finding), default=vars, separators=(",", ":")) for finding in findings)
    return b'{"findings":[' + b",".join(each) + b"]}"
