"""Starts the `grantline` command. It lies outside `app`, as a project on PYTHONPATH may have an `app` of its own."""

import sys
from importlib.machinery import PathFinder
from pathlib import Path

_HOME = Path(__file__).resolve().parent


def _holds_another_app(folder: str) -> bool:
    found = PathFinder.find_spec("app", [folder])
    # A folder with no __init__.py has no location, and never outranks a package.
    return found is not None and found.has_location and Path(folder).resolve() != _HOME


def main() -> None:
    # Such folders go last, so none of their modules stands in for ours or a library's. Workers inherit the order.
    sys.path.sort(key=_holds_another_app)
    from app.cli.main import main as run

    run()
