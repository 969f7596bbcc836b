"""The command, with a project that has its own `app` on PYTHONPATH."""

import os
import sys
import tomllib
from pathlib import Path

import pytest

from tests.cli import commands

ROOT = Path(__file__).resolve().parents[2]


@pytest.fixture(params=["app.py", "app/__init__.py"])
def project(request, tmp_path, monkeypatch):
    for name in (request.param, "yaml.py"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text("raise SystemExit('the project was imported')")
    # What an installer writes for the entry point.
    entry_point = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["scripts"]["grantline"]
    module, function = entry_point.split(":")
    script = tmp_path / "bin" / "grantline"
    script.parent.mkdir()
    script.write_text(f"from {module} import {function}\nif __name__ == '__main__':\n    {function}()\n")
    monkeypatch.setattr(commands, "GRANTLINE", [sys.executable, str(script)])
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join([".", str(ROOT)]))
    monkeypatch.chdir(tmp_path)


async def test_a_policy_is_tested(project):
    finished = await commands.run("test", ROOT / "tests/cases/lino.yaml")
    assert (finished.status, finished.err) == (0, "")


@pytest.mark.slow
@pytest.mark.parametrize("project", ["app/__init__.py"], indirect=True)
async def test_workers_serve(project, store):
    settings = {"database_url": store.url, "secret_key": store.settings().require_secret_key()}
    async with commands.started("serve", "--workers", 2, **settings) as service:
        assert (await (await service.sign_in()).ok("GET", "/me"))["id"] == "admin"
