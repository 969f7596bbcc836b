"""Runs the benchmarks and prints their table. Each round's figures go to standard error."""

import argparse
import os
import sys
from pathlib import Path

from benchmarks import bulk, engines, grantline, postgres, report, serving
from benchmarks.rig import OTHER_CORE, SERVER_CORE, Rig
from benchmarks.stalls.hunt import stalls

_PARTS = {
    part.__name__: part for part in (serving.warm, serving.large, engines.engines, bulk.bulk, postgres.postgres, stalls)
}


def main() -> None:
    parser = argparse.ArgumentParser("benchmarks/run", description=__doc__)
    parser.add_argument("--cerbos", type=Path, required=True, help="The Cerbos program.")
    parser.add_argument("--only", nargs="+", choices=list(_PARTS), default=list(_PARTS))
    parser.add_argument("--seconds", type=int, default=3, help="The length of one load.")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--chart", type=Path, help="Draw the comparisons with Cerbos into this file.")
    options = parser.parse_args()

    if SERVER_CORE == OTHER_CORE:
        parser.error("the benchmarks need two cores")
    os.sched_setaffinity(0, {OTHER_CORE})
    rig, rows = Rig(options.cerbos, options.seconds, options.rounds), []
    for name in options.only:
        print(name, file=sys.stderr)
        with grantline.postgres() as server:
            rows += _PARTS[name](rig, server)
    print(report.table(rows))
    if options.chart:
        report.chart(rows, options.chart)


main()
