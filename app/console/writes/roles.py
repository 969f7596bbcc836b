"""Roles: which inherits which, what each permits, which user type holds which, and editing one."""

from fastapi import APIRouter, Response

from app.console import diagram
from app.console.authentication import Admitted
from app.console.forms import failing_to
from app.console.writes.review import require_as_opened, review
from app.long_work import off_loop
from app.policy.compiler.compiled import BUILT_IN_ROLES
from app.policy.document.models import several
from app.services import preconditions
from app.services.reads import entry_reads
from app.services.writes import edits

router = APIRouter(prefix="/roles")

_ROLE = "/roles/role"
_USER_TYPES = "/roles/user-types"
_COLUMNS = 30


@router.get("")
async def inheritance_page(visit: Admitted) -> Response:
    policy = await entry_reads.current_policy(visit.runtime, visit.caller)
    graph = await entry_reads.role_graph(visit.runtime, visit.caller)
    search = visit.query["search"].strip().casefold()
    roles = [policy.roles[node.name] for node in graph.roles if search in node.name.casefold()]
    shown = visit.query.slice_of(roles, "start")
    # The drawing holds the roles of this page and those that they inherit directly.
    drawing = await off_loop(diagram.lay_out, {role.name: sorted(set(role.inherits)) for role in shown.items})
    declared = sum(permission.bit for permission in policy.permissions.values() if permission.scope)
    counts = {role.name: (role.permissions & declared).bit_count() for role in shown.items}
    return visit.page("writes/roles.html", policy=policy, shown=shown, drawing=drawing, counts=counts)


@router.get("/permissions")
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


@router.get("/user-types")
async def user_types_page(visit: Admitted) -> Response:
    policy = await entry_reads.current_policy(visit.runtime, visit.caller)
    matrix = await entry_reads.role_matrix(visit.runtime, visit.caller, every_role=bool(visit.query["all"]))
    return await off_loop(
        visit.page,
        "writes/role_user_types.html",
        policy=policy,
        matrix=matrix,
        rows=visit.query.slice_of(matrix.rows, "start"),
    )


@router.post("/user-types")
@failing_to(_USER_TYPES, user_types_page)
async def set_user_type_role(visit: Admitted) -> Response:
    name = visit.form.required("user_type")
    entry = (await entry_reads.get_entry(visit.runtime, visit.caller, "user_types", name)).entry
    del entry["name"]
    edit = edits.putting(user_types={name: entry | {"role": visit.form["role"] or None}})
    done = visit.redirect(_USER_TYPES, done="saved")
    return await review(visit, f"Change the user type {name}", edit, user_types_page, done)


@router.get("/role")
async def role_page(visit: Admitted) -> Response:
    """With no name, the form for a new one."""
    policy, name = await entry_reads.current_policy(visit.runtime, visit.caller), visit.query["name"]
    if not name:
        visit.caller.require()
    entry = (await entry_reads.get_entry(visit.runtime, visit.caller, "roles", name)).entry if name else {}
    role, listed = policy.roles.get(name), entry.get("permissions", [])
    return await off_loop(
        visit.page,
        "writes/role.html",
        policy=policy,
        name=name,
        entry=entry,
        etag=preconditions.etag(policy.entries["roles"].get(name)),
        built_in=name in BUILT_IN_ROLES,
        scopes=several(entry.get("scope", [])),
        wildcards=[each for each in listed if "*" in each],
        held={permission.name for permission in await off_loop(policy.permissions_in, role.permissions)}
        if role
        else set(),
    )


@router.post("/role")
@failing_to(_ROLE, role_page)
async def edit_role(visit: Admitted) -> Response:
    form = visit.form
    name = visit.query["name"] or form.required("name").strip()
    await require_as_opened(visit, "roles", name)
    stored = visit.caller.policy.entries["roles"].get(name, {})

    def in_stored_order(field: str, chosen: list[str]) -> list[str]:
        """So that a form which is sent back untouched changes nothing."""
        return list(dict.fromkeys([*(each for each in several(stored.get(field, [])) if each in chosen), *chosen]))

    scopes = in_stored_order("scope", form.all("scope"))
    entry = {
        "display_name": form.text("display_name"),
        "description": form.text("description"),
        "scope": stored.get("scope") if scopes == several(stored.get("scope", [])) else scopes or None,
        "inherits": in_stored_order("inherits", form.all("inherits")),
        "permissions": in_stored_order("permissions", form["wildcards"].split() + form.all("permissions")),
        "can_grant": in_stored_order("can_grant", form.all("can_grant")),
        "can_define": form["can_define"].split(),
        "scheme_managed": "scheme_managed" in form,
    }
    done = visit.redirect(_ROLE, name=name, done="saved")
    return await review(visit, f"Save the role {name}", edits.putting(roles={name: entry}), role_page, done)


@router.post("/delete")
@failing_to(_ROLE, role_page)
async def delete_role(visit: Admitted) -> Response:
    name, done = visit.query.required("name"), visit.redirect("/roles", done="deleted")
    return await review(visit, f"Delete the role {name}", edits.removing("roles", (name,)), role_page, done)
