"""Scopes with their permissions and relations, and the conditions that a grant of a relation may carry."""

import json
from typing import Any, ClassVar

from fastapi import APIRouter, Response

from app.console.authentication import Admitted
from app.console.writes.entry_pages import Cards, EntryPages
from app.console.writes.inputs import DESCRIPTION, Cells, Commas, Lines, Rows, Ticks, Words
from app.policy.compiler.compiled import Policy
from app.policy.document.models import Entry
from app.policy.names import SYSTEM

router = APIRouter()


def _json_value(text: str) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        raise ValueError('write true, false, a number, "text" in double quotes, or other JSON') from None


def _relation_cells(relation: str | list[str] | Entry) -> Cells:
    if isinstance(relation, dict):
        return ", ".join(relation.get("granted_to", ())), relation.get("is", "")
    return ("", relation) if isinstance(relation, str) else (", ".join(relation), "")


def _relation(granted_to: str, expression: str) -> str | list[str] | Entry:
    subjects = [each.strip() for each in granted_to.split(",") if each.strip()]
    if not (subjects or expression):
        raise ValueError("say who may be granted it, how it is computed, or both")
    return {"granted_to": subjects, "is": expression} if subjects and expression else subjects or expression


class ScopePages(EntryPages):
    section, list_path, path = "scopes", "/scopes", "/scopes/scope"
    lead = "A scope is a kind of resource, such as folder or doc. It declares what can be done to one."
    cards: ClassVar[Cards] = {
        "": [DESCRIPTION, Ticks("parent", "Lies inside", SYSTEM, lambda policy: policy.scopes, one_is_bare=True)],
        "Permissions": [
            Words("reads", "Actions that read", "such as: view export"),
            Words("writes", "Actions that write", "such as: edit delete. A read-only user gets none of these"),
        ],
        "Attributes": [
            Rows(
                "defaults",
                "Defaults",
                "What a rule's condition sees when a resource lacks the attribute.",
                {"Attribute": "locked", "Default": 'false, 3 or "text"'},
                lambda value: (json.dumps(value, ensure_ascii=False),),
                _json_value,
            ),
            Commas("from_parent", "Taken from the parent", "optional; attributes, with commas"),
        ],
        "Relations": [
            Rows(
                "relations",
                "Relations",
                "A relation is granted on one resource, computed from others, or both: `granted` is its own grants.",
                {"Relation": "viewer", "Granted to": "user, group", "Computed as": "granted or viewer from parent"},
                _relation_cells,
                _relation,
            )
        ],
    }

    def entries(self, policy: Policy) -> list[tuple[str, Entry]]:
        return sorted(({SYSTEM: {}} | policy.entries["scopes"]).items())


class ConditionPages(EntryPages):
    section, list_path, path = "conditions", "/scopes/conditions", "/scopes/conditions/condition"
    lead = "A grant of a relation can carry a named condition, and then counts only while that holds."
    cards: ClassVar[Cards] = {
        "": [DESCRIPTION, Lines("when", "Condition", "in CEL, such as: amount <= limit")],
        "Parameters": [
            Rows(
                "parameters",
                "Parameters",
                "Each gets its value from the grant, or else from the request's context.",
                {"Parameter": "amount", "Type": "int, string, timestamp, list<string>"},
            )
        ],
    }


SCOPES, CONDITIONS = ScopePages(router), ConditionPages(router)


@router.get(SCOPES.list_path)
async def scopes_page(visit: Admitted) -> Response:
    return await SCOPES.listed(visit, "writes/scopes.html")


@router.get(CONDITIONS.list_path)
async def conditions_page(visit: Admitted) -> Response:
    return await CONDITIONS.listed(visit, "writes/conditions.html")
