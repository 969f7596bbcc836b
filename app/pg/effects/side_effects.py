"""What a change does that nobody asked for: code that runs as another role, and policies and defaults that go."""

from app.pg.default_privileges import future_objects
from app.pg.effects.states import CatalogDiff
from app.pg.manage.session import Finding, Session
from app.pg.names import display
from app.sql_files import read_sql

_TIED_TO_ROLE = read_sql(__package__, "tied_to_role")


def runs_as(schema: str, name: str, signature: str | None, old: str, new: str | None) -> Finding:
    """Of a view or, with a signature, of a SECURITY DEFINER function."""
    who = "the heir" if new is None else repr(new)
    if signature is None:
        detail = f"It reads its tables with the privileges and the row security of {who}, in place of {old!r}."
        return Finding("runs_as", f"view {display(schema, name)}", [], detail)
    detail = f"It is SECURITY DEFINER, and runs as {who} in place of {old!r}."
    return Finding("runs_as", f"function {display(schema, name)}({signature})", [], detail)


async def of_dropping(session: Session, role: str, heir: str | None) -> list[Finding]:
    """What dropping the role would do. This only reads."""
    findings = []
    for kind, schema, name, detail, privileges in await session.connection.fetch(_TIED_TO_ROLE, role):
        if kind in ("view", "function"):
            findings.append(runs_as(schema, name, detail, role, heir))
        elif kind == "policy":
            policy = f"policy {display(detail)} on table {display(schema, name)}"
            findings.append(Finding("policy_dropped", policy, [], f"It is for {role!r} alone, and goes with it."))
        else:
            future = future_objects(kind, schema)
            whose = "" if detail is None else f" of {detail!r}" if detail else " of PUBLIC"
            text = f"The default privileges{whose} on what {name!r} creates go with {role!r}."
            findings.append(Finding("default_privileges_dropped", future, privileges, text))
    return findings


async def of_change(session: Session, diff: CatalogDiff) -> list[Finding]:
    """Asked in the state before it. A policy or a default privilege goes unasked only with its role."""
    findings = []
    for key in diff.of_kind("relation", "function"):
        old, new = diff.before.get(key), diff.after.get(key)
        if old and new and new.runs_as_owner and old.owner != new.owner:
            signature = new.signature if key.kind == "function" else None
            findings.append(
                runs_as(new.schema, new.name, signature, diff.role(old.owner).name, diff.role(new.owner).name)
            )
    for key in diff.of_kind("role"):
        if key not in diff.after:
            tied = await of_dropping(session, diff.before[key].name, None)
            findings += [each for each in tied if each.cause != "runs_as"]
    return findings
