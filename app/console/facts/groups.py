"""Groups: the list, and one with its members, the groups that it is in and what it holds."""

from fastapi import APIRouter, Response

from app.console.authentication import Admitted
from app.console.fields import PAGE
from app.console.forms import failing_to
from app.console.visit import Visit
from app.console.writes.inputs import DESCRIPTION
from app.console.writes.review import review
from app.errors import Conflict, Forbidden, PreconditionFailed
from app.policy.compiler.compiled import SYNC
from app.policy.document.models import Entry
from app.policy.names import GROUP
from app.services import preconditions
from app.services.access import abilities, groups
from app.services.writes import edits, entry_writes
from app.services.writes.delegation import GROUP_REFUSAL

router = APIRouter(prefix="/groups")

_GROUP = "/groups/group"


def _back(visit: Visit, done: str) -> Response:
    return visit.redirect(_GROUP, id=visit.query["id"], search=visit.query["search"], done=done)


def _fields(visit: Visit, stored: Entry) -> Entry:
    """Only an admin's form has the tick for `sso`."""
    return DESCRIPTION.read(visit.form, stored) | ({"sso": "sso" in visit.form} if visit.caller.admin else {})


@router.get("")
async def groups_page(visit: Admitted) -> Response:
    search = visit.query["search"].strip().removeprefix(GROUP)
    found = await groups.listing(visit.runtime, visit.caller, search, PAGE, visit.query["cursor"])
    return visit.page("facts/groups.html", found=found)


@router.get("/group")
async def group_page(visit: Admitted) -> Response:
    """Whoever may change its members but not read them gets only the forms."""
    runtime, caller, group = visit.runtime, visit.caller, visit.query.required("id")
    changes = [abilities.member_change(group, joins=joins) for joins in (True, False)]
    may_add, may_remove = await abilities.may_make(runtime, caller, changes)
    entry, contents = {}, None
    if abilities.reads_facts(caller):
        entry, search = await groups.get(runtime, caller, group), visit.query["search"].strip()
        contents = await groups.contents(runtime, caller, group, search, PAGE, dict(visit.query.pairs))
    elif not (may_add or may_remove):
        raise Forbidden(GROUP_REFUSAL)
    return visit.page(
        "facts/group.html",
        group=group,
        entry=entry,
        description=DESCRIPTION.text(entry.get("description")),
        etag=preconditions.etag(entry),
        contents=contents,
        may_add=may_add,
        may_remove=may_remove,
    )


@router.post("/new")
@failing_to("/groups", groups_page)
async def make_group(visit: Admitted) -> Response:
    group = visit.form.required("id").strip().removeprefix(GROUP)
    visit.caller.require(SYNC)
    try:
        await entry_writes.put_entry(
            visit.runtime, visit.caller, "groups", group, _fields(visit, {}), if_none_match="*"
        )
    except PreconditionFailed:
        raise Conflict(f"there is a group {group!r} already", code="name_taken") from None
    return visit.redirect(_GROUP, id=group, done="saved")


@router.post("/edit")
@failing_to(_GROUP, group_page)
async def edit_group(visit: Admitted) -> Response:
    group = visit.query.required("id")
    visit.caller.require(SYNC)
    await groups.change(visit.runtime, visit.caller, group, lambda stored: _fields(visit, stored), visit.form["etag"])
    return _back(visit, "saved")


@router.post("/add")
@failing_to(_GROUP, group_page)
async def add_member(visit: Admitted) -> Response:
    runtime, caller, group = visit.runtime, visit.caller, visit.query.required("id")
    member = await groups.member_named(runtime, caller, group, visit.form.required("member").strip(), joins=True)
    try:
        await entry_writes.add_member(runtime, caller, group, member, if_none_match="*")
    except PreconditionFailed:
        raise Conflict(f"{member} is a member already") from None
    return _back(visit, "saved")


@router.post("/remove")
@failing_to(_GROUP, group_page)
async def remove_member(visit: Admitted) -> Response:
    runtime, caller, group = visit.runtime, visit.caller, visit.query.required("id")
    name = visit.form["listed"] or visit.form.required("member").strip()
    member = await groups.member_named(runtime, caller, group, name, joins=False)
    note = (
        "They lose all that this group holds, and what the groups that it is in hold, unless they have it another way."
    )
    if member == caller.facts.name:
        note += " This is your own account."
    visit.page_path, edit = _GROUP, edits.removing("group_members", (group, member))
    return await review(visit, f"Remove {member} from {GROUP}{group}", edit, group_page, _back(visit, "removed"), note)


@router.post("/delete")
@failing_to(_GROUP, group_page)
async def delete_group(visit: Admitted) -> Response:
    group = visit.query.required("id")
    visit.caller.require(SYNC)
    await groups.get(visit.runtime, visit.caller, group)
    visit.page_path, edit = _GROUP, edits.removing("groups", (group,))
    edit.detaches = True  # The review lists what goes along.
    note = (
        "Its roles, its relations and its places in other groups go with it. Its members stay, and lose what it gave."
    )
    done = visit.redirect("/groups", done="deleted")
    return await review(visit, f"Delete the group {group}", edit, group_page, done, note)
