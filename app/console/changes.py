"""The audit trail, newest first."""

from fastapi import APIRouter, Response

from app.console.admission import Admitted
from app.console.fields import PAGE
from app.policy.changes import FACT_KINDS
from app.policy.document import POLICY_SECTIONS
from app.policy.names import USER
from app.services import auditing

router = APIRouter()

_OTHER_KINDS = ("collaborators", "credentials", "databases", "passwords", "postgres", "role_passwords")
_KINDS = sorted({*POLICY_SECTIONS, *FACT_KINDS, *_OTHER_KINDS})


@router.get("/changes")
async def changes_page(visit: Admitted) -> Response:
    query = visit.query
    actor = query.text("actor")
    selection = auditing.Selection(
        actor=actor and USER + actor.removeprefix(USER),
        kind=query.text("kind"),
        key=query.text("key"),
        newest_first=True,
    )
    found = await auditing.list_changes(visit.runtime, visit.caller, selection, PAGE, query["cursor"])
    return visit.page("changes.html", found=found, kinds=_KINDS)
