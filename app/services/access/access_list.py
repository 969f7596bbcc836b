"""Who has access to a resource: the people whom the engine allows something there, and the roles given there."""

import time
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass

from app.errors import Forbidden
from app.long_work import free_after_request
from app.policy import budget, limits
from app.policy.compiler.compiled import USER_MANAGER
from app.policy.edits.changes import RELATION_GRANTS
from app.policy.edits.overlay import expiry_of
from app.policy.engine import cascade
from app.policy.names import ANONYMOUS, AUTHENTICATED, USER, id_of, is_wildcard
from app.services.access import people
from app.services.access.rights import Asker, HeldRole, Rights, RightsJudge
from app.services.access.visibility import visibility_of
from app.services.callers import Caller
from app.services.decisions.lookup_candidates import subject_candidates
from app.services.paging import Page
from app.services.runtime import Runtime
from app.store.cache.misses import answer_each
from app.store.cache.view import View
from app.store.facts import entries
from app.store.facts.name_streams import Candidates, in_all, in_any

_FIRST_CHUNK, _CHUNK = 100, 400
_MOST_JUDGED = 5000
"""For one count, or one page. Past it the count is a lower bound, and the page ends early."""

NameFilter = Callable[[list[str]], Awaitable[list[str]]]


@dataclass
class AccessQuery:
    search: str = ""
    cursor: str = ""
    others_cursor: str = ""
    one_by_one: bool = False
    """Also list those who can do only what everyone can. It is a list of all users, so only for who may read that."""


@dataclass
class AccessList:
    general: list[Rights]
    """Of `authenticated` and of `anonymous`, where they can do something."""
    people: Page
    """Of `Rights`: the users who can do something that `authenticated` can't."""
    total: int
    total_is_exact: bool
    others: Page
    """Of `Rights`: whoever else was given a role right here, such as a group, or a user who gains nothing by it."""
    has_outage: bool
    """A linked database could not be asked, and what rests on it counts as denied."""


class _Lister:
    def __init__(self, runtime: Runtime, judge: RightsJudge, search: str, common: Sequence[str]) -> None:
        self._runtime, self._judge, self._search = runtime, judge, search
        self._connection = judge.visibility.snapshot.connection
        self._wanted = [action for action in (*judge.actions, *judge.grant_actions) if action not in common]
        self._kinds = ["grants", "memberships", *([RELATION_GRANTS] if judge.visibility.sees_all else [])]
        self._listed: dict[str, bool] = {}

    async def candidates(self) -> Candidates:
        judge = self._judge
        if not self._wanted:
            return in_any([])
        first, *rest = (judge.check(ANONYMOUS, action) for action in self._wanted)
        found = await subject_candidates(judge.visibility.snapshot, first, judge.now, or_else=rest)
        return in_all([people.matching(self._connection, self._search), found]) if self._search else found

    async def holders_here(self, after: str, count: int) -> list[str]:
        return await people.holders_at(self._connection, self._kinds, self._judge.resource, self._search, after, count)

    async def _found(self, names: list[str]) -> list[str]:
        return await people.among_matching(self._connection, names, self._search) if self._search else names

    async def with_access(self, names: list[str]) -> list[str]:
        users = await self._found([name for name in names if name.startswith(USER)])
        new = [name for name in users if name not in self._listed]

        def question(view: View) -> list[bool]:
            return answer_each(new, lambda name: any(self._judge.allowed(view, Asker(name, view), self._wanted)))

        self._listed.update(zip(new, await self._judge.read(question, new), strict=True))
        return [name for name in users if self._listed[name]]

    async def without_access(self, names: list[str]) -> list[str]:
        listed = set(await self.with_access(names))
        return [name for name in await self._found(names) if name not in listed]

    async def _scan(
        self, stream: Candidates, keep: NameFilter, after: str, pages: int = 1
    ) -> AsyncIterator[tuple[list[str], str | None]]:
        """The names that pass, a chunk at a time, each with where to go on from. That is None at the list's end.

        It may take as long as so many `pages` of a lookup.
        """
        deadline = time.monotonic() + pages * self._runtime.settings.lookup_page_ms / 1000
        floor, count, judged = budget.left() - limits.REQUEST_COST / 4, _FIRST_CHUNK, 0
        while True:
            names = await stream(after, count)
            yield await keep(names), names[-1] if len(names) == count else None
            judged += count
            if len(names) < count or judged > _MOST_JUDGED or budget.left() < floor or time.monotonic() > deadline:
                return
            after, count = names[-1], min(2 * count, _CHUNK)

    async def count(self, stream: Candidates) -> tuple[int, bool]:
        total, exact, left = 0, False, budget.left()
        with suppress(budget.OverBudget):
            async for names, position in self._scan(stream, self.with_access, "", pages=3):
                total, exact = total + len(names), position is None
        budget.restore(left)
        return total, exact

    async def page(self, stream: Candidates, keep: NameFilter, limit: int, cursor: str) -> Page:
        # Sealed, as a page that runs out of time may end at someone who is not listed.
        cursors, found = self._runtime.cursors, list[str]()
        position: str | None = None
        async for names, reached in self._scan(stream, keep, cursors.position("access", cursor) if cursor else ""):
            found, position = found + names, reached
            if len(found) > limit:
                found, position = found[:limit], found[limit - 1]
                break
        return Page(await self.rows(found), position and cursors.seal("access", position))

    async def rows(self, subjects: list[str]) -> list[Rights]:
        judge = self._judge

        def one(view: View, name: str) -> Rights:
            # SCOPE:* is no subject that the engine can be asked about.
            return Rights(name) if ":" in name and is_wildcard(name) else judge.rights(view, name)

        rows = await judge.read(lambda view: answer_each(subjects, lambda name: one(view, name)), subjects)
        users = await entries.find(self._connection, "users", [(id_of(n),) for n in subjects if n.startswith(USER)])
        given = await self._given_here(subjects)
        for row in rows:
            if row.subject.startswith(USER):
                row.display_name = people.display_name(users.get((id_of(row.subject),), {}))
            place = (row.subject, judge.resource)
            from_elsewhere = [held for held in row.roles if held.user_type or (held.holder, held.resource) != place]
            row.roles = [held for held in given if held.holder == row.subject] + from_elsewhere
        return rows

    async def _given_here(self, subjects: list[str]) -> list[HeldRole]:
        """As stored, so also what has expired or gives nothing, which can then be removed."""
        judge, given = self._judge, []
        for kind in self._kinds if subjects else ():
            among = entries.among(kind, "subject", subjects)
            for key, entry in (await entries.listing(self._connection, kind, among, resource=judge.resource)).items():
                for slot in entry.get("slots", ()):
                    role, _, met = cascade.resolve_slot(judge.policy, judge.chain, slot)
                    scheme = met[-1][0].name if role and judge.visibility.sees_all else None
                    given.append(HeldRole(role.name if role else None, key[0], judge.resource, slot, scheme))
                if kind != "memberships":
                    held = HeldRole(key[2], key[0], judge.resource, is_relation=kind == RELATION_GRANTS)
                    held.expires_at, held.expired = entry.get("expires_at"), judge.now >= expiry_of(entry)
                    held.when, held.home_hidden = entry.get("when"), judge.hides_home_of(key[2])
                    given.append(held)
        return given


async def who_has_access(runtime: Runtime, caller: Caller, resource: str, query: AccessQuery, limit: int) -> AccessList:
    """For auditors, and for whoever may grant a role there."""
    async with visibility_of(runtime, caller) as visibility:
        chain = await visibility.chain(resource)
        if not (visibility.sees_all or await visibility.may_share(resource)):
            raise Forbidden(f"only an auditor, or someone who may grant a role at {resource}, sees who has access")
        free_after_request(visibility.snapshot)
        judge = await RightsJudge(runtime, caller, visibility, chain).prepare()
        everyone = await judge.read(lambda view: judge.rights(view, AUTHENTICATED))
        each_user = (query.one_by_one or query.search) and (visibility.sees_all or caller.acts_as(USER_MANAGER))
        lister = _Lister(runtime, judge, query.search, [] if each_user else everyone.allowed_actions)
        candidates = await lister.candidates()
        total, exact = await lister.count(candidates)
        listed = await lister.page(candidates, lister.with_access, limit, query.cursor)
        others = await lister.page(lister.holders_here, lister.without_access, limit, query.others_cursor)
        general = [row for row in await lister.rows([AUTHENTICATED, ANONYMOUS]) if row.actions or row.gives]
        others = others._replace(items=[row for row in others.items if row not in general])
    return AccessList(general, listed, total, exact, others, judge.runner.outage is not None)
