"""Configuring, creating, changing and dropping PostgreSQL roles, and changing a group's members."""

from collections.abc import Awaitable, Callable
from functools import partial

from fastapi import APIRouter, Response

from app.console.access.sharing import expiry_in
from app.console.authentication import Admitted
from app.console.databases.role_pages import DROP, ROLE, ROLES, drop_page, role_page, roles_page
from app.console.databases.sql_step import TypedPassword, confirm_sql, new_password
from app.console.fields import Fields
from app.console.forms import failing_to
from app.console.visit import Visit
from app.errors import InvalidRequest
from app.pg.manage.members import MembershipOptions
from app.pg.manage.roles import LoginSettings, exists_already
from app.services.databases import collaborators, passwords, role_directory, roles
from app.services.databases.outcome import Outcome

router = APIRouter()

_CASCADE = "The memberships that this member has granted to others go too."


def _on_role(visit: Visit, service: Callable[..., Awaitable[Outcome]], *rest: object) -> partial[Awaitable[Outcome]]:
    return partial(service, visit.runtime, visit.caller, visit.query["name"], visit.query.required("role"), *rest)


def _address(visit: Visit, role: str | None = None) -> str:
    return visit.url(ROLE, name=visit.query["name"], role=role or visit.query["role"])


async def _unused_name(visit: Visit, field: str) -> str:
    """The services take a repeated call for done, which a person who asks for a new role does not mean."""
    role = visit.form.required(field).strip()
    if role in (await role_directory.read(visit.runtime, visit.caller, visit.query["name"])).roles:
        raise exists_already(role)
    return role


@router.post(f"{ROLES}/login")
@failing_to(ROLES, roles_page)
async def create_login(visit: Admitted) -> Response:
    name, role = visit.query["name"], await _unused_name(visit, "login_name")
    password = None if "passwordless" in visit.form else new_password(visit)
    change = partial(roles.create_login, visit.runtime, visit.caller, name, role, password)
    back, then = visit.url(ROLES, name=name), _address(visit, role)
    return await confirm_sql(
        visit, change, f"Create the login role {role}", back, then=then, password_for=password and role
    )


@router.post(f"{ROLES}/group")
@failing_to(ROLES, roles_page)
async def create_group(visit: Admitted) -> Response:
    name, role = visit.query["name"], await _unused_name(visit, "group_name")
    change = partial(roles.create_group, visit.runtime, visit.caller, name, role)
    back, then = visit.url(ROLES, name=name), _address(visit, role)
    return await confirm_sql(visit, change, f"Create the group {role}", back, then=then)


@router.post(f"{ROLE}/configure")
@failing_to(ROLE, role_page)
async def configure(visit: Admitted) -> Response:
    typed = TypedPassword.model_validate({"password": visit.form["password"]})
    await _on_role(visit, passwords.configure, typed.password.get_secret_value())()
    return visit.redirect(ROLE, name=visit.query["name"], role=visit.query["role"], done="configured")


@router.post(f"{ROLE}/forget")
@failing_to(ROLE, role_page)
async def forget(visit: Admitted) -> Response:
    await _on_role(visit, passwords.forget)()
    return visit.redirect(ROLE, name=visit.query["name"], role=visit.query["role"], done="forgotten")


@router.post(f"{ROLE}/password")
@failing_to(ROLE, role_page)
async def change_password(visit: Admitted) -> Response:
    role = visit.query["role"]
    change = _on_role(visit, roles.alter_role, role, LoginSettings(password=new_password(visit)))
    warning = "The old password stops working, for every program that uses it. Grantline stores the new one."
    title = f"Change the password of {role}"
    return await confirm_sql(visit, change, title, _address(visit), warning=warning, password_for=role)


def _edited(form: Fields) -> LoginSettings:
    """Only what differs from the form as it was opened: it shows just the day of an expiry, and others edit too."""
    settings = LoginSettings()
    if form["login"] != form["was_login"]:
        settings["login"] = "login" in form
    if form["expires"] != form["was_expires"]:
        settings["valid_until"] = expiry_in(form)
    if form["limit"] != form["was_limit"]:
        limit = form.text("limit")
        if limit and not (limit.isdecimal() and len(limit) < 10):
            raise InvalidRequest("the most connections must be a whole number, or empty for no limit")
        settings["connection_limit"] = int(limit) if limit else None
    return settings


@router.post(f"{ROLE}/login")
@failing_to(ROLE, role_page)
async def change_login(visit: Admitted) -> Response:
    role = visit.query["role"]
    change = _on_role(visit, roles.alter_role, role, _edited(visit.form))
    return await confirm_sql(visit, change, f"Change how {role} logs in", _address(visit))


@router.post(f"{ROLE}/rename")
@failing_to(ROLE, role_page)
async def rename(visit: Admitted) -> Response:
    new_name = await _unused_name(visit, "new_name")
    change = _on_role(visit, roles.alter_role, new_name, LoginSettings())
    title = f"Rename {visit.query['role']} to {new_name}"
    return await confirm_sql(visit, change, title, _address(visit), then=_address(visit, new_name))


@router.post(DROP)
@failing_to(DROP, drop_page)
async def drop(visit: Admitted) -> Response:
    name, role, heir = visit.query["name"], visit.query["role"], visit.form["heir"] or None
    warning = "The role goes from the whole server, for good, with its privileges and memberships."
    if heir:
        warning += f" What it owns passes to {heir}."
    if users := (await collaborators.users_by_role(visit.runtime, visit.caller, name)).get(role):
        warning += f" {len(users)} user(s) who work as it stop being collaborators."
    change, then = _on_role(visit, roles.drop_role, heir), visit.url(ROLES, name=name)
    return await confirm_sql(visit, change, f"Drop the role {role}", _address(visit), then=then, warning=warning)


@router.post(f"{ROLE}/member")
@failing_to(ROLE, role_page)
async def put_member(visit: Admitted) -> Response:
    member, admin, cascade = visit.form.required("member"), visit.form["access"] == "admin", "cascade" in visit.form
    change = _on_role(visit, roles.put_member, member, MembershipOptions(admin), cascade)
    title = f"Make {member} {'an admin' if admin else 'a normal'} member of {visit.query['role']}"
    return await confirm_sql(visit, change, title, _address(visit), warning=_CASCADE if cascade else None)


@router.post(f"{ROLE}/member/remove")
@failing_to(ROLE, role_page)
async def remove_member(visit: Admitted) -> Response:
    member, cascade = visit.form.required("member"), "cascade" in visit.form
    change, title = _on_role(visit, roles.remove_member, member, cascade), f"Remove {member} from {visit.query['role']}"
    return await confirm_sql(visit, change, title, _address(visit), warning=_CASCADE if cascade else None)
