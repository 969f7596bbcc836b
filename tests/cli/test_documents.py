"""`test`, `apply`, `export` and `check`."""

import json

from tests.cli.commands import run
from tests.servers import free_port

POLICY = """\
scopes: {note: {reads: [read], writes: [edit]}}
roles: {reader: {permissions: [read]}}
rules: {own: {allow: [edit], requires: [], when: resource.owner == subject.id}}
users: {zoë: }
grants: [{subject: "user:zoë", role: reader}]
tests:
  - {subject: "user:zoë", action: read, resource: "note:1", expect: allow}
"""
FAILING = POLICY + '  - {subject: "user:zoë", action: edit, resource: "note:1", expect: allow}\n'


async def test_the_status_of_test_tells_a_failure_from_a_bad_file(tmp_path):
    assert await run("test", tmp_path) == (2, "0 passed, 0 failed\n", "No tests were found.\n")

    (tmp_path / "a.yaml").write_text(POLICY, "utf-16")
    assert await run("test", tmp_path) == (0, "Rules that no test exercised (1 of 1): own\n1 passed, 0 failed\n", "")

    (tmp_path / "b.yml").write_text(FAILING, "utf-8")
    status, out, _ = await run("test", tmp_path)
    assert (status, out.splitlines()[-1]) == (1, "2 passed, 1 failed")
    assert f"FAILED {tmp_path}/b.yml:8" in out

    (tmp_path / "c.json").write_text('{\n"rolse": {}}')
    (tmp_path / "d.yaml").touch()
    status, out, err = await run("test", tmp_path, tmp_path / "missing.yaml")
    assert (status, out.splitlines()[-1]) == (2, "2 passed, 1 failed")
    assert "c.json:2: rolse: unknown key; did you mean 'roles'?" in err
    assert "d.yaml: the document is empty" in err
    assert "missing.yaml: No such file" in err


async def test_apply_check_and_export(admin, tmp_path):
    remote = {"url": admin.service.url, "token": admin.bearer}
    path = tmp_path / "r\udce8gles.yaml"  # Named in a legacy code page too.
    path.write_text(POLICY + "rolse: {}\n", "cp1252")
    status, _, err = await run("apply", path, "--encoding", "cp1252", **remote)
    assert status == 2
    assert "gles.yaml:8: rolse: unknown key" in err

    status, out, _ = await run("apply", "-", "--dry-run", stdin=POLICY.encode(), **remote)
    assert status == 0
    assert "users: 1 added" in out
    assert await admin.reason("user:zoë", "read", "note:1") == "unknown_subject"
    assert (await run("apply", "-", stdin=POLICY.encode("utf-16"), **remote)).status == 0

    question = ("check", "user:zoë", "edit", "note:1", "--attribute")
    status, out, _ = await run(*question, "owner=zoë", **remote)
    assert (status, out.splitlines()[0]) == (0, "allow (rule)")
    status, out, _ = await run(*question, "owner=ann", "--json", **remote)
    assert (status, json.loads(out)["reason"]) == (1, "no_grant")

    assert (await run("export", "-o", tmp_path / "out.json", **remote)).status == 0
    assert json.loads((tmp_path / "out.json").read_bytes()) == await admin.ok("GET", "/export")


async def test_a_failed_call_is_no_denial_and_spoils_no_file(admin, tmp_path):
    status, _, err = await run("check", "me", "read", url=f"http://127.0.0.1:{free_port()}", token="a")
    assert status == 2
    assert "Cannot reach Grantline" in err

    earlier = tmp_path / "out.yaml"
    earlier.write_text("users: {}")
    status, _, err = await run("export", "-o", earlier, url=admin.service.url, token="hunter2")
    assert (status, earlier.read_text()) == (2, "users: {}")
    assert "not valid" in err
    assert "hunter2" not in err
