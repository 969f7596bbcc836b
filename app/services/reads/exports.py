"""The whole store as one document."""

import heapq
from typing import Any

from app.long_work import free_after_request, off_loop
from app.policy.compiler.compiled import AUDITOR, Policy
from app.policy.document.models import POLICY_SECTIONS, VERSION, Entry
from app.policy.edits.changes import DELETED_USERS, FACT_KINDS, RELATION_GRANTS, STARTED_PRESETS, Key
from app.policy.names import SYSTEM
from app.services.callers import Caller, caller_at
from app.services.runtime import Runtime
from app.store.accounts import accounts
from app.store.connections import Connection
from app.store.facts import entries, planning

_PAGE = 5000
"""The driver decodes in one turn of the loop all the rows that have arrived."""


async def export(runtime: Runtime, caller: Caller) -> tuple[dict[str, Any], int]:
    """The document, in an order that depends on its contents alone, and the revision of which it is true."""
    async with runtime.store.long_snapshot() as snapshot:
        (await caller_at(snapshot, caller)).require(AUDITOR)
        facts = {kind: await _all_of(snapshot.connection, kind) for kind in FACT_KINDS}
        started = await planning.started_presets(snapshot.connection)
        deleted = await accounts.all_deleted(snapshot.connection) if snapshot.policy.unregistered_users else []
    document = await off_loop(_document, snapshot.policy, facts, started, deleted)
    free_after_request(facts, document)
    return document, snapshot.head.revision


async def _all_of(connection: Connection, kind: str) -> dict[Key, Entry]:
    found: dict[Key, Entry] = {}
    while True:
        page = await entries.listing(connection, kind, after=next(reversed(found), None), limit=_PAGE)
        found |= page
        if len(page) < _PAGE:
            return found


def _document(
    policy: Policy, facts: dict[str, dict[Key, Entry]], started: set[str], deleted: list[str]
) -> dict[str, Any]:
    groups = {name: entry for (name,), entry in facts["groups"].items()}
    for group, member in facts["group_members"]:
        groups[group].setdefault("members", []).append(member)
    grants = heapq.merge(facts["grants"].items(), facts[RELATION_GRANTS].items())
    document = {
        "version": VERSION,
        STARTED_PRESETS: sorted(started),
        **{section: policy.entries[section] for section in POLICY_SECTIONS},
        "users": {name: entry for (name,), entry in facts["users"].items()},
        DELETED_USERS: deleted,
        "groups": groups,
        "resources": {name: entry for (name,), entry in facts["resources"].items() if entry or name != SYSTEM},
        "custom_roles": {name: entry for (name,), entry in facts["custom_roles"].items()},
        "grants": [entries.with_key("grants", key, entry) for key, entry in grants],
        "memberships": [entries.with_key("memberships", key, entry) for key, entry in facts["memberships"].items()],
    }
    return {section: content for section, content in document.items() if content}
