"""Both clients against a real Grantline."""

import time
from datetime import UTC, datetime
from uuid import uuid4

import pytest
from grantline_client import (
    Check,
    Conflict,
    Forbidden,
    InvalidRequest,
    NotFound,
    OutcomeUnknown,
    PreconditionFailed,
    Unauthenticated,
    Unavailable,
)

from tests.proxy import Proxy
from tests.servers import free_port

APOLLO = "project:apollo"


@pytest.fixture
def grantline(connect, notes_admin, app_key):
    """With the rights of a back end."""
    return connect(notes_admin.service.url, app_key, timeout=30)


@pytest.fixture
def as_admin(connect, notes_admin):
    return connect(notes_admin.service.url, notes_admin.bearer, timeout=30)


async def test_a_decision_is_true_only_when_allowed(grantline):
    allowed = await grantline.check("user:ann", "add_note", APOLLO, explain=True)
    denied = await grantline.check("user:bob", "add_note", APOLLO)
    assert (bool(allowed), allowed.reason, bool(denied), denied.reason) == (True, "role", False, "no_grant")
    assert "writer" in [step.role for step in allowed.explanation.steps]
    assert await grantline.check("user:ann", None, APOLLO, requires=["reader"])
    assert await grantline.check("user:ann", "edit", "note:new", parent=APOLLO, attributes={"author": "ann"})


async def test_a_batch_past_the_limit_keeps_its_order(grantline):
    users = ["ann" if number % 7 == 0 else "bob" for number in range(1003)]
    decisions = await grantline.batch(Check(f"user:{user}", "add_note", APOLLO) for user in users)
    assert [bool(decision) for decision in decisions] == [user == "ann" for user in users]
    assert len(await grantline.batch([])) == 0


async def test_lookups_follow_their_cursors(grantline):
    project = f"project:{uuid4()}"
    notes = [f"note:{project}-{number}" for number in range(5)]
    applied = await grantline.apply({"resources": {project: {}} | {note: {"parent": project} for note in notes}})
    assert applied.changes["resources"]["added"] == 6
    await grantline.grant("user:bob", "reader", project)
    assert await grantline.resources("user:bob", "read", "note", within=project, page_size=2) == notes
    assert await grantline.subjects("read", notes[0], page_size=1) == ["user:admin", "user:bob"]
    assert await grantline.actions("user:bob", project, page_size=1) == ["note.read", "project.view"]


async def test_grants_and_memberships_come_and_go(grantline, as_admin):
    project = f"project:a&role=b#{uuid4()}+"
    await as_admin.apply("schemes: {system: {roles: {project: {guest: reader}}}}")
    await grantline.put_resource(project)

    async def sees():
        return bool(await grantline.check("user:cy", "view", project))

    await grantline.grant("user:cy", "reader", project, expires_at=datetime(2999, 1, 1, tzinfo=UTC))
    assert await sees()
    await grantline.revoke("user:cy", "reader", project)
    assert not await sees()
    await grantline.set_membership("user:cy", project, ["guest"])
    assert await sees()
    await grantline.remove_membership("user:cy", project)
    assert not await sees()
    with pytest.raises(ValueError, match="name the resource"):
        await grantline.grant("user:cy", "reader", None)


async def test_custom_roles_come_and_go(grantline, as_admin):
    project = f"project:a/b@c&{uuid4()}"
    guest, helper = f"guest@{project}", f"helper@{project}"
    await grantline.put_resource(project)
    await grantline.put_custom_role(guest, permissions=["project.view"], display_name="Guest")
    await grantline.put_custom_role(helper, permissions=["note.read"])
    await grantline.grant("user:cy", guest, project)
    assert await grantline.check("user:cy", "view", project)
    assert await grantline.custom_roles(project, page_size=1) == [guest, helper]
    stored = await grantline.get_custom_role(guest)
    await grantline.put_custom_role(guest, permissions=["note.read"], if_match=stored.etag)
    assert not await grantline.check("user:cy", "view", project)
    assert (await grantline.get_custom_role(guest)).fields["display_name"] == "Guest"
    with pytest.raises(Conflict):
        await grantline.delete_custom_role(guest)
    await grantline.delete_custom_role(guest, detach=True)
    await as_admin.remove(custom_roles=[helper])
    assert await grantline.custom_roles(project) == []


@pytest.mark.parametrize("name", [".", "..", "../ann/keys?a=%2F#b % é😀"])
async def test_an_id_stays_text_in_a_path(as_admin, name):
    await as_admin.put_user(name, full_name="Odd")
    await as_admin.put_group(name)
    await as_admin.add_member(name, f"user:{name}")
    await as_admin.put_resource(f"project:{name}")
    assert (await as_admin.get_user(name)).fields["id"] == name
    assert (await as_admin.get_group(name)).fields["members"] == [f"user:{name}"]
    assert (await as_admin.get_resource(f"project:{name}")).fields["name"] == f"project:{name}"
    await as_admin.remove_member(name, f"user:{name}")
    assert not (await as_admin.get_group(name)).fields.get("members")
    await as_admin.delete_resource(f"project:{name}")
    await as_admin.delete_group(name)
    await as_admin.delete_user(name)
    with pytest.raises(NotFound):
        await as_admin.get_user(name)


async def test_apply_is_held_to_the_revision_of_its_dry_run(as_admin):
    document = {"users": {str(uuid4()): {}}}
    planned = await as_admin.apply(document, dry_run=True)
    assert (await as_admin.apply(document, revision=planned.revision)).revision == planned.revision + 1
    with pytest.raises(Conflict) as moved:
        await as_admin.apply(document, revision=planned.revision)
    assert moved.value.code == "revision_moved"


async def test_problems_become_errors(connect, grantline, as_admin, notes_admin):
    with pytest.raises(InvalidRequest) as invalid:
        await as_admin.apply("roles:\n  a: {inherits: [nobody]}\n", dry_run=True)
    assert (invalid.value.code, invalid.value.status, invalid.value.faults[0].line) == ("invalid_document", 422, 2)
    with pytest.raises(InvalidRequest):
        await grantline.check(None, "view", APOLLO)
    with pytest.raises(Forbidden):
        await grantline.put_user("ann", admin=True)
    with pytest.raises(Unauthenticated):
        await connect(notes_admin.service.url, "not-a-key").check("me", "view", APOLLO)

    project = f"project:{uuid4()}"
    await grantline.put_resource(project)
    etag = (await as_admin.get_resource(project)).etag
    await grantline.put_resource(project, attributes={"a": 1}, if_match=etag)
    with pytest.raises(PreconditionFailed):
        await grantline.put_resource(project, attributes={"a": 2}, if_match=etag)
    await grantline.put_resource(f"note:{project}", parent=project)
    with pytest.raises(Conflict) as conflict:
        await grantline.delete_resource(project)
    assert conflict.value.code == "in_use"
    assert await grantline.delete_resource(project, subtree=True) > 0


async def test_with_grantline_down_nothing_was_written(connect):
    with pytest.raises(Unavailable) as error:
        await connect(f"http://127.0.0.1:{free_port()}", "a-key", retries=1).grant("user:cy", "reader", APOLLO)
    assert (type(error.value), error.value.code, error.value.status) == (Unavailable, "unreachable", None)


async def test_with_grantline_hung_calls_end_in_time(connect, notes_admin, app_key):
    async with Proxy.before(notes_admin.service.url) as proxy:
        grantline = connect(proxy.url, app_key, timeout=0.15, retries=50)
        proxy.freeze()
        start = time.monotonic()
        with pytest.raises(Unavailable) as error:
            await grantline.check("user:ann", "view", APOLLO)
        with pytest.raises(OutcomeUnknown):
            await grantline.revoke("user:cy", "reader", APOLLO)
        assert error.value.code == "timeout"
        assert time.monotonic() - start < 5


@pytest.mark.parametrize("kind", [lambda: uuid4().int, uuid4], ids=["integer", "uuid"])
async def test_integers_and_uuids_are_ids(as_admin, kind):
    user, group = kind(), kind()
    await as_admin.put_user(user, attributes={"team": uuid4()})
    await as_admin.put_group(group, members=[user])
    assert (await as_admin.get_group(group)).fields["members"] == [f"user:{user}"]
    await as_admin.remove_member(group, user)
    assert not (await as_admin.get_group(group)).fields.get("members")
    await as_admin.add_member(group, user)
    await as_admin.grant(user, "writer", APOLLO)
    assert await as_admin.check(user, "add_note", APOLLO)
    await as_admin.revoke(user, "writer", APOLLO)
    assert [each.reason for each in await as_admin.batch([Check(user, "add_note", APOLLO)])] == ["no_grant"]
    await as_admin.delete_group(group)
    await as_admin.delete_user(user)
    with pytest.raises(NotFound):
        await as_admin.get_user(user)


@pytest.mark.parametrize("value", [True, None, 4.2])
async def test_no_other_value_is_an_id(grantline, value):
    with pytest.raises(TypeError, match="an id is"):
        await grantline.put_user(value)
    with pytest.raises(TypeError if value is True else InvalidRequest):
        await grantline.check(value, "add_note", APOLLO)


async def test_changing_a_role_and_removing_are_one_revision_each(as_admin):
    async def allowed():
        return [bool(await as_admin.check(77, None, "system", requires=[role])) for role in ("before", "after")]

    world = {"roles": {"before": {}, "after": {}}, "users": {"77": {}}, "groups": {"7": {"members": ["user:77"]}}}
    await as_admin.apply(world)
    await as_admin.grant(77, "after", "system", expires_at=datetime(2020, 1, 1, tzinfo=UTC))
    revision = await as_admin.grant(77, "before", "system")
    assert await as_admin.change_role(77, "before", "after", "system") == revision + 1
    assert await allowed() == [False, True]
    with pytest.raises(TypeError, match="give a list"):
        await as_admin.remove(users="77")
    again = {"grants": [{"subject": "user:77", "role": "before"}]}
    done = await as_admin.remove(grants=[(77, "after", "system")], members={7: [77]}, and_apply=again)
    assert (done.revision, done.changes["group_members"]) == (revision + 2, {"removed": 1})
    assert await allowed() == [True, False]
    assert set((await as_admin.remove(users=[77], groups=[7])).changes) == {"users", "groups", "grants"}
