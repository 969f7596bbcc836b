"""Every route, with a request that works: the API's from its OpenAPI document, the console's from its pages."""

import json
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from html.parser import HTMLParser
from typing import Any
from urllib.parse import parse_qsl, urlsplit

import httpx

JSON = "application/json"
FORM = "application/x-www-form-urlencoded"
CONSOLE = "/console/"

Schema = dict[str, Any]

_ADDED_BY_SCRIPT = {"kind": "subject", "text": "a", "resource": "system"}
"""To an address in a data attribute."""
_TEXT: Schema = {"type": "string"}
_BLANKS = {"string": "a", "integer": 1, "number": 1, "boolean": False, "array": [], "object": {}}
_ADDRESS = re.compile(r"(^|_)(host|hostname|port|url|uri|dsn|socket|address)s?$")


def is_address(name: object) -> bool:
    """Such a field is never varied, and never keeps its example, so the service connects to nothing but our server."""
    return bool(_ADDRESS.search(str(name)))


@dataclass
class Route:
    method: str
    template: str
    example: dict[str, Any]
    """By place: `path`, `query`, `header` and, if there is one, `body`."""
    schemas: dict[str, Schema]
    """Of the same places."""
    media: list[str] = field(default_factory=list)

    @property
    def name(self) -> str:
        return f"{self.method} {self.template}"


class Schemas:
    def __init__(self, openapi: Mapping[str, Any], login: Mapping[str, Any]) -> None:
        self._named = openapi["components"]["schemas"]
        self.login = login

    def choices(self, schema: Schema) -> Iterator[Schema]:
        """What a schema can be, with references followed and without null."""
        if "$ref" in schema:
            yield from self.choices(self._named[schema["$ref"].rpartition("/")[2]])
        elif alternatives := schema.get("anyOf") or schema.get("oneOf"):
            for alternative in alternatives:
                yield from self.choices(alternative)
        elif schema.get("type") != "null":
            yield schema

    def example(self, schema: Schema) -> Any:
        chosen = next(self.choices(schema), {})
        if examples := schema.get("examples") or chosen.get("examples") or chosen.get("enum"):
            return self.pinned(examples[0])
        if "properties" not in chosen:
            names = (blank for blank in ("user:admin", "system") if re.search(chosen.get("pattern", "$^"), blank))
            return next(names, _BLANKS.get(chosen.get("type", "string")))
        wanted = chosen.get("required", ())
        fields = chosen["properties"].items()
        return self.pinned({name: self.example(f) for name, f in fields if name in wanted or "examples" in f})

    def pinned(self, value: Any) -> Any:
        """A copy in which every login is ours."""
        if isinstance(value, list):
            return [self.pinned(item) for item in value]
        if not isinstance(value, dict):
            return value
        kept = {name: self.pinned(inner) for name, inner in value.items() if not is_address(name)}
        return kept | dict(self.login) if "host" in value else kept


def of_the_api(openapi: Mapping[str, Any], schemas: Schemas) -> Iterator[Route]:
    for template, methods in openapi["paths"].items():
        for method, described in methods.items():
            places = ("path", "query", "header")
            route = Route(method.upper(), template, {p: {} for p in places}, {p: {"properties": {}} for p in places})
            for parameter in described.get("parameters", ()):
                place, name, schema = parameter["in"], parameter["name"], parameter["schema"]
                route.schemas[place]["properties"][name] = schema
                if parameter["required"] or (place == "query" and "examples" in schema and not is_address(name)):
                    route.example[place][name] = schemas.example(schema)
            if content := described.get("requestBody", {}).get("content"):
                route.media = sorted(content, key=lambda media: media != JSON)
                body = content[route.media[0]]
                route.schemas["body"] = body["schema"]
                route.example["body"] = schemas.pinned(body.get("example")) or schemas.example(body["schema"])
            yield route


class _Page(HTMLParser):
    """Its links and forms, each as a method, an address and fields."""

    def __init__(self, address: str, html: str) -> None:
        super().__init__()
        self.targets: list[tuple[str, str, dict[str, str]]] = []
        self._address = address
        self._fields: dict[str, str] = {}
        self._select = ""
        self.feed(html)

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        given = {name: value or "" for name, value in attrs}
        if tag == "form":
            self._fields = {}
            self.targets.append((given.get("method", "get").upper(), given.get("action", self._address), self._fields))
        elif tag in ("input", "select", "textarea", "button") and "name" in given:
            self._select = given["name"]
            self._fields.setdefault(given["name"], given.get("value", ""))
        elif tag == "option" and self._fields.get(self._select) == "":
            self._fields[self._select] = given.get("value", "")
        for name, value in given.items():
            if name != "action" and value.startswith(CONSOLE) and "/static/" not in value:
                self.targets.append(("GET", value, _ADDED_BY_SCRIPT if name.startswith("data-") else {}))


def of_the_console(admin: httpx.Client, schemas: Schemas) -> Iterator[Route]:
    """Follows every kind of link once. A route gets all the fields that any page sends to it."""
    found: dict[str, Route] = {}
    waiting, seen = [CONSOLE + start for start in ("", "sign-in?next=/", "new-password")], set()
    while waiting:
        address = waiting.pop(0)
        for method, target, fields in [("GET", address, {}), *_Page(address, admin.get(address).text).targets]:
            url = urlsplit(target)
            query = dict(parse_qsl(url.query))
            sent = {"query": query, "body": fields} if method == "POST" else {"query": query | fields}
            route = found.setdefault(f"{method} {url.path}", Route(method, url.path, {}, {}))
            route.media = [FORM] if method == "POST" else []
            for place, values in sent.items():
                route.example.setdefault(place, schemas.pinned(values))
                known = route.schemas.setdefault(place, {"properties": {}})["properties"]
                known.update(dict.fromkeys(values, _TEXT))
            # Pages about the system, a user or a group differ from those about other names.
            kind = json.dumps([url.path, {name: value.partition(":")[1] for name, value in query.items()}])
            if method == "GET" and kind not in seen:
                seen.add(kind)
                waiting.append(target)
    yield from found.values()
