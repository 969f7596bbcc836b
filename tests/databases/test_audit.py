"""`grantline pg audit` as a real process, straight on a database and through the service."""

import asyncio
import contextlib
import json
import os
import pty

import pytest

from tests.cli.commands import DEADLINE_SECONDS, run
from tests.databases.shop import PASSWORD
from tests.service import GRANTLINE, environment_with

pytestmark = pytest.mark.slow

HOLES = """
    GRANT DELETE ON sales.orders TO PUBLIC; GRANT CREATE ON SCHEMA public TO PUBLIC;
    CREATE TABLE sales."\x1b[2J\nHIGH" (); GRANT INSERT ON sales."\x1b[2J\nHIGH" TO PUBLIC"""


@pytest.fixture
def server(governed_servers):
    return governed_servers(18)


def direct(shop, password=PASSWORD):
    return "pg", "audit", "--database", f"shop={shop.server.url('shop', 'ann', password)}"


async def test_the_command_and_the_route_agree(shop):
    assert await shop.admin("GET audit") == {"findings": []}
    await shop.run(HOLES + "".join(f";CREATE TABLE t{n} (); GRANT UPDATE ON t{n} TO PUBLIC" for n in range(12)))
    answer = await shop.admin("GET audit")
    assert [len(finding["folded"]) for finding in answer["findings"]] == [0, 0, 12, 0]
    client = shop.admin.client
    straight, served, text = await asyncio.gather(
        run(*direct(shop), "--json"),
        run("pg", "audit", "--database", "shop", "--json", url=client.service.url, token=client.bearer),
        run(*direct(shop), "--fail-on", "HIGH"),
    )
    assert json.loads(straight.out) == json.loads(served.out) == answer
    assert (straight.status, straight.err, served.status, text.status) == (0, "", 0, 1)
    assert "\x1b" not in text.out
    assert sum(line.startswith("HIGH") for line in text.out.splitlines()) == 3
    assert "and 4 more, which --json has" in text.out
    assert text.out.endswith("Findings: 14 high, 1 medium, 0 low.\n")
    assert await shop.zed.refused("GET audit") == (403, "not_collaborator")


async def test_accepted_findings_pass_the_gate(shop, tmp_path):
    await shop.run(HOLES)
    (file := tmp_path / "accepted.yaml").write_text(
        "accepted:\n"
        "  - {code: public_write, object: sales.*, reason: A sandbox}\n"
        "  - {code: public_write, object: sales.gone, reason: Dropped since}\n"
    )
    high, medium = await asyncio.gather(
        *(run(*direct(shop), "--accept", file, "--json", "--fail-on", severity) for severity in ("high", "medium"))
    )
    assert (high.status, medium.status) == (0, 1)
    assert high.err == f"{file}:3: nothing matches the acceptance of public_write for sales.gone\n"
    assert {key: len(items) for key, items in json.loads(high.out).items()} == {
        "findings": 1,
        "accepted": 2,
        "unmatched": 1,
    }


async def test_an_error_names_its_cause_and_no_password(shop):
    *command, option = direct(shop, "hunter2")
    for arguments, cause in [
        ([option], "password authentication failed"),
        ([option.removeprefix("shop=")], "--database takes NAME="),
        ([option, "--url", "http://127.0.0.1:1"], "give NAME alone"),
        ([option, "--accept", "no-such.yaml"], "no-such.yaml: No such file"),
    ]:
        finished = await run(*command, *arguments)
        assert (finished.status, finished.out) == (2, "")
        assert cause in finished.err
        assert "hunter2" not in finished.err


async def test_progress_shows_on_a_terminal_and_stays_out_of_the_output(shop):
    screen, terminal = pty.openpty()
    process = await asyncio.create_subprocess_exec(
        *GRANTLINE,
        *direct(shop),
        "--json",
        env=environment_with({}) | {"TERM": "xterm"},
        stdout=asyncio.subprocess.PIPE,
        stderr=terminal,
    )
    os.close(terminal)

    def drawn():
        seen = b""
        with contextlib.suppress(OSError), open(screen, "rb", buffering=0) as file:
            while more := file.read(4096):
                seen += more
        return seen

    async with asyncio.timeout(DEADLINE_SECONDS):
        seen, (out, _) = await asyncio.gather(asyncio.to_thread(drawn), process.communicate())
    assert b"Reading shop" in seen
    assert b"Trying privileges" in seen
    assert json.loads(out) == {"findings": []}
