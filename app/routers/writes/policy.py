"""The policy, one entry at a time. Auditors read it, and only admins change it."""

from typing import Annotated, Any

from fastapi import APIRouter, Body, Path, Query, Response

from app.policy.document.models import SettingsEntry, Strict
from app.policy.names import Id, PlainName, RoleName
from app.routers.dependencies import Admin, Auditor, Service
from app.routers.problems import documented
from app.routers.schemas import DEFAULT_LIMIT, Cursor, IfMatch, IfNoneMatch, Paged, PageLimit, Written
from app.routers.writes.entry_routes import TAGGED, Collection, NameSearch
from app.services.reads import entry_reads
from app.services.reads.entry_reads import DeclaredPermission
from app.services.writes import entry_writes, role_renames

router = APIRouter(tags=["Policy"], responses=documented(401, 403, 422, 503))

_PERMISSION = Annotated[Id | None, Query(description="Only those that cover this permission.")]


async def _scope_filters(parent: PlainName | None = None) -> dict[str, Any]:
    return {"parent": parent}


async def _role_filters(
    scope: Annotated[PlainName | None, Query(description="Only those that fit this scope.")] = None,
    permission: _PERMISSION = None,
    scheme_managed: bool | None = None,
) -> dict[str, Any]:
    return {"scope": scope, "permission": permission, "scheme_managed": scheme_managed}


async def _scheme_filters(
    scope: Annotated[PlainName | None, Query(description="Only those that can be attached there.")] = None,
) -> dict[str, Any]:
    return {"scope": scope}


async def _rule_filters(permission: _PERMISSION = None) -> dict[str, Any]:
    return {"permission": permission}


async def _user_type_filters(role: PlainName | None = None) -> dict[str, Any]:
    return {"role": role}


async def _copy_roles(
    copy_roles: Annotated[
        bool, Query(description="Fill the open slots with scheme-managed copies of the system scheme's roles.")
    ] = False,
) -> dict[str, Any]:
    return {"copy_roles": copy_roles}


async def _detach(
    detach: Annotated[bool, Query(description="Detach it from its resources, which may widen access there.")] = False,
) -> dict[str, Any]:
    return {"insist": detach}


# Each example builds on those above it, and the deletions work from the bottom up.
_COLLECTIONS = (
    Collection(
        "conditions",
        Id,
        "office",
        {"parameters": {"ip": "ipaddress", "cidr": "string"}, "when": "ip.in_cidr(cidr)"},
        put_text="Create or replace a condition, on which grants of relations may depend.",
        delete_text="Delete a condition that no relation names.",
    ),
    Collection(
        "scopes",
        Id,
        "wiki",
        {"parent": ["system", "wiki"], "reads": ["read"], "writes": ["edit"]},
        put_text="Create or replace a scope, with the permissions that it declares.",
        delete_text="Delete a scope that no other entry and no resource uses.",
        filters=_scope_filters,
    ),
    Collection(
        "roles",
        Id,
        "wiki_editor",
        {"display_name": "Wiki editor", "permissions": ["wiki.read", "wiki.edit"]},
        put_text="Create or replace a role. The built-in ones cannot be written.",
        delete_text="Delete a role that no role, scheme, rule, user type or grant names.",
        filters=_role_filters,
    ),
    Collection(
        "schemes",
        Id,
        "open_wiki",
        {"scope": "wiki", "roles": {"wiki": {"member": "wiki_editor"}}},
        put_text="Create or replace a scheme, if asked with its own copies of the system scheme's roles.",
        delete_text="Delete a scheme and its own roles. One that is attached is refused unless `detach` is set.",
        filters=_scheme_filters,
        put_options=_copy_roles,
        delete_options=_detach,
    ),
    Collection(
        "rules",
        Id,
        "everyone_reads_wikis",
        {"allow": ["wiki.read"], "requires": ["authenticated"]},
        put_text="Create or replace a rule. `debug` needs a service that runs with `GRANTLINE_DEBUG`.",
        delete_text="Delete a rule.",
        filters=_rule_filters,
    ),
    Collection(
        "user_types",
        Id,
        "editor",
        {"value": "200", "text": "Editor", "role": "wiki_editor"},
        put_text="Create or replace a user type.",
        delete_text="Delete a user type that no user has.",
        filters=_user_type_filters,
    ),
)
for _collection in _COLLECTIONS:
    _collection.add_to(router)


class RoleRename(Strict):
    name: RoleName


@router.patch("/roles/{name:segment}", responses=documented(404, 409, 412))
async def rename_role(
    name: Annotated[Id, Path(examples=["wiki_editor"])],
    body: Annotated[RoleRename, Body(examples=[{"name": "wiki_author"}])],
    caller: Admin,
    runtime: Service,
    if_match: IfMatch = None,
) -> Written:
    """Rename a role. Its grants, and every entry that names it, follow in the same revision."""
    return Written(revision=await role_renames.rename_role(runtime, caller, name, body.name, if_match))


@router.get("/permissions", response_model=Paged[DeclaredPermission])
async def list_permissions(
    caller: Auditor,
    runtime: Service,
    search: NameSearch = None,
    scope: PlainName | None = None,
    write: bool | None = None,
    limit: PageLimit = DEFAULT_LIMIT,
    cursor: Cursor = None,
) -> Any:
    """The permissions that the scopes declare. To change them, put the scope."""
    return (await entry_reads.list_permissions(runtime, caller, limit, cursor, search, scope, write))._asdict()


@router.get("/permissions/{name:segments}", responses=documented(404))
async def get_permission(
    name: Annotated[str, Path(examples=["wiki.edit"])], caller: Auditor, runtime: Service
) -> DeclaredPermission:
    """One permission, by its full name or by an action that only one scope has."""
    return await entry_reads.get_permission(runtime, caller, name)


@router.get("/settings", response_model=SettingsEntry, responses=TAGGED)
async def get_settings(caller: Auditor, runtime: Service, response: Response) -> Any:
    """The policy's settings, defaults included, with their `ETag`."""
    settings, response.headers["ETag"] = await entry_reads.get_settings(runtime, caller)
    return settings


@router.put("/settings", responses=documented(412))
async def put_settings(
    settings: Annotated[SettingsEntry, Body(examples=[{"subject_aliases": {"identity": "user"}}])],
    caller: Admin,
    runtime: Service,
    if_match: IfMatch = None,
    if_none_match: IfNoneMatch = None,
) -> Written:
    """Replace the settings given. The others stay."""
    fields = settings.model_dump(exclude_unset=True)
    return Written(revision=await entry_writes.put_settings(runtime, caller, fields, if_match, if_none_match))
