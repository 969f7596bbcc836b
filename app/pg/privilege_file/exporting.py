"""A database's roles and privileges as a file that says exactly what is there."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from functools import cache, lru_cache
from typing import Any

from app.long_work import free_gradually, off_loop
from app.pg.manage.session import Session
from app.pg.manage.tier_privileges import privileges_on
from app.pg.names import display
from app.pg.privilege_file.access_lists import NOTHING, PUBLIC, AclBits, bits_of
from app.pg.privilege_file.folding import ExportedEntry, GrantManner, PrivilegeSet, RoleFolder, TierOfRole, words
from app.pg.privilege_file.selectors import wildcard_text
from app.pg.privilege_file.state import CONTENT_KINDS, DatabaseState, OwnedObject, RoleState, fetch, joined, read_state
from app.pg.privilege_file.tier_extras import TierExtras
from app.pg.progress import ReportProgress, no_progress

_NOTES = 200
_manner = lru_cache(maxsize=256)(GrantManner)


async def export(session: Session, progress: ReportProgress = no_progress) -> dict[str, Any]:
    progress("Reading the catalog", 0, None)
    state = await read_state(session)
    notes = sorted(row[0] for row in await fetch(session, "not_expressed"))
    if len(notes) > _NOTES:
        notes[_NOTES:] = [f"{len(notes) - _NOTES:,} more"]
    file = await _with_true_tiers(session, state, progress) | {"not_expressed": notes}
    free_gradually(state)
    return {section: entries for section, entries in file.items() if entries}


async def _with_true_tiers(session: Session, state: DatabaseState, progress: ReportProgress) -> dict[str, Any]:
    """A tier whose extras the role lacks would claim too much, so the folding is done again without it."""
    extras = TierExtras(session, state, {key: on.acl for key, on in state.objects.items()})
    unfit: set[TierOfRole] = set()
    while True:
        holdings = await off_loop(_Holdings, state, unfit)
        file = await off_loop(_file, state, holdings, progress)
        tiers = [each for by in holdings.folders.values() for folder in by.values() for each in folder.tiers.items()]
        wrong = {used for used, coverage in tiers if await extras.lacking(used[0], coverage)}
        free_gradually(holdings)
        if not wrong:
            return file
        unfit |= wrong


def _file(state: DatabaseState, holdings: "_Holdings", progress: ReportProgress) -> dict[str, Any]:
    """PostgreSQL's own roles differ from server to server, so one is named only if it holds or owns something."""
    always = {PUBLIC, "pg_database_owner", *(on.owner for on in state.objects.values() if on.initial is None)}
    always -= {name for name, role in state.roles.items() if _is_listed(role)}
    everyone = PUBLIC if "PUBLIC" in state.roles else "PUBLIC"
    privileges, defaults = {}, {}
    for done, role in enumerate((PUBLIC, *state.roles)):
        progress("Folding privileges", done, len(state.roles) + 1)
        name = everyone if role == PUBLIC else role
        if (entries := holdings.entries(role)) or role in always:
            privileges[name] = entries
        if entries := holdings.default_entries(role):
            defaults[name] = entries
    roles = {name: _role(role) for name, role in state.roles.items() if _is_listed(role)}
    return {"roles": roles, "owners": dict(_owners(state)), "privileges": privileges, "default_privileges": defaults}


def _is_listed(role: RoleState) -> bool:
    return not (role.bootstrap or role.name.startswith("pg_"))


def _role(role: RoleState) -> ExportedEntry:
    usual = {"admin": False, "inherit": "noinherit" not in role.attributes, "set": True}
    groups: list[str | ExportedEntry] = []
    for group, options in joined(role.memberships).items():
        unusual = {name: value for name, value in options._asdict().items() if value != usual[name]}
        groups.append({"role": group} | unusual if unusual else group)
    return {"login": role.login, "attributes": role.attributes, "member_of": groups}


def _owners(state: DatabaseState) -> Iterator[tuple[str, str]]:
    yield state.database.text, state.database.owner
    for schema in map(state.objects.__getitem__, state.within("", "schema")):
        if schema.initial is None:
            yield schema.text, schema.owner
        contents = [state.objects[key] for kind in CONTENT_KINDS for key in state.within(schema.name, kind)]
        contents = [on for on in contents if on.has_own_owner and on.initial is None]
        usual = _usual_owner(contents, None)
        if usual:
            yield wildcard_text(schema.name, None), usual
        for kind in CONTENT_KINDS:
            alike = [on for on in contents if on.kind == kind]
            of_kind = _usual_owner(alike, usual)
            if of_kind and of_kind != usual:
                yield wildcard_text(schema.name, kind), of_kind
            yield from ((on.text, on.owner) for on in alike if on.owner != of_kind)


def _usual_owner(objects: list[OwnedObject], otherwise: str | None) -> str | None:
    """The owner for which a wildcard saves a line."""
    counts = Counter(on.owner for on in objects)
    for owner, count in counts.most_common(1):
        if count > 1 + (counts[otherwise] if otherwise else 0):
            return owner
    return otherwise


def _by_holder(acl: AclBits) -> dict[tuple[str, GrantManner, str], PrivilegeSet]:
    """By role, manner and column. A privilege that has its grant option stands under both manners."""
    found = defaultdict(list)
    for role, privilege, column, grantor, option in acl:
        found[role, option, grantor, column].append(privilege)
    return {(key[0], _manner(*key[1:3]), key[3]): frozenset(found[key]) for key in sorted(found)}


class _Holdings:
    """Every access list, turned round to be by role."""

    def __init__(self, state: DatabaseState, unfit: set[TierOfRole]) -> None:
        self.state = state
        self.unfit = unfit
        self.folders: dict[str, dict[GrantManner, RoleFolder]] = defaultdict(dict)
        self.singles: dict[str, list[ExportedEntry]] = defaultdict(list)
        self.revoked_later: dict[str, list[ExportedEntry]] = defaultdict(list)
        split = cache(self._split)
        for on in state.objects.values():
            whole, others = split(on.kind, on.owner, on.acl, on.initial)
            for folder, held, left in whole:
                folder.held[on.key] = held
                if left:
                    folder.left[on.key] = left
            for role, entry in others:
                self.singles[role].append({"object": on.text} | entry)
        for key in sorted(state.defaults):
            acl, built_in = state.defaults[key], key.built_in(state.major)
            for folder, held, left in self._whole(acl, built_in):
                folder.held_later[key.schema, key.kind][key.creator] = held
                folder.left_later[key] = left
            for role, entry in self._revoked(key.kind, acl, built_in):
                self.revoked_later[role].append({"creator": key.creator, "kind": f"{key.kind}s"} | entry)

    def _split(
        self, kind: str, owner: str, acl: AclBits, initial: AclBits | None
    ) -> tuple[list[tuple[RoleFolder, PrivilegeSet, PrivilegeSet]], list[tuple[str, ExportedEntry]]]:
        """What may be folded, and the entries that are always for one object."""
        unsaid = bits_of(owner, privileges_on(kind, self.state.major)) if initial is None else initial
        return list(self._whole(acl, unsaid)), [*self._revoked(kind, acl, unsaid), *self._columns(acl)]

    def _whole(self, acl: AclBits, unsaid: AclBits) -> Iterator[tuple[RoleFolder, PrivilegeSet, PrivilegeSet]]:
        said = _by_holder(acl - _to_say(acl, unsaid))
        for (role, manner, column), held in _by_holder(acl).items():
            if not column:
                if manner not in self.folders[role]:
                    self.folders[role][manner] = RoleFolder(self.state, role, manner, self.unfit)
                needless = said.get((role, manner, ""))
                yield self.folders[role][manner], held, held - needless if needless else held

    def _revoked(self, kind: str, acl: AclBits, unsaid: AclBits) -> Iterator[tuple[str, ExportedEntry]]:
        for (role, manner, _), privileges in _by_holder(unsaid - acl).items():
            if manner == GrantManner():
                yield role, {"revoked": words(privileges, kind, self.state.major)}

    def _columns(self, acl: AclBits) -> Iterator[tuple[str, ExportedEntry]]:
        columns = defaultdict(list)
        on_columns = frozenset(bit for bit in acl if bit.column)
        for (role, manner, column), privileges in _by_holder(_to_say(on_columns, NOTHING)).items():
            columns[role, manner, privileges].append(column)
        for (role, manner, privileges), names in columns.items():
            yield (
                role,
                {"privileges": words(privileges, "column", self.state.major), "columns": names} | manner.fields(),
            )

    def entries(self, role: str) -> list[ExportedEntry]:
        folders = self.folders[role]
        return [entry for manner in sorted(folders) for entry in folders[manner].entries()] + self.singles[role]

    def default_entries(self, role: str) -> list[ExportedEntry]:
        """Those that `entries` has not covered."""
        return self.revoked_later[role] + [
            {"creator": key.creator}
            | ({"schema": display(key.schema)} if key.schema else {})
            | {"kind": f"{key.kind}s", "privileges": words(left, key.kind, self.state.major)}
            | manner.fields()
            for manner, folder in sorted(self.folders[role].items())
            for key, left in folder.left_later.items()
            if left
        ]


def _to_say(acl: AclBits, unsaid: AclBits) -> AclBits:
    """An entry with `grant_option` gives the privilege as well."""
    return acl - unsaid - {bit._replace(option=False) for bit in acl - unsaid if bit.option}
