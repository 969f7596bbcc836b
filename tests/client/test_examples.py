"""The example policy and the example workflow, against the real command."""

import shlex
from pathlib import Path

import typer
import yaml
from typer.testing import CliRunner

from app.cli import main

EXAMPLES = Path(__file__).parents[2] / "examples"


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
