"""What a tier gives beyond its own objects, so that its statements run: CONNECT, sequences and functions."""

from collections.abc import Callable, Mapping, Sequence

from app.long_work import off_loop
from app.pg.catalog.catalog import Catalog, CatalogRequest
from app.pg.catalog.objects import Detail
from app.pg.manage.granting.prerequisites import STATEMENTS, functions_lacked
from app.pg.manage.session import Session
from app.pg.names import PgObject
from app.pg.privilege_file.access_lists import PUBLIC, AclBit, AclBits
from app.pg.privilege_file.coverage import ObjectCoverage
from app.pg.privilege_file.state import DatabaseState, OwnedKey, fetch


class TierExtras:
    """`acls` are the access lists that the roles' other ways in are judged by."""

    def __init__(self, session: Session, state: DatabaseState, acls: Mapping[OwnedKey, AclBits]) -> None:
        self._session = session
        self._state = state
        self._acls = acls
        self._callers: tuple[list[int], set[int]] | None = None
        self._drawn_on: dict[tuple[int, ...], list[int]] = {}

    async def lacking(self, role: str, tier: ObjectCoverage) -> list[tuple[OwnedKey, AclBit]]:
        state = self._state
        if not tier.privileges or (role != PUBLIC and role not in state.roles):
            return []
        tables = await off_loop(tier.keys, "table")
        extras = [] if self._holds(role, "CONNECT")(state.database.key) else [(state.database.key, "CONNECT")]
        if "INSERT" in tier.privileges["table"]:
            extras += ((("sequence", oid), "USAGE") for oid in await self._sequences(tables))
        if role != PUBLIC:
            called = await self._functions(role, tables, tier.privileges["table"] & STATEMENTS)
            extras += ((("function", oid), "EXECUTE") for oid in called)

        def is_extra(key: OwnedKey, privilege: str) -> bool:
            on = state.objects.get(key)
            if on is None or on.owner == role or key in tier.left_out or AclBit(role, privilege) in self._acls[key]:
                return False
            return not (on.kind in tier.privileges and tier.schema in ("", on.schema))

        return await off_loop(lambda: [(key, AclBit(role, word)) for key, word in extras if is_extra(key, word)])

    def _holds(self, role: str, privilege: str) -> Callable[[OwnedKey], bool]:
        """Itself, through PUBLIC or through a group."""
        through, superuser = self._state.inherited_by(role), self._state.is_superuser(role)
        return lambda key: (
            superuser or any(bit.privilege == privilege and bit.role in through for bit in self._acls[key])
        )

    async def _sequences(self, tables: Sequence[OwnedKey]) -> list[int]:
        oids = tuple(oid for _, oid in tables)
        if oids not in self._drawn_on:
            self._drawn_on[oids] = [row["oid"] for row in await self._session.fetch("sequences", oids, None)]
        return self._drawn_on[oids]

    async def _functions(self, role: str, tables: Sequence[OwnedKey], statements: frozenset[str]) -> set[int]:
        if self._callers is None:
            [(functions, relations)] = await fetch(self._session, "callers")
            self._callers = [oid for oid in functions if ("function", oid) in self._acls], set(relations)
        (functions, relations), holds = self._callers, self._holds(role, "EXECUTE")
        calling = [self._state.objects[key] for key in tables if key[1] in relations]
        closed: set[int] = await off_loop(set, (oid for oid in functions if calling and not holds(("function", oid))))
        if not closed:
            return set()
        request = CatalogRequest()
        for on in calling:
            request.add(role, PgObject("relation", "", on.schema, on.name), Detail.REFERRERS, None)
        catalog = await request.fetch_on(self._session.connection)
        return await off_loop(_called, catalog, role, [on.key[1] for on in calling], statements, closed)


def _called(
    catalog: Catalog, role: str, relations: list[int], statements: frozenset[str], closed: set[int]
) -> set[int]:
    """The engine names the functions that a statement lacks, so it is told that nobody holds those in question."""
    for oid in closed & catalog.functions.keys():
        catalog.functions[oid].acl = {}
    called: set[int] = set()
    for relation in filter(None, map(catalog.relations.get, relations)):
        for statement in statements:
            called |= functions_lacked(catalog, role, statement, relation)
    return called & closed
