"""The audit trail, newest first."""

from fastapi import APIRouter, Response

from app.console.authentication import Admitted
from app.console.fields import PAGE
from app.policy.document.models import POLICY_SECTIONS
from app.policy.edits.changes import DELETED_USERS, FACT_KINDS, shown_kind
from app.policy.names import USER
from app.services.reads import change_log

router = APIRouter()

_OTHER_KINDS = (
    "collaborators",
    "credentials",
    "databases",
    "passwords",
    "postgres",
    "postgres_attempts",
    "role_passwords",
)
_KINDS = sorted({*POLICY_SECTIONS, *map(shown_kind, FACT_KINDS), DELETED_USERS, *_OTHER_KINDS})


@router.get("/changes")
async def changes_page(visit: Admitted) -> Response:
    query = visit.query
    actor = query.text("actor")
    selection = change_log.Selection(
        actor=actor and USER + actor.removeprefix(USER),
        kind=query.text("kind"),
        key=query.text("key"),
        newest_first=True,
    )
    found = await change_log.list_changes(visit.runtime, visit.caller, selection, PAGE, query["cursor"])
    return visit.page("reads/changes.html", found=found, kinds=_KINDS)
