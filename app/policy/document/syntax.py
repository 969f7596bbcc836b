"""YAML and JSON text to plain values.

YAML's own typing would turn the names `007`, `no` and `1.10` into a number, a flag and another number. Here every
scalar stays text, except inside attributes, where it means what it would in JSON. The tree is built from the
parser's events, with no recursion, so that depth and aliases are bounded before anything is expanded.
"""

import json
import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from typing import Any

import yaml

from app.errors import Fault, InvalidDocument, Path, TooLarge
from app.policy import limits

_Loader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)

_TYPED_FIELDS = frozenset({"attributes", "defaults", "subject_attributes", "action_attributes", "context", "with"})
# A name is required in these, so the word null can only be one. Elsewhere it clears a field.
_NAME_FIELDS = frozenset({("grants", "role"), ("schemes", "roles"), ("rules", "unless_each"), ("tests", "action")})
_FIELD_DEPTH = 2  # section, entry, field
_MAX_DEPTH = 2 * limits.NESTING
_TOO_DEEP = f"the document nests more than {_MAX_DEPTH} deep"
_ALIASED_NODE_BYTES = 16  # a copy of even an empty node costs memory and time
# Aliases may add this much to a text, and so many times its length.
_ALIASED_BYTES, _ALIASED_FACTOR = 6 * 1024 * 1024, 4
_LINE_DEPTH = 6  # As deep as a fault can be. A path takes memory by its length.

NUMBER = re.compile(r"-?(0|[1-9][0-9]*)(\.[0-9]+)?([eE][-+]?[0-9]+)?$")
WORDS: dict[str, bool | None] = {
    **dict.fromkeys(("", "~", "null", "Null", "NULL")),
    **dict.fromkeys(("true", "True", "TRUE"), True),
    **dict.fromkeys(("false", "False", "FALSE"), False),
}
_ESCAPE = re.compile(r"\\\\|(?P<pair>\\u(?i:d[89ab][0-9a-f]{2})\\u(?i:d[c-f][0-9a-f]{2}))|\\u(?i:d(?=[89a-f]))")
# What pasted text brings along, which the parser names only by its effect.
_SLIPS = (
    (re.compile(r"^ *\t"), "indent with spaces, not tabs"),
    (re.compile(r"^```"), "remove the ``` lines around the document"),
    (re.compile(r"^ *(//|/\*)"), "only # starts a comment"),
    (re.compile(r"^ *\xa0|[:-]\xa0"), "use ordinary spaces, not no-break spaces"),
)
_HARMLESS_TAGS = {None, "!", *(f"tag:yaml.org,2002:{name}" for name in ("str", "seq", "map"))}


class _Unquoted(str):
    """An unquoted scalar whose meaning depends on where it stands."""

    __slots__ = ()


@dataclass(slots=True)
class _Open:
    """A mapping or list that is still being read."""

    value: Any
    anchor: str | None
    path: Path
    size_before: int
    key: str | None = None
    merges: list[dict[str, Any]] = field(default_factory=list)


@dataclass
class Tree:
    """One document of a file."""

    value: Any = None
    faults: list[Fault] = field(default_factory=list)
    lines: dict[Path, int] = field(default_factory=dict)


class _Enough(Exception):
    """Every entry whose lines were sought has been read."""


class _Builder:
    def __init__(self, file: str | None, *, with_lines: bool, sought: Collection[Path] | None = None) -> None:
        self.sought = None if sought is None else {path[:_FIELD_DEPTH] for path in sought}
        self.file = file
        self.with_lines = with_lines
        self.tree = Tree()
        self.open: list[_Open] = []
        self.anchors: dict[str, tuple[Any, int]] = {}
        self.size = 0
        self.aliased = 0
        self.documents = 0

    def read(self, text: str) -> Iterator[Tree]:
        for event in yaml.parse(text, _Loader):
            kind = type(event)
            if kind is yaml.ScalarEvent:
                self._scalar(event)
            elif kind is yaml.MappingStartEvent or kind is yaml.SequenceStartEvent:
                self._begin(event, {} if kind is yaml.MappingStartEvent else [])
            elif kind is yaml.MappingEndEvent or kind is yaml.SequenceEndEvent:
                self._end(event)
            elif kind is yaml.AliasEvent:
                self._alias(event, len(text))
            elif kind is yaml.DocumentEndEvent:
                self.documents += 1
                if self.documents > limits.DOCUMENTS_IN_A_FILE:
                    raise self._refusal(event, f"a file holds at most {limits.DOCUMENTS_IN_A_FILE:,} documents")
                yield self.tree
                self.tree, self.anchors = Tree(), {}

    def _refusal(self, event: Any, message: str) -> InvalidDocument:
        return InvalidDocument([*self.tree.faults, Fault((), message, self.file, event.start_mark.line + 1)])

    def _here(self, event: Any) -> Path:
        """The path of the node that `event` starts, whose line is noted unless its key already gave one."""
        path: Path = ()
        if self.open:
            top = self.open[-1]
            path = (*top.path, len(top.value) if isinstance(top.value, list) else top.key or "")
        if self.with_lines and len(path) <= _LINE_DEPTH and path not in self.tree.lines:
            if self.sought is not None and len(path) <= _FIELD_DEPTH:
                if not self.sought:
                    raise _Enough
                self.sought.discard(path)
            self.tree.lines[path] = event.start_mark.line + 1
        return path

    def _check_tag(self, event: Any) -> None:
        if event.tag not in _HARMLESS_TAGS:
            raise self._refusal(event, f"the tag {event.tag!r} is not supported; put text that starts with ! in quotes")

    def _scalar(self, event: Any) -> None:
        self._check_tag(event)
        value = event.value
        if event.implicit[0] and not event.tag and (value in WORDS or value == "<<" or NUMBER.match(value)):
            value = _Unquoted(value)
        size = len(value) + _ALIASED_NODE_BYTES
        self.size += size
        if event.anchor:
            self.anchors[event.anchor] = (value, size)
        if self.with_lines and self.open and isinstance(self.open[-1].value, list):
            self._here(event)
        self._add(event, value)

    def _begin(self, event: Any, value: Any) -> None:
        self._check_tag(event)
        if len(self.open) >= _MAX_DEPTH:
            raise self._refusal(event, _TOO_DEEP)
        self.open.append(_Open(value, event.anchor, self._here(event), self.size))
        self.size += _ALIASED_NODE_BYTES

    def _end(self, event: Any) -> None:
        node = self.open.pop()
        for merged in node.merges:
            for key, value in merged.items():
                node.value.setdefault(key, value)
        if node.anchor:
            self.anchors[node.anchor] = (node.value, self.size - node.size_before)
        self._add(event, node.value)

    def _alias(self, event: Any, text_size: int) -> None:
        if event.anchor not in self.anchors:
            raise self._refusal(
                event, f"no anchor &{event.anchor} ends before this alias; quote text that starts with *"
            )
        value, size = self.anchors[event.anchor]
        self.size += size
        self.aliased += size
        if self.aliased > min(_ALIASED_BYTES + _ALIASED_FACTOR * text_size, limits.DOCUMENT_BYTES - text_size):
            message = (
                "a document is at most 64 MiB with its aliases expanded, and they add at most 6 MiB plus four times "
                "its length"
            )
            raise TooLarge(str(self._refusal(event, message)))
        self._add(event, value)

    def _add(self, event: Any, value: Any) -> None:
        if not self.open:
            self.tree.value = value
            return
        top = self.open[-1]
        if isinstance(top.value, list):
            top.value.append(value)
        elif top.key is None:
            self._key(event, top, value)
        else:
            if top.key == "<<" and isinstance(top.key, _Unquoted):
                merged = value if isinstance(value, list) else [value]
                if not all(isinstance(mapping, dict) for mapping in merged):
                    raise self._refusal(event, "<< takes a mapping or a list of mappings")
                top.merges += merged
            else:
                top.value.setdefault(str(top.key), value)
            top.key = None

    def _key(self, event: Any, top: _Open, key: Any) -> None:
        if not isinstance(key, str):
            raise self._refusal(event, "a key must be text")
        if key in top.value and len(self.tree.faults) < limits.FAULTS_LISTED:
            self.tree.faults.append(Fault((*top.path, key), "duplicate key", self.file, event.start_mark.line + 1))
        top.key = key
        if self.with_lines:
            self._here(event)


def _whole_number(digits: str) -> int:
    """Python won't convert thousands of digits. The first hundred are as surely refused, and by their field's name."""
    return int(digits[:100])


def _settle(node: Any, file: str | None, path: Path = (), *, typed: bool = False, is_name: bool = False) -> Any:
    """Copy a tree, giving each unquoted scalar its meaning."""
    if type(node) is str:
        return node
    if isinstance(node, str):
        text = str(node)
        if text in WORDS and (typed or (WORDS[text] is None and not (is_name and text))):
            return WORDS[text]
        return json.loads(text, parse_int=_whole_number) if typed and NUMBER.match(text) else text
    if len(path) > _MAX_DEPTH:
        raise InvalidDocument([Fault(path[:3], f"{_TOO_DEEP} with its aliases expanded", file)])
    if isinstance(node, list):
        return [_settle(item, file, (*path, index), typed=typed, is_name=True) for index, item in enumerate(node)]
    if len(path) != _FIELD_DEPTH and path[_FIELD_DEPTH:-1] != ("extra_grants",):
        is_name = is_name and len(path) > _FIELD_DEPTH
        return {key: _settle(value, file, (*path, key), typed=typed, is_name=is_name) for key, value in node.items()}
    return {
        key: _settle(value, file, (*path, key), typed=key in _TYPED_FIELDS, is_name=(path[0], key) in _NAME_FIELDS)
        for key, value in node.items()
    }


def slip_near(text: str, line: int) -> str:
    """The parser may notice a slip a line or two late."""
    for near in reversed(text.split("\n", line + 1)[max(line - 2, 0) : line + 1]):
        for pattern, advice in _SLIPS:
            if pattern.search(near):
                return f"; {advice}"
    return ""


def _read_yaml(text: str, file: str | None, *, with_lines: bool, sought: Collection[Path] | None = None) -> list[Tree]:
    builder = _Builder(file, with_lines=with_lines, sought=sought)
    try:
        return list(builder.read(text))
    except _Enough:
        return [builder.tree]
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark or error.context_mark
        message = "not valid YAML or JSON: " + ", ".join(filter(None, (error.context, error.problem)))
        if "nesting depth" in message:  # The scanner looks ahead, and so may meet its own limit before ours.
            message = _TOO_DEEP
        elif mark:
            message += slip_near(text, mark.line)
        raise InvalidDocument([Fault((), message, file, mark.line + 1 if mark else None)]) from None
    except (yaml.YAMLError, UnicodeError):
        odd = yaml.reader.Reader.NON_PRINTABLE.search(text)
        line = text.count("\n", 0, odd.start()) + 1 if odd else None
        raise InvalidDocument([Fault((), "not YAML or JSON text: it holds a control character", file, line)]) from None


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    mapping = dict(pairs)
    if len(mapping) != len(pairs):
        raise KeyError
    return mapping


def _without_surrogates(escape: re.Match[str]) -> str:
    if escape["pair"]:
        character = json.loads(f'"{escape[0]}"')
        return f"\\U{ord(character):08x}"
    return escape[0] if escape[0] == "\\\\" else "\\ue"  # Half a pair becomes a character for private use.


def json_as_yaml(text: str) -> str:
    """JSON with its lines kept, less the two things that a YAML parser refuses in it."""
    return _ESCAPE.sub(_without_surrogates, text).replace("\t", " ")


def _is_json(text: str) -> bool:
    return re.match(r'\s*\{\s*["}]', text) is not None


def read(text: str, file: str | None = None) -> list[Tree]:
    """Every document in the text, without lines."""
    if _is_json(text):
        try:
            return [Tree(json.loads(text, object_pairs_hook=_unique))]
        except KeyError:
            # The YAML parser reads it too, and knows the line of each duplicate.
            text = json_as_yaml(text)
        except (ValueError, RecursionError):
            pass  # It may be YAML in flow style. If not, that parser names the line.
    trees = _read_yaml(text, file, with_lines=False)
    for tree in trees:
        tree.value = _settle(tree.value, file)
    return trees


def line_of(lines: dict[Path, int], path: Path) -> int | None:
    """Where a key is missing, the line of the nearest entry around it."""
    return next((lines[path[:end]] for end in range(len(path), -1, -1) if path[:end] in lines), None)


def read_lines(text: str, sought: Collection[Path] | None = None) -> list[dict[Path, int]]:
    """The line of every key and item, for each document. Worked out only when something has to be pointed at.

    With `sought`, for a text of one document, reading stops after the last entry that holds one of those paths.
    """
    try:
        trees = _read_yaml(json_as_yaml(text) if _is_json(text) else text, None, with_lines=True, sought=sought)
    except InvalidDocument:
        return []
    return [tree.lines for tree in trees]
