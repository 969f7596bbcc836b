"""A tenant's own roles. Whoever may define roles at a resource is offered only what they may put into one."""

from typing import Any, ClassVar

from fastapi import APIRouter, Response

from app.console.authentication import Admitted
from app.console.fields import PAGE
from app.console.visit import Visit
from app.console.writes.entry_pages import Cards, EntryPages
from app.console.writes.inputs import DESCRIPTION, DISPLAY_NAME, PermissionTicks
from app.errors import Forbidden
from app.policy.compiler.compiled import SYNC
from app.policy.document.models import Entry
from app.policy.edits.changes import Edit
from app.policy.names import home_of, is_custom
from app.services.access import definers
from app.services.reads import custom_roles

router = APIRouter()


class CustomRolePages(EntryPages):
    section, list_path, path = "custom_roles", "/roles/custom", "/roles/custom/role"
    lead = "A custom role is a tenant's own list of permissions. It is given at one resource, its home, or below it."
    cards: ClassVar[Cards] = {
        "": [DISPLAY_NAME, DESCRIPTION],
        "Permissions": [PermissionTicks("permissions", "Permissions")],
    }

    async def stored(self, visit: Visit, name: str) -> Entry:
        entry = (await custom_roles.get_role(visit.runtime, visit.caller, name)).entry
        return {key: value for key, value in entry.items() if key != "name"}

    async def context(self, visit: Visit, name: str, entry: Entry) -> dict[str, Any]:
        home = home_of(name) if name else visit.query.required("home").strip()
        offered = await definers.definable_at(visit.runtime, visit.caller, home)
        if not (name or offered):
            raise Forbidden(f"your roles do not let you make roles at {home}")
        held = set(entry.get("permissions", ()))
        editable = held <= {each.name for each in offered}
        return {
            "policy": visit.caller.policy,
            "home": home,
            "offered": offered,
            "held": held,
            "editable": editable,
            "deletable": editable and bool(name),
        }

    def full_name(self, visit: Visit, typed: str) -> str:
        return typed if is_custom(typed) else f"{typed}@{visit.query.required('home').strip()}"

    def require_writer(self, visit: Visit) -> None:
        visit.caller.require_writable()

    async def removal(self, visit: Visit, name: str) -> Edit:
        edit = await super().removal(visit, name)
        edit.insists = True  # The review lists the grants that go along.
        return edit

    async def note(self, visit: Visit, name: str) -> str | None:
        if count := await custom_roles.count_grants(visit.runtime, visit.caller, name):
            return (
                f"This role is granted {'once' if count == 1 else f'{count:,} times'}. Whoever holds it gains the "
                "permissions that are added, and loses those that are removed unless another role gives them."
            )
        return "This role is granted to nobody."

    def after_deleting(self, visit: Visit, name: str) -> Response:
        return visit.redirect(self.list_path, home=home_of(name), done="deleted")


CUSTOM_ROLES = CustomRolePages(router)


@router.get(CUSTOM_ROLES.list_path)
async def custom_roles_page(visit: Admitted) -> Response:
    runtime, caller, query = visit.runtime, visit.caller, visit.query
    homes = await definers.own_homes(runtime, caller)
    home, search = query.text("home"), query.text("search")
    if home is None and not custom_roles.reads_all(caller):
        if not homes:
            raise Forbidden("your roles do not let you make custom roles anywhere")
        home = homes[0]
    return visit.page(
        "writes/custom_roles.html",
        kind=CUSTOM_ROLES,
        found=await custom_roles.list_roles(runtime, caller, PAGE, query["cursor"], search, home, inherited=False),
        total=await custom_roles.count_roles(runtime, caller, search, home),
        home=home,
        homes=homes,
        may_make=not caller.read_only and bool(homes or caller.acts_as(SYNC)),
    )
