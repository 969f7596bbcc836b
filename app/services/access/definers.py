"""Where a caller may make custom roles, and of which permissions."""

import time

from app.policy.compiler.compiled import SYNC, Permission
from app.policy.engine import cascade
from app.policy.engine.custom_roles import definable
from app.policy.names import SYSTEM
from app.services.callers import Caller
from app.services.reads.entry_reads import not_found
from app.services.runtime import Runtime
from app.services.writes.given_roles import roles_of
from app.store.cache.view import View


async def own_homes(runtime: Runtime, caller: Caller) -> list[str]:
    """Where the caller was given a role that has `can_define`. It counts below there too."""

    def question(view: View) -> list[str]:
        defining = {name for name, role in view.policy.roles.items() if role.can_define}
        if not defining:
            return []
        holders, user_type = cascade.holders_of(view, caller.facts), cascade.user_type_of(view.policy, caller.facts)
        homes = {held.resource for held in roles_of(view, holders, time.time(), defining) if held.role.can_define}
        return sorted(homes | {SYSTEM} if user_type and user_type.role and user_type.role.can_define else homes)

    return await runtime.store.cache.read(question)


async def definable_at(runtime: Runtime, caller: Caller, home: str) -> list[Permission]:
    """What the caller may put into a role there. Only `sync` and admins learn that the home is missing."""

    def question(view: View) -> list[Permission]:
        chain, declared = cascade.chain_of(view, home) or [], view.policy.declared_permissions()
        if caller.acts_as(SYNC):
            if not chain or view.resources[home] is None:
                raise not_found("resources", home)
            return declared
        allowed = definable(view, cascade.holders_of(view, caller.facts), chain, time.time())
        return [permission for permission in declared if permission.bit & allowed]

    return [] if caller.read_only else await runtime.store.cache.read(question)
