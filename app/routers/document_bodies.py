"""What the routes that take or give a whole document share."""

from email.message import Message
from typing import Annotated, Any, Literal

from fastapi import Query, Request

from app.policy.document.yaml_writer import write_yaml
from app.policy.names import PlainName

YAML = "application/yaml"
EXAMPLE: dict[str, Any] = {
    "scopes": {"note": {"reads": ["read"], "writes": ["edit"]}},
    "roles": {"note_reader": {"permissions": ["note.read"]}},
    "users": {"ann": {"full_name": "Ann Lee"}},
    "resources": {"note:welcome": {}},
    "grants": [{"subject": "user:ann", "role": "note_reader", "resource": "note:welcome"}],
}
SCHEMA = {"$ref": "#/components/schemas/Document"}

FileName = Annotated[PlainName | None, Query(description="The name by which faults refer to the document.")]
ExportFormat = Annotated[Literal["json", "yaml"] | None, Query(alias="format", description="Default: by Accept.")]


def described(example: dict[str, Any]) -> dict[str, Any]:
    content = {
        YAML: {"schema": {"type": "string"}, "example": write_yaml(example)},
        "application/json": {"schema": SCHEMA, "example": example},
    }
    return {"requestBody": {"required": True, "content": content}}


def wants_yaml(request: Request, form: str | None) -> bool:
    accept = request.headers.get("Accept", "")
    return form == "yaml" or (form is None and "yaml" in accept and "json" not in accept)


def charset_of(request: Request) -> str | None:
    """A body is read as YAML or JSON whatever its Content-Type says, but for this."""
    header = Message()
    header["Content-Type"] = request.headers.get("Content-Type", "")
    return header.get_content_charset()
