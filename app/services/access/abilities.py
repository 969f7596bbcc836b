"""What a caller could do, found by asking the guards, so that a page offers nothing that would be refused."""

import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import NamedTuple

from app.errors import Forbidden
from app.policy.compiler.compiled import AUDITOR, DECIDER, SYNC, USER_MANAGER
from app.policy.edits.changes import Change
from app.policy.names import USER
from app.services.access import definers
from app.services.accounts import password_resets
from app.services.callers import Caller
from app.services.reads import custom_roles
from app.services.runtime import Runtime
from app.services.writes import delegation
from app.store.cache.view import View
from app.store.facts import references


class Abilities(NamedTuple):
    ask_about_others: bool
    audit: bool
    read_users: bool
    add_users: bool
    write: bool
    read_facts: bool
    write_facts: bool
    see_databases: bool
    administer: bool
    see_custom_roles: bool


def _passes(guard: Callable[[], object]) -> bool:
    with suppress(Forbidden):
        guard()
        return True
    return False


def reads_facts(caller: Caller) -> bool:
    return caller.acts_as(AUDITOR) or caller.acts_as(SYNC)


async def of(runtime: Runtime, caller: Caller) -> Abilities:
    adds = await runtime.store.cache.read(
        lambda view: delegation.DelegationGuard(caller, view, view, time.time()).adds_users()
    )
    audit, write = caller.acts_as(AUDITOR), not caller.read_only
    return Abilities(
        ask_about_others=caller.acts_as(DECIDER),
        audit=audit,
        read_users=audit or caller.acts_as(USER_MANAGER),
        add_users=adds and write,
        write=write,
        read_facts=reads_facts(caller),
        write_facts=caller.acts_as(SYNC) and write,
        see_databases=audit or bool(caller.facts.logins),
        administer=caller.admin,
        see_custom_roles=custom_roles.reads_all(caller) or bool(await definers.own_homes(runtime, caller)),
    )


def member_change(group: str, *, joins: bool) -> Change:
    """For `may_make`. The guard judges all members of a group alike."""
    return Change("group_members", (group, USER), None if joins else {}, {} if joins else None)


async def may_make(runtime: Runtime, caller: Caller, changes: Sequence[Change]) -> list[bool]:
    """For each change on its own. The write itself is judged again, inside its transaction."""
    holding: set[str] = set()
    if caller.policy.has_relations and (subjects := delegation.possible_relation_holders(caller, changes)):
        async with runtime.store.snapshot() as snapshot:
            holding = await references.relation_holders(snapshot.connection, subjects, time.time())

    def question(view: View) -> list[bool]:
        guard = delegation.DelegationGuard(caller, view, view, time.time(), holding)
        return [_passes(partial(guard.check, [change])) for change in changes]

    return await runtime.store.cache.read(question, lambda: delegation.keys_for_changes(changes))


async def may_reset(runtime: Runtime, caller: Caller, user_id: str) -> bool:
    with suppress(Forbidden):
        async with runtime.store.snapshot() as snapshot:
            await password_resets.require_may_set_password(runtime, snapshot, caller, user_id)
        return True
    return False
