"""What lets PUBLIC write a table or create objects: privileges that it has now, and default privileges."""

from collections.abc import Iterator

from app.pg.audit.findings import Hole, Severity
from app.pg.audit.objects import AuditedRelation, AuditSnapshot, name_of
from app.pg.audit.reachability import Reachability
from app.pg.audit.revoking import revoke
from app.pg.audit.snapshot import WRITES
from app.pg.catalog.objects import PUBLIC
from app.pg.default_privileges import alter_defaults_sql
from app.pg.names import display

# A trigger runs as whoever writes next, and can change what they write.
_TABLE_WRITES = (*WRITES, "TRUNCATE", "TRIGGER")
_WRITES_BY_KIND = {"sequence": ("UPDATE",), "materialized view": (), "view": (*WRITES, "TRIGGER")}
_DEFAULTS = {"r": ("TABLES", _TABLE_WRITES), "S": ("SEQUENCES", ("UPDATE",)), "n": ("SCHEMAS", ("CREATE",))}


def public_privileges(reach: Reachability) -> Iterator[Hole]:
    snapshot = reach.snapshot
    for relation in snapshot.relations.values():
        writes = _WRITES_BY_KIND.get(relation.kind, _TABLE_WRITES)
        if granted := [privilege for privilege in writes if PUBLIC in relation.grantees(privilege)]:
            yield _write(reach, relation, granted)
    for place in (snapshot.database, *snapshot.schemas.values()):
        if PUBLIC in place.acl.get("CREATE", ()):
            what = "schemas" if place is snapshot.database else "objects"
            detail = f"PUBLIC may create {what} in {place}, where another role's search_path may find them."
            fix = revoke(snapshot, place, ["CREATE"], [PUBLIC])
            yield Hole("public_create", "medium" if reach.live else "low", name_of(place), detail, fix, what)
    yield from _defaults(snapshot)


def _write(reach: Reachability, relation: AuditedRelation, granted: list[str]) -> Hole:
    writers = reach.naming(relation) & reach.live - reach.inheriting(relation.owner)
    severity: Severity
    if not writers:
        severity, but = "low", " No login but its owner can use its schema yet."
    elif not any(_takes(reach.snapshot, relation, privilege) for privilege in granted):
        severity, but = "low", " No write gets through it as it stands."
    elif all(privilege in WRITES and writers <= reach.filtered(relation, privilege) for privilege in granted):
        severity, but = "low", " Only its policies limit that."
    else:
        severity, but = "medium" if relation.kind == "sequence" else "high", ""
    listed = ", ".join(p if PUBLIC in relation.acl.get(p, ()) else f"{p} of some columns" for p in granted)
    fix = revoke(reach.snapshot, relation, granted, [PUBLIC])
    return Hole("public_write", severity, name_of(relation), f"PUBLIC has {listed} on {relation}.{but}", fix, listed)


def _takes(snapshot: AuditSnapshot, relation: AuditedRelation, privilege: str) -> bool:
    """Whether the write gets down to a table. Below a security_invoker view it needs a grant of its own."""
    seen = set()
    while relation.kind == "view" and not relation.replaces_writes and privilege in WRITES:
        below = snapshot.relations.get(relation.writes_to or 0)
        if below is None or below.kind == "materialized view" or below.oid in seen:
            return False
        owner, sources = snapshot.roles.actor(relation.owner), Reachability.sources(below, privilege)
        if not (PUBLIC in sources if relation.invoker else owner.role.superuser or owner.sources & sources):
            return False
        seen.add(below.oid)
        relation = below
    return True


def _defaults(snapshot: AuditSnapshot) -> Iterator[Hole]:
    for creator, schema, kind, acl in snapshot.defaults:
        objects, privileges = _DEFAULTS.get(kind, ("", ()))
        if granted := ", ".join(privilege for privilege in privileges if PUBLIC in acl.get(privilege, ())):
            where = f" in schema {display(schema)}" if schema else ""
            yield Hole(
                "public_create" if kind == "n" else "public_write",
                "medium",
                display(schema or creator),
                f"PUBLIC will get {granted} on the {objects.lower()} that {display(creator)} creates{where}.",
                [f"{alter_defaults_sql(creator, schema)} REVOKE {granted} ON {objects} FROM PUBLIC"],
                (objects, granted),
            )
