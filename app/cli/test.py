"""`grantline test`: runs the tests in documents, with no server."""

import sys
import time
from pathlib import Path
from typing import Annotated

import typer

from app.cli import files
from app.errors import GrantlineError
from app.policy import loader
from app.policy.expectations import Outcome, run_standalone


def _report(outcome: Outcome) -> None:
    print(f"FAILED {outcome.source.file}:{outcome.line}: {outcome.title}\n  {outcome.problem}")
    if outcome.decision and (explanation := outcome.decision.explanation):
        print(f"  {explanation.summary}")
        if explanation.fix:
            print(f"  fix: {explanation.fix}")


def test(
    paths: Annotated[list[Path], typer.Argument(metavar="FILE_OR_FOLDER...", help="Documents with a `tests` section.")],
    encoding: files.Encoding = None,
) -> None:
    """Run each document's tests in a world of its own. Exits with 1 for a failed test, 2 for a bad file or no tests."""
    outcomes: list[Outcome] = []
    problems = []
    for path in files.documents_in(paths):
        try:
            sources = loader.load(files.read(path), str(path), encoding)
        except GrantlineError as error:
            problems.append(error.message)
            continue
        if not sources:
            problems.append(f"{path}: the document is empty")
        for source in sources:
            try:
                outcomes += run_standalone(source, time.time())
            except GrantlineError as error:
                problems.append(error.message)
    if not outcomes and not problems:
        problems.append("No tests were found.")

    failed = [outcome for outcome in outcomes if outcome.problem]
    for outcome in failed:
        _report(outcome)
    for problem in problems:
        print(problem, file=sys.stderr)
    print(f"{len(outcomes) - len(failed)} passed, {len(failed)} failed")
    raise typer.Exit(2 if problems else 1 if failed else 0)
