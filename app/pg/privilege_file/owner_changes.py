"""Brings the owners of objects to a file."""

from collections import defaultdict
from collections.abc import Sequence

from app.long_work import off_loop, slices
from app.pg.manage.session import Finding
from app.pg.names import quote_stored
from app.pg.privilege_file.attempts import Attempts, SchemaLoan
from app.pg.privilege_file.resolving import ResolvedFile
from app.pg.privilege_file.state import CONTENT_KINDS, OwnedObject, read_state


async def change_owners(attempts: Attempts, resolved: ResolvedFile) -> None:
    groups = await off_loop(_moves, attempts, resolved)
    before, done, total = len(attempts.session.sql), 0, sum(map(len, groups.values()))
    for (*_, owner), objects in sorted(groups.items()):
        async for some in slices(objects):
            attempts.progress("Changing owners", done, total)
            done += len(some)
            if len(some) > 1 and not await _move(attempts, some, owner):
                continue
            for on in some:
                if refusal := await _move(attempts, [on], owner):
                    detail = f"It stays with {on.owner!r}, and does not go to {owner!r}: {refusal}."
                    attempts.unmet.append(Finding("not_owner", str(on), [], detail))
    if len(attempts.session.sql) > before and not attempts.session.only_lists:
        attempts.state = await read_state(attempts.session)


def _moves(attempts: Attempts, resolved: ResolvedFile) -> dict[tuple[bool, bool, str, str, str], list[OwnedObject]]:
    """Contents sort first, then schemas, then the database: the session may lose its way in with each."""
    groups = defaultdict(list)
    for key, owner in resolved.owners.items():
        on = attempts.state.objects.get(key)
        if on and on.owner != owner and on.has_own_owner and owner in attempts.state.roles:
            groups[on.kind == "database", on.kind == "schema", on.schema, on.owner, owner].append(on)
    return groups


async def _move(attempts: Attempts, objects: Sequence[OwnedObject], owner: str) -> str | None:
    """They share their schema and their present owner."""
    state, me, first = attempts.state, attempts.session.role, objects[0]
    present = state.roles[first.owner]
    actor = first.owner if present.settable and not present.inherited else me
    loans = []
    if not state.is_superuser(me) and first.kind in CONTENT_KINDS:
        loans = [SchemaLoan(state.schema(first.schema), owner, "CREATE")]
        loans += (loan for on in objects for loan in attempts.usage_for(actor, on))
    elif not state.is_superuser(me) and first.kind == "schema":
        loans = [SchemaLoan(state.database, actor, "CREATE")]
    statements = [f"ALTER {on.keyword} {on.sql} OWNER TO {quote_stored(owner)}" for on in objects]
    return await attempts.run(statements, actor, loans)
