"""The audit's findings for a governed database, each with its object and its fix."""

from collections import Counter
from functools import partial

from fastapi import APIRouter, Response

from app.console.authentication import Admitted
from app.console.databases.objects import OBJECT, for_collaborators
from app.console.names import spell_function
from app.console.visit import Visit
from app.long_work import free_after_request
from app.pg.audit.audit import audit
from app.pg.audit.findings import SEVERITIES, AuditCode, Occurrence
from app.pg.names import quote_stored, read_path
from app.services.databases import management, registry

router = APIRouter()

_TITLES: dict[AuditCode, str] = {
    "path_to_superuser": "A login can become a superuser",
    "path_to_server_files": "A login can reach the server's files",
    "superuser_login": "Another superuser can log in",
    "view_bypasses_row_security": "A view gets round row security",
    "partition_bypasses_row_security": "A partition gets round row security",
    "materialized_view_bypasses_row_security": "A materialized view gets round row security",
    "row_security_off": "Policies are not in force",
    "public_security_definer": "Everyone can run a function as its owner",
    "unsafe_search_path": "A function's search path is unsafe",
    "public_write": "Everyone can write",
    "public_create": "Everyone can create",
    "unusable_privilege": "A privilege cannot be used",
}


def _page_of(visit: Visit, code: AuditCode, found: Occurrence) -> str | None:
    """A name with no dot may be a schema's, the database's or a role's, and the fix spells out which."""
    url = partial(visit.url, name=visit.query["name"])
    try:
        (first, *rest), arguments = read_path(found.object)
    except ValueError:
        return None
    if found.object == "PUBLIC" or first.startswith("pg_") or first == "information_schema":
        return None
    if rest and arguments is not None:
        return url(OBJECT, schema=first, function=spell_function(rest[0], arguments))
    if rest:
        return url(OBJECT, schema=first, table=rest[0])
    if f" SCHEMA {quote_stored(first)} " in found.fix:
        return url(OBJECT, schema=first)
    if code == "public_create" and " ON DATABASE " in found.fix:
        return url(OBJECT)
    return url("/databases/role", role=first)


@router.get("/databases/audit")
@for_collaborators
async def audit_page(visit: Admitted) -> Response:
    runtime, caller, name = visit.runtime, visit.caller, visit.query["name"]
    findings = await management.look(runtime, caller, name, audit)
    free_after_request(findings)
    counts = Counter(each.severity for each in findings)
    severity, search = visit.query["severity"], visit.query["search"].strip().casefold()
    wanted = [
        each
        for each in findings
        if severity in ("", each.severity) and any(search in one.object.casefold() for one in each.occurrences)
    ]
    return visit.page(
        "databases/audit.html",
        database=await registry.get_database(runtime, caller, name),
        counts={each: counts[each] for each in SEVERITIES},
        found=visit.query.slice_of(wanted, "start", 20),
        titles=_TITLES,
        page_of=partial(_page_of, visit),
    )
