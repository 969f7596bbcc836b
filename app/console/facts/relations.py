"""The relations of all scopes with their grants, and giving or taking one, from here or from a resource's page."""

from typing import Any

from fastapi import APIRouter, Response

from app.console.access.resources import resource_page
from app.console.access.sharing import expiry_in
from app.console.authentication import Admitted
from app.console.facts.inputs import typed_value
from app.console.fields import PAGE
from app.console.forms import failing_to
from app.console.visit import Visit
from app.console.writes.review import review
from app.errors import InvalidRequest, NotFound
from app.policy.compiler.compiled import AUDITOR, SYNC
from app.policy.compiler.expressions import ScopeRelation
from app.policy.edits.changes import RELATION_GRANTS, Edit
from app.policy.edits.relation_grants import kind_of
from app.policy.names import SYSTEM, scope_of
from app.services.access import relations
from app.services.reads import entry_reads
from app.services.writes import edits

router = APIRouter()

_RELATIONS, _RESOURCE = "/relations", "/resources/resource"
_WRITTEN_AS_TEXT = ("string", "bytes", "timestamp", "duration", "ipaddress")
_RELATIONS_LISTED = 20


@router.get(_RELATIONS)
async def relations_page(visit: Admitted) -> Response:
    runtime, caller, query = visit.runtime, visit.caller, visit.query
    policy = await entry_reads.current_policy(runtime, caller)
    wanted = relations.GrantFilter(query["scope"], query["relation"], query["resource"], query["search"].strip())
    scopes = sorted(name for name, scope in policy.scopes.items() if scope.relations)
    declared = [
        relation
        for scope in scopes
        if wanted.scope in ("", scope)
        for name, relation in policy.scopes[scope].relations.items()
        if wanted.relation in ("", name)
    ]
    shown = query.slice_of(declared, "start", _RELATIONS_LISTED)
    return visit.page(
        "facts/relations.html",
        scopes=scopes,
        wanted=wanted,
        shown=shown,
        relations=list(map(relations.ShownRelation.of, shown.items)),
        grants=await relations.grants(runtime, caller, wanted, PAGE, query["cursor"]),
    )


def _values(visit: Visit, when: str | None) -> dict[str, Any]:
    """The form has a field `with CONDITION PARAMETER` for each parameter of each condition on offer."""
    values, types = {}, visit.caller.policy.conditions[when].parameters if when else {}
    for field, _ in visit.form.pairs:
        if field.startswith("with ") and (text := visit.form.text(field)):
            condition, _, parameter = field.removeprefix("with ").partition(" ")
            if condition != when or parameter not in types:
                raise InvalidRequest(f"{parameter} belongs to the condition {condition}, which was not chosen")
            kind = "flag" if types[parameter] == "bool" else "text" if types[parameter] in _WRITTEN_AS_TEXT else "json"
            try:
                values[parameter] = typed_value(kind, text)
            except ValueError:
                raise InvalidRequest(f"{parameter}: must be of the type {types[parameter]}, as JSON") from None
    return values


async def _granting(visit: Visit, resource: str) -> tuple[str, Edit]:
    """`grant` is the relation, the kind of subject and maybe a condition, with spaces between."""
    name, _, rest = visit.form.required("grant").partition(" ")
    grantee, _, condition = rest.partition(" ")
    scope, when = visit.caller.policy.scopes.get(scope_of(resource)), condition or None
    relation: ScopeRelation | None = scope.relations.get(name) if scope else None
    if relation is None or when not in relation.granted_to.get(grantee, ()):
        raise InvalidRequest(f"that cannot be granted at {resource}; choose one of the list")
    subject = await relations.grantee_named(visit.runtime, visit.caller, grantee, visit.form["which"].strip())
    terms = {"expires_at": expiry_in(visit.form), "when": when, "with": _values(visit, when) or None}
    edit = edits.putting(grants=[{"subject": subject, "role": name, "resource": resource} | terms])
    return f"Grant {name} at {resource} to {subject}", edit


def _revoking(visit: Visit) -> tuple[str, Edit]:
    key = subject, resource, name = (visit.form["subject"], visit.form["at"], visit.form["relation"])
    if kind_of(visit.caller.policy, "grants", key) != RELATION_GRANTS:
        raise NotFound(f"there is no relation {name!r} at {resource}")
    return f"Take {name} at {resource} from {subject}", edits.removing("grants", key)


def _resource_in_form(visit: Visit) -> str:
    scope = visit.query.required("scope")
    return scope if scope == SYSTEM else f"{scope}:{visit.form.required('at').strip().removeprefix(f'{scope}:')}"


async def _write(visit: Visit, path: str) -> Response:
    visit.caller.require(AUDITOR)
    visit.caller.require(SYNC)
    visit.page_path, takes = path, visit.path.endswith("/revoke")
    if takes:
        heading, edit = _revoking(visit)
    else:
        heading, edit = await _granting(visit, visit.query["name"] if path == _RESOURCE else _resource_in_form(visit))
    done = visit.redirect(path, **dict(visit.query.pairs) | {"done": "removed" if takes else "saved"})
    return await review(visit, heading, edit, resource_page if path == _RESOURCE else relations_page, done)


@router.post("/relations/grant")
@router.post("/relations/revoke")
@failing_to(_RELATIONS, relations_page)
async def write_from_the_list(visit: Admitted) -> Response:
    return await _write(visit, _RELATIONS)


@router.post("/resources/grant")
@router.post("/resources/revoke")
@failing_to(_RESOURCE, resource_page)
async def write_at_a_resource(visit: Admitted) -> Response:
    return await _write(visit, _RESOURCE)
