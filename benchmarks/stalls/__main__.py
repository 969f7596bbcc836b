"""Runs the search for stalls alone, which needs no peer and no wrk."""

import argparse

from benchmarks import grantline
from benchmarks.stalls.hunt import hunt

parser = argparse.ArgumentParser("python -m benchmarks.stalls", description=__doc__)
parser.add_argument("routes", nargs="?", default="", help="A regular expression, such as 'POST /auth/|/console/'.")
pattern = parser.parse_args().routes
with grantline.postgres() as server:
    for row in hunt(server, pattern):
        print(f"{row.ours:>6}  {row.measure} ({row.target})")
