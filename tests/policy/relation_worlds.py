"""Small worlds with relations, written briefly."""

import json

import yaml

from app.policy.check import Check
from app.policy.decide import decide
from app.policy.loader import load_one
from app.policy.standalone import build_world

NOW = 1_900_000_000


def grant(text, **more):
    """From `SUBJECT RELATION RESOURCE`."""
    return dict(zip(("subject", "role", "resource"), text.split(), strict=True)) | more


def world_of(policy, *grants, **sections):
    document = {"users": {"ann": {}, "bob": {}}} | yaml.safe_load(policy) | sections
    document["grants"] = [grant(each) if isinstance(each, str) else each for each in grants]
    return build_world(load_one(json.dumps(document).encode()))


def ask(world, text, **more):
    """`SUBJECT ACTION RESOURCE`"""
    subject, action, resource = text.split()
    return decide(world, Check(subject=subject, action=action, resource=resource, **more), NOW)


def reason(world, text, **more):
    """It is the same with an explanation, which must be there."""
    plain, explained = ask(world, text, **more), ask(world, text, explain=True, **more)
    assert plain[:2] == explained[:2]
    assert explained.explanation.steps
    return plain.reason
