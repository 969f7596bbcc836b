"""Migrate a throwaway PostgreSQL, and fail if the result differs from the tables that the code declares."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from app.store.embedded import EmbeddedServer

ROOT = Path(__file__).resolve().parent.parent


def main() -> int:
    with tempfile.TemporaryDirectory() as folder, EmbeddedServer(Path(folder), durable=False) as server:
        environment = {**os.environ, "GRANTLINE_DATABASE_URL": server.url()}
        for command in (["upgrade", "head"], ["check"]):
            if status := subprocess.call([sys.executable, "-m", "alembic", *command], cwd=ROOT, env=environment):
                return status
    return 0


if __name__ == "__main__":
    sys.exit(main())
