"""The names of PostgreSQL objects and roles: read from a resource or a subject, and written into SQL."""

import re
import string
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal, NamedTuple

from app.errors import InvalidRequest

MAX_NAME_BYTES = 63
_NAMED_AT_MOST = 5

_LETTER = r"A-Za-z_\x80-\U0010ffff"
_QUOTED = r'"(?:[^"]|"")*+"'
_IDENTIFIER = re.compile(rf"[{_LETTER}][{_LETTER}0-9$]*")
_PART = re.compile(rf"{_QUOTED}|[{_LETTER}0-9$-]+")
_NEEDS_NO_QUOTES = re.compile(r"[a-z0-9_][a-z0-9_$-]*")
_FOLD = str.maketrans(string.ascii_uppercase, string.ascii_lowercase)

_ARGUMENT = re.compile(rf'(?:{_QUOTED}|\([^()]*\)|[^,"()])*+')
_ARRAY_BOUNDS = re.compile(r"\[\d*\]")
_TYPE_MODIFIER = re.compile(r"\(\s*\d+\s*(?:,\s*-?\d+\s*)?\)")
_TYPE = re.compile(rf"(?:({_PART.pattern})\.)?({_PART.pattern})\s*(?:{_TYPE_MODIFIER.pattern}\s*)?((?:\[\d*\]\s*)*)")

# The spellings that SQL's grammar turns into the name that a built-in type has in pg_type.
_TYPE_KEYWORDS = {
    "bigint": "int8",
    "bit varying": "varbit",
    "boolean": "bool",
    "char": "bpchar",
    "char varying": "varchar",
    "character": "bpchar",
    "character varying": "varchar",
    "dec": "numeric",
    "decimal": "numeric",
    "double precision": "float8",
    "float": "float8",
    "int": "int4",
    "integer": "int4",
    "real": "float4",
    "smallint": "int2",
    "time with time zone": "timetz",
    "time without time zone": "time",
    "timestamp with time zone": "timestamptz",
    "timestamp without time zone": "timestamp",
}


class TypeName(NamedTuple):
    """The type of a function's argument, by its name in pg_type. For an array, that of its elements."""

    schema: str | None
    name: str
    array: bool = False

    def __str__(self) -> str:
        name = quote_stored(self.name) if self.name in _TYPE_KEYWORDS else display(self.name)
        return (f"{display(self.schema)}." if self.schema else "") + name + ("[]" if self.array else "")


@dataclass(frozen=True, slots=True)
class PgObject:
    """What a `pg:` or `pg_role:` resource names. `database` is the name that it is registered under."""

    kind: Literal["database", "schema", "relation", "function", "role"]
    database: str
    schema: str = ""
    name: str = ""
    arguments: tuple[TypeName, ...] = ()

    def __str__(self) -> str:
        path = display(*filter(None, (self.database, self.schema, self.name)))
        if self.kind == "function":
            return f"pg:{path}({','.join(map(str, self.arguments))})"
        return f"pg_role:{path}" if self.kind == "role" else f"pg:{path}"


@lru_cache(maxsize=16384)
def parse_object(resource: str) -> PgObject:
    """Read `pg:DB[.SCHEMA[.RELATION]]`, `pg:DB.SCHEMA.function(argtypes)` or `pg_role:DB.NAME`."""
    try:
        return _object(resource)
    except ValueError as fault:
        raise InvalidRequest(f"{resource[:300]!r} names no PostgreSQL object: {fault}") from None


@lru_cache(maxsize=4096)
def parse_role(subject: str) -> str:
    """The PostgreSQL role that the subject `pg_role:NAME` names."""
    try:
        if not subject.startswith("pg_role:"):
            raise ValueError("it must start with pg_role:")
        return read_name(subject.removeprefix("pg_role:"))
    except ValueError as fault:
        raise InvalidRequest(f"{subject[:300]!r} names no PostgreSQL role: {fault}") from None


def read_name(text: str) -> str:
    """One name by SQL's rules, where text that is no identifier stands for itself. Raises ValueError."""
    if text.startswith('"'):
        if not re.fullmatch(_QUOTED, text):
            raise ValueError("a quoted name must end at its closing quote")
        text = unquote(text)
    elif _IDENTIFIER.fullmatch(text):
        text = text.translate(_FOLD)
    return checked_name(text)


def unquote(name: str) -> str:
    """A name that is in double quotes only where it needs them, as PostgreSQL prints it. It is not checked."""
    return name[1:-1].replace('""', '"') if name.startswith('"') else name


def unquote_or_fold(word: str) -> str:
    """The name that a word of SQL stands for. PostgreSQL folds only ASCII letters, so `Über` stays `Über`."""
    return unquote(word) if word.startswith('"') else word.translate(_FOLD)


def read_path(text: str) -> tuple[tuple[str, ...], tuple[TypeName, ...] | None]:
    """Dotted names by SQL's rules and, after those of a function, its argument types. Raises ValueError."""
    parts, rest = _path(text)
    if rest and not (rest.startswith("(") and rest.endswith(")")):
        raise ValueError(f"{rest[0]!r} is out of place; put a name that holds it in double quotes")
    return tuple(parts), _arguments(rest[1:-1]) if rest else None


def name_fault(name: str) -> str | None:
    """Why PostgreSQL could not hold this name as it is, if it could not."""
    if not name:
        return "a name is empty"
    if "\0" in name:
        return "a name holds a NUL character"
    try:
        size = len(name.encode())
    except UnicodeEncodeError:
        return "a name is not valid Unicode"
    if size > MAX_NAME_BYTES:
        return f"a name is {size} bytes long, and PostgreSQL keeps only {MAX_NAME_BYTES}"
    return None


def checked_name(name: str) -> str:
    """For a field of a model. Raises ValueError."""
    if fault := name_fault(name):
        raise ValueError(fault)
    return name


def quote(identifier: str) -> str:
    """A name as SQL. One that PostgreSQL would cut short, and so take for another, is refused."""
    if fault := name_fault(identifier):
        raise InvalidRequest(f"{identifier[:300]!r} is no PostgreSQL name: {fault}")
    return quote_stored(identifier)


def quote_stored(*path: str) -> str:
    """Names from the catalog as SQL. They fit in the database's encoding, whatever their length in UTF-8."""
    return ".".join('"' + name.replace('"', '""') + '"' for name in path)


def grantee_sql(role: str | None) -> str:
    """What follows TO or FROM. No PostgreSQL role has the empty name or the name `public`, so those are everyone."""
    return quote_stored(role) if role and role != "public" else "PUBLIC"


def display(*path: str) -> str:
    """Names as a resource or a sentence spells them: quoted only where that is needed to read them back."""
    return ".".join(name if _NEEDS_NO_QUOTES.fullmatch(name) else quote_stored(name) for name in path)


def first_few(names: Sequence[str]) -> str:
    """For a sentence: `a, b, c, d, e and 7 more`."""
    more = len(names) - _NAMED_AT_MOST
    return ", ".join(names[:_NAMED_AT_MOST]) + (f" and {more:,} more" if more > 0 else "")


def _object(resource: str) -> PgObject:
    scope, _, text = resource.partition(":")
    if scope not in ("pg", "pg_role"):
        raise ValueError("it must start with pg: or pg_role:")
    parts, rest = _path(text)
    if rest and not rest.startswith("("):
        raise ValueError(f"{rest[0]!r} is out of place; put a name that holds it in double quotes")
    if scope == "pg_role":
        if len(parts) != 2 or rest:
            raise ValueError("as a resource, a PostgreSQL role is pg_role:DATABASE.NAME")
        return PgObject("role", parts[0], name=parts[1])
    if len(parts) > 3:
        raise ValueError("it has more parts than DATABASE.SCHEMA.NAME; put a name that holds a dot in double quotes")
    if rest:
        if len(parts) != 3 or not rest.endswith(")"):
            raise ValueError("a function is pg:DATABASE.SCHEMA.name(argtypes)")
        return PgObject("function", parts[0], parts[1], parts[2], _arguments(rest[1:-1]))
    if len(parts) == 3:
        return PgObject("relation", parts[0], parts[1], parts[2])
    return PgObject("schema", parts[0], parts[1]) if len(parts) == 2 else PgObject("database", parts[0])


def _path(text: str) -> tuple[list[str], str]:
    """The dotted names that the text starts with, and what follows them."""
    parts = []
    while match := _PART.match(text):
        parts.append(read_name(match[0]))
        text = text[match.end() :]
        if not text.startswith("."):
            return parts, text
        text = text[1:]
    if text.startswith('"'):
        raise ValueError("a quote is not closed")
    if text[:1] in ("", "."):
        raise ValueError("a name is empty")
    raise ValueError(f"{text[0]!r} is out of place; put a name that holds it in double quotes")


def _arguments(text: str) -> tuple[TypeName, ...]:
    if not text.strip():
        return ()
    types = []
    while match := _ARGUMENT.match(text):
        types.append(_type(match[0].strip()))
        text = text[match.end() :]
        if not text.startswith(","):
            break
        text = text[1:]
    if text:
        raise ValueError(f"{text[0]!r} is out of place among the argument types")
    return tuple(types)


def _type(text: str) -> TypeName:
    words = " ".join(_ARRAY_BOUNDS.sub(" ", _TYPE_MODIFIER.sub(" ", text)).translate(_FOLD).split())
    if words == "float" and "(" in text:
        raise ValueError("write real or double precision in place of float(p)")
    if words in _TYPE_KEYWORDS:
        return TypeName(None, _TYPE_KEYWORDS[words], "[" in text)
    match = _TYPE.fullmatch(text)
    if not match:
        raise ValueError(f"{text!r} is not the name of a type")
    return TypeName(read_name(match[1]) if match[1] else None, read_name(match[2]), bool(match[3]))
