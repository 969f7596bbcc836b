"""SECURITY DEFINER functions that anyone may call, or that a caller can lead to objects of its own."""

import re
from collections.abc import Iterator
from functools import cached_property

from app.pg.audit.findings import Hole, Severity
from app.pg.audit.objects import AuditedFunction, AuditedPlace, name_of
from app.pg.audit.reachability import NOBODY, Identities, Reachability
from app.pg.audit.revoking import revoke
from app.pg.catalog.dependencies import read_search_path
from app.pg.catalog.objects import PUBLIC
from app.pg.names import display, quote_stored, unquote_or_fold

_NAME = r'"(?:[^"]|"")*"|[^\W\d][\w$]*'
_BARE_RELATION = re.compile(
    rf"\b(?:from|join|into|update|table|truncate|using)\s+(?:only\s+)?((?>{_NAME}))(?!\s*\.)", re.IGNORECASE
)
_ALWAYS = ("pg_catalog", "pg_temp")


class Definers:
    def __init__(self, reach: Reachability) -> None:
        self._reach = reach
        self._snapshot = reach.snapshot

    def holes(self) -> Iterator[Hole]:
        for function in self._snapshot.functions:
            if function.definer:
                yield from self._public(function)
                if function.language not in ("c", "internal") and not function.bound:
                    yield from self._search_path(function)

    def _callers(self, function: AuditedFunction) -> Identities:
        """Those who can have it run today, and gain by that. A trigger runs with no check of EXECUTE."""
        reach = self._reach
        callers = reach.holding(function, "EXECUTE")
        if function.returns in ("trigger", "event_trigger") and function.used_by_oid:
            callers = reach.everyone
        elif function.returns == "event_trigger":
            callers = NOBODY
        elif not function.used_by_oid:
            callers &= reach.naming(function)
        return callers & reach.live - reach.inheriting(function.owner)

    def _public(self, function: AuditedFunction) -> Iterator[Hole]:
        if PUBLIC not in function.acl.get("EXECUTE", ()) or function.returns == "event_trigger":
            return
        reach, owner = self._reach, self._snapshot.roles.by_name[function.owner]
        for_triggers = function.returns == "trigger"
        callers = self._callers(function) & (reach.naming(function) if for_triggers else reach.everyone)
        severity: Severity = "low" if not callers else "high" if owner.superuser and not for_triggers else "medium"
        detail = (
            f"PUBLIC may {'put a trigger on a table of its own that calls' if for_triggers else 'call'} {function}, "
            f"which runs as {'the superuser ' if owner.superuser else ''}{owner}."
            f"{'' if callers else ' No other login can reach it yet.'}"
        )
        fix = revoke(self._snapshot, function, ["EXECUTE"], [PUBLIC])
        yield Hole("public_security_definer", severity, name_of(function), detail, fix)

    def _search_path(self, function: AuditedFunction) -> Iterator[Hole]:
        reach, callers = self._reach, self._callers(function)
        temporary = reach.holding(self._snapshot.database, "TEMPORARY")
        severity: Severity
        if function.search_path is None:
            path = [function.path[0], "public"]
            cause, why = "unset", "it takes its caller's search_path, so the caller chooses what its names mean"
            severity = "high" if callers & (temporary | self._creators) else "medium" if callers else "low"
        else:
            path = [function.owner if name == "$user" else name for name in read_search_path(function.search_path)]
            if unsafe := [name for name in path if self._other_creators(function, name)]:
                who = reach.names(self._other_creators(function, unsafe[0]))
                cause, why = "writable", f"its search_path has {display(unsafe[0])}, where {who} can create objects"
                strangers = any(
                    self._other_creators(function, n) - reach.inheriting(self._place(n).owner) for n in unsafe
                )
                severity = "high" if strangers and callers else "medium"
            elif callers & temporary and (table := self._shadowed(function, path)):
                cause, severity = "temporary", "high"
                why = f"pg_temp is searched before its schemas, so a caller's temporary table can stand in for {table}"
            else:
                return
        kept = [
            n
            for n in path
            if n in self._snapshot.schemas and n not in _ALWAYS and not self._other_creators(function, n)
        ]
        listed = ", ".join(["pg_catalog", *map(quote_stored, dict.fromkeys(kept)), "pg_temp"])
        detail = f"The {function} runs as {display(function.owner)}, and {why}."
        if dropped := [
            n for n in dict.fromkeys(path) if n in self._snapshot.schemas and self._other_creators(function, n)
        ]:
            detail += f" After the fix, it must give the schema of what it uses in {', '.join(map(display, dropped))}."
        fix = [f"ALTER {function.sql} SET search_path = {listed}"]
        yield Hole("unsafe_search_path", severity, name_of(function), detail, fix, cause)

    def _other_creators(self, function: AuditedFunction, schema: str) -> Identities:
        """Those who can create objects in the schema, and would gain by running as the function's owner."""
        if schema in _ALWAYS:
            return NOBODY
        reach, place = self._reach, self._place(schema)
        creators = reach.holding(place, "CREATE") | reach.inheriting(place.owner)
        return creators & reach.live - reach.inheriting(function.owner)

    def _place(self, schema: str) -> AuditedPlace:
        """A schema that does not exist is open to whoever can make one."""
        return self._snapshot.schemas.get(schema, self._snapshot.database)

    def _shadowed(self, function: AuditedFunction, path: list[str]) -> str | None:
        """A relation that the body names without a schema, and that is looked for in pg_temp first."""
        after_temporary = path[path.index("pg_temp") + 1 :] if "pg_temp" in path else path
        for name in map(unquote_or_fold, _BARE_RELATION.findall(function.source)):
            if schema := next((schema for schema in after_temporary if (schema, name) in self._relation_paths), None):
                return display(schema, name)
        return None

    @cached_property
    def _relation_paths(self) -> set[tuple[str, ...]]:
        return {relation.path for relation in self._snapshot.relations.values()}

    @cached_property
    def _creators(self) -> Identities:
        places = (self._snapshot.database, *self._snapshot.schemas.values())
        return NOBODY.union(*(self._reach.holding(place, "CREATE") for place in places))
