"""Which subjects and resources some changes can affect. It may keep too many, and never too few."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

from app.policy.document.models import POLICY_SECTIONS
from app.policy.edits.changes import DELETED_USERS, Change
from app.policy.edits.overlay import subject_changed_by
from app.policy.names import AUTHENTICATED, GROUP, SYSTEM, USER, is_custom


class Reach:
    def __init__(self, changes: Iterable[Change]) -> None:
        self.for_everyone: set[str] = set()
        """Resources at and below which any subject's access may change."""
        self.by_holder: defaultdict[str, set[str]] = defaultdict(set)
        """The same, for the subjects that stand for one holder."""
        self.joined: set[str] = set()
        """Groups that the stored facts may not lead to yet."""
        self.new_parents: set[str] = set()
        self.redefined: set[str] = set()
        """Custom roles whose permissions change. The reach is whole once `add_grants` has had their grants."""
        self.granted: set[str] = set()
        """Custom roles that the stored facts may not lead to yet."""
        for change in changes:
            if change.kind == "grants" and is_custom(change.key[2]):
                self.granted.add(change.key[2])
            if change.kind in POLICY_SECTIONS:
                self.for_everyone.add(SYSTEM)
            elif change.kind == "resources":
                self.for_everyone.add(change.key[0])
                self.new_parents.add((change.after or {}).get("parent", SYSTEM))
            elif change.kind == DELETED_USERS:
                self.by_holder[USER + change.key[0]].add(SYSTEM)
            elif change.kind == "custom_roles":
                if change.before and change.after and change.before["permissions"] != change.after["permissions"]:
                    self.redefined.add(change.key[0])
            elif holder := subject_changed_by(change):
                self.by_holder[holder].add(change.key[1] if change.kind in ("grants", "memberships") else SYSTEM)
                if change.kind == "group_members":
                    self.joined.add(GROUP + change.key[0])

    def add_grants(self, grants: Iterable[Sequence[str]]) -> None:
        """Each one's subject and resource."""
        for holder, resource in grants:
            self.by_holder[holder].add(resource)

    @property
    def everyone(self) -> bool:
        return bool(self.for_everyone) or AUTHENTICATED in self.by_holder

    @property
    def tops(self) -> set[str]:
        """Nothing changes but at and below these resources, and at those that link there."""
        return self.for_everyone.union(*self.by_holder.values())
