"""Holds an import's grants on disk, so that all are checked before any is written, in little memory."""

import json
import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from typing import Any

from app.errors import Fault, InvalidDocument, Unavailable
from app.importers.openfga.convert import Conversion
from app.importers.openfga.model import Position
from app.importers.report import Report
from app.policy.document.models import Entry
from app.policy.names import scope_of

REPEATED = "Tuples that are listed more than once, and imported once"

_FAULTS_LISTED = 100
_TABLE = """
    CREATE TABLE grants (
        adds, resource, role, subject, entry, position, PRIMARY KEY (adds, resource, role, subject)
    ) WITHOUT ROWID
"""
_ONE = "SELECT entry, position FROM grants WHERE adds = ? AND resource = ? AND role = ? AND subject = ?"

as_json = json.JSONEncoder(ensure_ascii=False, separators=(",", ":")).encode


class GrantSpool:
    def __init__(self, database: sqlite3.Connection, conversion: Conversion, report: Report) -> None:
        self._database, self._conversion, self._report = database, conversion, report
        self.count = 0
        database.execute(_TABLE)

    def _key(self, grant: Entry) -> tuple[bool, str, str, str]:
        adds = (scope_of(grant["resource"]), grant["role"]) not in self._conversion.subtracted
        return adds, grant["resource"], grant["role"], grant["subject"]

    def _add(self, grant: Entry, position: Position) -> None:
        key = self._key(grant)
        row = (*key, as_json(grant), str(position).encode(errors="replace"))
        if self._database.execute("INSERT OR IGNORE INTO grants VALUES (?, ?, ?, ?, ?, ?)", row).rowcount:
            self.count += 1
            return
        entry, earlier = self._database.execute(_ONE, key).fetchone()
        if json.loads(entry) != grant:
            raise position.refusal(f"this tuple is also at {earlier.decode()}, with another condition or context")
        self._report.note(REPEATED, str(position))

    def fill(self, written: Iterable[tuple[Position, Any]]) -> None:
        faults: list[Fault] = []
        try:
            for position, each in written:
                try:
                    if grant := self._conversion.grant(position, each):
                        self._add(grant, position)
                except InvalidDocument as error:
                    faults += error.faults
                if len(faults) >= _FAULTS_LISTED:
                    raise position.refusal(f"reading stopped here, after {len(faults)} faults")
        except InvalidDocument as error:
            faults += error.faults
        if faults:
            raise InvalidDocument(faults)

    def __contains__(self, grant: Entry) -> bool:
        return self._database.execute(_ONE, self._key(grant)).fetchone() is not None

    def entries(self) -> Iterator[str]:
        """As JSON. Those that can take access away come first, so that a blocked user is blocked from the start."""
        rows = self._database.execute("SELECT entry FROM grants ORDER BY adds, resource, role, subject")
        return (entry for (entry,) in rows)


@contextmanager
def spooled(written: Iterable[tuple[Position, Any]], conversion: Conversion, report: Report) -> Iterator[GrantSpool]:
    # With no name, SQLite makes a private temporary file, which is gone however the process ends.
    with closing(sqlite3.connect("")) as database:
        try:
            spool = GrantSpool(database, conversion, report)
            spool.fill(written)
        except sqlite3.OperationalError as error:
            raise Unavailable(f"The tuples cannot be kept in a temporary file ({error}); set TMPDIR.") from None
        yield spool
