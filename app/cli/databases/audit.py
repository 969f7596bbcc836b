"""`grantline pg audit`: the holes in a database's roles and privileges, and the SQL that closes each."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import asdict
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from app.cli import files
from app.cli.databases.database_option import DatabaseOption, DirectDatabase, chosen_database
from app.cli.remote import TokenOption, Url
from app.cli.text import fix_lines, say, say_json, some
from app.pg.audit.findings import SEVERITIES, AuditFinding, AuditReport

if TYPE_CHECKING:
    from app.pg.audit.accepted import SplitFindings

_FIXES_SHOWN = 8


class FailOn(StrEnum):
    high = "high"
    medium = "medium"
    low = "low"


def _finding(finding: AuditFinding) -> Iterator[str]:
    yield f"{finding.severity.upper()} {finding.code} {finding.object}"
    yield f"  {finding.detail}"
    if others := list(dict.fromkeys(each.object for each in finding.folded))[1:]:
        yield f"  also: {some(others, len(others))}"
    # Whole fixes only, as half of one may leave the session in another role.
    fixes = list(dict.fromkeys(each.fix for each in finding.occurrences))
    yield from (f"  {line}" for line in fix_lines("\n".join(fixes[:_FIXES_SHOWN])))
    if len(fixes) > _FIXES_SHOWN:
        yield f"       -- and {len(fixes) - _FIXES_SHOWN:,} more, which --json has"
    yield ""


def _summary(split: "SplitFindings") -> str:
    counts = Counter(finding.severity for finding in split.findings for _ in finding.occurrences)
    found = ", ".join(f"{counts[severity]:,} {severity}" for severity in SEVERITIES) if counts else "none"
    return f"Findings: {found}." + (f" Accepted: {len(split.accepted):,}." if split.accepted else "")


def audit(
    database: DatabaseOption,
    fail_on: Annotated[
        FailOn | None, typer.Option(case_sensitive=False, help="Exit with 1 for a finding this severe, or worse.")
    ] = None,
    accept: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Known findings to leave out, each with a reason.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the findings as JSON.")] = False,
    encoding: files.Encoding = None,
    url: Url = None,
    token: TokenOption = None,
) -> None:
    """Find the holes in a database's roles and privileges, and the SQL that closes each. Changes nothing."""
    from app.pg.audit import accepted

    target = chosen_database(database, url, token)
    acceptances = accepted.read_acceptances(files.read(accept), str(accept), encoding) if accept else []
    if isinstance(target, DirectDatabase):
        from app.pg.audit.audit import audit as run_audit

        findings = target.run("read", run_audit)
    else:
        findings = AuditReport.model_validate(target.call("GET", "/audit").json()).findings
    split = accepted.split_accepted(findings, acceptances)

    if as_json:
        answer = {"findings": [finding.model_dump() for finding in split.findings]}
        if accept:
            answer["accepted"] = [asdict(each) for each in split.accepted]
            answer["unmatched"] = [each.model_dump() for each in split.unmatched]
        say_json(answer)
    else:
        say(*(line for finding in split.findings for line in _finding(finding)), _summary(split))
    for each in split.unmatched:
        where = f"{accept}:{each.line}" if each.line else str(accept)
        say(f"{where}: nothing matches the acceptance of {each.code} for {each.object}", err=True)
    if fail_on and any(SEVERITIES.index(f.severity) <= SEVERITIES.index(fail_on.value) for f in split.findings):
        raise typer.Exit(1)
