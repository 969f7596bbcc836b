"""`grantline import mattermost`, on an invented export."""

import io
import json
import zipfile
from pathlib import Path

import pytest

from app.errors import Conflict, GrantlineError
from app.importers import jsonlines
from app.importers.mattermost import convert, existing, export, policy
from app.importers.report import Report
from app.policy import limits
from app.policy.check import Check
from app.policy.decide import decide
from app.policy.document import loader
from app.policy.standalone import build_world
from tests.cli.commands import run

FILE = Path(__file__).with_name("export.jsonl")
TEXT = FILE.read_text("utf-8")

DECISIONS = [
    # The server's admin took these out of the built-in roles.
    ("ana", "create_team", "system", "no_grant"),
    ("ana", "edit_post", "channel:acme/town", "no_grant"),
    ("ana", "create_direct_channel", "system", "role"),
    ("ana", "create_post", "channel:acme/town", "role"),
    # A channel scheme takes away only what is moderated, only from guests and users, and adds nothing.
    ("ana", "create_post", "channel:acme/news", "no_grant"),
    ("ana", "add_reaction", "channel:acme/news", "role"),
    ("ana", "upload_file", "channel:acme/news", "role"),
    ("ana", "use_channel_mentions", "channel:acme/news", "no_grant"),
    ("ana", "delete_others_posts", "channel:acme/news", "no_grant"),
    ("bo", "create_post", "channel:acme/news", "role"),
    ("gus", "add_reaction", "channel:acme/news", "no_grant"),
    ("gus", "read_channel", "channel:acme/news", "role"),
    # A team scheme has roles of its own, and is what a channel scheme below it takes from.
    ("bo", "invite_user", "team:acme", "role"),
    ("bo", "invite_user", "team:labs", "no_grant"),
    ("bo", "edit_post", "channel:labs/news", "role"),
    ("bo", "add_reaction", "channel:labs/news", "no_grant"),
    ("bo", "create_post", "channel:labs/news", "no_grant"),
    ("bo", "create_post", "channel:labs/town", "role"),
    ("gus", "read_channel", "channel:labs/town", "no_grant"),
    ("ana", "read_channel", "channel:labs/town", "no_grant"),
    # An explicit role reaches channels that were never joined. A deleted scheme's role reaches nothing.
    ("bo", "read_channel", "channel:acme/town", "role"),
    ("bo", "manage_team", "team:acme", "no_grant"),
    ("ana", "read_channel", "channel:acme/old", "role"),
    ("ana", "create_post", "channel:acme/old", "forbidden"),
    ("dee", "read_channel", "channel:acme/town", "inactive"),
    ("ana", "create_post", "channel:direct:ana,gus", "role"),
    ("bo", "read_channel", "channel:direct:ana,gus", "no_grant"),
    ("bo", "create_post", "channel:direct:bo,helpbot", "role"),
    ("mattermost/admin", "manage_system", "system", "role"),
    ("mattermost/admin", "manage_team", "team:acme", "no_grant"),
    ("mattermost/admin", "create_post", "channel:acme/old", "forbidden"),
]


def converted(data, stored=None, encoding=None):
    report = Report()
    source = io.BufferedReader(io.BytesIO(data.encode() if isinstance(data, str) else data))
    gathered = export.gather(jsonlines.read(source, "x", encoding), "x", report)
    return convert.convert(gathered, existing.Existing(stored), report), report


def zipped(entries, method=zipfile.ZIP_DEFLATED):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", method) as archive:
        for name, content in entries.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def world_of(document):
    return build_world(loader.load_one(json.dumps(document).encode()))


def reason(world, user, action, resource):
    return decide(world, Check(subject=f"user:{user}", action=action, resource=resource), 0).reason


def test_decisions_follow_the_export():
    document, _ = converted(TEXT)
    document["resources"]["playbook:p"] = {"parent": "team:labs"}
    document["memberships"].append({"subject": "user:bo", "resource": "playbook:p", "slots": ["member"]})
    world = world_of(document)
    assert [(*asked, reason(world, *asked)) for *asked, _ in DECISIONS] == DECISIONS
    assert reason(world, "bo", "run_create", "playbook:p") == "no_grant"
    assert {slot for m in document["memberships"] if m["subject"] == "user:gus" for slot in m["slots"]} == {"guest"}
    assert "hunter2" not in json.dumps(document)


def test_what_is_left_out_is_reported_with_its_line():
    examples = converted(TEXT)[1].examples
    assert examples[export.SKIPPED] == {"post": 22}
    assert examples[policy.UNKNOWN_PERMISSIONS] == {"summon_dragons": 5}
    assert examples[policy.ORPHANS] == {"gone7x": 6}
    assert examples[convert.UNGRANTABLE] == {"grantline.sync, of bo at system": 18, "gone7x, of bo at team:acme": 18}
    assert list(examples[convert.DANGLING].values()) == [17, 24]
    assert examples[convert.RENAMED] == {"admin is user:mattermost/admin": 21}


def test_every_way_of_saving_it_reads_the_same():
    expected, _ = converted(TEXT)
    first, *rest = TEXT.splitlines()
    forms = [TEXT.replace("\n", "\r\n").encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")]
    forms += [zipped({"import.jsonl": form, "data/upload.jsonl": "{"}) for form in (TEXT, forms[1])]
    for form in (*forms, TEXT.replace("\n", "\r\r").strip(), f"{TEXT}\ufeff{TEXT}"):
        assert converted(form)[0] == expected
    assert converted(TEXT.encode("cp1252"), encoding="cp1252")[0] == expected
    assert converted("\n".join([first, *reversed(rest)]))[0]["resources"] == expected["resources"]


def test_long_names_still_fit():
    people = [letter * 64 for letter in "abcdefgh"]
    direct = json.dumps({"type": "direct_channel", "direct_channel": {"members": people}})
    document, _ = converted(TEXT.replace('"system"', f'"{"s" * 64}"') + direct)
    assert reason(world_of(document), "bo", "invite_user", "team:labs") == "no_grant"


def test_a_fault_names_its_line_and_quotes_no_secret(monkeypatch):
    monkeypatch.setattr(jsonlines, "LINE_CHARACTERS", 10_000)
    for data, expected in (
        ("", "x: the export is empty"),
        (TEXT.partition("\n")[2], "x:1: a Mattermost bulk export starts"),
        (TEXT.replace('"version":1', '"version":2'), "x:1: a Mattermost bulk export starts"),
        (TEXT.replace('secret"', "secret"), "x:17: not valid JSON"),
        (TEXT.replace('"username":"ana"', '"username":7'), "x:17: user.username: must be text"),
        (TEXT.replace('"name":"old"', '"name":"a/b"'), "x:14: channel.name: a name is"),
        (TEXT.replace('"name":"old"', '"name":"town"'), "x:14: channel: 'acme/town' is on line 13 too"),
        (TEXT.replace('"name":"quiet"', '"name":"other"'), "x:12: channel.scheme: the scheme 'quiet' is not in"),
        (TEXT.replace('"scheme":"system"', '"scheme":"quiet"'), "x:11: team.scheme: the scheme 'quiet' is for a"),
        (TEXT.replace('"name":"auditor"', '"name":"grantline.sync"'), "x:5: role.name: the role name"),
        (TEXT.replace("Old", "\\ud800"), "x:14: channel.display_name"),
        (TEXT.encode("cp1252"), "x:10: this line is not valid UTF-8"),
        (TEXT.replace('"type":"role"', '"type":"role."', 1), "x:2: type: is 'role.', but the line holds a role"),
        (TEXT + "[]", "x:25: each line is an object"),
        (TEXT + "[" * 9000, "x:25: not valid JSON"),
        (TEXT + "x" * 20_000, "x:25: a line is at most"),
        (zipped({"a.jsonl": "\n" * 1_000_000}), "x: the zip expands"),
        (zipped({"a.jsonl": TEXT}, zipfile.ZIP_BZIP2), "x: the zip is encrypted, or not packed with deflate"),
        (zipped({"a.jsonl": TEXT, "b.jsonl": TEXT}), "x: the zip must hold one"),
        (zipped({"a.jsonl": TEXT})[:-30], "x: the zip is damaged"),
        (zipped({"a.jsonl": TEXT}, zipfile.ZIP_STORED).replace(b"Hello", b"Jello"), "x: the zip is damaged"),
    ):
        with pytest.raises(GrantlineError) as raised:
            converted(data)
        assert raised.value.message.startswith(expected)
        assert "hunter2" not in raised.value.message
    monkeypatch.setattr(limits, "DOCUMENT_BYTES", 2000)
    with pytest.raises(GrantlineError, match="nothing was written"):
        converted(TEXT)


def test_what_the_store_holds_is_not_taken_over():
    ours = {"attributes": existing.ORIGIN}
    narrowed = {"description": policy.MARK, "scheme_managed": True}
    stored = {
        "users": {"7": {"username": "Ana"}, "bo": ours | {"admin": True}, "gus": ours, "left": ours},
        "roles": {"auditor": {"permissions": []}, "team_user": narrowed},
        "resources": {"team:acme": {"attributes": {"tier": 1}}},
    }
    document, report = converted(TEXT, stored)
    assert document["users"].keys() == {"mattermost/ana", "gus", "dee", "admin"}
    assert "user:bo" not in json.dumps(document)
    assert document["roles"]["team_user"] == narrowed
    assert document["resources"]["team:acme"]["attributes"]["tier"] == 1
    with pytest.raises(Conflict, match="role 'auditor'\n  resource 'team:acme'"):
        existing.Existing(stored).refuse_clashes(document, replace=False)
    existing.Existing(stored).refuse_clashes(document, replace=True)
    existing.Existing(stored).report_stale(document, report)
    assert list(report.examples[existing.STALE_USERS]) == ["user:left"]
    with pytest.raises(Conflict, match="scope cannot change"):
        existing.Existing({"schemes": {"quiet": narrowed | {"scope": "team"}}}).refuse_clashes(document, replace=True)


async def test_the_command_applies_an_export_and_can_be_run_again(admin, tmp_path):
    async def importing(*arguments, **more):
        finished = await run("import", "mattermost", *arguments, url=admin.service.url, token=admin.bearer, **more)
        assert finished.status == 0, finished.err
        return finished

    first_admin = await admin.ok("GET", "/users/admin")
    (tmp_path / "export.zip").write_bytes(zipped({"import.jsonl": TEXT}))
    assert "summon_dragons (line 5)" in (await importing(tmp_path / "export.zip")).out
    checks = [{"subject": f"user:{user}", "action": action, "resource": at} for user, action, at, _ in DECISIONS]
    results = (await admin.ok("POST", "/authorize/batch", json={"checks": checks}))["results"]
    assert [result["reason"] for result in results] == [expected for *_, expected in DECISIONS]
    assert await admin.ok("GET", "/users/admin") == first_admin
    assert (await admin.ok("GET", "/grants", params={"subject": "user:admin"}))["items"] == []

    written = await importing(FILE, "--output", "-")
    assert (await admin.apply(written.out))["changes"] == {}

    await admin.apply({"users": {"gus": {"active": False}}})
    later = TEXT.replace("channel_admin channel_user", "channel_user").replace("auditor team_user", "team_user")
    again = await importing("-", stdin=later.encode())
    assert f"{existing.STALE_ACCESS} (1):\n  user:bo: auditor at team:acme\n" in again.out
    assert await admin.reason("user:bo", "create_post", "channel:acme/news") == "no_grant"
    assert await admin.reason("user:gus", "read_channel", "channel:acme/news") == "inactive"


def reordered(value, name=""):
    if isinstance(value, dict):
        return {key: reordered(inner, key) for key, inner in reversed(value.items())}
    if isinstance(value, list):
        return [reordered(item) for item in [*reversed(value), *value[:1]]]
    return "  ".join(reversed(value.split())) if name == "roles" and isinstance(value, str) else value


def test_lines_that_are_repeated_in_another_order_are_one_thing():
    again = [json.dumps(reordered(json.loads(line))) for line in TEXT.splitlines()]
    assert converted("\n".join([TEXT, *again]))[0] == converted(TEXT)[0]
