"""The example application against a real Grantline, and the example workflow against the real command."""

import contextlib
import functools
import importlib.util
import shlex
from pathlib import Path

import grantline_client
import httpx
import pytest
import typer
import yaml
from typer.testing import CliRunner

from app.cli import main
from tests.proxy import Proxy

EXAMPLES = Path(__file__).parents[2] / "examples"
ANN, BOB, CY = ({"X-User": name} for name in ("ann", "bob", "cy"))


@pytest.fixture
def running(monkeypatch, app_key):
    @contextlib.asynccontextmanager
    async def running(url, key=app_key, **options):
        monkeypatch.setenv("GRANTLINE_URL", url)
        monkeypatch.setenv("GRANTLINE_TOKEN", key)
        monkeypatch.setattr(grantline_client, "AsyncClient", functools.partial(grantline_client.AsyncClient, **options))
        spec = importlib.util.spec_from_file_location("notes", EXAMPLES / "notes/main.py")
        notes = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(notes)
        visitor = httpx.AsyncClient(transport=httpx.ASGITransport(notes.app), base_url="http://127.0.0.1")
        async with notes.lifespan(notes.app), visitor:
            yield visitor

    return running


async def add_note(visitor, user, project="apollo"):
    return await visitor.post(f"/projects/{project}/notes", json={"text": "Go"}, headers=user)


async def test_the_application_follows_its_policy(running, notes_admin):
    async with running(notes_admin.service.url) as visitor:
        assert [(await add_note(visitor, user)).status_code for user in (BOB, {})] == [403, 401]
        assert [(await add_note(visitor, ANN, name)).status_code for name in ("x", "%00", "x" * 600)] == [403] * 3
        note = (await add_note(visitor, ANN)).json()["id"]
        path = f"/notes/{note}"
        assert [(await visitor.get(path, headers=user)).status_code for user in (ANN, BOB, CY)] == [200, 200, 403]
        edits = [await visitor.put(path, json={"text": user["X-User"]}, headers=user) for user in (ANN, BOB)]
        assert [edit.status_code for edit in edits] == [200, 403]
        assert [(await visitor.get("/notes", headers=user)).json() for user in (BOB, CY)] == [{note: "ann"}, {}]

        grant = {"subject": "user:bob", "role": "reader", "resource": "project:apollo"}
        await notes_admin.ok("DELETE", "/grants", params=grant)
        assert (await visitor.get(path, headers=BOB)).status_code == 403


@pytest.mark.parametrize("failure", [Proxy.refuse, Proxy.freeze])
async def test_the_application_fails_closed(running, notes_admin, failure):
    async with Proxy.before(notes_admin.service.url) as proxy, running(proxy.url, timeout=0.2) as visitor:
        failure(proxy)
        assert (await add_note(visitor, ANN)).status_code == 503
        assert (await visitor.get("/notes", headers=ANN)).status_code == 503


async def test_a_wrong_key_is_not_the_visitors_fault(running, notes_admin, caplog):
    async with running(notes_admin.service.url, "not-a-key") as visitor:
        assert (await add_note(visitor, ANN)).status_code == 503
    assert "unauthenticated" in caplog.text


def test_the_policy_passes_its_own_tests():
    result = CliRunner().invoke(main.commands, ["test", str(EXAMPLES / "notes/policy.yaml")])
    assert (result.exit_code, "6 passed, 0 failed" in result.output) == (0, True), result.output


def test_the_workflow_uses_options_that_exist():
    steps = yaml.safe_load((EXAMPLES / "ci/permissions.yml").read_text())["jobs"]["permissions"]["steps"]
    lines = [shlex.split(step["run"]) for step in steps if step.get("run", "").startswith("grantline ")]
    used = {(line[1], word) for line in lines for word in line if word.startswith("--")}
    commands = typer.main.get_command(main.commands).commands
    known = {(name, option) for name, _ in used for parameter in commands[name].params for option in parameter.opts}
    assert used
    assert used <= known
