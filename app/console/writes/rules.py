"""Rules: what they allow or forbid, to whom, and when."""

from typing import ClassVar

from fastapi import APIRouter, Response

from app.console.authentication import Admitted
from app.console.fields import Fields
from app.console.writes.entry_pages import Cards, EntryPages
from app.console.writes.inputs import DESCRIPTION, Input, Lines, RolesHeld, Words
from app.policy.document.models import Entry

router = APIRouter()

_EACH_LINE = "each line must be met, such as: editor or owner"


class _LinkAndAction(Input):
    widget = "link"

    def read(self, form: Fields, stored: Entry) -> Entry:
        given = {part: form.text(f"{self.key}.{part}") for part in ("link", "action")}
        if any(given.values()) and not all(given.values()):
            raise self.fault("give both a link and an action, or neither")
        return {self.key: given if given["link"] else None}


class RulePages(EntryPages):
    section, list_path, path = "rules", "/rules", "/rules/rule"
    lead = "A rule allows or forbids permissions, often on a condition. A rule that forbids wins over all that allows."
    cards: ClassVar[Cards] = {
        "": [
            DESCRIPTION,
            Lines("when", "Condition", "optional, in CEL, such as: resource.owner == subject.id"),
        ],
        "Either it allows": [
            Words("allow", "Allows", "permissions, such as: doc.edit doc.read"),
            RolesHeld(
                "requires", "To holders of", f"{_EACH_LINE}. Or authenticated; or * alone, for anonymous too", "*"
            ),
        ],
        "Or it forbids": [
            Words("forbid", "Forbids", "permissions, such as: doc.* grant:owner"),
            RolesHeld("holders", "Only to holders of", f"optional; {_EACH_LINE}"),
            RolesHeld("unless", "Except to holders of", f"optional; {_EACH_LINE}"),
            _LinkAndAction("unless_each", "Except to whoever may act on each linked resource"),
        ],
    }


RULES = RulePages(router)


@router.get(RULES.list_path)
async def rules_page(visit: Admitted) -> Response:
    return await RULES.listed(visit, "writes/rules.html")
