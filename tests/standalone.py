"""Runs a document's tests in a world of its own, with no store and no command."""

from app.policy import expectations
from app.policy.standalone import build_world


def run_standalone(source, now):
    return expectations.run(source, build_world(source), now)
