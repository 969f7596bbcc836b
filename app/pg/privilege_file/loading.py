"""A privilege file's bytes to its entries, with every fault placed at its line. Nothing here asks PostgreSQL."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from app.errors import Fault, InvalidDocument, Path, TooLarge
from app.pg.names import name_fault
from app.pg.privilege_file.models import (
    FileDefaultPrivileges,
    FileMembership,
    FilePrivileges,
    FileRole,
    PrivilegeFile,
)
from app.policy import limits
from app.policy.document import syntax
from app.policy.document.encoding import decode
from app.policy.document.entry_size import require_few_entries
from app.policy.faults import CUT_SHORT, Faults, did_you_mean, reword

EntryModel = TypeVar("EntryModel", bound=BaseModel)

_MOST_KEYS = 100


@dataclass
class LoadedFile:
    """With `faults`, the entries are only those that could be read, kept so that one run lists unknown names too."""

    name: str | None
    text: str
    faults: Faults = field(default_factory=Faults)
    roles: dict[str, FileRole] = field(default_factory=dict)
    owners: dict[str, str] = field(default_factory=dict)
    privileges: dict[str, dict[int, FilePrivileges]] = field(default_factory=dict)
    default_privileges: dict[str, dict[int, FileDefaultPrivileges]] = field(default_factory=dict)

    def refusal(self, later: Iterable[Fault] = ()) -> InvalidDocument:
        lines = {path: line for document in syntax.read_lines(self.text) for path, line in document.items()}
        faults = (*self.faults.found, *later)
        placed = [replace(each, file=self.name, line=each.line or syntax.line_of(lines, each.path)) for each in faults]
        return InvalidDocument(sorted(placed, key=lambda fault: fault.line or 0))


def load(data: bytes, name: str | None = None, encoding: str | None = None) -> LoadedFile:
    """Raises only where no entry can be read."""
    if len(data) > limits.DOCUMENT_BYTES:
        raise TooLarge(f"{name or 'the file'} is larger than the limit of 64 MiB")
    file = LoadedFile(name, decode(data, name, encoding))
    trees = [tree for tree in syntax.read(file.text, name) if tree.value is not None]
    if len(trees) != 1:
        problem = f"there are {len(trees)} documents here; send one at a time" if trees else "the file is empty"
        raise InvalidDocument([Fault((), problem, name)])
    sections = trees[0].value
    if not isinstance(sections, dict):
        raise file.refusal([Fault((), "a privilege file is a mapping, with sections such as `roles` and `privileges`")])
    require_few_entries([sections], len(file.text), name)
    file.faults.found += trees[0].faults
    for section, entries in sections.items():
        if section not in PrivilegeFile.model_fields:
            hint = did_you_mean(section, PrivilegeFile.model_fields)
            file.faults.add((section[:80],), f"unknown key{hint}")
        elif section == "not_expressed" or entries is None:
            continue
        elif not isinstance(entries, dict):
            file.faults.add((section,), "must be a mapping")
        else:
            for key, value in entries.items():
                _read(file, section, key, value)
        _stop_at_many_faults(file)
    return file


def _stop_at_many_faults(file: LoadedFile) -> None:
    if file.faults.found[-1:] == [CUT_SHORT]:
        raise file.refusal()


def _read(file: LoadedFile, section: str, key: str, value: Any) -> None:
    path = (section, key)
    if section == "owners":
        owner = str(value) if type(value) in (str, int) else None
        if fault := "must be the name of a role" if owner is None else name_fault(owner):
            file.faults.add(path, fault)
        elif owner:
            file.owners[key] = owner
    elif fault := name_fault(key):
        file.faults.add((section, key[:80]), fault)
    elif section == "roles":
        file.roles[key] = _entry(file, path, FileRole, {} if value is None else value) or FileRole()
    elif section == "privileges":
        file.privileges[key] = _entries(file, path, FilePrivileges, value)
    else:
        file.default_privileges[key] = _entries(file, path, FileDefaultPrivileges, value)


def _entries(file: LoadedFile, path: Path, model: type[EntryModel], values: Any) -> dict[int, EntryModel]:
    if not isinstance(values, list | None):
        file.faults.add(path, "must be a list")
        return {}
    read = ((index, _entry(file, (*path, index), model, value)) for index, value in enumerate(values or ()))
    return {index: entry for index, entry in read if entry is not None}


def _entry(file: LoadedFile, path: Path, model: type[EntryModel], value: Any) -> EntryModel | None:
    """One at a time, as nothing can interrupt a call into pydantic."""
    _stop_at_many_faults(file)
    if isinstance(value, dict) and len(value) > _MOST_KEYS:
        file.faults.add(path, f"has {len(value):,} keys, and no entry has so many")
        return None
    try:
        return model.model_validate(value)
    except ValidationError as error:
        for each in error.errors(include_url=False, include_input=False)[:_MOST_KEYS]:
            fields = (FileMembership if len(each["loc"]) > 1 else model).model_fields
            fault = reword(each, [about.alias or name for name, about in fields.items()])
            hint = "; a privilege file holds no password" if fault.path == ("password",) else ""
            file.faults.add((*path, *fault.path), fault.message + hint)
    return None
