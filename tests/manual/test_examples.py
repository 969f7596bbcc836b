"""Every fenced block of the manual is run, or is listed here with the reason why it is not.

- A block that follows another with no blank line between them is what that one prints.
- A `yaml` block is saved under the file name that the paragraph before it gives last, for a command to use.
- A `json` block is a request to `/authorize` and its answer, a line each.
- An `http` block is a request a line. What follows it is the last one's answer, less any fields but with every item.
- A command must succeed, unless its comment is `exits with N`.
"""

import asyncio
import contextlib
import json
import os
import re
import shutil
import signal
import sys
import zipfile
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote

import asyncpg
import pytest

from app.store.embedded import bundled_binaries
from tests.cli.commands import DEADLINE_SECONDS, started
from tests.servers import free_port, postgres_server
from tests.service import ADMIN_PASSWORD

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[2]
PATTERNS = ("README.md", "client/README.md", "examples/*/README.md", "docs/*.md")
PAGES = [path.relative_to(ROOT).as_posix() for pattern in PATTERNS for path in sorted(ROOT.glob(pattern))]
PAGES.remove("docs/tutorial.md")  # Its steps build on each other, so test_tutorial.py follows it in one shell.

COMMANDS_NOT_RUN = {
    r"pipx? install ": "needs a package registry",
    r"\./scripts/": "installs, and would run these tests again",
    r"(\./)?benchmarks/run\b": "takes minutes, and other engines",
    r"pytest ": "is a longer run of other tests",
    r"docker |printf .* > \.env": "needs Docker",
    r"grantline (serve|demo)\b": "does not return; tests/cli/test_serve.py runs both",
}
BLOCKS_NOT_RUN = {
    ("docs/architecture.md", ""): "is a diagram",
    ("docs/management.md", "text"): "is a line of the service's log",
}
PROGRAMS = {"export", "grantline", "curl", "uvicorn", "pg_dump", "pg_restore"}

# A page gets a store of its own, which holds the example of docs/document.md unless the page is one of these.
START_EMPTY = {
    "README.md",
    "docs/relations.md",
    "docs/document.md",
    "docs/import.md",
    "docs/tenants.md",
    "examples/notes/README.md",
}
# What these print depends on the whole database, so no other page may have changed it. Each has its further scripts.
OWN_SHOP = {
    "docs/postgresql-access.md": ["shop_holes.sql"],
    "docs/postgresql-audit.md": ["shop_holes.sql"],
    "docs/postgresql-file.md": [],
}
ABOUT_THE_DEMO = re.compile(r"moby-dick|pg:library")
SHOP_PASSWORD = "only an example"

_FENCE = re.compile(r"^ *```(\w*)\n(.*?)^ *```\n(?: *```(\w+)\n(.*?)^ *```\n)?", re.MULTILINE | re.DOTALL)
_ASSIGNMENTS = re.compile(r"(\w+=\$\((?=curl )|\w+=(\$\(.*?\)|\S+) +)*")


class Block(NamedTuple):
    language: str
    text: str
    shown_language: str | None
    shown: str | None
    introduction: str

    @property
    def file_name(self):
        names = re.findall(r"`(\w+\.yaml)`", self.introduction)
        assert names, f"no file name is given for:\n{self.text}"
        return names[-1]


def blocks_of(text):
    found = list(_FENCE.finditer(text))
    assert sum(match[0].count("```") for match in found) == len(re.findall(r"(?m)^[ >]*(```|~~~)", text))
    return [Block(*match.groups(), text[: match.start()].rstrip().rpartition("\n\n")[2]) for match in found]


def commands_of(block):
    """Those to run. One that is neither known nor listed fails here, before it can do anything."""
    commands = []
    for line in filter(None, map(str.strip, block.text.replace("\\\n", "").splitlines())):
        command = line[_ASSIGNMENTS.match(line).end() :]
        if not any(re.match(pattern, command) for pattern in COMMANDS_NOT_RUN):
            assert command.split()[0] in PROGRAMS, f"neither run nor listed: {line}"
            commands.append(line)
    return commands


def examples_of(page):
    blocks = blocks_of((ROOT / page).read_text("utf-8"))
    blocks = [block for block in blocks if (page, block.language) not in BLOCKS_NOT_RUN]
    return [block for block in blocks if block.language != "sh" or commands_of(block)]


def has_examples(page):
    try:
        return bool(examples_of(page))
    except AssertionError:
        return True  # So that the page's own test fails, and not the collection of them all.


def comparable(language, text):
    if language != "json":
        return text.strip()
    # A problem's title is Python's name for the status, which differs between versions.
    return {name: value for name, value in json.loads(text).items() if name != "title"}


def abridged(answer, shown):
    """The answer with only the fields that are shown, at every depth."""
    if isinstance(answer, dict) and isinstance(shown, dict):
        return {name: abridged(value, shown[name]) for name, value in answer.items() if name in shown}
    if isinstance(answer, list) and isinstance(shown, list) and len(answer) == len(shown):
        return list(map(abridged, answer, shown))
    return answer


class Reader:
    """Someone who follows a page in one folder, with one service at hand."""

    def __init__(self, folder, client, shop, environment):
        self.folder, self.client, self.shop = folder, client, shop
        self.environment = environment | {
            "PATH": os.pathsep.join([str(Path(sys.executable).parent), str(bundled_binaries()), os.environ["PATH"]]),
            "GRANTLINE_URL": client.service.url,
            "GRANTLINE_TOKEN": client.bearer,
            "GRANTLINE_DATA_DIR": str(folder / "data"),
            "SHOP_URL": f"postgresql://boss:{quote(SHOP_PASSWORD)}@127.0.0.1:{shop.port}/shop",
            "NOTES_DATABASE_URL": shop.url("postgres"),
            "no_proxy": "127.0.0.1",
        }

    async def follow(self, block):
        ways = {"sh": self._shell, "python": self._python, "json": self._check, "http": self._requests}
        assert block.language in ways, f"neither run nor listed:\n{block.text}"
        printed = await ways[block.language](block)
        if block.shown is not None:
            assert comparable(block.shown_language, printed) == comparable(block.shown_language, block.shown), printed

    async def _shell(self, block):
        lines = [re.sub(r"(.*?) +# exits with (\d)$", r"s=0; \1 || s=$?; test $s = \2", c) for c in commands_of(block)]
        if block.shown is None:
            lines.insert(0, 'curl() { command curl --fail "$@"; }')
        return await self._run("bash", "-euo", "pipefail", "-c", self._here("\n".join(lines)))

    async def _python(self, block):
        return await self._run(sys.executable, "-W", "error", "-c", self._here(block.text))

    async def _check(self, block):
        request, answer = map(json.loads, block.text.splitlines())
        assert await self.client.ok("POST", "/authorize", json=request) == answer

    async def _requests(self, block):
        shown = json.loads(block.shown or "{}")
        for line in block.text.splitlines():
            method, path, *text = line.split(maxsplit=2)
            body = json.loads(*text) if text else None
            if body and "host" in body:
                body |= {"host": "127.0.0.1", "port": self.shop.port}
            answer = await self.client.ok(method, path, json=body)
            assert "not_applied" in shown or not answer.get("not_applied"), line
        return json.dumps(abridged(answer, shown))

    def _here(self, text):
        assert set(re.findall(r"\w+://([^/\s\"']+)", text)) <= {"127.0.0.1:8000", "127.0.0.1:8001"}, text
        text = re.sub(r"\b8001\b", str(free_port()), text)
        return text.replace("http://127.0.0.1:8000", self.client.service.url)

    async def _run(self, *command):
        # Files, as a pipe would be held open by what an example leaves running in the background.
        out, err = self.folder / "stdout", self.folder / "stderr"
        with out.open("wb") as stdout, err.open("wb") as stderr:
            streams = {"stdin": asyncio.subprocess.PIPE, "stdout": stdout, "stderr": stderr}
            process = await asyncio.create_subprocess_exec(
                *command, cwd=self.folder, env=self.environment, start_new_session=True, **streams
            )
        try:
            await asyncio.wait_for(process.communicate(f"{ADMIN_PASSWORD}\n".encode()), DEADLINE_SECONDS)
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            await process.wait()
        assert process.returncode == 0, f"{command[-1]}\n{out.read_text()}\n{err.read_text()}"
        return out.read_text("utf-8")


@pytest.fixture(scope="module")
async def demo(tmp_path_factory):
    """A client with the key that the demo prints, which cannot write."""
    async with started("demo", data_dir=tmp_path_factory.mktemp("demo")) as service:
        yield service.client(re.search(r"Bearer (\w+)", service.output)[1])


@contextlib.asynccontextmanager
async def new_shop(*more):
    with postgres_server() as server:
        script = "RESET ROLE;".join((ROOT / "examples" / name).read_text("utf-8") for name in ("shop.sql", *more))
        for database, statements in [("postgres", "CREATE DATABASE shop"), ("shop", script)]:
            connection = await asyncpg.connect(server.url(database))
            try:
                await connection.execute(statements)
            finally:
                await connection.close()
        yield server


@pytest.fixture(scope="module")
async def shared_shop():
    async with new_shop() as server:
        yield server


@pytest.fixture
async def shop(page, shared_shop):
    async with new_shop(*OWN_SHOP[page]) if page in OWN_SHOP else contextlib.nullcontext(shared_shop) as server:
        yield server


@pytest.fixture
def folder(tmp_path):
    """With the files that pages take for granted."""
    (tmp_path / "policy.yaml").write_text(examples_of("docs/document.md")[0].text, "utf-8")
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    with zipfile.ZipFile(tmp_path / "export.zip", "w") as export:
        export.write(ROOT / "tests/importers/export.jsonl", "import.jsonl")
    return tmp_path


@pytest.mark.skipif(not all(map(shutil.which, ["bash", "curl", "jq"])), reason="needs bash, curl and jq")
@pytest.mark.parametrize("page", [page for page in PAGES if has_examples(page)])
async def test_a_page_runs_as_written(page, store, admin, demo, shop, folder):
    examples = examples_of(page)
    if page not in START_EMPTY:
        await admin.apply((folder / "policy.yaml").read_bytes())
    steps = [block for block in examples if block.language != "yaml"]
    for block in examples:
        if block.language == "yaml":
            assert any(block.file_name in step.text for step in steps), f"no command uses {block.file_name}"
            (folder / block.file_name).write_text(block.text, "utf-8")

    at_home = Reader(folder, admin, shop, store.environment())
    at_the_demo = Reader(folder, demo, shop, dict(os.environ))
    for block in steps:
        await (at_the_demo if ABOUT_THE_DEMO.search(block.text) else at_home).follow(block)


def test_an_abridged_answer_may_leave_out_fields_and_nothing_else():
    answer = {"gains": [{"role": "a", "action": "select"}, {"role": "b", "action": "select"}], "complete": True}
    right = {"gains": [{"role": "a"}, {"role": "b"}]}
    assert abridged(answer, right) == right
    for wrong in ({"gains": [{"role": "a"}]}, {"gains": [{"role": "a"}, {"role": "c"}]}, {"losses": []}):
        assert abridged(answer, wrong) != wrong


def test_a_command_that_is_neither_run_nor_listed_fails():
    (block,) = blocks_of("```sh\npip install .\nA=1 make all\n```\n")
    with pytest.raises(AssertionError, match="neither run nor listed: A=1 make all"):
        commands_of(block)
