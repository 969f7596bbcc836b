"""The name in Grantline of each type, relation, condition, user and object. No two get the same one."""

import re
from collections.abc import Collection, Iterable

from app.importers.openfga.model import AuthorizationModel, Restriction
from app.importers.openfga.tuples import TupleUser
from app.importers.report import Report
from app.policy.names import ANONYMOUS, AUTHENTICATED, DELETED, GROUP, RESERVED_SCOPES, SYSTEM, USER, scope_of

RENAMED_TYPES = "Types whose names mean something else here, or are not allowed"
RENAMED_RELATIONS = "Relations and conditions whose names are keywords here, or are not allowed"
RENAMED_USERS = "Users kept apart from Grantline's admins of the same id"

_USER = scope_of(USER)
_TAKEN_SCOPES = RESERVED_SCOPES | {SYSTEM, ANONYMOUS, AUTHENTICATED, scope_of(GROUP), scope_of(DELETED)}
_KEYWORDS = frozenset({"or", "and", "but", "not", "from", "granted"})
_LONGEST = 64
_APART = "openfga/"


def _renamed(names: Iterable[str], not_allowed: str, reserved: Collection[str]) -> dict[str, str]:
    """Those that can stay as they are go first, and the others in an order that does not depend on the file's."""
    wanted = {name: re.sub(not_allowed, "_", name)[:_LONGEST] for name in sorted(names)}
    given = {name: name for name in wanted if wanted[name] == name and name not in reserved}
    taken = {*reserved, *given}
    for name in [name for name in wanted if name not in given]:
        stem, candidate, count = wanted[name][: _LONGEST - 8], wanted[name], 0
        while candidate in taken:
            count += 1
            candidate = f"{stem}_{count if count > 1 else ''}"
        given[name] = candidate
        taken.add(candidate)
    return given


class Renaming:
    def __init__(
        self, model: AuthorizationModel, report: Report, user_prefix: str, admins: Collection[str], *, has_users: bool
    ) -> None:
        """Without `has_users`, the type `user` becomes a scope like any other."""
        self._report, self._user_prefix, self._admins = report, user_prefix, admins
        self._noted: set[str] = set()
        self.types = _renamed(model.types, r"[^\w-]", _TAKEN_SCOPES if has_users else _TAKEN_SCOPES | {_USER})
        # One table for all types, as `NAME from EDGE` looks for one name in several.
        self.relations = _renamed({name for _, name in model.relations}, r"[^\w./-]", _KEYWORDS)
        self.conditions = _renamed(model.conditions, r"[^\w./-]", ())
        for kind, names in (
            (RENAMED_TYPES, self.types),
            (RENAMED_RELATIONS, self.relations),
            (RENAMED_RELATIONS, self.conditions),
        ):
            for old, new in names.items():
                if old != new:
                    report.note(kind, f"{old} is now {new}")

    def is_user(self, kind: str) -> bool:
        return self.types.get(kind) == _USER

    def grantee_type(self, restriction: Restriction) -> str:
        """As `granted_to` lists it."""
        kind, relation, wildcard, condition = restriction
        if wildcard:
            name = AUTHENTICATED if self.is_user(kind) else f"{self.types[kind]}:*"
        else:
            name = self.types[kind] + (f"#{self.relations[relation]}" if relation else "")
        return f"{name} with {self.conditions[condition]}" if condition else name

    def resource(self, target: TupleUser) -> str:
        if not self.is_user(target.type):
            return f"{self.types[target.type]}:{target.id}"
        user = bare = self._user_prefix + target.id
        # An admin passes every check. Whoever already has the id that is given instead moves along too.
        while bare not in self._admins and bare.startswith(_APART):
            bare = bare.removeprefix(_APART)
        if bare not in self._admins:
            return USER + user
        if user not in self._noted:
            self._noted.add(user)
            self._report.note(RENAMED_USERS, f"{target} is now {USER}{_APART}{user}")
        return USER + _APART + user

    def subject(self, user: TupleUser) -> str:
        if user.id == "*":
            return self.grantee_type(Restriction(user.type, wildcard=True))
        return self.resource(user) + (f"#{self.relations[user.relation]}" if user.relation else "")

    def asked(self, user: TupleUser) -> str:
        """A question about `TYPE:*` is one about somebody whom no tuple names, as no id of OpenFGA's has a space."""
        return f"{self.types[user.type]}:anyone else" if user.id == "*" else self.subject(user)
