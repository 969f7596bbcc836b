"""What goes along with removed entries, and which stored facts stand in their way. No name is left dangling."""

from collections import defaultdict
from dataclasses import replace
from itertools import chain, islice
from typing import NamedTuple

from app.errors import InvalidRequest
from app.long_work import runner_for, slices
from app.policy.compiler.compiled import Policy
from app.policy.compiler.exclusions import exclusions_in
from app.policy.document.models import ROOT_STAYS, Document, ResourceEntry
from app.policy.edits.changes import RELATION_GRANTS, Edit, Ref, facts_removed
from app.policy.edits.relation_grants import kind_of
from app.policy.names import GROUP, SYSTEM, USER, is_scoped, scope_of
from app.store.connections import Connection
from app.store.facts import entries, references

_USES_LISTED = 20
_NAMED_BY = {"roles": ("grants", "role"), "user_types": ("users", "user_type"), "schemes": ("resources", "scheme")}


class Completed(NamedTuple):
    edit: Edit
    """With all that its removals take along."""
    uses: list[Ref]
    """Facts that would still use what it removes."""
    excluding: list[Ref]
    """Grants that it takes along, unasked, though a `but not` rests on them."""


async def complete(connection: Connection, policy: Policy, asked: Edit) -> Completed:
    document = asked.source.document
    if not asked.removals and document.remove is None:
        return Completed(asked, [], [])
    edit = replace(asked, incidental=list(asked.incidental))
    named = chain(asked.removals, (ref for ref, _ in facts_removed(document)))
    edit.removals = [(kind_of(policy, *ref), ref[1]) async for some in slices(named) for ref in some]
    asked_for = len(edit.removals)
    names: defaultdict[str, list[str]] = defaultdict(list)
    async for some in slices(edit.removals):
        for kind, key in some:
            names[kind].append(key[0])

    uses = await _remove_policy_entries(connection, edit, names)
    if names["resources"]:
        uses += await _remove_resources(connection, policy, edit, names["resources"])
    if names["custom_roles"] and edit.insists:
        await _remove_grants_of(connection, edit, names["custom_roles"])
    if names["users"]:
        edit.incidental += await _naming_subjects(connection, USER, names["users"])
    holding = await _remove_groups(connection, edit, names["groups"]) if names["groups"] else []
    run = runner_for(items=len(edit.removals) + len(edit.incidental) + len(holding))
    took_along = len(edit.removals) > asked_for or edit.incidental
    excluding = await run(_excluding, policy, edit, asked_for) if policy.has_relations and took_along else []
    if edit.detaches:
        edit.removals += excluding  # So that none passes as incidental to a user's going.
    return Completed(edit, uses + await run(_settle, edit, holding), [] if edit.detaches else excluding[:_USES_LISTED])


def _excluding(policy: Policy, edit: Edit, asked_for: int) -> list[Ref]:
    """`asked_for` of its removals are the caller's own. A resource that goes is in no need of its exclusions."""
    asked, going = set(edit.removals[:asked_for]), {key[0] for kind, key in edit.removals if kind == "resources"}
    granted = exclusions_in(policy.scopes).granted
    return [
        (kind, key)
        for kind, key in chain(edit.removals, edit.incidental)
        if kind == RELATION_GRANTS and (scope_of(key[1]), key[2]) in granted and (kind, key) not in asked
        # An edge to user:ID names the user, and so outlasts the resource of that name.
        if key[1] not in going or key[1].startswith(USER)
    ]


def _settle(edit: Edit, holding: list[Ref]) -> list[Ref]:
    """Leaves each removal once, incidental only if nothing else asks for it. Returns some of `holding` that stay."""
    going = dict.fromkeys(ref for ref in edit.removals)  # A generator, so that other threads get their turns.
    edit.removals = list(going)
    edit.incidental = [ref for ref in edit.incidental if ref not in going]
    groups = edit.source.document.groups

    def is_listed_anew(kind: str, group: str) -> bool:
        return kind == "group_members" and group in groups and "members" in groups[group].model_fields_set

    staying = (ref for ref in holding if ref not in going and not is_listed_anew(ref[0], ref[1][0]))
    return list(islice(staying, _USES_LISTED))


async def _remove_policy_entries(connection: Connection, edit: Edit, names: defaultdict[str, list[str]]) -> list[Ref]:
    uses: list[Ref] = []
    for kind, named_by in _NAMED_BY.items():
        for name in names[kind]:
            if kind == "schemes" and edit.insists:
                await _detach_scheme(connection, edit, name)
                continue
            uses += await references.naming(connection, *named_by, [name], _USES_LISTED)
            if (kind, name) == ("schemes", SYSTEM):
                # No resource names it, yet every slot ends at it.
                uses += [("memberships", key) for key in await entries.listing(connection, "memberships", limit=1)]
    return uses


async def _naming_subjects(connection: Connection, prefix: str, ids: list[str]) -> list[Ref]:
    subjects = [prefix + each async for some in slices(ids) for each in some]
    held = await references.holdings(connection, "subject", subjects)
    return held + await references.naming(connection, "group_members", "member", subjects)


async def _remove_groups(connection: Connection, edit: Edit, groups: list[str]) -> list[Ref]:
    edit.removals += await references.naming(connection, "group_members", "group_id", groups)
    uses = await _naming_subjects(connection, GROUP, groups)
    if not edit.detaches:
        return uses
    edit.removals += uses
    return []


async def _remove_resources(connection: Connection, policy: Policy, edit: Edit, resources: list[str]) -> list[Ref]:
    if SYSTEM in resources:
        raise InvalidRequest(ROOT_STAYS)
    document = edit.source.document
    if edit.insists:
        going = list(chain(*[await references.subtree(connection, resource) for resource in resources]))
        edit.removals += [("resources", (name,)) async for some in slices(going) for name in some]
    else:
        stored = await references.naming(connection, "resources", "name", resources)
        going = [name async for some in slices(stored) for _, (name,) in some]
        leaving = await _given(document, "parent") | {name async for some in slices(going) for name in some}
        children = await references.naming(connection, "resources", "parent", going, len(leaving) + _USES_LISTED)
        if uses := await _other_than(children, leaving):
            return uses
    if not going:
        return []
    edit.removals += await references.holdings(connection, "resource", going)
    if policy.subject_scopes:
        subjects = [name async for some in slices(going) for name in some if is_scoped(name)]
        edit.removals += await references.granted_to_resources(connection, subjects)
    if at_home := await references.naming(connection, "custom_roles", "home", going):
        edit.removals += at_home
        await _remove_grants_of(connection, edit, [name async for some in slices(at_home) for _, (name,) in some])
    relinked = await _given(document, "links")
    return await _other_than(await references.linking_to(connection, going, len(relinked) + _USES_LISTED), relinked)


async def _remove_grants_of(connection: Connection, edit: Edit, custom_roles: list[str]) -> None:
    grants = await references.grants_of(connection, custom_roles)
    edit.removals += [("grants", key) async for some in slices(grants) for key in some]


async def _given(document: Document, field: str) -> set[str]:
    """The resources in which the document replaces this field. The planner checks what it puts there."""
    written = slices(document.resources.items())
    return {name async for some in written for name, entry in some if field in entry.model_fields_set}


async def _other_than(resources: list[Ref], names: set[str]) -> list[Ref]:
    return [ref async for some in slices(resources) for ref in some if ref[1][0] not in names][:_USES_LISTED]


async def _detach_scheme(connection: Connection, edit: Edit, scheme: str) -> None:
    attached = await references.naming(connection, "resources", "scheme", [scheme])
    document = edit.source.document
    detached = ResourceEntry(scheme=None)
    resources = {name: detached async for some in slices(attached) for _, (name,) in some} | document.resources
    edit.source = replace(edit.source, document=document.model_copy(update={"resources": resources}))
