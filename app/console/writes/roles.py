"""Roles: which inherits which, what each permits, and editing one."""

from typing import Any, ClassVar

from fastapi import APIRouter, Response

from app.console import diagram
from app.console.authentication import Admitted
from app.console.visit import Visit
from app.console.writes.custom_roles import CUSTOM_ROLES
from app.console.writes.entry_pages import Cards, EntryPages
from app.console.writes.inputs import DESCRIPTION, DISPLAY_NAME, PermissionTicks, Tick, Ticks, Words
from app.long_work import off_loop
from app.policy.compiler.compiled import BUILT_IN_ROLES, Policy
from app.policy.document.models import Entry
from app.policy.names import is_custom
from app.services.reads import entry_reads

router = APIRouter()

_COLUMNS = 30


class RolePages(EntryPages):
    section, list_path, path = "roles", "/roles", "/roles/role"
    lead = "A role is a set of permissions, held at a resource and everywhere below it."
    cards: ClassVar[Cards] = {
        "": [DISPLAY_NAME, DESCRIPTION],
        "Permissions": [PermissionTicks("permissions", "Permissions")],
        "With other roles": [
            Ticks("inherits", "Inherits", "none", lambda policy: policy.roles, names="role"),
            Ticks("can_grant", "May grant", "none", lambda policy: policy.roles, names="role"),
            Words("can_define", "May make custom roles of", "permissions, such as doc.*"),
        ],
        "Where it is held": [
            Ticks("scope", "Given at", "anywhere", lambda policy: policy.scopes),
            Tick("scheme_managed", "Held only through a membership, never granted"),
        ],
    }

    async def page(self, visit: Admitted) -> Response:
        if is_custom(name := visit.query["name"]):
            return visit.redirect(CUSTOM_ROLES.path, name=name)
        return await super().page(visit)

    async def context(self, visit: Visit, name: str, entry: Entry) -> dict[str, Any]:
        context = await super().context(visit, name, entry)
        policy: Policy = context["policy"]
        offered, role = policy.declared_permissions(), policy.roles.get(name)
        held = {each.name for each in offered if role and role.permissions & each.bit}
        editable = context["editable"] and name not in BUILT_IN_ROLES
        return context | {"offered": offered, "held": held, "editable": editable}


RolePages(router)


def _names_of(policy: Policy, role: str) -> str:
    return f"{role} {policy.entries['roles'].get(role, {}).get('display_name', '')}"


@router.get("/roles")
async def inheritance_page(visit: Admitted) -> Response:
    policy = await entry_reads.current_policy(visit.runtime, visit.caller)
    graph = await entry_reads.role_graph(visit.runtime, visit.caller)
    search = visit.query["search"].strip().casefold()
    roles = [policy.roles[node.name] for node in graph.roles if search in _names_of(policy, node.name).casefold()]
    shown = visit.query.slice_of(roles, "start")
    # The drawing holds the roles of this page and those that they inherit directly.
    drawing = await off_loop(diagram.lay_out, {role.name: sorted(set(role.inherits)) for role in shown.items})
    declared = sum(permission.bit for permission in policy.permissions.values() if permission.scope)
    counts = {role.name: (role.permissions & declared).bit_count() for role in shown.items}
    return visit.page("writes/roles.html", policy=policy, shown=shown, drawing=drawing, counts=counts)


@router.get("/roles/permissions")
async def permissions_page(visit: Admitted) -> Response:
    policy, query = await entry_reads.current_policy(visit.runtime, visit.caller), visit.query
    search, role_search = query["search"].strip().casefold(), query["role"].strip().casefold()
    permissions = [
        permission
        for name, permission in sorted(policy.permissions.items())
        if permission.scope and query["scope"] in ("", permission.scope) and search in name.casefold()
    ]
    wanted = sum(permission.bit for permission in permissions)
    roles = [r for name, r in sorted(policy.roles.items()) if r.permissions & wanted and role_search in name.casefold()]
    rows, columns = query.slice_of(permissions, "start"), query.slice_of(roles, "roles", _COLUMNS)
    marks = {
        each.name: [
            "own" if role.own_permissions & each.bit else "inherited" if role.permissions & each.bit else None
            for role in columns.items
        ]
        for each in rows.items
    }
    return visit.page(
        "writes/role_permissions.html", scopes=sorted(policy.scopes), rows=rows, columns=columns, marks=marks
    )
