"""The editor, uploads and imports, over plain HTTP."""

import html
import io
import json
import re
import zipfile

import pytest

from app.policy import limits
from app.policy.compiler import presets
from tests.console.world import Visitor, at, field_in

pytestmark = pytest.mark.slow

NOTES = """\
scopes: {note: {reads: [read]}}
roles: {reader: {permissions: [read], description: Café}, spare: {}}
rules: {open: {allow: [read], requires: []}}
"""
MODEL = "model\n  schema 1.1\ntype user\ntype doc\n  relations\n    define viewer: [user]\n"
TUPLES = "- {user: 'user:ann', relation: viewer, object: 'doc:1'}\n"


class Editing(Visitor):
    async def send(self, path, fields, files=()):
        parts = [(name, (None, value)) for name, value in ({"csrf": self.csrf} | fields).items()]
        return await self.http.post(at(path), files=[*parts, *files])

    async def open(self):
        return form_of(await self.get("/policy"))

    async def step(self, step, form):
        return await self.send("/policy", form | {"step": step})

    async def save(self, form):
        review = await self.step("review", form)
        assert review.status_code == 200, review.text
        return await self.step("save", form | {"revision": field_in(review, "revision")})

    async def upload(self, kind, name, content, *more, **fields):
        return await self.send("/policy/import", {"kind": kind} | fields, [("file", (name, content)), *more])


def form_of(page):
    text = html.unescape(re.search(r"(?s)<textarea[^>]*>\n(.*?)</textarea>", page.text)[1])
    whole = {"whole": "on"} if 'name="whole" checked' in page.text else {}
    return {"document": text, "opened": field_in(page, "opened")} | whole


@pytest.fixture
async def editing(stores):
    async with stores.new() as store, store.serving() as service:
        visitor = Editing(service)
        await visitor.sign_in("admin")
        visitor.api = service.client(visitor.http.cookies["grantline_session"])
        yield visitor


@pytest.mark.parametrize("preset", presets.names())
async def test_the_text_of_a_preset_is_that_preset(editing, preset):
    await editing.api.apply({"preset": preset})
    assert "It changes nothing." in (await editing.step("review", await editing.open())).text


async def test_what_the_text_lacks_is_deleted_and_the_tests_know_it(editing):
    await editing.api.apply(NOTES)
    test = "tests: [{subject: anonymous, action: read, resource: 'note:1', expect: allow}]"
    form = await editing.open() | {"document": NOTES.partition("rules")[0] + test}
    failed = (await editing.step("check", form)).text
    assert "0 passed, 1 failed" in failed
    assert 'data-line="3"' in failed
    adding = {name: value for name, value in form.items() if name != "whole"}
    assert "1 passed, 0 failed" in (await editing.step("check", adding)).text
    assert (await editing.save(form)).status_code == 303
    assert (await editing.api.get("/rules/open")).status_code == 404

    await editing.api.apply({"users": {"ann": {}}, "grants": [{"subject": "user:ann", "role": "spare"}]})
    form = await editing.open() | {"document": "\n" + NOTES.replace(", spare: {}", "") + "# </textarea>"}
    refused = await editing.step("review", form)
    assert (refused.status_code, "user:ann" in refused.text, form_of(refused)) == (409, True, form)


async def test_a_newer_policy_is_overwritten_only_on_purpose(editing):
    form = await editing.open() | {"document": NOTES}
    early = field_in(await editing.step("review", form), "revision")
    await editing.api.apply({"users": {"ann": {}}})
    assert (await editing.step("save", form | {"revision": early})).status_code == 409
    await editing.api.apply({"roles": {"theirs": {}}})
    refused = await editing.save(form)
    assert (refused.status_code, field_in(refused, "document"), "theirs" in refused.text) == (409, NOTES, True)
    agreed = form | {"overwrite": field_in(refused, "overwrite")}
    await editing.api.apply({"roles": {"later": {}}})
    refused = await editing.save(agreed)
    assert refused.status_code == 409
    assert (await editing.save(form | {"overwrite": field_in(refused, "overwrite")})).status_code == 303
    assert sorted((await editing.api.ok("GET", "/export"))["roles"]) == ["reader", "spare"]


async def test_a_long_list_of_additions_hides_no_change_and_no_new_admin(editing):
    await editing.api.apply({"users": {"yan": {}, "zed": {}}})
    users = {f"a{n}": {} for n in range(120)} | {"admin": {"admin": True}, "yan": {"full_name": "Renamed"}}
    form = await editing.open()
    review = (await editing.step("review", form | {"document": json.dumps({"users": users})})).text
    assert ("Renamed" in review, "This makes" in review) == (True, False)
    users |= {"zed": {"admin": True}, "zoe": {"admin": True}}
    review = (await editing.step("review", form | {"document": json.dumps({"users": users})})).text
    assert re.findall("<code>(.*?)</code>", re.search("(?s)This makes admins.*?</p>", review)[0]) == ["zed", "zoe"]


async def test_a_deleted_user_comes_back_as_the_fault_says(editing):
    await editing.api.apply(NOTES + "users: {ann: {}}\nsettings: {unregistered_users: true}")
    await editing.api.ok("DELETE", "/users/ann")
    form = {"opened": (await editing.open())["opened"], "document": "grants: [{subject: 'user:ann', role: reader}]"}
    assert "list them under `users`" in (await editing.step("check", form)).text
    assert (await editing.save(form | {"document": form["document"] + "\nusers: {ann: {}}"})).status_code == 303


async def test_an_upload_is_read_in_any_encoding_and_only_adds(editing):
    for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"):
        page = await editing.upload("document", "é.yaml", NOTES.replace("\n", "\r\n").encode(encoding))
        assert (page.status_code, form_of(page)["document"], "whole" in form_of(page)) == (200, NOTES, False)
    refused = await editing.upload("document", "a.yaml", NOTES.encode("cp1252"))
    assert (refused.status_code, "a.yaml:2" in refused.text, "--encoding" in refused.text) == (422, True, False)
    named = await editing.upload("document", "a.yaml", NOTES.encode("cp1252"), encoding="cp1252")
    assert form_of(named)["document"] == NOTES
    for content in (b"", b"\0\1\2", MODEL.encode()):
        assert (await editing.upload("document", "a.yaml", content)).status_code == 422


async def test_openfga_is_imported_from_the_uploads_alone(editing, tmp_path):
    (on_disk := tmp_path / "model.fga").write_text(MODEL)
    for store in (f"model_file: {on_disk}", f"model: {json.dumps(MODEL)}\ntuple_file: {on_disk}"):
        refused = await editing.upload("openfga", "s.fga.yaml", store)
        assert (refused.status_code, "was not uploaded" in refused.text) == (422, True)
    store, model = "model_file: ./models/model.fga", ("named", ("model.fga", MODEL.encode("utf-16")))
    await editing.api.apply({"scopes": {"doc": {}}})
    assert "Take over”" in (await editing.upload("openfga", "s.fga.yaml", store, model)).text
    page = await editing.upload("openfga", "s.fga.yaml", store, model, ("tuples", ("t.yaml", TUPLES)), replace="on")
    assert (await editing.save(form_of(page))).status_code == 303
    assert (await editing.api.ask("user:ann", "viewer", "doc:1"))["allowed"]
    alone = await editing.upload("openfga", "model.fga", MODEL)
    assert (alone.status_code, "No faults." in alone.text) == (200, True)
    partly = await editing.upload("openfga", "model.fga", MODEL, ("tuples", ("t.yaml", TUPLES.replace("doc", "Doc"))))
    assert ("No faults, but read" in partly.text, "LEFT OUT" in partly.text) == (True, True)


async def test_a_mattermost_export_is_imported(editing):
    lines = [
        {"type": "version", "version": 1},
        {"type": "team", "team": {"name": "sales", "display_name": "Sales", "type": "O"}},
        {"type": "user", "user": {"username": "admin", "teams": [{"name": "sales", "roles": "team_user"}]}},
    ]
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        archive.writestr("import.jsonl", "\n".join(map(json.dumps, lines)))
    page = await editing.upload("mattermost", "export.zip", packed.getvalue())
    assert "admin is user:mattermost/admin" in page.text
    assert (await editing.save(form_of(page))).headers["location"] == "/console/start?done=saved"
    assert (await editing.api.ask("user:mattermost/admin", "view_team", "team:sales"))["allowed"]


async def test_a_form_is_as_large_as_a_document_for_those_who_may_send_one(api, visitors):
    async def send(visitor, step, size=0):
        fields = {"csrf": visitor.csrf, "step": step, "revision": "1", "document": "roles: {new: {}}\n" + "\n" * size}
        return await visitor.http.post(at("/policy"), files={name: (None, value) for name, value in fields.items()})

    admin, large, stranger = visitors["admin"], limits.REQUEST_BYTES + 1, Visitor(api.service)
    stranger.csrf = ""
    assert (await send(admin, "check", large)).status_code == 200
    assert (await send(admin, "check", limits.DOCUMENT_BYTES)).status_code == 413
    assert (await send(stranger, "check", large)).headers["location"] == "/console/sign-in"
    assert [(await send(visitors["viewer"], "download", size)).status_code for size in (0, large)] == [403, 403]
    assert 'value="save"' not in (await send(visitors["auditor"], "review")).text
    assert (await send(visitors["auditor"], "save")).status_code == 403
    whole = admin.http.build_request(
        "POST", at("/policy"), files={"csrf": (None, admin.csrf), "document": (None, NOTES)}
    )
    for body in (whole.read()[:-60], b"not multipart"):
        damaged = await admin.http.post(
            at("/policy"), content=body, headers={"Content-Type": whole.headers["Content-Type"]}
        )
        assert damaged.status_code == 422
