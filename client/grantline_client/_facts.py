"""The writes that a back end makes, and the reads that give their ETags. A write returns the new revision.

In a fact, each field given replaces the stored one, None clears it, and the others stay.
"""

from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime
from typing import Any, TypedDict, Unpack
from urllib.parse import quote

import httpx

from ._answers import Applied, Entry, exactly, read_revision
from ._exchange import Call, encode
from ._ids import Id, id_text, id_texts, not_text, subject_name


class UserFields(TypedDict, total=False):
    username: str | None
    full_name: str | None
    short_name: str | None
    email: str | None
    user_type: str | None
    active: bool
    admin: bool
    sso: bool | None
    attributes: Mapping[str, Any] | None


class GroupFields(TypedDict, total=False):
    description: str | None
    sso: bool | None
    members: Sequence[Id] | None


class ResourceFields(TypedDict, total=False):
    parent: str | None
    scheme: str | None
    attributes: Mapping[str, Any] | None
    links: Mapping[str, Sequence[str]] | None


class CustomRoleFields(TypedDict, total=False):
    display_name: str | None
    description: str | None
    permissions: Sequence[str]


class GrantFields(TypedDict, total=False):
    expires_at: datetime | None
    when: str | None
    with_: Mapping[str, Any] | None


def _path(*parts: Id) -> str:
    names = [id_text(part) for part in parts]
    if not all(names):
        raise ValueError("an id or a name must not be empty")
    # Dots are encoded too, or the ids `.` and `..` would be resolved as steps in the path.
    return "".join("/" + quote(name, safe="").replace(".", "%2E") for name in names)


def _write(
    method: str, path: str, body: Mapping[str, Any] | None = None, if_match: str | None = None, **query: str | bool
) -> Call[int]:
    headers = {} if if_match is None else {"If-Match": if_match}
    content = None if body is None else encode(body)
    return Call(method, path, lambda answer, _: read_revision(answer), True, content, query, headers)


def _flags(**flags: bool) -> dict[str, bool]:
    """Only those that are set, as a service of an earlier release does not know them."""
    return {name: True for name, is_set in flags.items() if is_set}


def _get(path: str) -> Call[Entry]:
    return Call("GET", path, lambda answer, headers: Entry(exactly(dict, answer), headers["ETag"]), False)


def get_user(user_id: Id) -> Call[Entry]:
    """A user, by their id without `user:`."""
    return _get(_path("users", user_id))


def put_user(
    user_id: Id, *, if_match: str | None = None, revive: bool = False, **fields: Unpack[UserFields]
) -> Call[int]:
    """Add a user, or replace the fields given. The id of a deleted user needs `revive`."""
    return _write("PUT", _path("users", user_id), fields, if_match, **_flags(revive=revive))


def set_groups(user_id: Id, group_ids: Iterable[Id]) -> Call[int]:
    """Set all the groups of which a user is a direct member."""
    return _write("PUT", _path("users", user_id, "groups"), {"groups": id_texts(group_ids)})


def delete_user(user_id: Id, *, detach: bool = False, if_match: str | None = None) -> Call[int]:
    """Delete a user, with all that they hold. Their id stays unknown until it is revived."""
    return _write("DELETE", _path("users", user_id), None, if_match, **_flags(detach=detach))


def get_group(group_id: Id) -> Call[Entry]:
    """A group with its members, by its id without `group:`."""
    return _get(_path("groups", group_id))


def put_group(group_id: Id, *, if_match: str | None = None, **fields: Unpack[GroupFields]) -> Call[int]:
    """Add a group, or replace the fields given. `members` is the whole list."""
    if (members := fields.get("members")) and not isinstance(members, str):
        fields["members"] = [subject_name(member) for member in members]
    return _write("PUT", _path("groups", group_id), fields, if_match)


def delete_group(group_id: Id, *, detach: bool = False, if_match: str | None = None) -> Call[int]:
    """Delete a group. One that holds anything, or is in another group, needs `detach`."""
    return _write("DELETE", _path("groups", group_id), None, if_match, detach=detach)


def add_member(group_id: Id, member: Id) -> Call[int]:
    """Add `user:ID`, `group:ID` or `anonymous` to a group."""
    return _write("PUT", _path("groups", group_id, "members", subject_name(member)))


def remove_member(group_id: Id, member: Id) -> Call[int]:
    """Take one member out of a group."""
    return _write("DELETE", _path("groups", group_id, "members", subject_name(member)))


def get_resource(resource: str) -> Call[Entry]:
    """A registered resource."""
    return _get(_path("resources", resource))


def put_resource(resource: str, *, if_match: str | None = None, **fields: Unpack[ResourceFields]) -> Call[int]:
    """Register a resource, or replace the fields given. A new `parent` moves it."""
    return _write("PUT", _path("resources", resource), fields, if_match)


def delete_resource(
    resource: str, *, subtree: bool = False, detach: bool = False, if_match: str | None = None
) -> Call[int]:
    """Delete a resource, its grants and its memberships. One that has children needs `subtree`."""
    return _write("DELETE", _path("resources", resource), None, if_match, subtree=subtree, **_flags(detach=detach))


def get_custom_role(name: str) -> Call[Entry]:
    """A tenant's own role, by its full name, such as `reviewer@org:1`."""
    return _get(_path("custom-roles", name))


def put_custom_role(name: str, *, if_match: str | None = None, **fields: Unpack[CustomRoleFields]) -> Call[int]:
    """Add the custom role `NAME@RESOURCE`, or replace the fields given. `permissions` is the whole list."""
    return _write("PUT", _path("custom-roles", name), fields, if_match)


def delete_custom_role(name: str, *, detach: bool = False, if_match: str | None = None) -> Call[int]:
    """Delete a custom role. One that is granted needs `detach`, which revokes it too."""
    return _write("DELETE", _path("custom-roles", name), None, if_match, detach=detach)


def grant(subject: Id, role: str, resource: str, **fields: Unpack[GrantFields]) -> Call[int]:
    """Grant a role at a resource and below it. There is no default resource: everywhere is `system`.

    `role` may be a relation. Then `when` names a condition, and `with_` gives values for its parameters.
    """
    terms = {"with" if name == "with_" else name: value for name, value in fields.items()}
    return _write("POST", "/grants", {**terms, **_grant_key(subject, role, resource)})


def revoke(subject: Id, role: str, resource: str) -> Call[int]:
    """Revoke a grant. Revoking one that is not there changes nothing."""
    return _write("DELETE", "/grants", subject=subject_name(subject), role=role, resource=_named(resource))


def set_membership(subject: Id, resource: str, slots: Sequence[str]) -> Call[int]:
    """Set all of a subject's slots at a resource."""
    return _write(
        "POST", "/memberships", {"subject": subject_name(subject), "resource": _named(resource), "slots": slots}
    )


def remove_membership(subject: Id, resource: str) -> Call[int]:
    """Remove a membership. Removing one that is not there changes nothing."""
    return _write("DELETE", "/memberships", subject=subject_name(subject), resource=_named(resource))


def _named(resource: str) -> str:
    """A resource that went missing in the caller must not be taken for `system`."""
    if not resource:
        raise ValueError("name the resource; everywhere is `system`")
    return resource


def _read_applied(answer: Any, _: httpx.Headers) -> Applied:
    return Applied(read_revision(answer), exactly(bool, answer["dry_run"]), exactly(dict, answer["changes"]))


def apply(
    document: Mapping[str, Any] | str | bytes,
    *,
    dry_run: bool = False,
    prune: bool = False,
    detach: bool = False,
    revision: int | None = None,
    timeout: float = 300.0,
) -> Call[Applied]:
    """Apply a document, as a mapping or as YAML or JSON text, in one transaction.

    With `revision`, such as a dry run's, it is refused if the store has moved on.
    """
    if isinstance(document, Mapping):
        body, headers = encode(document), {}
    else:
        body = document.encode() if isinstance(document, str) else document
        headers = {"Content-Type": "application/yaml"}
    query: dict[str, str | bool] = {"dry_run": dry_run, "prune": prune, **_flags(detach=detach)}
    if revision is not None:
        query["revision"] = str(revision)
    return Call("POST", "/apply", _read_applied, not dry_run, body, query, headers, timeout)


def _grant_key(subject: Id, role: str, resource: str) -> dict[str, Any]:
    return {"subject": subject_name(subject), "role": role, "resource": _named(resource)}


def remove(
    *,
    grants: Iterable[tuple[Id, str, str]] = (),
    memberships: Iterable[tuple[Id, str]] = (),
    members: Mapping[Any, Iterable[Id]] | None = None,
    resources: Iterable[str] = (),
    groups: Iterable[Id] = (),
    users: Iterable[Id] = (),
    custom_roles: Iterable[str] = (),
    and_apply: Mapping[str, Any] | None = None,
    detach: bool = False,
    dry_run: bool = False,
    revision: int | None = None,
    timeout: float = 300.0,
) -> Call[Applied]:
    """Delete facts, and apply the document `and_apply`, in one transaction.

    A grant is `(subject, role, resource)`, a membership is `(subject, resource)`, and `members` is by group id.
    """
    if and_apply and "remove" in and_apply:
        raise ValueError("`and_apply` has a `remove` of its own; give that document to `apply`")
    removed = {
        "grants": [_grant_key(who, role, at) for who, role, at in not_text(grants)],
        "memberships": [{"subject": subject_name(who), "resource": _named(at)} for who, at in not_text(memberships)],
        "members": {id_text(group): list(map(subject_name, not_text(who))) for group, who in (members or {}).items()},
        "resources": list(not_text(resources)),
        "groups": id_texts(groups),
        "users": id_texts(users),
    }
    if roles := list(not_text(custom_roles)):  # A service of an earlier release knows no such key.
        removed["custom_roles"] = roles
    return apply(
        {**(and_apply or {}), "remove": removed}, detach=detach, dry_run=dry_run, revision=revision, timeout=timeout
    )


def change_role(subject: Id, old: str, new: str, resource: str, *, expires_at: datetime | None = None) -> Call[int]:
    """Revoke `old` and grant `new` in one transaction: for good, unless `expires_at` is given."""
    document = {
        "grants": [_grant_key(subject, new, resource) | {"expires_at": expires_at}],
        "remove": {"grants": [_grant_key(subject, old, resource)] if old != new else []},
    }
    return _write("POST", "/apply", document)
