"""The pages of one kind of entry: its list, and a form that makes, changes or deletes one after a review."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

from fastapi import APIRouter, Response

from app.console.authentication import Admitted
from app.console.forms import failing_to
from app.console.visit import Visit
from app.console.writes.inputs import Input, Rows
from app.console.writes.review import review
from app.errors import Conflict, Fault, GrantlineError, NotFound
from app.long_work import off_loop
from app.policy.compiler.compiled import Policy
from app.policy.document.models import Entry
from app.policy.edits.changes import Edit
from app.services import preconditions
from app.services.reads import entry_reads
from app.services.writes import edits

Cards = Mapping[str, Sequence[Input]]
"""The inputs under each heading, the first of which is blank. A field that has no input keeps its stored value."""


def _noun(section: str) -> str:
    return section.removesuffix("s").replace("_", " ")


class EntryPages:
    section: ClassVar[str]
    list_path: ClassVar[str]
    path: ClassVar[str]
    lead: ClassVar[str]
    """What such an entry is, for a newcomer."""
    cards: ClassVar[Cards]
    template: ClassVar[str] = "writes/entry.html"

    def __init__(self, router: APIRouter) -> None:
        self.noun = _noun(self.section)
        self.title = f"{self.noun.capitalize()}s"
        self.inputs = {each.key: each for card in self.cards.values() for each in card}
        failing = failing_to(self.path, self.page)
        router.add_api_route(self.path, self.page)
        router.add_api_route(self.path, failing(self.save), methods=["POST"])
        router.add_api_route(f"{self.list_path}/delete", failing(self.delete), methods=["POST"])

    async def stored(self, visit: Visit, name: str) -> Entry:
        entry = (await entry_reads.get_entry(visit.runtime, visit.caller, self.section, name)).entry
        return {key: value for key, value in entry.items() if key != "name"}

    async def context(self, visit: Visit, name: str, entry: Entry) -> dict[str, Any]:
        """For the template. `name` is empty for a new entry."""
        if not name:
            visit.caller.require()
        policy = await entry_reads.current_policy(visit.runtime, visit.caller)
        declared = name in policy.entries[self.section]
        return {"policy": policy, "editable": visit.caller.admin, "deletable": visit.caller.admin and declared}

    def full_name(self, visit: Visit, typed: str) -> str:
        return typed

    def require_writer(self, visit: Visit) -> None:
        visit.caller.require()

    async def removal(self, visit: Visit, name: str) -> Edit:
        return edits.removing(self.section, (name,))

    async def note(self, visit: Visit, name: str) -> str | None:
        """For the review."""
        return None

    def after_deleting(self, visit: Visit, name: str) -> Response:
        return visit.redirect(self.list_path, done="deleted")

    async def listed(self, visit: Visit, template: str) -> Response:
        """The search looks at all that an entry says."""
        policy, search = await entry_reads.current_policy(visit.runtime, visit.caller), visit.query["search"]

        def draw() -> Response:
            wanted = search.strip().casefold()
            found = [each for each in self.entries(policy) if not wanted or wanted in str(each).casefold()]
            return visit.page(template, kind=self, policy=policy, shown=visit.query.slice_of(found, "start"))

        return await off_loop(draw)

    def entries(self, policy: Policy) -> list[tuple[str, Entry]]:
        return sorted(policy.entries[self.section].items())

    async def page(self, visit: Admitted) -> Response:
        """With no name, the form for a new one."""
        name = visit.query["name"]
        entry = await self.stored(visit, name) if name else {}
        context = await self.context(visit, name, entry)
        faults = (
            self._place_faults(visit.error, name or self.full_name(visit, visit.form["name"].strip()))
            if visit.error
            else {}
        )
        etag = preconditions.etag(entry)
        return await off_loop(
            visit.page, self.template, kind=self, name=name, entry=entry, etag=etag, faults=faults, **context
        )

    def _place_faults(self, error: GrantlineError, name: str) -> dict[str, list[str]]:
        """What to say beside each input. The error's own faults are reworded to name the input, or the other entry."""
        beside, reworded = defaultdict[str, list[str]](list), []
        for fault in error.faults:
            path = fault.path
            # A long name is cut short in a path.
            if path[:2] in ((self.section, name), (self.section, name[:80])):
                path = path[2:] or ("name",)
            if path and (key := str(path[0])) in (*self.inputs, "name"):
                in_row = path[1:] and isinstance(self.inputs.get(key), Rows)
                message = f"`{path[1]}`: {fault.message}" if in_row else fault.message
                beside[key].append(message)
                fault = Fault((self.inputs[key].label if key in self.inputs else key,), fault.message)
            elif len(path) > 1 and path is fault.path:
                fault = Fault((), f"in the {_noun(str(path[0]))} {path[1]}: {fault.message}")
            reworded.append(fault)
        error.faults = reworded
        return beside

    async def save(self, visit: Admitted) -> Response:
        self.require_writer(visit)
        form, name = visit.form, visit.query["name"] or self.full_name(visit, visit.form.required("name").strip())
        try:
            stored = await self.stored(visit, name)
        except NotFound:
            stored = None
        if "etag" in form:
            preconditions.require_match(form["etag"], stored)
        elif stored is not None:
            raise Conflict(f"the name {name!r} is taken", code="name_taken")
        entry = dict(stored or {})
        for each in self.inputs.values():
            entry |= each.read(form, stored or {})
        edit, done = edits.putting(**{self.section: {name: entry}}), visit.redirect(self.path, name=name, done="saved")
        return await review(visit, f"Save the {self.noun} {name}", edit, self.page, done, await self.note(visit, name))

    async def delete(self, visit: Admitted) -> Response:
        self.require_writer(visit)
        name = visit.query.required("name")
        await self.stored(visit, name)
        edit, done = await self.removal(visit, name), self.after_deleting(visit, name)
        return await review(
            visit, f"Delete the {self.noun} {name}", edit, self.page, done, await self.note(visit, name)
        )
