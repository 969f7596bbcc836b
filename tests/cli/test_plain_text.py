"""No name steers the terminal, or passes for a line of a command's own."""

import json
from xml.etree import ElementTree

from tests.cli.commands import run

HOSTILE = "[red]x[/]\x1b[2J\x9b\u202e\r\nFORGED"
SHOWN = r"[red]x[/]\x1b[2J\x9b\u202e\r\nFORGED"


def assert_plain(text):
    assert SHOWN in text
    assert [line for line in text.split("\n") if not line.isprintable() or line.lstrip().startswith("FORGED")] == []


async def test_names_from_files_are_plain(tmp_path):
    failing = {"name": HOSTILE, "subject": "anonymous", "action": "read", "expect": "allow"}
    (tmp_path / f"{HOSTILE.replace('/', '')}.json").write_text(json.dumps({"tests": [failing]}))
    report = tmp_path / "report.xml"
    finished = await run("test", tmp_path, HOSTILE, "--junit", report)
    assert_plain(finished.out)
    assert_plain(finished.err)
    assert_plain(report.read_text("utf-8"))
    assert ElementTree.parse(report).find(".//testcase").get("name") == SHOWN


async def test_names_from_a_database_are_plain(admin, stores):
    await stores.execute("CREATE ROLE plain_reader LOGIN PASSWORD 'plain'")
    await stores.execute("CREATE DATABASE plain")
    try:
        await stores.execute(
            f'CREATE TABLE "{HOSTILE}" (); CREATE VIEW v WITH (security_invoker) AS TABLE "{HOSTILE}"', "plain"
        )
        await stores.execute("GRANT SELECT ON v TO plain_reader", "plain")
        login = {"host": "127.0.0.1", "port": stores.postgres.port, "user": "plain_reader", "password": "plain"}
        await admin.ok("PUT", "/databases/plain", json=login | {"database": "plain"})
        question = ("check", "pg_role:plain_reader", "select", "pg:plain.public.v")
        service = {"url": admin.service.url, "token": admin.bearer}
        assert_plain((await run(*question, "--explain", **service)).out)
        answer = (await run(*question, "--json", **service)).out
        assert answer.strip().isprintable()
        assert HOSTILE in json.loads(answer)["explanation"]["fix"]
    finally:
        await stores.execute("DROP DATABASE plain WITH (FORCE)")
        await stores.execute("DROP ROLE plain_reader")
