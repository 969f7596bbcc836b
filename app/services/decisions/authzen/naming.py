"""AuthZEN's entities as fields of a check.

A type and an id are joined by a colon, so each is vetted alone first: the type `doc:a` with the id `b` is not the
resource `doc:a:b`. What can name nothing here is unknown, which AuthZEN answers with a denial and not with an error.
"""

from typing import Any

from pydantic import TypeAdapter, ValidationError

from app.errors import InvalidRequest
from app.pg.names import parse_object
from app.policy import budget, limits
from app.policy.check import AskedGroups
from app.policy.compiler.compiled import Policy
from app.policy.names import DELETED, GROUP, POSTGRES_PREFIXES, SYSTEM, Id, ResourceName, scope_of
from app.services.decisions.authzen.messages import Action, Entity, SearchOptions

_ID: TypeAdapter[str] = TypeAdapter(Id)
_RESOURCE: TypeAdapter[str] = TypeAdapter(ResourceName)
_GROUPS: TypeAdapter[list[str] | None] = TypeAdapter(AskedGroups)
_GROUP_COST = 1000
"""Of vetting one id, which a batch does for each item that shares the subject."""


class Unknown(Exception):
    """Its one argument is the reason that `/authorize` has for it."""


def _vetted(text: str, reason: str) -> str:
    if len(text) > limits.ID_BYTES:  # Before it is read, as a thousand items may share it.
        raise Unknown(reason)
    try:
        return _ID.validate_python(text)
    except ValidationError:
        raise Unknown(reason) from None


def subject_kind(policy: Policy, subject_type: str) -> str | None:
    """None for a user. Any other type is a scope, whose subjects only relations know."""
    if subject_type == "user" or subject_type in policy.subject_aliases:
        return None
    if not policy.has_relations or subject_type not in policy.scopes or f"{subject_type}:" in (GROUP, DELETED):
        raise Unknown("unknown_subject")
    return subject_type


def scope_named(resource_type: str) -> str:
    if ":" in _vetted(resource_type, "unknown_resource"):
        raise Unknown("unknown_resource")
    return resource_type


def _groups_in(subject: Entity, name: str) -> list[str] | None:
    """A malformed list is refused and not skipped, as a forbid rule may rest on one of the groups."""
    try:
        groups = _GROUPS.validate_python((subject.properties or {}).get(name))
    except ValidationError:
        message = f"must be a list of at most {limits.GROUPS_IN_A_CHECK:,} ids of groups"
        raise InvalidRequest(f"subject.properties.{name[: limits.ID_BYTES]}: {message}") from None
    budget.spend(len(groups or ()) * _GROUP_COST)
    return groups


def subject_fields(policy: Policy, subject: Entity, options: SearchOptions | None) -> dict[str, Any]:
    kind = subject_kind(policy, subject.type) or "user"
    fields: dict[str, Any] = {
        "subject": f"{kind}:{_vetted(subject.id, 'unknown_subject')}",
        "subject_attributes": subject.properties,
    }
    if options and options.groups_property is not None:
        fields["groups"] = _groups_in(subject, options.groups_property)
    return fields


def action_fields(action: Action) -> dict[str, Any]:
    return {"action": _vetted(action.name, "unknown_action"), "action_attributes": action.properties}


def _names_a_resource(policy: Policy, value: object) -> bool:
    return isinstance(value, str) and (
        value == SYSTEM or (":" in value and scope_of(value[: limits.ID_BYTES + 1]) in policy.scopes)
    )


def resource_fields(policy: Policy, resource: Entity) -> dict[str, Any]:
    name = f"{scope_named(resource.type)}:{_vetted(resource.id, 'unknown_resource')}"
    if name.startswith(POSTGRES_PREFIXES):
        if resource.properties:
            raise InvalidRequest("resource.properties: mean nothing to PostgreSQL")
        try:
            parse_object(name)
        except InvalidRequest:
            raise Unknown("unknown_resource") from None
    attributes = dict(resource.properties or {})
    parent = attributes.pop("parent", None)
    # Anything else, such as "42" or a URL, is the application's own property. A misspelt scope skips no ancestor's
    # rules: with no parent, an unregistered resource is unknown unless `system` is the only parent that it can have.
    if parent is not None and not _names_a_resource(policy, parent):
        attributes["parent"], parent = parent, None
    try:
        parent = None if parent is None else _RESOURCE.validate_python(parent)
    except ValidationError:
        raise InvalidRequest("resource.properties.parent: must be `system` or the text TYPE:ID") from None
    is_root = resource.type == resource.id == SYSTEM
    return {"resource": SYSTEM if is_root else name, "parent": parent, "attributes": attributes or None}
