"""Imports from files that are held in memory. Whatever an upload names, no file of this machine is opened."""

import io
from collections.abc import Sequence
from pathlib import Path, PureWindowsPath
from typing import IO, Any, NamedTuple

from app.errors import Conflict, Fault, InvalidRequest, TooLarge
from app.importers import jsonlines
from app.importers.mattermost.convert import convert
from app.importers.mattermost.existing import Existing
from app.importers.mattermost.export import gather, too_large
from app.importers.openfga import documents, store_file
from app.importers.openfga.assertions import Assertions
from app.importers.openfga.convert import MARK, Conversion
from app.importers.openfga.spool import spooled
from app.importers.openfga.text_files import TextFiles
from app.importers.report import Report
from app.policy import limits
from app.policy.document.yaml_writer import write_yaml

NamedBytes = tuple[str, bytes]


class ImportOptions(NamedTuple):
    encoding: str | None
    user_prefix: str
    replace: bool


def _own_name(name: str) -> str:
    return PureWindowsPath(name).name


class _UploadedFiles(TextFiles):
    """A browser sends no folders, so a file is found by its name alone."""

    def __init__(self, files: Sequence[NamedBytes], encoding: str | None) -> None:
        super().__init__(encoding)
        self._contents: dict[str, bytes] = {}
        self._asked_as: dict[str, Path] = {}
        for name, content in files:
            if self._contents.setdefault(_own_name(name), content) != content:
                raise InvalidRequest(f"two different files are called {_own_name(name)!r}; rename one")

    def _open(self, path: Path) -> IO[bytes]:
        if path.name not in self._contents:
            raise ValueError("this file was not uploaded; choose it too, among the files that it names")
        if self._asked_as.setdefault(path.name, path) != path:
            raise ValueError(f"an upload has no folders to tell this from {self._asked_as[path.name]}; rename one")
        return io.BytesIO(self._contents[path.name])


def from_openfga(
    file: NamedBytes,
    named: Sequence[NamedBytes],
    tuples: Sequence[NamedBytes],
    stored: dict[str, Any],
    options: ImportOptions,
    report: Report,
) -> str:
    """One document, with the assertions as its tests. `stored` is the store's export."""
    admins = {user for user, entry in stored.get("users", {}).items() if entry.get("admin")}
    with _UploadedFiles([file, *named, *tuples], options.encoding) as files:
        store = store_file.read(files, Path(_own_name(file[0])), [Path(_own_name(name)) for name, _ in tuples])
        conversion = Conversion(store, report, options.user_prefix, admins)
        assertions = Assertions(store, conversion)
        sections = conversion.policy | {"resources": assertions.resources, "tests": assertions.tests}
        with spooled(store.tuples(), conversion, report) as spool:
            content, grants = next(documents.split(sections, {}, spool, as_yaml=True))
    if grants < spool.count:
        raise TooLarge("these tuples make a document of more than 64 MiB; import a part of them at a time")
    clashes = [
        Fault((), f"{section[:-1]} {name!r}")
        for section in ("scopes", "conditions")
        for name, entry in stored.get(section, {}).items()
        if name in sections[section] and not entry.get("description", "").endswith(MARK)
    ]
    if clashes and not options.replace:
        listed = "".join(f"\n  {fault}" for fault in clashes)
        message = "the import would take over entries that it did not make. Rename them, or pass --replace:"
        raise Conflict(message + listed, faults=clashes)
    return content.decode()


def from_mattermost(file: NamedBytes, stored: dict[str, Any], options: ImportOptions, report: Report) -> str:
    name, content = file
    export = gather(jsonlines.read(io.BufferedReader(io.BytesIO(content)), name, options.encoding), name, report)
    existing = Existing(stored)
    document = convert(export, existing, report, options.user_prefix)
    existing.refuse_clashes(document, replace=options.replace)
    existing.report_stale(document, report)
    text = write_yaml(document)
    if len(text.encode()) > limits.DOCUMENT_BYTES:
        raise too_large(name)
    return text
