"""A file's bytes to documents, with every fault placed at its file and line."""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain, islice
from typing import Any

from pydantic import BaseModel, ValidationError

from app.errors import Fault, InvalidDocument, Path, TooLarge
from app.policy import limits
from app.policy.check import ExtraGrant
from app.policy.document import openfga, syntax
from app.policy.document.encoding import decode
from app.policy.document.entry_size import removal_lists, require_few_entries, require_small_entries
from app.policy.document.models import (
    ENTRY_MODELS,
    Document,
    GrantKey,
    MembershipKey,
    RelationEntry,
    Removals,
    UnlessEach,
)
from app.policy.document.pieces import pieces_of, size_of
from app.policy.faults import CUT_SHORT, reword

_SLICE = 1000
_PIECE = 5000
_SLICED = {*ENTRY_MODELS, "deleted_users"} - {"settings"}
_INNER_MODELS: dict[str, type[BaseModel]] = {
    "unless_each": UnlessEach,
    "relations": RelationEntry,
    "extra_grants": ExtraGrant,
}
_TOO_MANY_TO_READ = 20_000
_FAULTS_IN_A_FILE = 10 * limits.FAULTS_LISTED


class _File:
    def __init__(self, name: str | None, text: str) -> None:
        self.name = name
        self.text = text
        self.sought: list[Path] | None = None
        """Set where only these paths will be pointed at."""

    @cached_property
    def lines(self) -> list[dict[Path, int]]:
        return syntax.read_lines(self.text, self.sought)


@dataclass
class Source:
    """A document, and the way back to where it was written.

    With `faults`, the document is only the part that could be read. It is kept so that one run lists the unknown
    names and cycles too, and it must never be applied: planning raises for it.
    """

    document: Document
    faults: list[Fault] = field(default_factory=list)
    _file: _File | None = None
    _position: int = 0
    _indexes: dict[str, list[int]] = field(default_factory=dict)

    @property
    def file(self) -> str | None:
        return self._file.name if self._file else None

    @property
    def characters(self) -> int:
        """Of the text, which is read again to place a fault."""
        return len(self._file.text) if self._file else 0

    def line(self, path: Path) -> int | None:
        if self._file is None or self._position >= len(self._file.lines):
            return None
        return syntax.line_of(self._file.lines[self._position], path)

    def refusal(self, later: Iterable[Fault] = ()) -> InvalidDocument:
        """The error that lists this source's own faults and those found `later`, in the order of the file."""
        unread = {fault.path[:3] for fault in self.faults}
        moved = (replace(fault, path=self._as_written(fault.path)) for fault in later)
        faults = [*self.faults, *(fault for fault in moved if fault.path[:3] not in unread)]
        placed = [replace(fault, file=self.file, line=fault.line or self.line(fault.path)) for fault in faults]
        return InvalidDocument(sorted(placed, key=lambda fault: fault.line or 0))

    def _as_written(self, path: Path) -> Path:
        match path:
            case (str(section), int(index), *rest) if section in self._indexes:
                return (section, self._indexes[section][index], *rest)
        return path


def _model_at(path: Path) -> type[BaseModel]:
    if len(path) == 1:
        return Document
    if path[0] == "remove":
        return Removals if len(path) == 2 else GrantKey if path[1] == "grants" else MembershipKey
    return _INNER_MODELS[str(path[2])] if len(path) > 3 and path[2] in _INNER_MODELS else ENTRY_MODELS[str(path[0])]


def _keys_at(path: Path) -> Collection[str]:
    return [field.alias or name for name, field in _model_at(path).model_fields.items()]


def _without_union_labels(value: Any, location: Path) -> Path:
    """Pydantic names the branch of a union in an error's location. Keep only what leads through the input."""
    for length, part in enumerate(location):
        if isinstance(value, dict):
            if part not in value:
                return location[: length + 1]
        elif not (isinstance(value, list) and isinstance(part, int)):
            return location[:length]
        value = value[part]
    return location


def _too_many(faults: int, file: str | None = None) -> InvalidDocument:
    return InvalidDocument([Fault((), f"there are {faults:,} faults or more, too many to list", file)])


def _validate_part(value: dict[str, Any]) -> Document | list[Any]:
    if size_of(value) > _TOO_MANY_TO_READ:
        _require_few_faults(value)
    try:
        return Document.model_validate(value)
    except ValidationError as error:
        if (count := error.error_count()) <= _TOO_MANY_TO_READ:
            return error.errors(include_url=False, include_input=False)
    raise _too_many(count)


def _require_few_faults(value: dict[str, Any]) -> None:
    """Counts them a piece at a time, as pydantic would gather them all in one call that nothing can interrupt."""
    count = 0
    for piece in pieces_of(value, _PIECE):
        try:
            Document.model_validate(piece)
        except ValidationError as error:
            if (count := count + error.error_count()) > _TOO_MANY_TO_READ:
                raise _too_many(count) from None


def _slices(entries: list[Any] | dict[str, Any]) -> Iterator[tuple[int, Any]]:
    items = iter(entries.items() if isinstance(entries, dict) else entries)
    for start in range(0, len(entries), _SLICE):
        yield start, type(entries)(islice(items, _SLICE))


def _removal_slices(remove: dict[str, Any]) -> Iterator[tuple[int, Any]]:
    """Each holds a part of one list, or the short lists of some groups."""
    for kind, entries in remove.items():
        if kind == "members" and isinstance(entries, dict):
            for _, groups in _slices(entries):
                long = [group for group, names in groups.items() if isinstance(names, list) and len(names) > _SLICE]
                for group in long:
                    yield from ((start, {kind: {group: some}}) for start, some in _slices(groups.pop(group)))
                yield 0, {kind: groups}
        elif kind in Removals.model_fields and isinstance(entries, list) and entries:
            yield from ((start, {kind: some}) for start, some in _slices(entries))
        else:
            yield 0, {kind: entries}


def _join(gathered: Any, more: Any) -> None:
    if isinstance(more, Removals):
        for group, members in more.members.items():
            gathered.members.setdefault(group, []).extend(members)
        for kind in more.model_fields_set - {"members"}:
            getattr(gathered, kind).extend(getattr(more, kind))
    else:
        (gathered.extend if isinstance(more, list) else gathered.update)(more)


def _validate(value: dict[str, Any]) -> Document | list[Any]:
    """A long section goes a slice at a time, to stop early: a fault takes a kilobyte, and three bytes can make one."""
    long = {
        section: _slices(entries)
        for section, entries in value.items()
        if section in _SLICED and isinstance(entries, list | dict) and len(entries) > _SLICE
    }
    if isinstance(value.get("remove"), dict):
        long["remove"] = chain([(0, {})], _removal_slices(value["remove"]))
    whole = _validate_part(value | {section: next(slices)[1] for section, slices in long.items()})
    errors = whole if isinstance(whole, list) else []
    for section, slices in long.items():
        for start, entries in slices:
            if len(errors) > limits.FAULTS_LISTED:
                return errors
            part = _validate_part({section: entries})
            if isinstance(part, list):
                for error in part:
                    match error["loc"]:
                        case (_, int(index), *rest):
                            error["loc"] = (section, start + index, *rest)
                        case ("remove", kind, int(index), *rest):
                            error["loc"] = (section, kind, start + index, *rest)
                        case ("remove", "members", group, int(index)):
                            error["loc"] = (section, "members", group, start + index)
                errors += part
            elif not errors:
                _join(getattr(whole, section), getattr(part, section))
    return errors or whole


def _salvage(value: dict[str, Any], errors: list[Any], source: Source) -> None:
    """Leave out each field that has a fault, then each entry that is still wrong, and keep what remains."""
    for error in errors:
        match error["loc"]:
            case (section, name, key, *_) if section != "settings" and isinstance(_at(value, section, name), dict):
                value[section][name].pop(key, None)
    rest = _validate(value)
    if isinstance(rest, list):
        wrong = {error["loc"][:2] for error in rest}
        for section in {location[0] for location in wrong if location}:
            entries = value.pop(section, None)
            if (section,) in wrong:
                continue
            if isinstance(entries, dict):
                value[section] = {name: entry for name, entry in entries.items() if (section, name) not in wrong}
            else:
                source._indexes[section] = [index for index in range(len(entries)) if (section, index) not in wrong]
                value[section] = [entries[index] for index in source._indexes[section]]
        rest = _validate(value)
    if isinstance(rest, Document):
        source.document = rest


def _at(value: dict[str, Any], section: str, name: str | int) -> Any:
    entries = value[section]
    return entries.get(name) if isinstance(entries, dict) else entries[name]


def _empty(value: dict[str, Any]) -> None:
    """An entry at a time: freeing a long section in one go would keep every other thread waiting."""
    for entries in (*removal_lists(value), *value.values()):
        while isinstance(entries, list | dict) and len(entries) > _SLICE:
            entries.popitem() if isinstance(entries, dict) else entries.pop()


def _source(tree: syntax.Tree, file: _File, position: int) -> Source:
    source = Source(Document(), tree.faults, file, position)
    if openfga.is_file(tree.value):
        source.faults.append(Fault((), openfga.FAULT))
        return source
    if not isinstance(tree.value, dict):
        source.faults.append(Fault((), "a document is a mapping, with sections such as `roles` and `grants`"))
        return source
    result = _validate(tree.value)
    if isinstance(result, Document):
        source.document = result
        _empty(tree.value)
        return source
    by_path: dict[Path, Fault] = {}
    for error in result[: limits.FAULTS_LISTED]:
        location = _without_union_labels(tree.value, error["loc"])
        keys = _keys_at(location) if error["type"] == "extra_forbidden" else ()
        by_path.setdefault(location, reword({**error, "loc": location}, keys))
    source.faults += by_path.values()
    if len(result) <= limits.FAULTS_LISTED:
        _salvage(tree.value, result, source)
    else:
        source.faults.append(CUT_SHORT)
    return source


def _sources(
    data: bytes, file: str | None, encoding: str | None, *, only_one: bool, any_size: bool = False
) -> list[Source]:
    if len(data) > limits.DOCUMENT_BYTES:
        raise TooLarge(f"{file or 'the document'} is larger than the limit of 64 MiB")
    text = _File(file, decode(data, file, encoding))
    if openfga.is_model(text.text):
        raise InvalidDocument([Fault((), openfga.FAULT, file)])
    trees = syntax.read(text.text, file)
    written = [(position, tree) for position, tree in enumerate(trees) if tree.value is not None]
    if only_one and len(written) != 1:
        problem = f"there are {len(written)} documents here; send one at a time" if written else "the document is empty"
        raise InvalidDocument([Fault((), problem, file)])
    require_few_entries([tree.value for tree in trees], len(text.text), file)
    sources, faults = [], 0
    for position, tree in written:
        if isinstance(tree.value, dict) and not any_size:
            require_small_entries(tree.value, file)
        try:
            sources.append(_source(tree, text, position))
        except InvalidDocument as error:
            raise InvalidDocument([replace(fault, file=file) for fault in error.faults]) from None
        if (faults := faults + len(sources[-1].faults)) > _FAULTS_IN_A_FILE:
            raise _too_many(faults, file)
    if len(trees) == 1 and sources and CUT_SHORT in sources[0].faults:
        text.sought = [fault.path for fault in sources[0].faults]
    return sources


def load(data: bytes, file: str | None = None, encoding: str | None = None) -> list[Source]:
    """Every document in a file that is not blank. Raises only where the text can't be read at all."""
    return _sources(data, file, encoding, only_one=False)


def load_one(data: bytes, file: str | None = None, encoding: str | None = None, *, any_size: bool = False) -> Source:
    """With `any_size`, an entry may be as large as a stored one."""
    return _sources(data, file, encoding, only_one=True, any_size=any_size)[0]
