"""User types: which holds which role, and editing one."""

from typing import ClassVar

from fastapi import APIRouter, Response

from app.console.authentication import Admitted
from app.console.writes.entry_pages import Cards, EntryPages
from app.console.writes.inputs import Choice, Commas, Input, YesOrNo
from app.long_work import off_loop
from app.services.reads import entry_reads

router = APIRouter()


class UserTypePages(EntryPages):
    section, list_path, path = "user_types", "/roles/user-types", "/roles/user-types/user-type"
    lead = "A user type gives each of its users one role everywhere, and can make them read-only."
    cards: ClassVar[Cards] = {
        "": [
            Input("text", "Display name", "optional"),
            Input("value", "Value", "optional; your application's code for it, such as 100"),
            Choice("role", "Holds the role", "none", lambda policy: policy.roles, names="role"),
            YesOrNo("readonly", "Read-only", "only if it is the type anonymous", lambda _: ("yes", "no")),
            Commas("hidden_languages", "Hidden languages", "optional, with commas"),
        ]
    }


USER_TYPES = UserTypePages(router)


@router.get(USER_TYPES.list_path)
async def user_types_page(visit: Admitted) -> Response:
    policy = await entry_reads.current_policy(visit.runtime, visit.caller)
    matrix = await entry_reads.role_matrix(visit.runtime, visit.caller, every_role=bool(visit.query["all"]))
    rows = visit.query.slice_of(matrix.rows, "start")
    return await off_loop(
        visit.page, "writes/role_user_types.html", kind=USER_TYPES, policy=policy, matrix=matrix, rows=rows
    )
