"""Runs the search for stalls alone, which needs no peer and no wrk."""

import argparse

from benchmarks import grantline
from benchmarks.stalls.hunt import hunt

parser = argparse.ArgumentParser("python -m benchmarks.stalls", description=__doc__)
parser.add_argument("routes", nargs="?", default="", help="A regular expression, such as 'POST /auth/|/console/'.")
parser.add_argument("--every-case", action="store_true", help="Not only a sample. For all routes, this is slow.")
options = parser.parse_args()
with grantline.postgres() as server:
    for row in hunt(server, options.routes, every_case=options.every_case):
        print(f"{row.ours:>6}  {row.measure}")
