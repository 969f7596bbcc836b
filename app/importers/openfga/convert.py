"""A model as scopes and conditions, and a tuple as a grant."""

from collections.abc import Collection
from typing import Any

from pydantic import ValidationError

from app.errors import Fault, InvalidDocument, Path
from app.importers.openfga import tuples
from app.importers.openfga.model import AuthorizationModel, Computed, Direct, Position, Restriction, Rewrite
from app.importers.openfga.renaming import Renaming
from app.importers.openfga.store_file import OpenFgaStore
from app.importers.openfga.tuples import RelationshipTuple
from app.importers.report import Report
from app.policy.compiler.compiler import compile_policy
from app.policy.compiler.exclusions import exclusions_in
from app.policy.document.models import Document, Entry, GrantEntry
from app.policy.faults import Faults, reword
from app.policy.names import scope_of

MARK = "Imported from OpenFGA."
LEFT_OUT = "LEFT OUT: tuples that the model does not allow, which OpenFGA ignores too"
LEFT_OUT_BUT_COUNTED = "LEFT OUT: tuples that the model does not allow, but an older OpenFGA counts"


def refusal_at(position: Position, error: ValidationError) -> InvalidDocument:
    """For what OpenFGA takes, and a document does not."""
    return InvalidDocument([position.fault(str(reword(each))) for each in error.errors()])


def _has_sets_of_users(store: OpenFgaStore) -> bool:
    """Here `user:ann#friend` would be the one user of that id."""
    asked = [user for test in store.tests for each in test.check for user in (each.user, *each.users)]
    asked += (each.user for test in store.tests for each in test.list_objects)
    sets = [(by.type, by.relation) for test in store.tests for each in test.list_users for by in each.user_filter]
    sets += (each[:2] for relation in store.model.relations.values() for each in relation.restrictions)
    sets += ((scope_of(user), user.partition("#")[2]) for user in asked if user)
    return any(kind == "user" and relation for kind, relation in sets)


def _older_openfga_counts(kind: Restriction, allowed: Collection[Restriction]) -> bool:
    """It matches a tuple's user and its condition apart, so `[user, user:* with c]` takes `user:ann with c`."""
    if not any(each._replace(condition=kind.condition) == kind for each in allowed):
        return False
    if kind.condition:
        return any((each.type, each.condition) == (kind.type, kind.condition) for each in allowed)
    return kind in allowed or Restriction(kind.type) in allowed


class Conversion:
    """`policy` is the document's sections for the model, and `compiled` what they come to."""

    def __init__(self, store: OpenFgaStore, report: Report, user_prefix: str, admins: Collection[str]) -> None:
        self.model: AuthorizationModel = store.model
        self.names = Renaming(store.model, report, user_prefix, admins, has_users=not _has_sets_of_users(store))
        self._report = report
        self._allowed = {key: frozenset(each.restrictions) for key, each in store.model.relations.items()}
        self._conditional = {key for key, allowed in self._allowed.items() if any(each.condition for each in allowed)}
        self._positions: dict[Path, Position] = {}
        self.policy = {"scopes": self._scopes(), "conditions": self._conditions()}
        if self.names.is_user("user"):
            self.policy["settings"] = {"unregistered_users": True}
        self._compile()
        self.subtracted = exclusions_in(self.compiled.scopes).granted
        """The scopes and relations of which a grant can take access away."""

    def _expression(self, rewrite: Rewrite, *, inner: bool = False) -> str:
        if isinstance(rewrite, Direct):
            return "granted"
        if isinstance(rewrite, Computed):
            return " from ".join(self.names.relations[name] for name in (rewrite.relation, rewrite.tupleset) if name)
        text = f" {rewrite.operator} ".join(self._expression(operand, inner=True) for operand in rewrite.operands)
        return f"({text})" if inner else text

    def _scopes(self) -> dict[str, Any]:
        scopes: dict[str, Entry] = {}
        for kind, position in self.model.types.items():
            scopes[self.names.types[kind]] = {"description": MARK}
            self._positions["scopes", self.names.types[kind]] = position
        for (kind, written), relation in self.model.relations.items():
            scope, name = self.names.types[kind], self.names.relations[written]
            granted_to = list(dict.fromkeys(map(self.names.grantee_type, relation.restrictions)))
            expression = self._expression(relation.rewrite)
            both = {"granted_to": granted_to, "is": expression}
            entry = granted_to if relation.rewrite == Direct() else both if granted_to else expression
            scopes[scope].setdefault("relations", {})[name] = entry
            self._positions["scopes", scope, "relations", name] = relation.position
        if "relations" not in scopes.get("user", {}):
            scopes.pop("user", None)
        return scopes

    def _conditions(self) -> dict[str, Any]:
        conditions = {}
        for written, condition in self.model.conditions.items():
            name = self.names.conditions[written]
            conditions[name] = {"description": MARK, "parameters": condition.parameters, "when": condition.expression}
            self._positions["conditions", name] = condition.position
        return conditions

    def _compile(self) -> None:
        faults = Faults()
        try:
            self.compiled = compile_policy(Document.model_validate(self.policy).policy_entries(), faults)
        except ValidationError as error:
            faults.found += map(reword, error.errors())
        if faults.found:
            raise InvalidDocument(list(map(self._placed, faults.found)))

    def _placed(self, fault: Fault) -> Fault:
        position = self._positions.get(fault.path[:4]) or self._positions.get(fault.path[:2])
        return position.fault(str(fault)) if position else fault

    def _left_out(self, each: RelationshipTuple, position: Position) -> tuple[str, str] | None:
        """The report's heading and the cause. To leave out a tuple that denies somebody would allow them."""
        where = f"{each.object.type}#{each.relation}"
        allowed = self._allowed.get((each.object.type, each.relation))
        if allowed is None:
            return LEFT_OUT, f"the model has no {where}"
        kind = Restriction(each.user.type, each.user.relation, each.user.id == "*", each.condition)
        if kind not in allowed and not _older_openfga_counts(kind, allowed):
            return LEFT_OUT, f"{where} does not list {kind}"
        if each.context and (
            fault := self.compiled.conditions[self.names.conditions[each.condition]].fault_in(each.context)
        ):
            return LEFT_OUT, fault
        if kind in allowed:
            return None
        if (self.names.types[each.object.type], self.names.relations[each.relation]) in self.subtracted:
            raise position.refusal(
                f"{where} does not list {kind}, but an older OpenFGA counts this tuple, and it can take access "
                f"away; add `{kind}` to the model's list, or delete the tuple"
            )
        return LEFT_OUT_BUT_COUNTED, f"{where} does not list {kind}"

    def grant(self, position: Position, written: Any) -> Entry | None:
        """None for a tuple that is left out. OpenFGA keeps the tuples of earlier models, so a store may have many."""
        each = tuples.parse(written, position)
        if left_out := self._left_out(each, position):
            heading, cause = left_out
            self._report.note(heading, f"{position}: {cause}")
            return None
        grant: Entry = {
            "subject": self.names.subject(each.user),
            "role": self.names.relations[each.relation],
            "resource": self.names.resource(each.object),
        }
        if (each.object.type, each.relation) in self._conditional:
            # Null clears what an earlier import stored.
            grant |= {"when": self.names.conditions.get(each.condition), "with": each.context or None}
        try:
            GrantEntry.model_validate(grant)
        except ValidationError as error:
            raise refusal_at(position, error) from None
        return grant
