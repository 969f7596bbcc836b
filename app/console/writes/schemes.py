"""Schemes: which role each slot gives, and what is withheld from it."""

from typing import Any, ClassVar

from fastapi import APIRouter, Response

from app.console.authentication import Admitted
from app.console.fields import PAGE, Fields
from app.console.visit import Visit
from app.console.writes.entry_pages import Cards, EntryPages
from app.console.writes.inputs import DESCRIPTION, DISPLAY_NAME, Cells, Input, Ticks, words_in
from app.long_work import off_loop
from app.policy.compiler.compiled import Policy
from app.policy.document.models import Entry
from app.policy.edits import scheme_copies
from app.policy.edits.changes import Edit
from app.services.reads import entry_reads

router = APIRouter()


class _Slots(Input):
    widget = "slots"

    def rows(self, entry: Entry, policy: Policy) -> list[Cells]:
        """One for each slot that any scheme knows, and one for another."""
        known = sorted({key for scheme in policy.schemes.values() for key in (*scheme.roles, *scheme.withholds)})
        roles, withholds = entry.get("roles", {}), entry.get("withholds", {})
        rows = [
            (scope, slot, roles.get(scope, {}).get(slot, ""), " ".join(withholds.get(scope, {}).get(slot, ())))
            for scope, slot in known
        ]
        return [*rows, ("", "", "", "")]

    def typed_rows(self, form: Fields) -> list[Cells]:
        return list(zip(*map(form.all, ("slot_scope", "slot", "role", "withholds")), strict=False))

    def read(self, form: Fields, stored: Entry) -> Entry:
        entry: dict[str, Any] = {"roles": {}, "withholds": {}}
        for scope, slot, role, withheld in self.typed_rows(form):
            for field, value in (("roles", role), ("withholds", words_in(withheld))):
                if value and not (scope and slot):
                    raise self.fault("a new slot needs a scope and a name")
                if value:
                    entry[field].setdefault(scope, {})[slot] = value
        return entry


class SchemePages(EntryPages):
    section, list_path, path = "schemes", "/roles/schemes", "/roles/schemes/scheme"
    lead = "A member of a resource has slots, such as guest or admin. A scheme says which role each slot gives."
    template = "writes/scheme.html"
    cards: ClassVar[Cards] = {
        "": [DISPLAY_NAME, DESCRIPTION, Ticks("scope", "Attached at", "anywhere", lambda policy: policy.scopes)],
        "Slots": [_Slots("roles", "Slots")],
    }

    async def removal(self, visit: Visit, name: str) -> Edit:
        edit, policy = await super().removal(visit, name), await entry_reads.current_policy(visit.runtime, visit.caller)
        edit.removals += [("roles", (role,)) for role in await off_loop(scheme_copies.roles_going_with, policy, name)]
        return edit


SCHEMES = SchemePages(router)


@router.get(SCHEMES.list_path)
async def schemes_page(visit: Admitted) -> Response:
    found = await entry_reads.list_entries(visit.runtime, visit.caller, "schemes", PAGE, visit.query["cursor"])
    return visit.page("writes/schemes.html", kind=SCHEMES, found=found)
