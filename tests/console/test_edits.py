"""What was shown is what gets saved."""

from tests.console.world import HOSTILE, SALES, field_in


async def test_a_review_is_shown_afresh_if_anything_changed_since(api, visitors):
    admin, form = visitors["admin"], {"name": "raced", "permissions": "table.view"}
    seen = field_in(await admin.post("/roles/role", form), "revision")
    await api.apply({"users": {"meanwhile": {}}})
    again = await admin.post("/roles/role", form | {"step": "save", "revision": seen})
    assert (again.status_code, (await api.get("/roles/raced")).status_code) == (409, 404)
    await admin.post("/roles/role", form | {"step": "save", "revision": field_in(again, "revision")})
    assert (await api.ok("GET", "/roles/raced"))["permissions"] == ["table.view"]
    assert (await admin.post("/roles/role", form)).status_code == 409

    seen = field_in(await admin.post("/roles/delete", {}, name="raced"), "revision")
    await admin.post("/roles/delete", {"step": "save", "revision": seen}, name="raced")
    assert (await api.get("/roles/raced")).status_code == 404


async def test_a_stale_form_saves_nothing_and_keeps_what_was_typed(api, visitors):
    await api.apply({"users": {"twice": {}}, "roles": {"twice": {}}})
    admin = visitors["admin"]
    for page, action, query, field, entry in (
        ("/users/user", "/users/edit", {"id": "twice"}, "full_name", "users"),
        ("/roles/role", "/roles/role", {"name": "twice"}, "description", "roles"),
    ):
        etag = field_in(await admin.get(page, **query), "etag")
        await api.apply({entry: {"twice": {field: "First"}}})
        refused = await admin.post(action, {"etag": etag, field: "Second"}, **query)
        assert (refused.status_code, field_in(refused, field)) == (412, "Second")
        assert (await api.ok("GET", f"/{entry}/twice"))[field] == "First"


async def test_a_scheme_is_made_attached_and_a_user_type_made_after_a_review(api, visitors):
    await api.apply({"resources": {"schema:vault/a": {"parent": "database:vault"}}})
    scheme = {"name": "quiet", "slot_scope": "schema", "slot": "guest", "role": "", "withholds": "table.filter"}
    for path, form, query in (
        ("/roles/schemes/scheme", scheme, {}),
        ("/resources/scheme", {"scheme": "quiet"}, {"name": "schema:vault/a"}),
        ("/roles/user-types/user-type", {"name": "clerk", "role": "noted"}, {}),
    ):
        seen = field_in(await visitors["admin"].post(path, form, **query), "revision")
        saved = await visitors["admin"].post(path, form | {"step": "save", "revision": seen}, **query)
        assert saved.status_code == 303, saved.text
    assert "table.filter" in await visitors["admin"].text("/resources/resource", name="schema:vault/a")
    assert (await api.ok("GET", "/user-types/clerk"))["role"] == "noted"


async def test_sql_that_was_not_shown_is_not_run(api, visitors):
    admin, table = visitors["admin"], {"name": "shop", "schema": "sales", "table": HOSTILE}
    shown = await admin.post("/databases/level", {"role": "console_clerk", "level": "view"}, **table)
    other = {"role": "console_clerk", "level": "edit", "etag": field_in(shown, "etag")}
    refused = await admin.post("/databases/level", other, **table)
    assert (refused.status_code, "This SQL would run" in refused.text) == (412, True)
    held = await api.ok("GET", "/databases/shop/privileges", params={"schema": "sales", "table": HOSTILE})
    assert [holder["direct"] for holder in held["items"] if holder["role"] == "console_clerk"] == [[]]


async def test_a_slot_comes_and_goes_without_the_others(api, visitors):
    place, subject = f"schema:{HOSTILE}", "user:slotted"
    membership = {"subject": subject, "resource": place, "slots": [HOSTILE]}
    await api.apply({"users": {"slotted": {"username": "Sam"}}, "memberships": [membership]})

    async def slots():
        found = await api.ok("GET", "/memberships", params={"subject": subject})
        return [slot for each in found["items"] for slot in each["slots"]]

    await visitors["owner"].post("/resources/share", {"subject": "sam", "role": "slot:guest"}, name=place)
    assert await slots() == [HOSTILE, "guest"]
    for slot, left in ((HOSTILE, ["guest"]), ("guest", [])):
        form = {"subject": subject, "resource": place, "role": f"slot:{slot}"}
        await visitors["owner"].post("/resources/take", form, name=place)
        assert await slots() == left


async def test_a_grant_can_expire(api, visitors):
    await api.apply({"users": {"temp": {}}})
    form = {"subject": "temp", "role": "schema_viewer", "expires": "2001-01-01"}
    assert "must be in the future" in (await visitors["manager"].post("/resources/share", form, name=SALES)).text
    await visitors["manager"].post("/resources/share", form | {"expires": "2999-01-01"}, name=SALES)
    (grant,) = (await api.ok("GET", "/grants", params={"subject": "user:temp"}))["items"]
    assert grant["expires_at"] == "2999-01-01T00:00:00Z"


async def test_a_name_that_could_mean_two_users_is_shared_with_neither(api, visitors):
    await api.apply({"users": {"kim": {"username": "someone else"}, "u17": {"username": "Kim"}}})
    form = {"subject": "kim", "role": "schema_viewer"}
    assert (await visitors["manager"].post("/resources/share", form, name=SALES)).status_code == 422
    assert (await api.ok("GET", "/grants", params={"subject": "user:kim"}))["items"] == []
    exact = await visitors["manager"].post("/resources/share", form | {"subject": "user:u17"}, name=SALES)
    assert exact.status_code == 303
