"""The grants of relations as facts, cut so that a check loads neither all the holders nor all that a team reaches.

One relation at one resource has three kinds of fact. Each is None where it would hold no grant.

    summary  the usersets and wildcards, and the other subjects while they are `FEW`; past that it is `crowded`
    point    the grant to one subject, which is read only where the summary is crowded
    listing  every subject but the usersets, which is read only to follow a crowded edge
"""

from collections.abc import Iterable, Mapping
from datetime import datetime

from immutables import Map

from app.policy.document.models import Entry
from app.policy.engine.facts import NEVER, GrantTerms, RelationFacts
from app.policy.names import is_userset, is_wildcard

FEW = 100
ALWAYS = GrantTerms()

_APART = "\x1f"  # No id has a control character.
_COPIED_WHOLE = 256
_NONE: Mapping[str, GrantTerms] = {}


def summary_name(resource: str, relation: str) -> str:
    return f"{resource}#{relation}"


def point_name(resource: str, relation: str, subject: str) -> str:
    return f"{resource}#{relation}{_APART}{subject}"


def listing_name(resource: str, relation: str) -> str:
    return point_name(resource, relation, "")


def parts_of(name: str) -> tuple[str, str, str | None]:
    """A fact's resource, relation and subject. The subject is None for a summary, and empty for a listing."""
    summary, apart, subject = name.partition(_APART)
    resource, _, relation = summary.rpartition("#")
    return resource, relation, subject if apart else None


def names_changed_by(subject: str, resource: str, relation: str) -> tuple[str, ...]:
    """The facts that the grant with this key may be in."""
    if is_userset(subject):
        return (summary_name(resource, relation),)
    return summary_name(resource, relation), listing_name(resource, relation), point_name(resource, relation, subject)


def terms_of(grant: Entry) -> GrantTerms:
    if not grant:
        return ALWAYS
    expires = datetime.fromisoformat(grant["expires_at"]).timestamp() if "expires_at" in grant else NEVER
    return GrantTerms(expires, grant.get("when"), grant.get("with"))


def _updated(held: Mapping[str, GrantTerms], edits: Mapping[str, GrantTerms | None]) -> Mapping[str, GrantTerms]:
    """A large one is a persistent map, so that one more grant does not copy the rest."""
    if not edits:
        return held
    if len(held) <= _COPIED_WHOLE or not isinstance(held, Map):
        merged = {subject: terms for subject, terms in {**held, **edits}.items() if terms}
        return Map(merged) if len(held) > _COPIED_WHOLE else merged or _NONE
    large: Map[str, GrantTerms] = held
    for subject, terms in edits.items():
        if terms:
            large = large.set(subject, terms)
        elif subject in large:
            large = large.delete(subject)
    return large


def changed(
    name: str, before: RelationFacts | None, grants: Iterable[tuple[str, GrantTerms | None]]
) -> RelationFacts | None:
    """The fact with these subjects' grants put in, or taken out where None. From no fact, it builds one."""
    before = before or RelationFacts(_NONE, _NONE)
    edits = dict(grants)
    usersets = {subject: edits.pop(subject) for subject in list(edits) if is_userset(subject)}
    subjects, crowded = _updated(before.subjects, edits), before.crowded
    if _APART not in name and (crowded or len(subjects) > FEW):
        subjects, crowded = {subject: terms for subject, terms in subjects.items() if is_wildcard(subject)}, True
    after = RelationFacts(_updated(before.usersets, usersets), subjects, crowded)
    return after if after.usersets or subjects or crowded else None
