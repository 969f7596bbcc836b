"""`test` in its three modes, `plan`, `apply --revision` and `schema`."""

import asyncio
import json
import re
from pathlib import Path
from xml.etree import ElementTree

import jsonschema_rs
import pytest
import yaml
from typer.testing import CliRunner

from app.cli.main import commands
from app.errors import GrantlineError

ROOT = Path(__file__).parents[2]
POLICY = """\
scopes: {note: {reads: [read], writes: [edit]}}
roles: {reader: {permissions: [read]}, writer: {permissions: [edit]}}
rules: {backed: {forbid: [edit], unless_each: {link: tables, action: select}}}
users: {ann: }
resources: {"note:1": {links: {tables: ["pg:shop.sales.cards"]}}}
grants: [{subject: "user:ann", role: reader, expires_at: "2101-01-01T00:00:00Z"}]
"""
READS = {"subject": "user:ann", "action": "read", "resource": "note:1", "expect": "allow"}
LINKED = READS | {"action": "edit", "expect": "deny"}


async def grantline(*arguments):
    """The status and all the output, with errors turned into status 2 as `main` does."""
    result = await asyncio.to_thread(CliRunner().invoke, commands, list(map(str, arguments)))
    if isinstance(result.exception, GrantlineError):
        return 2, result.exception.message
    assert result.exception is None or isinstance(result.exception, SystemExit), result.exc_info
    return result.exit_code, result.output


def written(path, *tests, policy=""):
    path.write_text(policy + ("tests:\n" if tests else "") + "".join(f"  - {json.dumps(test)}\n" for test in tests))
    return path


async def test_offline_results_as_text_json_and_junit(tmp_path, monkeypatch):
    monkeypatch.setenv("GRANTLINE_URL", "not a URL")
    odd = READS | {"expect": "deny", "name": '<&"]]>\x1b\uffff'}
    file, xml = written(tmp_path / "a.yaml", READS, odd, LINKED, policy=POLICY), tmp_path / "out.xml"
    status, out = await grantline("test", file, "--junit", xml)
    assert status == 1
    assert f"FAILED {file}:9" in out
    assert "user:ann may read on note:1" in out
    assert "denied only as unavailable" in out
    assert out.splitlines()[-3:] == [
        "Roles that no test exercised (1 of 2): writer",
        "Rules that no test exercised (1 of 1): backed",
        "1 passed, 2 failed",
    ]
    cases = list(ElementTree.parse(xml).iter("testcase"))
    assert [(case.get("line"), len(case)) for case in cases] == [("8", 0), ("9", 1), ("10", 1)]
    assert cases[1].get("name") == r'<&"]]>\x1b\uffff'
    results = json.loads((await grantline("test", file, "--json"))[1])
    assert [test["reason"] for test in results["tests"]] == ["role", "role", "unavailable"]

    assert (await grantline("test", tmp_path / "missing.yaml", "--junit", xml))[0] == 2
    assert ElementTree.parse(xml).getroot().get("errors") == "1"


async def test_against_a_service_and_against_a_database(admin, shop, tmp_path):
    remote = ("--url", admin.service.url, "--token", admin.bearer)
    revision = (await admin.apply(POLICY))["revision"]
    orders = {"subject": f"pg_role:{shop.clerk}", "action": "select", "resource": "pg:shop.sales.orders"}
    tables = [orders | {"expect": "allow"}, orders | {"resource": "pg:shop.sales.cards", "expect": "deny"}]
    expired = READS | {"at": "2102-01-01T00:00:00Z", "expect": "deny"}
    me = READS | {"subject": "me", "reason": "admin"}
    file = written(tmp_path / "a.yaml", READS, expired, me, LINKED | {"reason": "forbidden"}, *tables)
    assert await grantline("test", file, *remote) == (
        0,
        "Roles that no test exercised (1 of 2): writer\n6 passed, 0 failed\n",
    )

    nowhere = LINKED | {"links": {"tables": ["pg:other.a.b"]}}
    documents = [{"roles": {"reader": {}}, "tests": [READS]}, {"tests": [READS, nowhere]}]
    results = await admin.ok("POST", "/test", content=yaml.dump_all(documents))
    assert [(test["passed"], test["reason"]) for test in results["tests"]] == [
        (False, "no_grant"),
        (True, "role"),
        (False, "unavailable"),
    ]
    assert results["revision"] == revision
    assert (await admin.post("/test", content="users: {bob: }")).json()["code"] == "no_tests"
    assert (await admin.post("/test", content="rolse: {}")).status_code == 422
    assert (await (await admin.as_user("ann")).post("/test", json={"tests": [READS]})).status_code == 403

    url = "shop=postgresql://{user}:{password}@{host}:{port}/{database}".format(**shop.login)
    file = written(file, *tables, LINKED, policy=POLICY)
    status, out = await grantline("test", file, "--database", url)
    assert (status, out.splitlines()[-1]) == (1, "2 passed, 1 failed")
    await shop.execute(f"GRANT SELECT (id) ON sales.cards TO {shop.clerk}")
    assert (await grantline("test", file, "--database", url))[1].endswith("1 passed, 2 failed\n")
    for wrong in (url.replace("-secret", slip) for slip in ("-secret2", "/secret", "?secret", "#secret", "[secret")):
        for option in (wrong, wrong.removeprefix("shop=")):
            status, out = await grantline("test", file, "--database", option)
            assert (status, "secret" in out) == (2, False)


async def test_plan_gates_a_gain_and_apply_refuses_a_moved_revision(admin, store, tmp_path):
    remote = ("--url", admin.service.url, "--token", admin.bearer)
    sync = {"users": {"app": {}}, "grants": [{"subject": "user:app", "role": "grantline.sync"}]}
    await admin.apply(POLICY)
    revision = (await admin.apply(sync))["revision"]
    gain = written(tmp_path / "gain.yaml", policy='grants: [{subject: "user:app", role: reader, resource: "note:1"}]')
    loss = written(tmp_path / "loss.yaml", policy="roles: {reader: {}}")

    async with store.connect() as connection, connection.transaction():
        await connection.execute("SELECT FROM grantline.head FOR UPDATE")  # As a write that is under way does.
        status, out = await grantline("plan", gain, "--fail-on-gain", *remote)
    assert status == 1
    assert "  + grants user:app note:1 reader\n\n+ user:app would gain, on note:1\n    permissions: note.read\n" in out
    assert f"--revision {revision}" in out
    status, out = await grantline("plan", loss, "--fail-on-gain", *remote)
    assert status == 0
    assert "- user:ann would lose, on note:1, system" in out

    app = await admin.as_user("app")
    assert (await app.apply(gain.read_text(), dry_run=True)).keys() == {"revision", "dry_run", "changes"}
    assert (await grantline("plan", gain, "--fail-on-gain", *remote[:3], app.bearer))[0] == 1

    moved = await admin.post("/apply", content=gain.read_text(), params={"revision": revision})
    assert (moved.status_code, moved.json()["code"]) == (409, "revision_moved")
    assert (await grantline("apply", gain, "--revision", revision, *remote))[0] == 2
    assert await admin.reason("user:app", "read", "note:1") == "no_grant"
    assert (await grantline("apply", gain, "--revision", revision + 1, *remote))[0] == 0
    assert await admin.reason("user:app", "read", "note:1") == "role"


class EditorsLoader(yaml.CSafeLoader):
    """Editors leave a time as text."""


EditorsLoader.add_constructor("tag:yaml.org,2002:timestamp", EditorsLoader.construct_yaml_str)


@pytest.fixture(scope="module")
async def schema():
    return jsonschema_rs.validator_for(json.loads((await grantline("schema"))[1]))


def test_the_schema_accepts_what_grantline_does(schema):
    texts = [
        path.read_text()
        for folder in ("app/policy/compiler/presets", "tests/cases")
        for path in ROOT.glob(f"{folder}/*.yaml")
    ]
    texts += re.findall(r"```yaml\n(.*?)```", (ROOT / "docs/document.md").read_text(), re.DOTALL)
    assert len(texts) > 8
    for text in [*texts, POLICY, "roles:\nuser_types: {a: {value: 910, role: 1.10, hidden_languages: [no]}}"]:
        for document in yaml.load_all(text, EditorsLoader):
            schema.validate(json.loads(json.dumps(document)))


@pytest.mark.parametrize(
    "text", ["rolse: {}", "roles: {a: {permisions: []}}", "users: {a: {x: 1}}", "grants: [{subject: ann, role: a}]"]
)
def test_the_schema_refuses_a_slip(schema, text):
    assert not schema.is_valid(yaml.safe_load(text))
