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
    assert lines
    for line in lines:
        command, words = typer.main.get_command(main.commands), iter(line[1:])
        while hasattr(command, "commands"):
            command = command.commands[next(words)]
        known = {option for parameter in command.params for option in parameter.opts}
        assert {word for word in words if word.startswith("--")} <= known, line
