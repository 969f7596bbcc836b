"""The requests that are tried on a route: its example, with one part at a time made as large as fits."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from typing import Any, NamedTuple
from urllib.parse import quote, urlencode

from app.policy import limits
from benchmarks.stalls import values
from benchmarks.stalls.routes import CONSOLE, FORM, JSON, Route, Schema, Schemas, is_address
from benchmarks.stalls.values import Maker, encoded

BODY = limits.REQUEST_BYTES - 2048
_ADDRESS = 60_000
_SIZES = (BODY, _ADDRESS, 15_000)
_HOLE = "<hole>"
_DEPTH = 5


@dataclass(frozen=True)
class Request:
    method: str
    target: str
    body: bytes = b""
    headers: dict[str, str] = field(default_factory=dict)
    framing: Callable[[bytes, bytes], bytes] | None = None
    """Joins the head, which lacks its length and its last line, to the body in some unusual way."""


class Case(NamedTuple):
    name: str
    make: Callable[[int], Request]
    sizes: Sequence[int]
    """Tried from the largest down until one is accepted, since not every limit is in the OpenAPI document."""
    alike: Hashable
    """Cases that share this pass through the same validation, so a refusal of one stands for all."""
    everywhere: bool = False
    """Whether any answer stands for all, and not only a refusal."""


def request_of(route: Route, example: dict[str, Any] | None = None) -> Request:
    example = example or route.example
    target = route.template.format(**{name: quote(value, safe="") for name, value in example.get("path", {}).items()})
    target += f"?{urlencode(example['query'])}" if example["query"] else ""
    if not route.media:
        return Request(route.method, target, headers=example.get("header", {}))
    body = urlencode(example["body"]).encode() if route.media[0] == FORM else encoded(example["body"])
    return Request(route.method, target, body, example.get("header", {}) | {"Content-Type": route.media[0]})


def cases_of(route: Route, schemas: Schemas) -> Iterator[Case]:
    for place, schema in route.schemas.items():
        if place == "body" and route.media[0] == JSON:
            yield from _json_cases(route, schemas)
        else:
            yield from _field_cases(route, place, next(schemas.choices(schema)), schemas)
    yield from _whole_cases(route)


def _json_cases(route: Route, schemas: Schemas) -> Iterator[Case]:
    def filled(around: Callable[[Any], Any], make: Maker, size: int) -> Request:
        return replace(request_of(route), body=encoded(around(_HOLE)).replace(encoded(_HOLE), make(size)))

    def with_unknown_keys(example: Any, size: int) -> bytes:
        return encoded(example)[:-1] + b"," * bool(example) + values.UNKNOWN_KEYS(size)[1:]

    def walk(path: str, owner: str, given: Schema, example: Any, around: Callable[[Any], Any]) -> Iterator[Case]:
        for schema in schemas.choices(given) if path.count(".") < _DEPTH else ():
            makers, sizes = dict(values.values_for(schema, example, schemas)), _SIZES
            if schema.get("type") == "string":
                sizes = (BODY, _ADDRESS, schema.get("maxLength", 4000))
            if "properties" in schema:
                owner, example = schema.get("title", owner), example if isinstance(example, dict) else {}
                makers["unknown keys"] = partial(with_unknown_keys, example)
            for name, make in makers.items():
                alike = route.name if name in values.MISSHAPEN else owner
                yield Case(f"{path}: {name}", partial(filled, around, make), sizes, (alike, name), alike != owner)
            for key, inner in schema.get("properties", {}).items():
                if not is_address(key):
                    shown = example.get(key) or schemas.example(inner)
                    put = partial(_within, around, example, key)
                    yield from walk(f"{path}.{key}", f"{owner}.{key}", inner, shown, put)
            if schema.get("type") == "array":
                inner = schema.get("items", {})
                item = example[0] if isinstance(example, list) and example else schemas.example(inner)
                yield from walk(f"{path}.0", f"{owner}.0", inner, item, lambda value: around([value]))
            elif schema.get("type") == "object" and "properties" not in schema:
                (key, item), inner = values.entry_of(schema, example, schemas), values.entry_schema(schema)
                yield from walk(f"{path}.*", f"{owner}.*", inner, item, partial(_within, around, {}, key))

    return walk("body", route.name, route.schemas["body"], route.example["body"], lambda value: value)


def _within(around: Callable[[Any], Any], example: dict[str, Any], key: str, value: Any) -> Any:
    return around(example | {key: value})


@lru_cache(64)
def _quoted(kind: str, size: int) -> str:
    """Escapes make most texts three times as long."""
    return quote(values.TEXTS[kind](size if kind == "letters" else size // 3), safe="")


def _field_cases(route: Route, place: str, schema: Schema, schemas: Schemas) -> Iterator[Case]:
    """For a path, a query, the declared headers, or a form."""

    def filled(name: str, kind: str, size: int) -> Request:
        prefix = "".join(given.partition(":")[:2]) if ":" in (given := str(route.example[place].get(name))) else ""
        request = request_of(route, route.example | {place: route.example[place] | {name: prefix + _HOLE}})
        hole, text = quote(_HOLE), _quoted(kind, size)
        headers = {header: value.replace(_HOLE, text) for header, value in request.headers.items()}
        body = request.body.replace(hole.encode(), text.encode())
        return Request(route.method, request.target.replace(hole, text), body, headers)

    sizes = (BODY, 15_000, 1500) if place == "body" else (_ADDRESS, 1500)
    for name, inner in schema["properties"].items():
        is_text = any(choice.get("type") == "string" and "enum" not in choice for choice in schemas.choices(inner))
        for kind in [] if is_address(name) else values.TEXTS if is_text else ["letters"]:
            # The console declares nothing, so each of its pages validates for itself.
            alike = route.name if route.template.startswith(CONSOLE) else encoded(inner)
            yield Case(f"{place}.{name}: {kind}", partial(filled, name, kind), sizes, (alike, place, name, kind))


def _many(pattern: str, size: int) -> str:
    count = size // len(pattern.replace("%x", "00000"))
    return "".join(pattern % number for number in range(count)) if "%x" in pattern else pattern * count


def _in_chunks(head: bytes, body: bytes) -> bytes:
    return head + b"Transfer-Encoding: chunked\r\n\r\n" + b"1\r\n \r\n" * (len(body) // 6) + b"0\r\n\r\n"


def _with_trailers(head: bytes, body: bytes) -> bytes:
    return head + b"Transfer-Encoding: chunked\r\n\r\n0\r\n" + b"a:\r\n" * (len(body) // 4) + b"\r\n"


def _pipelined(head: bytes, body: bytes) -> bytes:
    return b"GET /healthz HTTP/1.1\r\n\r\n" * (len(body) // 250) * 2 + head + b"\r\n"


_HEADERS = {
    "many headers": ("A", "a\r\nA:"),
    "a long bearer": ("Authorization", "Bearer a.b."),
    "many cookies": ("Cookie", ";"),
    "escapes in a cookie": ("Cookie", 'a="' + "\\1" * 2000 + '";'),
    "a long request id": ("X-Request-ID", "a"),
    "many proxies": ("X-Forwarded-For", "::1,"),
    "a long host": ("Host", "a."),
    "many media types": ("Accept", "a/b;q=1,"),
    "many tags": ("If-None-Match", '"a",'),
    "many ranges": ("Range", "0-1,"),
}
_PAIRS = {"many fields": "&a%x=1", "one field repeated": "&a=1", "empty fields": "&", "bad escapes": "%"}
_PARTS = {
    "many parts": '--b\r\nContent-Disposition: form-data; name="a"\r\n\r\n1\r\n',
    "many files": '--b\r\nContent-Disposition: form-data; name="a"; filename="a"\r\n\r\n1\r\n',
    "near boundaries": "\r\n--",
    "blank lines": "\r\n",
}
_YAML = {"many documents": "---\n{}\n", "many anchors": "- &a%x 1\n", "many keys": "a%x: 1\n", "open lists": "- "}


def _whole_cases(route: Route) -> Iterator[Case]:
    """What is read before any route's own code runs. It is tried on one route of each family."""
    plain = request_of(route)
    family = (route.template.split("/")[1], *route.media)

    def header(name: str, start: str, pattern: str, size: int) -> Request:
        return replace(plain, headers=plain.headers | {name: start + _many(pattern, size)})

    def query(pattern: str, size: int) -> Request:
        return replace(plain, target=plain.target + ("" if "?" in plain.target else "?") + _many(pattern, size))

    def body(media: str, start: bytes, pattern: str, size: int) -> Request:
        return replace(plain, body=start + _many(pattern, size).encode(), headers={"Content-Type": media})

    def framed(framing: Callable[[bytes, bytes], bytes], size: int) -> Request:
        return replace(plain, body=b" " * size, framing=framing)

    makers: dict[str, Callable[[int], Request]] = {}
    for name, (header_name, pattern) in _HEADERS.items():
        makers[name] = partial(header, header_name, "", pattern)
    if route.media:
        for media in (route.media[0], "multipart/form-data"):
            makers[f"{media} with many parameters"] = partial(header, "Content-Type", f'{media}; a="', ";")
    if FORM in route.media:
        makers |= {f"form: {name}": partial(body, FORM, plain.body, pattern) for name, pattern in _PAIRS.items()}
        multipart = partial(body, "multipart/form-data; boundary=b")
        makers |= {f"multipart: {name}": partial(multipart, b"", pattern) for name, pattern in _PARTS.items()}
        start = b'--b\r\nContent-Disposition: form-data; name="'
        makers["multipart: many parameters"] = partial(multipart, start, ";" * 4000 + '"\r\n\r\n1\r\n' + start.decode())
    if JSON in route.media:
        for name, make in values.ANY_JSON.items():
            makers[f"body: {name}"] = partial(lambda make, size: replace(plain, body=make(size)), make)
    for media in route.media[1:]:
        makers |= {f"{media}: {name}": partial(body, media, b"", pattern) for name, pattern in _YAML.items()}
    for name, make_request in makers.items():
        yield Case(name, make_request, _SIZES, (family, name), everywhere=True)
    for name, pattern in _PAIRS.items():
        yield Case(
            f"query: {name}", partial(query, pattern), (_ADDRESS, 15_000), (family, "query", name), everywhere=True
        )
    for framing in (_in_chunks, _with_trailers, _pipelined):
        name = framing.__name__.strip("_").replace("_", " ")
        yield Case(name, partial(framed, framing), (BODY,), name, everywhere=True)
