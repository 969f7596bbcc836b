"""Awkward rows, and generated conditions over them. Every condition must translate."""

import uuid
from datetime import UTC, datetime, timedelta

NOW = datetime(2026, 3, 1, 12, 0, 0, 500, tzinfo=UTC)
UUIDS = ["0a000000-0000-4000-8000-00000000000b", "ffffffff-0000-4000-8000-000000000001"]
TEXTS = [
    "",
    "a",
    "A",
    "ab",
    "a ",
    "a  ",
    "b",
    "é",
    "e\u0301",
    "😀",
    "\uffff",
    "%",
    "a_",
    "\\",
    "it's",
    "7",
    "007",
    "42",
    "-1",
]
TEXTS += [UUIDS[0], UUIDS[0].upper(), str(2**53 + 1), str(2**70), str(2**70 + 1), str(int(1e150))]
INTEGERS = [0, 1, -1, 2, 7, 42, 2**53, 2**53 + 1, 2**63 - 1, -(2**63)]
NUMBERS = [0.0, -0.0, 1.0, 1.5, -1.5, 7.0, 42.0, 2.0**53, 2.0**63, -(2.0**63), 2.0**70, 1e150, 1.7e308, 5e-324]
TIMES = [NOW + timedelta(microseconds=shift) for shift in (0, 1, -1, -3600 * 10**6, 86400 * 10**6)]
TIMES += [
    NOW + timedelta(seconds=sign * 9223372036, microseconds=m) for sign in (1, -1) for m in (-600, 854775, 854776)
]
TIMES += [datetime(1, 1, 1, 0, 0, 1, tzinfo=UTC), datetime(9999, 12, 31, 23, 0, tzinfo=UTC)]
ARRAYS = [[], ["a"], ["A"], ["a", "b"], ["a", None], [None], ["7", "42"], ["", "%"], [UUIDS[0]]]

# By name: the type that is declared, the type in PostgreSQL, and the values.
_COLUMNS = {
    "title": ("text", "text", TEXTS),
    "caseless": ("text", "text COLLATE caseless", TEXTS),
    "email": ("text", "citext", TEXTS),
    "code": ("text", "varchar(200) COLLATE linguistic", TEXTS),
    "padded": ("text", "char(3)", ["a  ", "ab ", "007", "   "]),
    "state": ("text", "state", ["b", "a", "A"]),
    "owner": ("integer", "bigint", INTEGERS),
    "rank": ("integer", "smallint", INTEGERS[:6]),
    "amount": ("number", "float8", NUMBERS),
    "score": ("number", "float8", NUMBERS),
    "public": ("boolean", "boolean", [True, False]),
    "locked": ("boolean", "boolean", [True, False]),
    "token": ("uuid", "uuid", UUIDS),
    "created": ("timestamp", "timestamptz", TIMES),
    "due": ("timestamp", "timestamptz", TIMES),
    "tags": ("text[]", "text[] COLLATE caseless", ARRAYS),
    "labels": ("text[]", "varchar[]", ARRAYS),
}
COLUMNS = {name: declared for name, (declared, _, _) in _COLUMNS.items()}
DEFINITIONS = ", ".join(f"{name} {real}" for name, (_, real, _) in _COLUMNS.items())
# A server that was built without citext or ICU gets plain text in their place. The system's PostgreSQL has both.
CREATE_TYPES = """
DO $$ BEGIN
    CREATE EXTENSION citext;
EXCEPTION WHEN feature_not_supported OR undefined_file THEN
    CREATE DOMAIN citext AS text;
END $$;
DO $$ BEGIN
    CREATE COLLATION caseless (provider = icu, locale = 'und-u-ks-level1', deterministic = false);
    CREATE COLLATION linguistic (provider = icu, locale = 'und');
EXCEPTION WHEN feature_not_supported THEN
    CREATE COLLATION caseless FROM "C";
    CREATE COLLATION linguistic FROM "POSIX";
END $$;
CREATE TYPE state AS ENUM ('b', 'a', 'A');
"""
CONTEXT = {
    "text": "a",
    "big": 2**53 + 1,
    "nothing": None,
    "yes": True,
    "list": ["a", 7, 1.5, None, True, "42", ["a"], 2.0**53],
    "map": {"a": 1, "7": 2},
}


def rows(rng, count=60):
    """Each as asyncpg takes it."""
    return [
        {name: None if rng.random() < 0.15 else rng.choice(values) for name, (_, _, values) in _COLUMNS.items()}
        for _ in range(count)
    ]


def as_json(row):
    """As a caller would send it."""
    return {
        name: value.isoformat() if isinstance(value, datetime) else str(value) if type(value) is uuid.UUID else value
        for name, value in row.items()
    }


def _quoted(text):
    return '"' + "".join(f"\\U{ord(each):08x}" if each in '\\"\0' else each for each in text) + '"'


def _columns(*types):
    return [f"resource.{name}" for name, declared in COLUMNS.items() if declared in types]


_KNOWN = {
    "text": [*map(_quoted, [*TEXTS, "a\0b", "\0"]), "context.text", "subject.id", "context.text.upperAscii()"],
    "number": [
        *map(repr, INTEGERS + NUMBERS),
        "7u",
        f"{2**63}u",
        "(0.0/0.0)",
        "(1.0/0.0)",
        "context.big",
        "subject.id",
    ],
    "boolean": ["true", "false", "context.yes"],
    "list": ["[]", '["a"]', '["a", null]', '["a", "b"]', '[subject.id, "42"]', "context.list", "[1, 2.0, 7u]"],
    "map": ["context.map", "{7: 1, true: 2}", "{subject.id: 1}", f"{{{2**53 + 1}: 1, {2**63}u: 2}}"],
    "other": ["null", "context.nothing", "context.missing", "resource.missing", 'b"a"', "now"],
}
_OF_ROW = {
    "text": _columns("text", "uuid"),
    "number": _columns("integer", "number"),
    "boolean": [*_columns("boolean"), "member"],
    "list": _columns("text[]"),
}
_DURATIONS = [f'duration("{each}")' for each in ("0s", "1ns", "-1ns", "1us", "-1500ns", "1h", "-24h", "2562047h")]
_ORDERS = ["<", "<=", ">", ">="]


def condition(rng, depth=3, ids=("resource.id",)):
    """It reads `COLUMNS` under `resource`, `CONTEXT`, `subject.id`, `member`, `now` and the `ids`."""

    def value(kind, depth):
        if rng.random() < 0.15:
            kind = rng.choice([*_KNOWN])
        roll = rng.random()
        if depth > 0 and roll < 0.1:
            return f"({test(depth - 1)} ? dyn({value(kind, depth - 1)}) : dyn({value(kind, depth - 1)}))"
        if depth > 0 and roll < 0.25:
            match kind:
                case "number":
                    return f"dyn(size({value(rng.choice(['text', 'list']), depth - 1)}))"
                case "boolean":
                    return f"dyn({test(depth - 1)})"
                case "list":
                    items = (value(rng.choice(["text", "number"]), depth - 1) for _ in range(rng.randint(1, 2)))
                    return f"dyn([{', '.join(items)}])"
                case "text":
                    return f"{rng.choice(_OF_ROW['list'])}[{rng.randint(-1, 2)}]"
        if kind in ("text", "number") and roll > 0.85:
            return f"dyn({rng.choice(ids)})" if roll > 0.97 else rng.choice(ids)
        if kind in _OF_ROW and roll < 0.6:
            return f"dyn({rng.choice(_OF_ROW[kind])})" if kind == "boolean" else rng.choice(_OF_ROW[kind])
        known = rng.choice(_KNOWN[kind])
        return known if known == "subject.id" else f"dyn({known})"

    def time():
        moment = rng.choice(["now", *(f"timestamp({column})" for column in _columns("timestamp"))])
        return moment if rng.random() < 0.5 else f"({moment} {rng.choice('+-')} {rng.choice(_DURATIONS)})"

    def test(depth):
        kind, inner = rng.choice(["text", "text", "number", "number", "boolean", "list"]), depth - 1
        comparison = rng.choice(["==", "!=", *_ORDERS])
        match rng.randrange(15 if depth > 0 else 10):
            case 0 | 1:
                return f"({value(kind, depth)} {rng.choice(['==', '!='])} {value(kind, depth)})"
            case 2:
                return f"({value(kind, depth)} {rng.choice(_ORDERS)} {value(kind, depth)})"
            case 3 | 4:
                return f"({value(kind, depth)} in {value(rng.choice(['list', 'list', 'map']), depth)})"
            case 5:
                function = rng.choice(["startsWith", "endsWith", "contains"])
                return f"{value('text', depth)}.{function}({value('text', depth)})"
            case 6:
                return value("boolean", depth)
            case 7:
                return rng.choice(
                    [
                        f"has({rng.choice([*ids, 'resource.title', 'resource.missing', 'resource.title.x'])})",
                        '("owner" in resource)',
                        f'(resource["created"] {comparison} dyn({rng.choice(["null", "now", "7"])}))',
                        f"({time()} in [{time()}, now])",
                    ]
                )
            case 8:
                return f"({time()} {comparison} {time()})"
            case 9:
                return f"({time()} - {time()} {comparison} {rng.choice(_DURATIONS)})"
            case 10 | 11:
                return f"({test(inner)} {rng.choice(['&&', '||'])} {test(inner)})"
            case 12:
                return f"!({test(inner)})"
            case 13:
                return f"({test(inner)} ? {test(inner)} : {test(inner)})"
        source = rng.choice([*_OF_ROW["list"], *_KNOWN["list"][1:], "[resource.title, resource.owner]"])
        return f"{source}.{rng.choice(['all', 'exists'])}(x, dyn(x) {comparison} {value(kind, inner)})"

    return test(depth)
