"""The PostgreSQL roles of a database's server: all of them, one of them, and what dropping one would take."""

from collections.abc import Callable
from typing import Any

from fastapi import APIRouter, Response

from app.console import diagram
from app.console.authentication import Admitted
from app.console.visit import Visit
from app.errors import Conflict, Forbidden, Unavailable
from app.pg.manage.roles import ServerRole
from app.services.databases import collaborators, registry, role_directory, roles
from app.services.databases.role_directory import is_built_in

router = APIRouter()

ROLES, ROLE, DROP = "/databases/roles", "/databases/role", "/databases/role/drop"

_MOST_ARROWS = 60
_KINDS: dict[str, Callable[[ServerRole], bool]] = {
    "Login roles": lambda role: role.login,
    "Groups": lambda role: not role.login and not is_built_in(role),
    "PostgreSQL's own": is_built_in,
}


async def _server(visit: Visit) -> dict[str, Any]:
    """Without a `directory` the page says why, and an admin can still store the password that is missing."""
    runtime, caller, name = visit.runtime, visit.caller, visit.query["name"]
    known = {
        "database": await registry.get_database(runtime, caller, name),
        "configured": await collaborators.configured_roles(runtime, name),
        "users": await collaborators.users_by_role(runtime, caller, name),
    }
    try:
        return known | {"directory": await role_directory.read(runtime, caller, name)}
    except (Forbidden, Conflict, Unavailable) as error:
        return known | {"directory": None, "refusal": error}


@router.get(ROLES)
async def roles_page(visit: Admitted) -> Response:
    server = await _server(visit)
    directory, search = server["directory"], visit.query["search"].strip().casefold()
    everything = sorted(directory.roles.values(), key=is_built_in) if directory else []
    of_kind = filter(_KINDS.get(visit.query["kind"]), everything)
    found = visit.query.slice_of([role for role in of_kind if search in role.name.casefold()], "start")
    edges = {role.name: directory.groups_of.get(role.name, []) for role in found.items if not is_built_in(role)}
    arrows = sum(map(len, edges.values()))
    drawing = (
        diagram.lay_out({role: groups for role, groups in edges.items() if groups}) if arrows <= _MOST_ARROWS else None
    )
    return visit.page("databases/roles.html", found=found, kinds=list(_KINDS), drawing=drawing, **server)


@router.get(ROLE)
async def role_page(visit: Admitted) -> Response:
    server = await _server(visit)
    directory, name = server["directory"], visit.query.required("role")
    role = directory.get(name) if directory else None
    members = directory.members(role) if directory else []
    search = visit.query["search"].strip().casefold()
    found = visit.query.slice_of([member for member in members if search in member.name.casefold()], "start")
    return visit.page("databases/role.html", role_name=name, role=role, members=members, found=found, **server)


@router.get(DROP)
async def drop_page(visit: Admitted) -> Response:
    server = await _server(visit)
    if server["directory"] is None:
        raise server["refusal"]
    role = server["directory"].get(visit.query["role"])
    obstacles = await roles.drop_blockers(visit.runtime, visit.caller, visit.query["name"], role.name)
    return visit.page("databases/role_drop.html", role=role, obstacles=obstacles, **server)
