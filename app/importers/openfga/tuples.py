"""Relationship tuples from YAML, JSON, JSON Lines or CSV, one at a time."""

import csv
import json
import re
from collections.abc import Iterator
from itertools import chain, dropwhile, zip_longest
from pathlib import Path
from typing import Any, NamedTuple

from app.importers.openfga.model import Position
from app.importers.openfga.text_files import PIECE_CHARACTERS, TextFiles
from app.importers.openfga.yaml_stream import YamlStream
from app.policy.faults import did_you_mean

_FIELDS = ("user", "relation", "object")
_KEYS = frozenset({*_FIELDS, "condition", "_description"})
_SPLIT_COLUMNS = ("user_type", "user_id", "relation", "object_type", "object_id")
_COLUMNS = frozenset({*_FIELDS, *_SPLIT_COLUMNS, "user_relation", "condition_name", "condition_context"})
_HEADER = re.compile(r"(?i)(?:^|[,;\t|])[ \"]*relation[ \"]*(?=[,;\t|]|$)")
_LINES_ABOVE_HEADER = 10

_TYPE, _ID = r"([^\s:#]+)", r"([^\s#\x00-\x1f\x7f-\x9f\ud800-\udfff]+)"
_REFERENCE = re.compile(rf"{_TYPE}:{_ID}(?:#([^\s:#]+))?")


class TupleUser(NamedTuple):
    """`TYPE:ID`, `TYPE:*` or `TYPE:ID#RELATION`. An object has only the first form."""

    type: str
    id: str
    relation: str = ""

    def __str__(self) -> str:
        return f"{self.type}:{self.id}" + (f"#{self.relation}" if self.relation else "")


class RelationshipTuple(NamedTuple):
    user: TupleUser
    relation: str
    object: TupleUser
    condition: str
    context: dict[str, Any]


def parse_user(text: str, position: Position) -> TupleUser:
    match = _REFERENCE.fullmatch(text.strip())
    if not match or (match[2] == "*" and match[3]):
        raise position.refusal(f"a user is TYPE:ID, TYPE:* or TYPE:ID#RELATION, with no space, and not {text[:80]!r}")
    return TupleUser(*match.groups(""))


def parse_object(text: str, position: Position) -> TupleUser:
    match = _REFERENCE.fullmatch(text.strip())
    if not match or match[2] == "*" or match[3]:
        raise position.refusal(f"an object is TYPE:ID, with no space, wildcard or #, and not {text[:80]!r}")
    return TupleUser(match[1], match[2])


def _condition(value: Any, position: Position) -> tuple[str, dict[str, Any]]:
    if value is None or value == {}:
        return "", {}
    if isinstance(value, dict) and value.keys() <= {"name", "context"}:
        name, context = value.get("name"), value.get("context") or {}
        if name and isinstance(name, str) and isinstance(context, dict):
            return name, context
    raise position.refusal("a tuple's `condition` is a mapping with a `name`, and perhaps a mapping as `context`")


def parse(value: Any, position: Position) -> RelationshipTuple:
    # OpenFGA's API wraps each tuple that it reads back.
    if isinstance(value, dict) and "key" in value:
        for beside in value.keys() - {"key", "timestamp", "_description"}:
            raise position.refusal(f"a tuple with a `key` has only a `timestamp` beside it, and not {beside[:80]!r}")
        value = value["key"]
    if not isinstance(value, dict):
        raise position.refusal("a tuple is a mapping with `user`, `relation` and `object`")
    # A misspelt `condition` must not give a grant that always holds.
    for key in value.keys() - _KEYS:
        raise position.refusal(f"a tuple has no key {key[:80]!r}{did_you_mean(key, _KEYS)}")
    for key in _FIELDS:
        if not (isinstance(value.get(key), str) and value[key]):
            raise position.refusal(f"the tuple's `{key}` is missing, or is not text")
    user, target = parse_user(value["user"], position), parse_object(value["object"], position)
    return RelationshipTuple(user, value["relation"].strip(), target, *_condition(value.get("condition"), position))


def _json(text: str, position: Position, what: str) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        raise position.refusal(f"{what} is not valid JSON: {getattr(error, 'msg', 'it is too large')}") from None


def _whole(lines: Iterator[str], file: str) -> Iterator[str]:
    for number, line in enumerate(lines, 1):
        if len(line) >= PIECE_CHARACTERS - 1:
            raise Position(file, number).refusal("a line with one tuple is at most 1 MiB")
        yield line


def _json_lines(lines: Iterator[str], file: str) -> Iterator[tuple[Position, Any]]:
    for number, line in enumerate(_whole(lines, file), 1):
        if line.strip():
            yield Position(file, number), _json(line, Position(file, number), "this line")


def _columns(names: list[str], position: Position) -> list[str]:
    columns = [name.strip().lower().replace(" ", "_") for name in names]
    for name in filter(None, columns):
        if name not in _COLUMNS:
            raise position.refusal(f"there is no column {name[:80]!r}{did_you_mean(name, _COLUMNS)}")
        if columns.count(name) > 1:
            raise position.refusal(f"the column {name!r} is there twice")
    if not {*_FIELDS} <= {*columns} and (missing := [name for name in _SPLIT_COLUMNS if name not in columns]):
        raise position.refusal(f"the header lacks {', '.join(missing)}")
    return columns


def _row(cells: dict[str, str], position: Position) -> dict[str, Any]:
    user = cells["user"] if "user" in cells else f"{cells['user_type']}:{cells['user_id']}"
    target = cells["object"] if "object" in cells else f"{cells['object_type']}:{cells['object_id']}"
    row: dict[str, Any] = {"user": user, "relation": cells["relation"], "object": target}
    if relation := cells.get("user_relation"):
        row["user"] += f"#{relation}"
    name, context = cells.get("condition_name"), cells.get("condition_context")
    if name or context:
        row["condition"] = {"name": name, "context": context and _json(context, position, "condition_context")}
    return row


def _csv(lines: Iterator[str], file: str) -> Iterator[tuple[Position, Any]]:
    numbered = dropwhile(lambda each: not _HEADER.search(each[1].rstrip()), enumerate(_whole(lines, file)))
    above, header = next(numbered, (_LINES_ABOVE_HEADER, ""))
    if above >= _LINES_ABOVE_HEADER:
        raise Position(file, 1).refusal(f"CSV needs a header with the columns {', '.join(_SPLIT_COLUMNS)}")
    text = chain([header], (line for _, line in numbered))
    reader = csv.reader(text, delimiter=max(",;\t|", key=header.count), skipinitialspace=True, strict=True)
    position = Position(file, above + 1)
    try:
        names = next(reader)
        columns = _columns(names, position)
        named = max(index for index, name in enumerate(columns, 1) if name)
        position = Position(file, above + reader.line_num + 1)
        for row in reader:
            cells = [cell.strip() for cell in row]
            if any(cells) and row != names:
                # A row that was cut short could have lost its condition.
                if len(cells) < named or any(cell and not name for name, cell in zip_longest(columns, cells)):
                    raise position.refusal(f"this row has {len(cells)} cells, and the header names {named} columns")
                yield position, _row(dict(zip(columns, cells, strict=False)), position)
            position = Position(file, above + reader.line_num + 1)
    except csv.Error as error:
        raise position.refusal(f"not valid CSV: {error}") from None


def _yaml(lines: Iterator[str], file: str) -> Iterator[tuple[Position, Any]]:
    stream = YamlStream(lines, Position(file))
    yield from stream.items()
    if (root := stream.root) is not None:
        if root.get("continuation_token"):
            message = "this is only one page of the tuples; save them all with `fga tuple read --max-pages 0`"
            raise root.at("continuation_token").refusal(message)
        if "tuples" not in root and "tuple_keys" not in root:
            yield root.position, root


def _is_json_lines(first_line: str) -> bool:
    try:
        value = json.loads(first_line)
    except (ValueError, RecursionError):
        return False
    return isinstance(value, dict) and ("user" in value or "key" in value)


def read(files: TextFiles, path: Path, named_at: Position | None = None) -> Iterator[tuple[Position, Any]]:
    """What `parse` takes. The format is told by the file's name, or else by its first line."""
    first, suffix = files.first_line(path, named_at), path.suffix.lower()
    if not first and not named_at:
        raise Position(str(path)).refusal("this file is empty; to import a model alone, leave out --tuples")
    if suffix in (".csv", ".tsv") or (not first.startswith(("{", "[", "-")) and _HEADER.search(first)):
        reader = _csv
    else:
        reader = _json_lines if suffix in (".jsonl", ".ndjson") or _is_json_lines(first) else _yaml
    return reader(files.lines(path, named_at), str(path))
