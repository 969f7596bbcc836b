"""The work of `grantline import openfga`: reading with a progress bar, and then applying or writing the documents."""

from collections.abc import Iterator
from itertools import count
from pathlib import Path
from typing import Any

from app.cli import files
from app.cli.progress import progress_bar
from app.cli.remote import Remote
from app.cli.text import say, say_document
from app.errors import Conflict, Fault, GrantlineError, TooLarge
from app.importers.openfga import documents, store_file
from app.importers.openfga.assertions import Assertions
from app.importers.openfga.convert import MARK, Conversion
from app.importers.openfga.spool import GrantSpool, spooled
from app.importers.openfga.text_files import FileProgress, TextFiles
from app.importers.report import Report
from app.policy.document.models import Entry
from app.policy.names import FIRST_ADMIN, scope_of

STALE = "NOT REMOVED: grants of the imported relations that these tuples do not have"
TURNED_ON = "Settings that this import turns on"


class Destination:
    """A running service. It is read a page at a time, as it may already hold a million grants."""

    def __init__(self, remote: Remote, *, dry_run: bool, replace: bool) -> None:
        self._remote, self._dry_run, self._replace = remote, dry_run, replace
        # All that is read below is judged as of this revision.
        self._revision = self._apply(b"{}", dry_run=True)["revision"]
        self.admins = {user["id"] for user in self._listed("/users", admin=True)}

    def _apply(self, content: bytes, **options: object) -> Any:
        return self._remote.call(
            "POST", "/apply", content=content, content_type="application/json", params=options
        ).json()

    def _listed(self, route: str, **params: object) -> Iterator[Entry]:
        while True:
            page = self._remote.call("GET", route, params=params | {"limit": 1000}).json()
            yield from page["items"]
            if not page["next_cursor"]:
                return
            params["cursor"] = page["next_cursor"]

    def compare(self, policy: dict[str, Any], spool: GrantSpool, report: Report) -> None:
        """Refuses to take over what no import made, and reports what an earlier one left."""
        shared = [
            (section, entry)
            for section in ("scopes", "conditions")
            if policy[section]
            for entry in self._listed(f"/{section}")
            if entry["name"] in policy[section]
        ]
        clashes = [
            Fault((), f"{section[:-1]} {entry['name']!r}")
            for section, entry in shared
            if not (entry.get("description") or "").endswith(MARK)
        ]
        if clashes and not self._replace:
            listed = "".join(f"\n  {fault}" for fault in clashes)
            message = "the import would take over entries that it did not make, so nothing was written"
            raise Conflict(f"{message}. Rename them, or pass --replace:{listed}", faults=clashes)
        if "settings" in policy and not self._remote.call("GET", "/settings").json().get("unregistered_users"):
            report.note(TURNED_ON, "unregistered_users: an unknown user now holds all that `authenticated` does")
        relations = {entry["name"]: entry.get("relations") or () for section, entry in shared if section == "scopes"}
        for grant in self._listed("/grants") if any(relations.values()) else ():
            if grant["role"] in relations.get(scope_of(grant.get("resource", "")), ()) and grant not in spool:
                report.note(STALE, f"{grant['subject']} {grant['role']} {grant['resource']}")

    def apply(self, sections: dict[str, Any], spool: GrantSpool, progress: FileProgress) -> str:
        # A dry run leaves no policy behind for the next document.
        others = sections if self._dry_run else {}
        options = {"dry_run": self._dry_run, "revision": self._revision}
        done, changed, applies = 0, False, 0
        for content, grants in documents.split(
            sections, others, spool, as_yaml=False, most_grants=documents.GRANTS_AN_APPLY
        ):
            progress("Checking" if self._dry_run else "Applying", done, spool.count)
            try:
                answer = self._apply(content, **options)
            except GrantlineError:
                if done and not self._dry_run:
                    advice = "Run the import again to finish it."
                    say(f"The model and {done:,} of {spool.count:,} grants were applied. {advice}", err=True)
                raise
            options.pop("revision", None)
            done, changed, applies = done + grants, changed or bool(answer["changes"]), applies + 1
        applied = "Applied" if applies == 1 else f"Applied, in {applies:,} transactions"
        outcome = "Nothing to change" if not changed else "Dry run: nothing was changed" if self._dry_run else applied
        return f"{outcome}. The revision is {answer['revision']}."


def _write(output: Path, sections: dict[str, Any], spool: GrantSpool, progress: FileProgress) -> str:
    parts = documents.split(sections, {}, spool, as_yaml=output.suffix.lower() != ".json")
    paths, done = [], 0
    for number, (content, grants) in zip(count(1), parts):
        done += grants
        progress("Writing", done, spool.count)
        if done < spool.count and (str(output) == "-" or (output.exists() and not output.is_file())):
            raise TooLarge("the import makes several documents of up to 64 MiB; give --output a file's name")
        paths.append(output if number == 1 else output.with_suffix(f".{number}{output.suffix}"))
        say_document(content) if str(output) == "-" else files.write_whole(paths[-1], content)
    if len(paths) > 1:
        return f"Written as {len(paths)} documents, to be applied in this order: {', '.join(map(str, paths))}."
    return "Written. No service was asked which names it already has: see `grantline plan` before applying it."


def run(file: Path, tuples: list[Path], to: Destination | Path, user_prefix: str, encoding: str | None) -> None:
    report = Report()
    with progress_bar("Reading") as progress, TextFiles(encoding, progress) as texts:
        store = store_file.read(texts, file, tuples)
        conversion = Conversion(store, report, user_prefix, {FIRST_ADMIN} if isinstance(to, Path) else to.admins)
        assertions = Assertions(store, conversion)
        sections = conversion.policy | {"resources": assertions.resources}
        with spooled(store.tuples(), conversion, report) as spool:
            if isinstance(to, Path):
                outcome = _write(to, sections | {"tests": assertions.tests}, spool, progress)
            else:
                to.compare(conversion.policy, spool, report)
                outcome = to.apply(sections, spool, progress)
    counts = {"scopes": len(sections["scopes"]), "relations": len(store.model.relations)}
    counts |= {"conditions": len(sections["conditions"]), "grants": spool.count, "tests": len(assertions.tests)}
    lines = [*report.lines(), ", ".join(f"{what}: {number:,}" for what, number in counts.items()), outcome]
    if assertions.tests and not isinstance(to, Path):
        lines.append("A service keeps no tests. Write them with --output, and run them with `grantline test`.")
    say(*lines, err=str(to) == "-")
