"""Runs a document's tests in a world of its own, with no store and no command."""

from app.policy.standalone import build_world
from app.policy.testing import expectations


def run_standalone(source, now):
    return expectations.run(source, build_world(source), now)
