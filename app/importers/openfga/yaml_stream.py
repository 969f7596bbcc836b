"""YAML or JSON of any length: the one long list in it is handed over an item at a time."""

import json
from collections.abc import Generator, Iterable, Iterator
from itertools import chain
from typing import Any

import yaml

from app.errors import InvalidDocument
from app.importers.openfga.model import Position
from app.policy import limits
from app.policy.document import syntax

_Loader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_LONG_LISTS = ("tuples", "tuple_keys")
_MAX_DEPTH = 4 * limits.NESTING  # A model in JSON takes three levels for each bracket.
_MAX_VALUES = 1_000_000
_CHUNK_CHARACTERS = 16 * 1024
_ESCAPED_PAIR = len(r"\ud83d\ude00")


class YamlMapping(dict[str, Any]):
    """A mapping that knows where it and its values were written."""

    __slots__ = ("lines", "position")

    def __init__(self, position: Position) -> None:
        self.position = position
        self.lines: dict[str, int] = {}

    def at(self, key: str) -> Position:
        return Position(self.position.file, self.lines.get(key, self.position.line))


class _Chunks:
    """What the parser reads from. A chunk never ends within an escape."""

    def __init__(self, lines: Iterable[str]) -> None:
        self._lines = iter(lines)
        self._is_json: bool | None = None
        self.line = 1
        self.last = ""

    def read(self, _size: int) -> str:
        self.line += self.last.count("\n")
        pieces, length = [], 0
        for piece in self._lines:
            pieces.append(piece)
            if (length := length + len(piece)) >= _CHUNK_CHARACTERS and "\\" not in piece[-_ESCAPED_PAIR:]:
                break
        self.last = "".join(pieces)
        if self._is_json is None:
            self._is_json = self.last.lstrip().startswith(("{", "["))
        return syntax.json_as_yaml(self.last) if self._is_json else self.last


class YamlStream:
    """Outside a `context` every scalar is text, so the relation `no` and the id `007` stay what they are."""

    def __init__(self, lines: Iterable[str], start: Position) -> None:
        self._start = start
        self._offset = start.line or 1
        self._chunks = _Chunks(lines)
        self._events: Iterator[Any] = yaml.parse(self._chunks, _Loader)  # type: ignore[arg-type]
        self._anchors: dict[str, tuple[Any, int]] = {}
        self._values = 0
        self.root: YamlMapping | None = None
        """Once `items` is through: all else in the file, if that is a mapping."""

    def read_root(self) -> YamlMapping | None:
        for _ in self.items():
            pass
        return self.root

    def items(self) -> Iterator[tuple[Position, Any]]:
        """Those of the list that the file is, or that it has under `tuples`."""
        try:
            for event in self._events:
                if isinstance(event, yaml.SequenceStartEvent):
                    yield from self._long_list()
                elif isinstance(event, yaml.MappingStartEvent):
                    if self.root is not None:
                        raise self._at(event).refusal("a second document begins here; import one at a time")
                    self.root = yield from self._root(event)
                elif isinstance(event, yaml.ScalarEvent) and self._value(event, 0) is not None:
                    raise self._at(event).refusal("this is not a store file, a model or a list of tuples")
        except yaml.YAMLError as error:
            raise self._unreadable(error) from None

    def _unreadable(self, error: yaml.YAMLError) -> InvalidDocument:
        text, first = self._chunks.last, self._chunks.line - 1
        if isinstance(error, yaml.MarkedYAMLError):
            line = getattr(error.problem_mark, "line", first)
            cause = ", ".join(filter(None, (error.context, error.problem)))
            cause += syntax.slip_near(text, max(line - first, 0))
        else:
            odd = yaml.reader.Reader.NON_PRINTABLE.search(text)
            line, cause = first + text.count("\n", 0, odd.start() if odd else 0), "it holds a control character"
        return Position(self._start.file, self._offset + line).refusal(f"not valid YAML or JSON: {cause}")

    def _at(self, event: Any) -> Position:
        return Position(self._start.file, self._offset + event.start_mark.line)

    def _until(self, end: type) -> Iterator[Any]:
        while type(event := next(self._events)) is not end:
            yield event

    def _long_list(self) -> Iterator[tuple[Position, Any]]:
        kept = self._values
        for event in self._until(yaml.SequenceEndEvent):
            yield self._at(event), self._value(event, 1)
            self._values = kept

    def _root(self, start: Any) -> Generator[tuple[Position, Any], None, YamlMapping]:
        root = YamlMapping(self._at(start))
        for event in self._until(yaml.MappingEndEvent):
            key, first = self._key(root, event), next(self._events)
            if key in _LONG_LISTS and type(first) is yaml.SequenceStartEvent and not first.anchor:
                root[key] = []
                yield from self._long_list()
                continue
            self._put(root, key, first, 1, typed=False)
            if key in _LONG_LISTS and root[key] is not None:
                if not isinstance(root[key], list):
                    raise root.at(key).refusal(f"`{key}` must be a list")
                yield from ((getattr(item, "position", root.at(key)), item) for item in root[key])
        return root

    def _key(self, mapping: YamlMapping, event: Any) -> str:
        line = self._offset + event.start_mark.line
        if type(event) is not yaml.ScalarEvent:
            raise self._at(event).refusal("a key must be text")
        key: str = event.value
        if key in mapping.lines:
            raise self._at(event).refusal(f"duplicate key {key!r}")
        mapping.lines[key] = line
        return key

    def _put(self, mapping: YamlMapping, key: str, event: Any, depth: int, *, typed: bool) -> None:
        value = self._value(event, depth, typed=typed or key == "context")
        if key != "<<":
            mapping[key] = value
            if type(event) is yaml.ScalarEvent and event.style in ("|", ">"):
                mapping.lines[key] += 1
            return
        for merged in value if isinstance(value, list) else [value]:
            if not isinstance(merged, dict):
                raise self._at(event).refusal("<< takes a mapping or a list of mappings")
            mapping.update(chain(merged.items(), list(mapping.items())))

    def _value(self, event: Any, depth: int, *, typed: bool = False) -> Any:
        kind, before = type(event), self._values
        value: Any
        if kind is yaml.AliasEvent:
            if event.anchor not in self._anchors:
                raise self._at(event).refusal(f"no anchor &{event.anchor} ends before this alias")
            value, size = self._anchors[event.anchor]
            self._values += size
            return value
        self._values += 1
        if self._values > _MAX_VALUES or depth > _MAX_DEPTH:
            limit = f"{_MAX_VALUES:,} values, nested {_MAX_DEPTH} deep"
            raise self._at(event).refusal(f"beside its list of tuples, a file holds at most {limit}")
        # What has an anchor may be used as a context later.
        typed = typed or bool(event.anchor)
        if kind is yaml.ScalarEvent:
            value = _meaning(event.value, typed=typed) if event.implicit[0] and not event.tag else event.value
        elif kind is yaml.SequenceStartEvent:
            value = [self._value(item, depth + 1, typed=typed) for item in self._until(yaml.SequenceEndEvent)]
        else:
            value = YamlMapping(self._at(event))
            for key in self._until(yaml.MappingEndEvent):
                self._put(value, self._key(value, key), next(self._events), depth + 1, typed=typed)
        if event.anchor:
            self._anchors[event.anchor] = value, self._values - before
        return value


def _meaning(unquoted: str, *, typed: bool) -> Any:
    if unquoted in syntax.WORDS and (typed or syntax.WORDS[unquoted] is None):
        return syntax.WORDS[unquoted]
    if typed and syntax.NUMBER.match(unquoted):
        return json.loads(unquoted, parse_int=lambda digits: int(digits) if len(digits) <= 20 else float(digits))
    return unquoted
