"""The routes to an object's data that are still open to a role from which access was taken."""

from collections.abc import Iterator
from typing import NamedTuple

from app.pg.catalog.objects import PUBLIC, Relation, Securable
from app.pg.effects.comparison import Comparison, acls_of, is_open, opens_more
from app.pg.effects.states import ObjectKey
from app.pg.manage.session import FindingCause
from app.policy.decision import Decision

_ON_ROWS = ("SELECT", "INSERT", "UPDATE", "DELETE")
_ROUTES: dict[str, tuple[FindingCause, str]] = {
    "view": ("view", "which leads to"),
    "rule": ("view", "which has a rule that uses"),
    "child": ("partition", "which holds rows of"),
    "parent": ("partition", "which leads to the rows of"),
    "cascade": ("foreign_key", "whose deletes cascade to"),
    "body": ("function", "which gets with an owner's privileges to"),
    "trigger": ("function", "whose trigger gets with an owner's privileges to"),
}


class RemainingRoute(NamedTuple):
    cause: FindingCause
    key: ObjectKey
    text: str  # how it leads to the data; empty for the object itself


class _RouteStep(NamedTuple):
    key: ObjectKey
    how: str
    definer: bool = False  # it is a SECURITY DEFINER function, or calls one


class RemainingAccess:
    def __init__(self, comparison: Comparison) -> None:
        self._comparison = comparison
        self._routes: dict[tuple[ObjectKey, str], list[_RouteStep]] = {}

    def of(self, role: int, privilege: str, key: ObjectKey, *, wholly: bool) -> Iterator[RemainingRoute]:
        """Unless the privilege was taken `wholly`, a route that is as narrow as the object itself is not reported."""
        comparison, after = self._comparison, self._comparison.after
        own = comparison.ask(after, role, privilege.lower(), key)
        wholly = wholly or "needs_set_role" in own.limits
        if wholly and is_open(own):
            yield RemainingRoute(self._path(role, privilege, key, own), key, "")
        if (key, privilege) not in self._routes:
            self._routes[key, privilege] = list(self._find_routes(privilege, key))
        for step in self._routes[key, privilege]:
            answers = (comparison.ask(after, role, action, step.key) for action in self._actions(privilege, step))
            if any(is_open(each) if wholly else opens_more(each, own) for each in answers):
                cause, text = _ROUTES[step.how]
                yield RemainingRoute(cause, step.key, text)

    def _actions(self, privilege: str, step: _RouteStep) -> list[str]:
        """Those that follow this route."""
        target = self._comparison.after.found[step.key].object
        if not isinstance(target, Relation):
            return ["execute"]
        if step.how == "trigger":
            return [command.lower() for trigger in target.triggers for command in trigger.commands]
        return [rule.command.lower() for rule in target.rules] if step.how == "rule" else [privilege.lower()]

    def _path(self, role: int, privilege: str, key: ObjectKey, answer: Decision) -> FindingCause:
        after = self._comparison.after
        target = after.found[key].object
        assert isinstance(target, Securable)
        actor = after.catalog.roles.actor(after.roles[role].name)
        holders = actor.sources & {name for acl in acls_of(target) for name in acl.get(privilege, ())}
        if "needs_set_role" in answer.limits:
            return "set_role"
        if actor.role.superuser:
            return "superuser"
        if target.owner in holders:
            return "owner"
        return "public" if PUBLIC in holders else "direct" if actor.role.name in holders else "group"

    def _find_routes(self, privilege: str, start: ObjectKey) -> Iterator[_RouteStep]:
        """What leads to the object's data, for whoever may use it."""
        comparison = self._comparison
        queue = [_RouteStep(start, "")]
        seen = set(queue)
        for step in queue:
            for key, how in sorted(comparison.dependents.edges.get(step.key, ())):
                following = self._next(privilege, step, key, how) if key in comparison.after.found else None
                if following and following not in seen and key != start:
                    seen.add(following)
                    queue.append(following)
                    if how != "body" or following.definer:
                        yield following

    def _next(self, privilege: str, step: _RouteStep, key: ObjectKey, how: str) -> _RouteStep | None:
        comparison = self._comparison
        source, target = comparison.after.found[step.key].object, comparison.after.found[key].object
        if how == "body":
            return self._into_body(privilege, step, key)
        if not isinstance(target, Relation) or step.how in ("trigger", "rule"):
            return None
        if not isinstance(source, Relation):
            # A view or a trigger calls a function as the caller, so only one that runs as its owner adds anything.
            leads = step.definer and (how == "trigger" or (how == "view" and privilege == "SELECT"))
        elif how == "view":
            base = target.view and target.view.query.base
            writes_through = base is not None and base.relation == source.oid
            leads = privilege == "SELECT" or (privilege in _ON_ROWS and (writes_through or bool(target.triggers)))
        elif how == "child":
            leads = step.how in ("", "child") and privilege in (*_ON_ROWS, "TRUNCATE")
        elif how == "parent":
            leads = step.how != "child" and privilege in (*_ON_ROWS, "TRUNCATE")
            leads = leads and (privilege != "INSERT" or target.partitioned)
        elif how == "rule":
            writes = (write for rule in target.rules for write in rule.actions.writes)
            leads = any((write.relation, write.command) == (source.oid, privilege) for write in writes)
        else:
            leads = how == "cascade" and privilege == "DELETE"
        return _RouteStep(key, how) if leads else None

    def _into_body(self, privilege: str, step: _RouteStep, key: ObjectKey) -> _RouteStep | None:
        """A function that runs as its caller is no way in by itself, but may be for a function that calls it."""
        comparison = self._comparison
        body = comparison.dependents.bodies.get(key)
        if body is None or step.how in ("trigger", "rule"):
            return None
        if step.key.kind == "relation" and privilege not in body.privileges:
            return None
        if step.key.kind == "function" and step.definer:
            return _RouteStep(key, "body", True)
        if not body.definer:
            return _RouteStep(key, "body")
        owner = comparison.after.catalog.roles.by_name[comparison.after.catalog.functions[key.oid].owner].oid
        action = "execute" if step.key.kind == "function" else privilege.lower()
        answer = comparison.ask(comparison.after, owner, action, step.key)
        # The owner's own session plays no part in a call, so what it lacks there proves nothing.
        works = is_open(answer) or answer.reason in ("no_login", "no_connect", "read_only")
        return _RouteStep(key, "body", True) if works else None
