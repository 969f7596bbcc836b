"""A decision about a PostgreSQL object, in words, with the SQL that would make it an allow."""

from collections.abc import Sequence

from app.pg.decide.simulation import Gap
from app.policy.decision import Decision, Explanation, Limit, Step

_VERBS = {
    "select": "select from",
    "view": "select from",
    "insert": "insert into",
    "delete": "delete from",
    "references": "refer to",
    "trigger": "add a trigger to",
    "usage": "use",
    "connect": "connect to",
    "create": "create objects in",
    "temporary": "create temporary tables in",
    "create_role": "create roles from",
    "edit_metadata": "edit the metadata of",
    "manage_members": "manage the members of",
}
_LIMITS: dict[Limit, str] = {
    "rows": "on some rows",
    "columns": "with some columns",
    "no_where": "without a WHERE",
    "no_defaults": "by giving values in place of defaults",
    "needs_set_role": "as another role",
}


def explain(
    decision: Decision, who: str, action: str, target: str, steps: Sequence[Step], gaps: Sequence[Gap], cause: str
) -> Explanation:
    """`cause` is the one clause, of a step or of a gap, that the summary gives."""
    doing = f"{_VERBS.get(action, action)} {target}"
    if decision.allowed:
        verdict = f"may {doing}"
    elif decision.limits:
        verdict = f"may {doing} only {' and '.join(_LIMITS[limit] for limit in decision.limits)}"
    elif decision.reason == "partial":
        verdict = f"is not known to be able to {doing}"
    else:
        verdict = f"may not {doing}"
    cause = f"it{cause.removeprefix(who)}" if cause.startswith(f"{who} ") else cause
    if decision.unchecked:
        cause += f", though what {', '.join(decision.unchecked)} may need was not judged"
    every_step = [
        *steps,
        *(Step(kind="limit" if gap.reason == "partial" else "missing", text=gap.text) for gap in gaps),
    ]
    return Explanation(
        summary=f"PostgreSQL role {who} {verdict}: {cause}.", steps=list(dict.fromkeys(every_step)), fix=_fix(gaps)
    )


def _fix(gaps: Sequence[Gap]) -> str | None:
    if any(gap.fix is None for gap in gaps):
        return None
    statements = dict.fromkeys(statement for gap in gaps for statement in gap.fix or ())
    return "\n".join(f"{statement};" for statement in statements) or None
