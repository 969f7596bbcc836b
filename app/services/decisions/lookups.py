"""The three lookups: where each one's candidates come from."""

from app.errors import DatabaseUnavailable, InvalidRequest
from app.pg.decide import inventory
from app.pg.names import PgObject, display, parse_object
from app.policy.lookup import ActionLookup, ResourceLookup, SubjectLookup
from app.policy.names import PG_ROLE, POSTGRES_PREFIXES, SYSTEM
from app.services.callers import Caller, outage_for
from app.services.decisions.lookup_candidates import custom_grant_candidates, resource_candidates, subject_candidates
from app.services.decisions.lookup_pager import Listed, LookupPager, pager_for
from app.services.runtime import Runtime
from app.store.facts import candidates
from app.store.facts.name_streams import Candidates, among, in_any


async def resources(runtime: Runtime, caller: Caller, lookup: ResourceLookup) -> Listed:
    async with pager_for(runtime, caller, lookup) as pager:
        if pager.template.resource.startswith(POSTGRES_PREFIXES):
            return await pager.page("resource", await _postgres_objects(pager, lookup))
        found = await resource_candidates(pager.snapshot, [pager.template], lookup.scope, lookup.within, pager.now)
        return await pager.page("resource", found, lookup.within)


async def subjects(runtime: Runtime, caller: Caller, lookup: SubjectLookup) -> Listed:
    async with pager_for(runtime, caller, lookup, about_anyone=True) as pager:
        if not lookup.resource.startswith(POSTGRES_PREFIXES):
            found = await subject_candidates(pager.snapshot, pager.template, pager.now, lookup.of)
            return await pager.page("subject", found, lookup.within)
        target = parse_object(lookup.resource)
        names = []
        if lookup.of is None and _contains(lookup.within, target):
            roles = await _inventory(pager, PgObject("database", target.database), {"role"})
            names = [PG_ROLE + display(role.name) for role in roles]
            names += await candidates.collaborators(pager.snapshot.connection, target.database)
        return await pager.page("subject", among(names))


async def actions(runtime: Runtime, caller: Caller, lookup: ActionLookup) -> Listed:
    async with pager_for(runtime, caller, lookup) as pager:
        if lookup.resource.startswith(POSTGRES_PREFIXES):
            target = parse_object(lookup.resource)
            return await pager.page(
                "action", among(inventory.actions_on(target) if _contains(lookup.within, target) else ())
            )
        permissions = pager.snapshot.policy.permissions.values()
        names = (permission.name for permission in permissions if lookup.grants or permission.grants is None)
        found = among(names)
        if lookup.grants:
            found = in_any([found, await custom_grant_candidates(pager.snapshot, pager.template, pager.now)])
        return await pager.page("action", found, lookup.within)


async def _postgres_objects(pager: LookupPager, lookup: ResourceLookup) -> Candidates:
    kinds = inventory.kinds_with(lookup.action or "")
    kinds = kinds & {"role"} if lookup.scope == "pg_role" else kinds - {"role"}
    if lookup.within in (None, SYSTEM):
        tops = [PgObject("database", name) for name in await candidates.databases(pager.snapshot.connection)]
    else:
        tops = [parse_object(lookup.within or "")]
    if lookup.scope == "pg_role" and any(top.kind == "schema" for top in tops):
        raise InvalidRequest("within: PostgreSQL roles lie in a database, not in a schema")
    if not (subject := pager.template.subject).startswith(PG_ROLE):
        # A user gets nothing where they are no collaborator, and an outage there would tell them of the database.
        user = await pager.snapshot.read(lambda view: view.subjects[subject])
        tops = [top for top in tops if user and top.database in user.logins]
    return among([str(found) for top in tops for found in await _inventory(pager, top, kinds)])


async def _inventory(pager: LookupPager, within: PgObject, kinds: set[str]) -> list[PgObject]:
    database = await pager.snapshot.read(lambda view: view.databases[within.database])
    if database is None:
        return []
    try:
        return await inventory.objects_in(pager.runtime.pools, pager.runtime.login_to(database), within, kinds)
    except DatabaseUnavailable as outage:
        raise outage_for(pager.caller, within.database, outage) from None


def _contains(within: str | None, target: PgObject) -> bool:
    if within is None or within == SYSTEM:
        return True
    above = (PgObject("database", target.database), PgObject("schema", target.database, target.schema))
    return parse_object(within) in (target, *above)
