"""Cerbos, on loopback, with telemetry and request logs off. Its caller works out the roles, so it looks up no facts."""

import json
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import httpx

from benchmarks import world
from benchmarks.rig import free_port, require_right, serving

PATH = "/api/check/resources"


def request(questions: Sequence[world.Question]) -> dict[str, Any]:
    return {
        "principal": {"id": f"u{questions[0].user}", "roles": questions[0].roles},
        "resources": [
            {"resource": {"kind": "channel", "id": f"c{q.channel}"}, "actions": [q.action]} for q in questions
        ],
    }


def verify(client: httpx.Client, requests: Sequence[Sequence[world.Question]]) -> None:
    answers = (client.post(PATH, json=request(questions)).raise_for_status().json() for questions in requests)
    effects = [effect for answer in answers for result in answer["results"] for effect in result["actions"].values()]
    expected = [question.allowed for questions in requests for question in questions]
    require_right("Cerbos", [effect == "EFFECT_ALLOW" for effect in effects], expected)


@contextmanager
def cerbos(binary: Path) -> Iterator[httpx.Client]:
    roles = world.role_actions().items()
    rules = [{"roles": [role], "actions": actions, "effect": "EFFECT_ALLOW"} for role, actions in roles if actions]
    policy = {"resource": "channel", "version": "default", "rules": rules}
    with tempfile.TemporaryDirectory() as folder:
        policies, configuration, port = Path(folder, "policies"), Path(folder, "cerbos.yaml"), free_port()
        policies.mkdir()
        (policies / "channel.json").write_text(
            json.dumps({"apiVersion": "api.cerbos.dev/v1", "resourcePolicy": policy})
        )
        settings = {
            "server": {"httpListenAddr": f"127.0.0.1:{port}", "grpcListenAddr": f"127.0.0.1:{free_port()}"},
            "storage": {"driver": "disk", "disk": {"directory": str(policies), "watchForChanges": False}},
            "telemetry": {"disabled": True},
        }
        configuration.write_text(json.dumps(settings))
        command = [str(binary), "server", f"--config={configuration}", "--log-level=error"]
        with serving(command, port, "/_cerbos/health", {"CERBOS_NO_TELEMETRY": "1"}) as (client, _):
            yield client
