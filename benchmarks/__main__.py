"""Runs the benchmarks and prints their table. Each round's figures go to standard error."""

import argparse
import os
import sys
from importlib import import_module
from pathlib import Path

from benchmarks import grantline, report
from benchmarks.rig import OTHER_CORE, SERVER_CORE, Rig

# Each part is a function of its module. It is imported when it runs, so that it needs no other part's peers.
_MODULES = {
    "warm": "serving",
    "large": "serving",
    "provider_token": "provider_tokens",
    "writes": "writes",
    "growing_group": "changing",
    "new_resources": "changing",
    "mixed_writes": "changing",
    "role_edit": "changing",
    "owner_lookup": "lookups",
    "filtered_page": "filters",
    "tenants": "tenants",
    "engines": "engines",
    "bulk": "bulk",
    "postgres": "postgres",
    "postgres_commands": "postgres_management",
    "postgres_level": "postgres_management",
    "stalls": "stalls.hunt",
    "ten_million": "ten_million",
    "drive": "relations",
    "github": "relations",
}
_BY_DEFAULT = [name for name in _MODULES if name not in ("ten_million", "drive", "github")]
_BESIDE_CERBOS = {"warm", "large"}


def main() -> None:
    parser = argparse.ArgumentParser("benchmarks/run", description=__doc__)
    parser.add_argument("--cerbos", type=Path, help="The Cerbos program, for `warm` and `large`.")
    parser.add_argument(
        "--only", nargs="+", choices=list(_MODULES), default=_BY_DEFAULT, help="By default, all but the last three."
    )
    parser.add_argument("--seconds", type=int, default=3, help="The length of one load.")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--data", type=Path, help="Keep PostgreSQL's files here, so that large stores load once.")
    parser.add_argument("--chart", type=Path, help="Draw the comparisons with Cerbos into this file.")
    options = parser.parse_args()

    if SERVER_CORE == OTHER_CORE:
        parser.error("the benchmarks need two cores")
    if options.cerbos is None and _BESIDE_CERBOS.intersection(options.only):
        parser.error("`warm` and `large` need --cerbos; benchmarks/run installs it")
    if "SPICEDB_LIBRARY_PATH" not in os.environ and {"drive", "github"}.intersection(options.only):
        parser.error("`drive` and `github` need SPICEDB_LIBRARY_PATH; benchmarks/run installs the library")
    if options.chart and _BESIDE_CERBOS.isdisjoint(options.only):
        parser.error("--chart draws the figures of `warm` and `large`")
    os.sched_setaffinity(0, {OTHER_CORE})
    rig, rows = Rig(options.cerbos, options.seconds, options.rounds), []
    for name in options.only:
        print(name, file=sys.stderr)
        with grantline.postgres(options.data) as server:
            rows += getattr(import_module(f"benchmarks.{_MODULES[name]}"), name)(rig, server)
    print(report.table(rows))
    if options.chart:
        report.chart(rows, options.chart)


main()
