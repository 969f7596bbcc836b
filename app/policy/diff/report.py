"""What a comparison found, grouped and counted."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from itertools import islice
from typing import Literal, NamedTuple

from pydantic import BaseModel, Field, computed_field
from pydantic.json_schema import SkipJsonSchema

from app.policy.diff.places import AFTER, BEFORE, Place, numbers_in
from app.policy.names import ANONYMOUS, AUTHENTICATED

GROUPS_LISTED = 100
NAMES_LISTED = 20

Effect = Literal["gain", "loss"]
Cause = Literal[
    "conditions", "time", "unregistered", "ancestor", "action_name", "postgres", "can_define", "other_subjects"
]

FAVOURED: dict[Effect, int] = {"gain": AFTER, "loss": BEFORE}
"""The side that has the access."""

_BECAUSE: dict[Cause, str] = {
    "conditions": "depending on a request's attributes, links or context, or on the time",
    "time": "later, when a grant expires",
    "unregistered": "on resources that are not registered",
    "ancestor": "asked at a resource that has other ancestors than before",
    "action_name": "asked by a short name that has another meaning than before",
    "postgres": "depending on what a governed database allows",
    "can_define": "through custom roles, as these subjects may make and grant roles of these permissions",
    "other_subjects": "by subjects that are no users, such as a userset, which are not compared one by one",
}


class Group(BaseModel):
    """Each of these subjects gains, or loses, each of these permissions and roles at each of these resources."""

    effect: Effect
    subjects: list[str]
    subject_count: int
    permissions: list[str]
    roles: list[str] = Field(description="As `requires` and the built-in roles' rights see them.")
    resources: list[str]
    resource_count: int
    rules: list[str] = Field(description="It holds for the stored attributes, now. A request could sway these rules.")
    rests_on_postgres: bool = Field(description="It holds if the linked `pg:` resources allow. They were not asked.")


class Caveat(BaseModel):
    """A gain or a loss that cannot be ruled out, and that the groups do not show or show only in part."""

    effect: Effect
    cause: Cause
    text: str
    subjects: list[str]
    subject_count: int
    permissions: list[str]
    roles: list[str]
    rules: list[str]


class Headcount(BaseModel):
    """How many subjects gain, or lose, anything. Each counts once, at however many resources."""

    subjects: int
    unnamed: list[str]
    """Which of `anonymous` and `authenticated` are among them."""
    permissions: dict[str, int]
    roles: dict[str, int]


class AccessDiff(BaseModel):
    """Who would gain or lose which permission where: users and anonymous, at registered resources.

    Among the subjects, `authenticated` stands for the unregistered users, and counts as one.
    """

    complete: bool = Field(description="False if the time or the budget ran out. Then there may be more than this.")
    cut_short: bool = Field(description="Some groups, or some names in one, are left out. The counts are whole.")
    gained: dict[str, int] = Field(description="For each permission, how many pairs of subject and resource gain it.")
    lost: dict[str, int]
    group_count: int
    groups: list[Group] = Field(description="Gains first, and the largest first.")
    caveats: list[Caveat]
    headcounts: SkipJsonSchema[dict[Effect, Headcount]] = Field({}, exclude=True)
    """For the console."""

    @computed_field(description="There is a gain, or one cannot be ruled out.")  # type: ignore[prop-decorator]
    @property
    def may_gain(self) -> bool:
        return not self.complete or "gain" in {found.effect for found in self.groups} | {c.effect for c in self.caveats}


class AccessChange(NamedTuple):
    """What is gained or lost, and what that rests on."""

    permissions: frozenset[str] = frozenset()
    roles: frozenset[str] = frozenset()
    rules: frozenset[str] = frozenset()
    rests_on_postgres: bool = False


class Findings:
    def __init__(self) -> None:
        self._groups = defaultdict[tuple[Effect, AccessChange, int], list[str]](list)
        self._doubted = defaultdict[tuple[Effect, Cause], set[str]](set)
        self._doubts = defaultdict[tuple[Effect, Cause], set[AccessChange]](set)

    def add(self, effect: Effect, access: AccessChange, where: int, subjects: Iterable[str]) -> None:
        self._groups[effect, access, where] += subjects

    def doubt(self, effect: Effect, cause: Cause, access: AccessChange, subjects: Iterable[str] = ()) -> None:
        self._doubted[effect, cause].update(subjects)
        self._doubts[effect, cause].add(access)

    def report(self, places: Sequence[Place], *, complete: bool, whole: bool = False) -> AccessDiff:
        most_groups, most_names = (None, None) if whole else (GROUPS_LISTED, NAMES_LISTED)
        totals = {"gain": Counter[str](), "loss": Counter[str]()}
        ranked = []
        for (effect, access, where), subjects in self._groups.items():
            pairs = len(subjects) * where.bit_count()
            totals[effect].update(dict.fromkeys(access.permissions, pairs))
            order = (effect, -pairs * len(access.permissions), min(subjects), sorted(access.permissions))
            ranked.append((order, effect, access, where, subjects))
        ranked.sort(key=lambda group: group[0])
        groups = [
            Group(
                effect=effect,
                subjects=sorted(subjects)[:most_names],
                subject_count=len(subjects),
                permissions=sorted(access.permissions),
                roles=sorted(access.roles),
                resources=[places[number].name for number in islice(numbers_in(where), most_names)],
                resource_count=where.bit_count(),
                rules=sorted(access.rules),
                rests_on_postgres=access.rests_on_postgres,
            )
            for _, effect, access, where, subjects in ranked[:most_groups]
        ]
        abridged = (len(g.subjects) < g.subject_count or len(g.resources) < g.resource_count for g in groups)
        return AccessDiff(
            complete=complete,
            cut_short=len(groups) < len(ranked) or any(abridged),
            gained=dict(sorted(totals["gain"].items())),
            lost=dict(sorted(totals["loss"].items())),
            group_count=len(ranked),
            groups=groups,
            caveats=[self._caveat(*key, most_names) for key in sorted(self._doubts)],
            headcounts={effect: self._headcount(effect) for effect in FAVOURED},
        )

    def _headcount(self, effect: Effect) -> Headcount:
        changes = defaultdict[str, set[AccessChange]](set)
        for (found, access, _), subjects in self._groups.items():
            for subject in subjects if found == effect else ():
                changes[subject].add(access)
        permissions, roles = Counter[str](), Counter[str]()
        for alike, count in Counter(frozenset(each) for each in changes.values()).items():
            permissions.update(dict.fromkeys((name for access in alike for name in access.permissions), count))
            roles.update(dict.fromkeys((name for access in alike for name in access.roles), count))
        return Headcount(
            subjects=len(changes),
            unnamed=[name for name in (ANONYMOUS, AUTHENTICATED) if name in changes],
            permissions=dict(sorted(permissions.items())),
            roles=dict(sorted(roles.items())),
        )

    def _caveat(self, effect: Effect, cause: Cause, most_names: int | None) -> Caveat:
        subjects, doubts = self._doubted[effect, cause], self._doubts[effect, cause]
        return Caveat(
            effect=effect,
            cause=cause,
            text=f"Access may be {'gained' if effect == 'gain' else 'lost'} {_BECAUSE[cause]}.",
            subjects=sorted(subjects)[:most_names],
            subject_count=len(subjects),
            permissions=sorted({name for access in doubts for name in access.permissions}),
            roles=sorted({name for access in doubts for name in access.roles}),
            rules=sorted({name for access in doubts for name in access.rules}),
        )
