"""A progress bar on standard error, drawn only on a terminal and wiped when the work ends."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

from app.escapes import printable
from app.pg.progress import ReportProgress, no_progress


@contextmanager
def progress_bar(first_step: str) -> Iterator[ReportProgress]:
    if not sys.stderr.isatty():
        yield no_progress
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

    columns = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn(), TimeRemainingColumn()
    with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(printable(first_step), total=None)
        yield lambda what, done, total: bar.update(task, description=printable(what), completed=done, total=total)
