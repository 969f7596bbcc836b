"""Ten million grants. They are loaded in SQL, as applying them would take ten minutes."""

import random
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import psutil

from app.store.embedded import EmbeddedServer
from benchmarks import documents
from benchmarks.documents import CHECKS, DOCUMENTS, GRANTS_EACH, QUESTIONS, USERS
from benchmarks.grantline import documents_store, execute, grantline, tcp_url
from benchmarks.rig import Rig, Row, compared

_USERS, _ASKED = 1_000_000, 100_000
_DATABASE = "ten_million"


def _large_store(server: EmbeddedServer) -> str:
    """It gets its name once it is whole, so that a later run on the same `--data` can use it."""
    if not execute(server.url(), f"SELECT count(*) FROM pg_database WHERE datname = '{_DATABASE}'"):
        with documents_store(server) as (url, _):
            sql = Path(__file__).with_suffix(".sql").read_text()
        execute(url, sql.format(first=USERS, last=_USERS - 1, each=GRANTS_EACH, documents=DOCUMENTS))
        execute(url, "VACUUM ANALYZE", "CHECKPOINT")
        execute(server.url(), f"ALTER DATABASE {url.rpartition('/')[2]} RENAME TO {_DATABASE}")
    return tcp_url(server, _DATABASE)


def ten_million(rig: Rig, server: EmbeddedServer) -> Iterator[Row]:
    url = _large_store(server)
    with documents_store(server) as (_, small), grantline(url) as large:
        services = {"small": small, "large": large}
        for service in services.values():
            service.verify(QUESTIONS)
        loads = rig.median_loads({n: partial(rig.load, s.client, "/authorize", CHECKS) for n, s in services.items()})
        large.verify(documents.questions(random.Random(3).sample(range(_USERS), _ASKED)))
        megabytes = psutil.Process(large.pid).memory_info().rss / 1e6
    measure = "Decisions a second, with 10,000,000 grants to users"
    yield compared(measure, loads["large"].rate, loads["small"].rate, "10,000")
    yield compared("Seconds until ready", large.ready_seconds, small.ready_seconds, "an empty store", 2)
    yield Row("A worker's MB, asked about 100,000 of the 1,000,000 users", f"{megabytes:,.0f}")
    yield Row("The store's MB on disk", f"{execute(url, 'SELECT pg_database_size(current_database())') / 1e6:,.0f}")
