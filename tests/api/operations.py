"""The operations of the OpenAPI document, each as the request that its examples make."""

from typing import NamedTuple
from urllib.parse import quote


class Operation(NamedTuple):
    method: str
    template: str
    described: dict
    path: str
    request: dict

    @property
    def name(self):
        return f"{self.method} {self.template}"

    async def send(self, client, **replaced):
        return await client.request(self.method, self.path, **self.request | replaced)


def _example(schema, schemas):
    if "examples" in schema:
        return schema["examples"][0]
    if "$ref" in schema:
        return _example(schemas[schema["$ref"].rpartition("/")[2]], schemas)
    if "enum" in schema:
        return schema["enum"][0]
    fields = schema["properties"].items()
    return {name: _example(f, schemas) for name, f in fields if "examples" in f or name in schema.get("required", ())}


def operations(openapi):
    """Raises KeyError for an input that is required and has no example."""
    schemas = openapi["components"]["schemas"]
    for template, methods in openapi["paths"].items():
        for method, described in methods.items():
            given = {"path": {}, "query": {}}
            for parameter in described.get("parameters", ()):
                if parameter["required"] or (parameter["in"] == "query" and "examples" in parameter["schema"]):
                    given[parameter["in"]][parameter["name"]] = _example(parameter["schema"], schemas)
            request = {"params": given["query"]}
            if body := described.get("requestBody", {}).get("content", {}).get("application/json"):
                request["json"] = body.get("example") or _example(body["schema"], schemas)
            path = template.format(**{name: quote(value, safe="") for name, value in given["path"].items()})
            yield Operation(method.upper(), template, described, path, request)
