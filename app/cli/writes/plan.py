"""`grantline plan`: what a document would change, and who would gain or lose which permission where."""

from collections.abc import Iterator
from typing import Annotated, Any

import typer

from app.cli import files
from app.cli.remote import Remote, TokenOption, Url
from app.cli.text import say, say_json, some
from app.cli.writes import documents
from app.policy.diff.report import AccessDiff, Caveat, Group

_ENTRIES_SHOWN = 50
_SIGNS = {"added": "+", "changed": "~", "removed": "-", "gain": "+", "loss": "-"}


def _entries(answer: dict[str, Any]) -> Iterator[str]:
    yield from documents.counts(answer)
    shown = answer.get("entries", [])[:_ENTRIES_SHOWN]
    for entry in shown:
        line = f"  {_SIGNS[entry['change']]} {entry['kind']} {' '.join(entry['key'])}"
        before, after = entry.get("before"), entry.get("after")
        if isinstance(before, dict) and isinstance(after, dict):
            line += (
                f" ({', '.join(name for name in before | after if repr(before.get(name)) != repr(after.get(name)))})"
            )
        yield line
    total = sum(sum(counts.values()) for counts in answer["changes"].values())
    if 0 < len(shown) < total:
        yield f"  and {total - len(shown):,} more entries"


def _what(found: Group | Caveat) -> Iterator[str]:
    for label, names in (("permissions", found.permissions), ("roles", found.roles), ("depends on", found.rules)):
        if names:
            yield f"    {label}: {some(names, len(names))}"


def _access(diff: AccessDiff) -> Iterator[str]:
    for group in diff.groups:
        who, where = some(group.subjects, group.subject_count), some(group.resources, group.resource_count)
        yield f"{_SIGNS[group.effect]} {who} would {'gain' if group.effect == 'gain' else 'lose'}, on {where}"
        yield from _what(group)
        if group.rests_on_postgres:
            yield "    if the linked pg: resources allow, which were not asked"
    if diff.cut_short:
        yield f"The list is cut short, to {len(diff.groups):,} of {diff.group_count:,} groups and their first names."
    for caveat in diff.caveats:
        yield f"? {caveat.text}"
        if caveat.subjects:
            yield f"    subjects: {some(caveat.subjects, caveat.subject_count)}"
        yield from _what(caveat)
    if not diff.complete:
        yield "INCOMPLETE: the time allowed (GRANTLINE_DIFF_MS) or the budget ran out, so there may be more."
    gained, lost = sum(diff.gained.values()), sum(diff.lost.values())
    yield f"Access: {gained:,} gained, {lost:,} lost, counting each subject, permission and resource."


def plan(
    file: documents.File,
    fail_on_gain: Annotated[
        bool, typer.Option("--fail-on-gain", help="Exit with 1 if anyone gains, or if that cannot be ruled out.")
    ] = False,
    prune: documents.Prune = False,
    restore: documents.Restore = False,
    detach: documents.Detach = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print the service's answer as JSON.")] = False,
    encoding: files.Encoding = None,
    url: Url = None,
    token: TokenOption = None,
) -> None:
    """Show what applying a document would change, and who would gain or lose access. Changes nothing."""
    options = {"dry_run": True, "prune": prune, "restore": restore, "detach": detach or None}
    answer = documents.send(Remote(url, token), "/apply", file, encoding, **options)
    diff = AccessDiff.model_validate(answer["diff"]) if "diff" in answer else None
    if as_json:
        say_json(answer)
    else:
        access = _access(diff) if diff else ["Only an auditor or an admin is shown who would gain or lose access."]
        for line in (*_entries(answer), "", *access) if answer["changes"] else ["Nothing to change."]:
            say(line)
        say(f"Nothing was changed. To apply just this plan, give `grantline apply` --revision {answer['revision']}")
    if fail_on_gain and (diff.may_gain if diff else answer["changes"]):
        certain = diff and any(group.effect == "gain" for group in diff.groups)
        say("Access would be gained." if certain else "A gain of access cannot be ruled out.", err=True)
        raise typer.Exit(1)
