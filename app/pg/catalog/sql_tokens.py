"""SQL and PL/pgSQL text as tokens, with what stands in brackets nested."""

import re
from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple

from app.pg.names import MAX_NAME_BYTES, unquote, unquote_or_fold

_MAX_BRACKETS = 50

_LETTER = r"A-Za-z_\x80-\U0010ffff"
_TOKEN = re.compile(
    rf"""(?P<space>[ \t\n\r\f\v]+|--[^\n\r]*)|(?P<comment>/\*)|(?P<unicode>[uU]&["'])
    |(?P<escaped>[eE]'(?:[^'\\]|\\.|'')*+')|(?P<string>[bBxXnN]?'(?:[^']|'')*+')|(?P<quoted>"(?:[^"]|"")++")
    |(?P<dollar>\$(?:[{_LETTER}][{_LETTER}0-9]*+)?\$)|(?P<word>[{_LETTER}][{_LETTER}0-9$]*+)
    |(?P<value>\$?[0-9][0-9_]*+(?:\.[0-9]++)?(?:[eE][-+]?[0-9]+)?)|(?P<mark>::|:=|\.\.|<<|>>|<>|!=|<=|>=|=>|[^'"])""",
    re.VERBOSE | re.DOTALL,
)
_COMMENT_EDGE = re.compile(r"/\*|\*/")


class Unreadable(Exception):
    """The text holds something that only PostgreSQL's own parser could be trusted with."""


class SqlToken(NamedTuple):
    kind: Literal["name", "string", "value", "mark", "brackets"]
    key: str = ""  # a mark, `(` or `[` for brackets, or an unquoted word, which may be a keyword
    path: tuple[str, ...] = ()  # a dotted name, which may end in `*`; or a string's text
    inside: Sequence["SqlToken"] = ()


Tokens = Sequence[SqlToken]


def tokenize(text: str) -> Tokens:
    stack: list[list[SqlToken]] = [[]]
    for token in _scan(text):
        found = stack[-1]
        if token.key in ("(", "["):
            stack.append([])
            found.append(SqlToken("brackets", token.key, inside=stack[-1]))
        elif token.key in (")", "]"):
            stack.pop()
        elif (
            (token.kind == "name" or token.key == "*") and key_at(found, len(found) - 1) == "." and _ends_dotted(found)
        ):
            found[-2:] = [SqlToken("name", path=found[-2].path + (token.path or ("*",)))]
        else:
            found.append(token)
        if not 0 < len(stack) <= _MAX_BRACKETS:
            raise Unreadable
    if len(stack) > 1:
        raise Unreadable
    return stack[0]


def fold(word: str) -> str:
    """The name that an unquoted word stands for."""
    return _cut(unquote_or_fold(word))


def key_at(tokens: Tokens, position: int) -> str:
    return tokens[position].key if 0 <= position < len(tokens) else ""


def find(tokens: Tokens, *keys: str, start: int = 0) -> int:
    """The first of these outside brackets and CASE expressions, or else the end."""
    cases = 0
    for position in range(start, len(tokens)):
        key = tokens[position].key
        if key in keys and not cases and (key != "from" or key_at(tokens, position - 1) != "distinct"):
            return position
        cases += (key == "case") - (key == "end" and cases > 0)
    return len(tokens)


def split(tokens: Tokens, key: str = ",") -> Iterator[Tokens]:
    start = 0
    while start < len(tokens):
        end = find(tokens, key, start=start)
        yield tokens[start:end]
        start = end + 1


def _ends_dotted(tokens: Tokens) -> bool:
    return len(tokens) > 1 and tokens[-2].kind == "name"


def _scan(text: str) -> Iterator[SqlToken]:
    position = 0
    while position < len(text):
        match = _TOKEN.match(text, position)
        if match is None or match.lastgroup == "unicode":
            raise Unreadable
        found, position = match[0], match.end()
        match match.lastgroup:
            case "comment":
                position = _comment_end(text, position)
            case "dollar":
                if (end := text.find(found, position)) < 0:
                    raise Unreadable
                yield SqlToken("string", path=(text[position:end],))
                position = end + len(found)
            case "string":
                yield SqlToken("string", path=(found[found.index("'") + 1 : -1].replace("''", "'"),))
            case "quoted":
                yield SqlToken("name", path=(_cut(unquote(found)),))
            case "word":
                word = fold(found)
                yield SqlToken("name", word, (word,))
            case "value" | "escaped":
                yield SqlToken("value")
            case "mark":
                yield SqlToken("mark", found)


def _comment_end(text: str, position: int) -> int:
    depth = 1
    for edge in _COMMENT_EDGE.finditer(text, position):
        depth += 1 if edge[0] == "/*" else -1
        if not depth:
            return edge.end()
    raise Unreadable


def _cut(name: str) -> str:
    return name.encode()[:MAX_NAME_BYTES].decode(errors="ignore")
