"""Makes a management call over HTTP, and holds what it reports to what the statements did before and after."""

from collections import Counter
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote

from app.pg.names import display, parse_object
from tests.databases.effects.real_answers import ALLOWED, DENIED, BareFunction, Cell, directions, observe, spelt
from tests.pg.oracle import ROW_ACTIONS
from tests.pg.site import ASKER, PASSWORD
from tests.pg.test_differential import lacks_execute
from tests.pg.worlds import Thing

counters = Counter()

_TO_ROWS = ("view", "partition", "parent")
_PATHS = {"parent": "partition", "definer": "function", "invoker": "function"}
_CATALOG_ROWS = Path(__file__).with_name("catalog_rows.sql").read_text()
_LINKS = Path(__file__).with_name("links.sql").read_text()
_HELD = """
SELECT lower(privilege_type), name FROM (
    SELECT relname, coalesce(relacl, acldefault(CASE relkind WHEN 'S' THEN 's' ELSE 'r' END::"char", relowner))
    FROM pg_class
    UNION ALL SELECT proname, coalesce(proacl, acldefault('f', proowner)) FROM pg_proc WHERE oid >= 16384
    UNION ALL SELECT nspname, coalesce(nspacl, acldefault('n', nspowner)) FROM pg_namespace
) AS objects (name, acl), aclexplode(nullif(acl, '{}')) WHERE pg_get_userbyid(grantee) = $1"""
_BARE_FUNCTIONS = """
SELECT nspname, proname FROM pg_proc p JOIN pg_namespace n ON n.oid = pronamespace
WHERE p.oid >= 16384 AND pronargs = 0"""


class State(NamedTuple):
    rows: dict
    answers: dict
    departures: set  # cells in which the engine is known to deny what works


class Comparison:
    def __init__(self, site, world, admin):
        self.site, self.world, self.admin = site, world, admin

    async def __aenter__(self):
        # Most of the statements fail, and logging each would be much of the time.
        await self.site.run(";\n".join([*self.world.script, "ALTER DATABASE site SET log_min_messages = panic"]))
        login = {"host": "127.0.0.1", "port": self.site.server.port, "user": ASKER, "password": PASSWORD}
        await self.admin.ok("PUT", "/databases/site", json=login)
        self.state = await self._observe()
        return self

    async def __aexit__(self, *_):
        await self.admin.ok("DELETE", "/databases/site")

    async def _rows(self):
        found = await self.site.superuser.fetch(_CATALOG_ROWS)
        return {(kind, *filter(None, path)): state for kind, *path, state in found}

    async def _observe(self):
        """Roles, schemas and the oracle's functions come from the catalog, so that none goes unasked."""
        fetch, world = self.site.superuser.fetch, self.world
        world.roles = [
            name for (name,) in await fetch("SELECT rolname FROM pg_roles WHERE rolname !~ '^pg_' ORDER BY oid")
        ]
        schemas = await fetch("SELECT nspname FROM pg_namespace WHERE oid >= 16384 OR nspname = 'public' ORDER BY oid")
        world.things = [
            *(t for t in world.things if t.kind not in ("role", "schema") and not isinstance(t, BareFunction)),
            *(Thing("role", (name,)) for (name,) in await fetch("SELECT rolname FROM pg_roles ORDER BY oid")),
            *(Thing("schema", (name,)) for (name,) in schemas if not name.startswith("pg_")),
            *(BareFunction("function", tuple(path)) for path in await fetch(_BARE_FUNCTIONS)),
        ]
        self.logins = [name for (name,) in await fetch("SELECT rolname FROM pg_roles WHERE rolcanlogin")]
        self.links = [(link, tuple(a), tuple(b)) for link, a, b in await self.site.superuser.fetch(_LINKS)]
        answers = await observe(self.site, world)
        counters["real answers"] += len(answers)
        return State(await self._rows(), answers, await self._departures(answers))

    async def _departures(self, answers):
        """The one that the manual lists: a view's function is taken to run, though the planner drops it."""
        views = {spelt(thing.resource) for thing in self.world.things if thing.unprunable}
        cells = [cell for cell in answers if cell.resource in views and cell.action == "select"]
        decisions = await self.site.answer([self.site.question(*cell) for cell in cells])
        return {
            cell
            for cell, decision in zip(cells, decisions, strict=True)
            if not decision.allowed
            and _limits(decision._asdict()) not in answers[cell]
            and answers[cell] != DENIED
            and (lacks_execute(decision) or any("needs_set_role" in way for way in answers[cell]))
        }

    async def act_as(self, role):
        """Whether the role could log in."""
        path = f"/databases/site/roles/{quote(role, safe='')}/password"
        if role != ASKER and (await self.admin.put(path, json={"password": PASSWORD})).is_error:
            return False
        await self.admin.ok("PUT", "/databases/site/collaborators/zed", json={"role": role})
        return True

    async def send(self, call, dry_run):
        method, _, path = call.route.partition(" ")
        query = call.query | {"dry_run": dry_run}
        response = await self.admin.request(method, f"/databases/site/{path}", params=query, json=call.body)
        # A random file may close a cycle of memberships, which is a fault in it.
        is_cycle = response.status_code == 422 and "memberships form a cycle" in response.text
        assert is_cycle or response.status_code in (200, 403, 404, 409), f"{call}: {response.text}"
        return response

    async def make(self, call):
        """The answer and its disagreements with the statements, or None if the call is refused."""
        if call.kind == "apply a file":
            # A file gives only what the role lacks, so that the plan after it is empty.
            held = set(map(tuple, await self.site.superuser.fetch(_HELD, call.role)))
            call.given = [(action, on) for action, on in call.given if (action, on.path[-1]) not in held]
        before, rehearsed = self.state, await self.send(call, dry_run=True)
        assert await self._rows() == before.rows, f"the dry run of {call} changed something"
        written = await self.send(call, dry_run=False)
        assert _comparable(rehearsed) == _comparable(written), f"the dry run of {call} differs from the write"
        rows = await self._rows()
        if written.is_error:
            assert rows == before.rows, f"{call} was refused, and changed something"
            counters["refusals"] += 1
            return None

        if call.follow:
            await call.follow(self.site, self.world)
        if rows != before.rows:
            self.state = await self._observe()
        self.before = before._replace(
            answers={_renamed(cell, call.renames): ways for cell, ways in before.answers.items()},
            departures={_renamed(cell, call.renames) for cell in before.departures},
        )
        self._count(call, {key for key in rows | before.rows if rows.get(key) != before.rows.get(key)})
        answer = written.json()
        return answer, [*self.wrong_changes(answer), *self.wrong_findings(call, answer)]

    def wrong_changes(self, answer):
        before, after = self.before.answers, self.state.answers
        reported = {}
        for side, count in (("gains", "gain_count"), ("losses", "loss_count")):
            if not answer["complete"] or answer[count] != len(answer[side]):
                yield f"{side} are not whole: {len(answer[side])} of {answer[count]}, complete: {answer['complete']}"
            for change in answer[side]:
                cell = Cell(change["role"], change["action"], spelt(change["resource"]))
                reported.setdefault(cell, []).append((side, _limits(change["before"]), _limits(change["after"])))
        for cell in before | after | reported:
            was, now, said = before.get(cell, DENIED), after.get(cell, DENIED), reported.get(cell, [])
            sides = sorted(side for side, *_ in said)
            # Where a role has several ways that are as wide as each other, an answer may name any one.
            right = [[]] if was == now else [sorted(directions(one, other)) for one in was for other in now]
            if sides in right and all(one in was and other in now for _, one, other in said):
                continue
            if cell in self.before.departures | self.state.departures:
                counters["differences over a function that the planner drops"] += 1
            else:
                yield f"{cell}: really {_shown(was)} and then {_shown(now)}, but reported: {said}"

    def wrong_findings(self, call, answer):
        def works(role, action, thing):
            return self.state.answers[Cell(role, action, spelt(thing.resource))]

        def named(thing, findings):
            name = display(*thing.path)
            return any(each["object"].partition("(int")[0].removesuffix("()").endswith(f" {name}") for each in findings)

        for action, thing in call.taken:
            for way in [thing, *self._ways_to(thing, action)]:
                asked = "execute" if way.kind == "function" else action
                if works(call.role, asked, way) != DENIED and not self._departs(call.role, asked, way):
                    counters[f"open: {'itself' if way is thing else way.kind.replace('table', 'partition')}"] += 1
                    if not named(way, answer["remaining"] + answer["not_applied"]):
                        yield f"{action} on {thing.resource} is still open through {way.resource}, and is not reported"
        barred = any(each["cause"] in ("no_connect", "no_login") for each in answer["not_applied"])
        for action, thing in call.given:
            fails = all(way is None or "needs_set_role" in way for way in works(call.role, action, thing))
            if fails and not self._is_never_possible(call.role, action, thing):
                counters["given, and failing"] += 1
                if not barred and not named(thing, answer["not_applied"]):
                    yield f"{action} on {thing.resource} was given and fails, and is not in not_applied"
        if call.kind == "own rows":
            for way in self._ways_to(call.on, "select"):
                for role in self.world.roles:
                    if works(role, "select", way) == {ALLOWED} and works(role, "select", call.on) == {
                        frozenset(["rows"])
                    }:
                        counters["open: round own rows"] += 1
                        if not named(way, answer["remaining"]):
                            yield f"{role} sees every row through {way.resource}, which is not reported"

    def _is_never_possible(self, role, action, thing):
        """No privilege lets a group log in, a trigger's function be called, or a union be written to."""
        if action == "connect":
            return role not in self.logins
        unwritable = thing.columns and not any(column.assignable for column in thing.columns)
        return isinstance(thing, BareFunction) or (unwritable and action != "select")

    def _departs(self, role, action, thing):
        return Cell(role, action, spelt(thing.resource)) in self.state.departures

    def _ways_to(self, table, action):
        """Its partitions and parents, the views over any of them, and the functions that run as their owner."""
        if not table.columns or action not in ROW_ACTIONS:
            return []
        found = [table.path]
        for path in found:
            found += [one for link, one, other in self.links if other == path and link in _TO_ROWS and one not in found]
        found += [one for link, one, other in self.links if other in found and link == f"definer {action}"]
        return [thing for thing in self.world.things if thing.path in found[1:]]

    def _count(self, call, touched):
        """Each real change counts for every kind of link by which its object leans on what the call touched."""
        counters["calls"] += 1
        counters[f"call: {call.kind}"] += 1
        paths = {key[1:] for key in touched if key[0] in ("relation", "function", "schema")}
        for cell in self.before.answers | self.state.answers:
            if self.before.answers.get(cell, DENIED) == self.state.answers.get(cell, DENIED):
                continue
            counters["changes"] += 1
            target = parse_object(cell.resource)
            path = tuple(filter(None, (target.schema, target.name)))
            if any(key[0] == "role" for key in touched):
                counters["by membership"] += call.kind.endswith("member")
            elif ("database",) not in touched and path not in paths and path[:1] not in paths:
                counters.update({f"by {_PATHS.get(link.split()[0], link)}" for link in self._links_to(path, paths)})

    def _links_to(self, start, touched):
        found, waiting = set(), [(start, (start,), ())]
        for path, seen, links in waiting:
            for link, _, other in (each for each in self.links if each[1] == path and each[2] not in seen):
                if other in touched or other[:1] in touched:
                    found.update(links, [link])
                elif len(links) < 3:
                    waiting.append((other, (*seen, other), (*links, link)))
        return found


def _limits(answer):
    return ALLOWED if answer["allowed"] else frozenset(answer["limits"]) if answer["reason"] == "partial" else None


def _shown(ways):
    return " or ".join("denied" if way is None else "+".join(sorted(way)) or "allowed" for way in ways)


def _comparable(response):
    return {
        key: value
        for key, value in response.json().items()
        if key not in ("revision", "dry_run", "request_id", "instance")
    }


def _renamed(cell, names):
    resources = {
        spelt(Thing("role", (old,)).resource): spelt(Thing("role", (new,)).resource) for old, new in names.items()
    }
    return Cell(names.get(cell.role, cell.role), cell.action, resources.get(cell.resource, cell.resource))
