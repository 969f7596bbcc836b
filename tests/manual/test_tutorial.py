"""The tutorial, followed from top to bottom in one shell, with a real service and the real application."""

import asyncio
import contextlib
import os
import re
import shutil
import signal
import sys
from pathlib import Path

import pytest
import yaml

from tests.cli.commands import DEADLINE_SECONDS, started
from tests.manual.test_examples import ROOT, blocks_of, comparable
from tests.servers import free_port, postgres_server

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not all(map(shutil.which, ["bash", "curl", "jq"])), reason="needs bash, curl and jq"),
]

_SECTION = re.compile(r"(?m)^(\w+):\n(?: .*\n)+")
_INSTALL = re.compile(r"pipx? install ")


def edit(folder, block):
    """Does to a file what the paragraph before the block says."""
    path = folder / re.findall(r"`([\w./]+\.(?:yaml|py))`", block.introduction)[-1]
    said = " ".join(block.introduction.lower().split())
    if "to the end" in said:
        text = path.read_text() + block.text
    elif "replace th" in said:
        sections = {found[1]: found[0] for found in _SECTION.finditer(block.text)}
        text = _SECTION.sub(lambda found: sections.pop(found[1], found[0]), path.read_text())
        assert not sections, f"{path.name} has no such section"
    else:
        assert "save " in said, f"nothing says what to do with:\n{block.text}"
        text = block.text
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)


class Terminal:
    """One bash, which keeps its variables and background jobs, and ends at the first command that fails."""

    def __init__(self, process, scratch):
        self.process, self.scratch = process, scratch
        self.typed = ""
        """What the reader types at a prompt."""

    async def run(self, commands):
        script, typed, printed = (self.scratch / name for name in ("script", "typed", "printed"))
        script.write_text(re.sub(r"(?m)^(.*?) +# exits with (\d)$", r"s=0; \1 || s=$?; test $s = \2", commands))
        typed.write_text(self.typed)
        self.process.stdin.write(f"source '{script}' <'{typed}' >'{printed}'; echo done\n".encode())
        assert await asyncio.wait_for(self.process.stdout.readline(), DEADLINE_SECONDS), commands + printed.read_text()
        return printed.read_text("utf-8")


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "notes").mkdir()
    return tmp_path / "notes"


@pytest.fixture
async def terminal(folder, tmp_path):
    with postgres_server() as server:
        environment = {name: value for name, value in os.environ.items() if not name.startswith("GRANTLINE_")} | {
            "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
            "NOTES_DATABASE_URL": server.url("postgres"),
            "no_proxy": "127.0.0.1",
        }
        pipes = dict.fromkeys(("stdin", "stdout"), asyncio.subprocess.PIPE)
        process = await asyncio.create_subprocess_exec(
            "bash", "-euo", "pipefail", cwd=folder, env=environment, start_new_session=True, **pipes
        )
        yield Terminal(process, tmp_path)
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        await process.communicate()


async def test_the_tutorial_runs_as_written(terminal, folder, tmp_path):
    page = (ROOT / "docs/tutorial.md").read_text("utf-8")
    assert set(re.findall(r"https?://([^/\s\"']+)", page)) == {"127.0.0.1:8000", "127.0.0.1:8001"}
    port, service, compared = free_port(), None, 0
    async with contextlib.AsyncExitStack() as stack:
        for block in blocks_of(page.replace("8001", str(port))):
            if block.language != "sh":
                edit(folder, block)
            elif "grantline serve" in block.text:
                service = await stack.enter_async_context(started("serve", data_dir=tmp_path / "data"))
                terminal.typed = re.search(r"only this once: (\S+\n)", service.output)[1]
            elif not _INSTALL.match(block.text):
                printed = await terminal.run(
                    block.text.replace("http://127.0.0.1:8000", service.url if service else "")
                )
                if block.text.endswith("&\n"):
                    await terminal.run(f"curl -s --retry 60 --retry-delay 1 --retry-connrefused 127.0.0.1:{port}/docs")
                if block.shown is not None:
                    shown = block.shown_language
                    assert comparable(shown, printed) == comparable(shown, block.shown), printed
                    compared += 1
    assert compared >= 10

    (job,) = yaml.safe_load((folder / ".github/workflows/permissions.yaml").read_text())["jobs"].values()
    (check,) = [step["run"] for step in job["steps"] if "run" in step and not _INSTALL.match(step["run"])]
    await terminal.run(f"{check}  # exits with 1")
    policy = folder / "policy.yaml"
    policy.write_text(policy.read_text().replace("!resource.draft", "resource.draft"))
    assert "7 passed, 0 failed" in await terminal.run(check)
