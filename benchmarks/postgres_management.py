"""How `grantline pg` and a write's gains and losses grow from a warehouse of 1,000 tables to one of 10,000."""

import json
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import httpx
from typer.testing import CliRunner

from app.cli.databases.group import commands
from app.store.embedded import EmbeddedServer
from benchmarks.grantline import execute, grantline, new_database, tcp_url
from benchmarks.rig import Rig, Row, compared, timed
from benchmarks.warehouse import DEPARTMENTS, PASSWORD, table_name, warehouse

_SIZES = _SMALL, _LARGE = 1_000, 10_000
_DRIFT_EVERY = 21
_CALLS = 40


def _as_process(arguments: list[str]) -> str:
    return subprocess.check_output([sys.executable, "-m", "app.cli", "pg", *arguments], text=True)


def _in_process(arguments: list[str]) -> str:
    """With no interpreter to start and, after the first time, nothing to import."""
    result = CliRunner().invoke(commands, arguments, catch_exceptions=False)
    if result.exit_code:
        raise RuntimeError(f"grantline pg {arguments[0]} failed: {result.output}")
    return result.stdout


def _drifted(server: EmbeddedServer, tables: int) -> str:
    """A copy in which someone has granted and revoked by hand, on one table in 21."""
    name = f"drifted_{tables}"
    execute(server.url(), f"DROP DATABASE IF EXISTS {name}", f"CREATE DATABASE {name} TEMPLATE warehouse_{tables}")
    by_hand = (
        f"GRANT DELETE ON {table_name(n)} TO d{n % DEPARTMENTS}_person5;"
        f"REVOKE INSERT ON {table_name(n)} FROM d{n % DEPARTMENTS}_writers;"
        for n in range(0, tables, _DRIFT_EVERY)
    )
    execute(server.url(name), "".join(by_hand), "VACUUM ANALYZE")
    return tcp_url(server, name)


def _command_lines(server: EmbeddedServer, tables: int, folder: Path) -> dict[str, list[str]]:
    """Each is run once, and its answer checked."""
    clean, drifted = (["--database", f"w={url}"] for url in (warehouse(server, tables), _drifted(server, tables)))
    file = folder / f"{tables}.yaml"
    file.write_text(_in_process(["export", *clean]), encoding="utf-8")
    plan, audit = ["plan", str(file), "--json"], ["audit", "--json", *clean]
    if json.loads(_in_process([*plan, *clean]))["sql"]:
        raise RuntimeError("the plan is not empty after an export")
    mending = json.loads(_in_process([*plan, *drifted]))
    if not (mending["sql"] and mending["gains"] and mending["losses"]):
        raise RuntimeError("the plan does not see the drift")
    if not (findings := json.loads(_in_process(audit))["findings"]):
        raise RuntimeError("the audit finds nothing")
    length = len(file.read_text("utf-8").splitlines())
    print(
        f"  {tables:,} tables: a file of {length:,} lines, {len(findings):,} findings,"
        f" {mending['gain_count']:,} gains and {mending['loss_count']:,} losses, complete: {mending['complete']}",
        file=sys.stderr,
    )
    return {
        "export": ["export", *clean],
        "plan, empty": [*plan, *clean],
        "plan, with drift": [*plan, *drifted],
        "audit": audit,
    }


def postgres_commands(rig: Rig, server: EmbeddedServer) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        lines = {tables: _command_lines(server, tables, Path(folder)) for tables in _SIZES}
        for command in lines[_SMALL]:
            for how, run in (("", _as_process), (", without start-up", _in_process)):
                contenders = {f"{command}, {n}": partial(timed, partial(run, lines[n][command])) for n in _SIZES}
                small, large = rig.medians(contenders).values()
                yield compared(f"pg {command}, 10,000 tables{how}, s", large, small, "1,000", 2)


def _level(admin: httpx.Client, server: EmbeddedServer, tables: int) -> Callable[[], list[object]]:
    """A dry run that takes a table, which has a sequence, a view and a foreign key to it, from a group."""
    database = warehouse(server, tables).rpartition("/")[2]
    login = {"host": "127.0.0.1", "port": server.port, "database": database, "user": "d0_owner", "password": PASSWORD}
    admin.put(f"/databases/{database}", json=login).raise_for_status()

    def call() -> list[object]:
        path = f"/databases/{database}/privileges?schema=d0&table=t0&dry_run=true"
        answer = admin.put(path, json={"role": "d0_readers", "level": "none"}).raise_for_status().json()
        if not (answer["complete"] and answer["losses"]):
            raise RuntimeError("the dry run does not say who loses")
        return [(loss["role"], loss["action"]) for loss in answer["losses"]]

    return call


def postgres_level(rig: Rig, server: EmbeddedServer) -> Iterator[Row]:
    with grantline(new_database(server)) as service:
        calls = [_level(service.admin, server, tables) for tables in _SIZES]
        if calls[0]() != calls[1]():
            raise RuntimeError("the same change has other losses in the larger warehouse")
        times = [[timed(call) for call in calls] for _ in range(_CALLS * rig.rounds)]
    small, large = (statistics.median(each) * 1000 for each in zip(*times, strict=True))
    yield compared("One table's level, with its gains and losses, 10,000 tables, ms", large, small, "1,000", 1)
