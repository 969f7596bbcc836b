"""Users: the list, adding one, and one user with all that they hold."""

from contextlib import suppress
from itertools import compress

from fastapi import APIRouter, Response

from app.auth.passwords import new_password
from app.console.access import sharing as share_forms
from app.console.authentication import Admitted
from app.console.fields import PAGE, Fields
from app.console.forms import failing_to
from app.console.visit import Visit
from app.errors import Forbidden, InvalidRequest, NotFound
from app.policy.document.models import Entry, UserEntry
from app.policy.edits.changes import Change
from app.policy.names import GROUP, SYSTEM, USER, id_of
from app.services import preconditions
from app.services.access import abilities, sharing
from app.services.accounts import users
from app.services.reads import holdings
from app.services.writes import entry_writes
from app.services.writes.delegation import PROFILE_FIELDS

router = APIRouter(prefix="/users")

_USER = "/users/user"
_FILTERS = {"inactive": users.UserFilter(shut_out=True), "admins": users.UserFilter(admin=True)}


def details_in(form: Fields, user_id: str) -> Entry:
    details = {name: form.text(name) for name in PROFILE_FIELDS}
    return details | {"username": None} if details["username"] == user_id else details


def _back(visit: Visit, done: str) -> Response:
    return visit.redirect(_USER, id=visit.query["id"], done=done)


@router.get("")
async def users_page(visit: Admitted) -> Response:
    query = visit.query
    wanted = _FILTERS.get(query["only"], users.UserFilter())._replace(search=query.text("search"))
    found = await users.listing(visit.runtime, visit.caller, wanted, PAGE, query["cursor"])
    return visit.page(
        "accounts/users.html",
        found=found,
        total=await users.count(visit.runtime, visit.caller, wanted),
        typeless={user.id for user in found.items if users.lacks_user_type(visit.caller.policy, user.entry)},
    )


async def _user_types_to_give(visit: Visit, user_id: str = "", entry: Entry | None = None) -> dict[str, str]:
    """With their labels. With no entry, for a new user."""
    known = visit.caller.policy.entries["user_types"]
    changes = [Change("users", (user_id,), entry, (entry or {}) | {"user_type": name}) for name in known]
    allowed = await abilities.may_make(visit.runtime, visit.caller, changes)
    return {
        name: f"{known[name]['text']} ({name})" if "text" in known[name] else name
        for name in sorted(compress(known, allowed))
    }


@router.get("/new")
async def new_user_page(visit: Admitted) -> Response:
    if not (visit.can and visit.can.add_users):
        raise Forbidden("your roles do not let you add users")
    return visit.page("accounts/user_new.html", user_types=await _user_types_to_give(visit))


@router.post("/new")
@failing_to("/users/new", new_user_page)
async def add_user(visit: Admitted) -> Response:
    user_id = visit.form.required("username").strip()
    fields = details_in(visit.form, user_id)
    if visit.form["user_type"]:
        fields["user_type"] = visit.form["user_type"]
    typeless = users.lacks_user_type(visit.caller.policy, fields)
    if typeless and await _user_types_to_give(visit):
        raise InvalidRequest("user type: choose one, as under this policy a user without one cannot sign in")
    entry = UserEntry.model_validate(fields)
    password = new_password() if "signs_in" in visit.form else None
    await users.put(visit.runtime, visit.caller, user_id, entry, password, must_be_new=True)
    return visit.page(
        "accounts/user_password.html",
        user_id=user_id,
        username=user_id,
        password=password,
        added=True,
        typeless=typeless,
    )


@router.get("/user")
async def user_page(visit: Admitted) -> Response:
    runtime, caller, user_id = visit.runtime, visit.caller, visit.query["id"]
    user = await users.get(runtime, caller, user_id)
    access = await holdings.access_of(runtime, caller, user_id)
    subject, entry = USER + user_id, user.entry
    held, groups = visit.query.slice_of(access.holdings, "held"), visit.query.slice_of(access.groups, "groups")
    # Each button is shown if the guard would let a change of its kind pass.
    edit, activate, delete = await abilities.may_make(
        runtime,
        caller,
        [
            Change("users", (user_id,), entry, entry | {"short_name": entry.get("short_name", "") + "."}),
            Change("users", (user_id,), entry, entry | {"active": not entry.get("active", True)}),
            Change("users", (user_id,), entry, None),
        ],
    )
    takings = [sharing.taking(each.subject, each.resource, each.role, each.slot) for each in held.items]
    leavings = [Change("group_members", (id_of(each.group), subject), {}, None) for each in groups.items]
    place = None
    with suppress(NotFound):
        place = await sharing.place(runtime, caller, visit.form.text("at") or visit.query.text("at") or SYSTEM)
    return visit.page(
        "accounts/user.html",
        user=user,
        subject=subject,
        etag=preconditions.etag(entry),
        access=access,
        held=held,
        groups=groups,
        place=place,
        user_types=await _user_types_to_give(visit, user_id, entry),
        typeless=users.lacks_user_type(caller.policy, entry),
        may_edit=edit,
        may_activate=activate and not user.first_admin,
        may_delete=delete and not user.first_admin and user_id != caller.id,
        may_reset=user_id != caller.id and await abilities.may_reset(runtime, caller, user_id),
        may_take=await abilities.may_make(runtime, caller, takings),
        may_leave=await abilities.may_make(runtime, caller, leavings),
    )


async def _put(visit: Visit, fields: Entry, password: str | None = None) -> None:
    entry, etag = UserEntry.model_validate(fields), visit.form["etag"]
    await users.put(visit.runtime, visit.caller, visit.query["id"], entry, password, if_match=etag, must_exist=True)


@router.post("/edit")
@failing_to(_USER, user_page)
async def edit_user(visit: Admitted) -> Response:
    form = visit.form
    fields = details_in(form, visit.query["id"])
    # A box that is not ticked is not sent, so `flag` lists those that the form had.
    fields |= {flag: flag in form for flag in ("active", "admin", "sso") if flag in form.all("flag")}
    if "user_type" in form:
        fields["user_type"] = form["user_type"] or None
    await _put(visit, fields)
    return _back(visit, "saved")


@router.post("/approve")
@failing_to(_USER, user_page)
async def approve_user(visit: Admitted) -> Response:
    await _put(visit, {"active": True})
    return _back(visit, "approved")


@router.post("/reset")
@failing_to(_USER, user_page)
async def reset_password(visit: Admitted) -> Response:
    user, password = await users.get(visit.runtime, visit.caller, visit.query["id"]), new_password()
    await _put(visit, {}, password)
    username = user.entry.get("username", user.id)
    typeless = users.lacks_user_type(visit.caller.policy, user.entry)
    return visit.page(
        "accounts/user_password.html",
        user_id=user.id,
        username=username,
        password=password,
        added=False,
        typeless=typeless,
    )


@router.post("/delete")
@failing_to(_USER, user_page)
async def delete_user(visit: Admitted) -> Response:
    await users.delete(visit.runtime, visit.caller, visit.query["id"], if_match=visit.form["etag"])
    return visit.redirect("/users", done="deleted")


@router.post("/give")
@failing_to(_USER, user_page)
async def give_role(visit: Admitted) -> Response:
    user_id = visit.query["id"]
    where = (visit.form if "at" in visit.form else visit.query).text("at")
    if visit.form["step"] == "roles":
        return visit.redirect(_USER, id=user_id, at=where)
    if where is None:
        raise InvalidRequest(f"where: name a resource, or write {SYSTEM} for everywhere")
    back = visit.url(_USER, id=user_id)
    return await share_forms.give(visit, USER + user_id, where, back, lambda done: _back(visit, done))


@router.get("/take")
@failing_to(_USER, user_page)
async def ask_to_take_role(visit: Admitted) -> Response:
    return await share_forms.ask_to_take(visit, visit.url(_USER, id=visit.query["id"]))


@router.post("/take")
@failing_to(_USER, user_page)
async def take_role(visit: Admitted) -> Response:
    await share_forms.take(visit)
    return _back(visit, "removed")


@router.post("/join")
@failing_to(_USER, user_page)
async def join_group(visit: Admitted) -> Response:
    group = visit.form.required("group").strip().removeprefix(GROUP)
    await entry_writes.add_member(visit.runtime, visit.caller, group, USER + visit.query["id"])
    return _back(visit, "saved")


@router.post("/leave")
@failing_to(_USER, user_page)
async def leave_group(visit: Admitted) -> Response:
    group = visit.form.required("group").removeprefix(GROUP)
    await entry_writes.remove_member(visit.runtime, visit.caller, group, USER + visit.query["id"])
    return _back(visit, "removed")
