"""The part of one revision that a process holds in memory, and how it finds out what it lacks."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeVar

from app.policy.compiler.compiled import Policy
from app.policy.edits.changes import Change
from app.policy.edits.overlay import apply_changes
from app.policy.engine import facts as engine
from app.policy.engine import summaries
from app.policy.engine.facts import AnyFact, CustomRoleFacts, Facts, RelationFacts, ResourceFacts, SubjectFacts, World
from app.policy.engine.facts import CacheMiss as CacheMiss
from app.policy.names import DELETED, POSTGRES_PREFIXES, USER, id_of, is_custom
from app.store.cache.weights import reweighed

SUBJECT, RESOURCE, CREDENTIAL, DATABASE = engine.SUBJECT, engine.RESOURCE, "c", "d"

CUSTOM_ROLE, RELATION = engine.CUSTOM_ROLE, engine.RELATION

CacheKey = engine.FactKey

T = TypeVar("T")


class Credential(NamedTuple):
    user_id: str
    kind: str
    digest: str
    expires: float


@dataclass(frozen=True, repr=False)
class Database:
    host: str
    port: int
    database: str
    user: str
    sslmode: str
    sealed_password: str
    sslrootcert: str | None = None
    sslcert: str | None = None
    sealed_sslkey: str | None = None
    connect_timeout: float | None = None
    send_passwords: bool | None = None


def copy_of(fact: Any) -> Any:
    """For a fact that enters or leaves a cache, which changes its own in place. The copy has no summary."""
    return replace(fact) if isinstance(fact, AnyFact) else fact


class LruFacts(Facts[T]):
    """Facts of one kind, bounded by dropping those least recently used. None is a remembered "does not exist".

    The dict itself holds the recent facts, so that a hit is a plain lookup. When it has taken half of the capacity
    they all become the older ones, and the older ones are dropped. Using an older fact makes it recent again.
    """

    def __init__(self, letter: str, capacity: float) -> None:
        super().__init__()
        self._letter = letter
        self._half = capacity / 2
        self._weights: dict[str, float] = {}
        self._weight = 0.0
        self._older: dict[str, T | None] = {}
        self._older_weights: dict[str, float] = {}

    def __missing__(self, name: str) -> T | None:
        if name not in self._older:
            raise CacheMiss((self._letter, name))
        fact = self._older[name]
        self.put(name, fact, self._older_weights[name])
        return fact

    def holds(self, name: str) -> bool:
        return name in self or name in self._older

    def peek(self, name: str) -> T | None:
        return self.get(name) or self._older.get(name)

    @property
    def weight(self) -> float:
        """Of the recent facts."""
        return self._weight

    def put(self, name: str, fact: T | None, weight: float) -> None:
        if self.peek(name) is fact:
            self._remove(name)
        else:
            self.drop(name)
        if self._weight + self._counted(weight) > self._half:
            self._older, self._older_weights = dict(self), self._weights
            self._weights, self._weight = {}, 0
            self.clear()
            self.epoch = object()  # A dropped fact follows the log no longer, so no summary may go on reading it.
        self[name] = fact
        self._weights[name] = weight
        self._weight += self._counted(weight)

    def apply(self, name: str, changes: Sequence[Change]) -> None:
        """Bring a fact that is held up to date."""
        fact: Any = self.peek(name)
        changed = apply_changes((self._letter, name), fact, changes)
        weight = reweighed(self._weights.get(name) or self._older_weights[name], fact, changed, changes)
        self.put(name, fact if fact and changed and summaries.update_in_place(fact, changed) else changed, weight)

    def drop(self, name: str) -> None:
        if summaries.is_shared(self.peek(name)):
            self.epoch = object()
        self._remove(name)

    def _counted(self, weight: float) -> float:
        """Counted in full, one huge fact would push out all the others each time that it was used."""
        return min(weight, self._half / 2)

    def _remove(self, name: str) -> None:
        self.pop(name, None)
        self._weight -= self._counted(self._weights.pop(name, 0))
        self._older.pop(name, None)
        self._older_weights.pop(name, None)


class View(World):
    """A world that raises `CacheMiss` for a fact that it has not loaded."""

    __slots__ = ("by_kind", "credentials", "databases", "revision")
    subjects: LruFacts[SubjectFacts]
    resources: LruFacts[ResourceFacts]
    custom_roles: LruFacts[CustomRoleFacts]
    relations: LruFacts[RelationFacts]

    def __init__(self, policy: Policy, revision: int, capacity: float = float("inf")) -> None:
        super().__init__(
            policy,
            LruFacts(SUBJECT, capacity * 0.6),
            LruFacts(RESOURCE, capacity * 0.35),
            LruFacts(CUSTOM_ROLE, capacity * 0.25),
            LruFacts(RELATION, capacity),
        )
        self.revision = revision
        self.credentials: LruFacts[Credential] = LruFacts(CREDENTIAL, capacity * 0.04)
        self.databases: LruFacts[Database] = LruFacts(DATABASE, capacity * 0.01)
        self.by_kind: dict[str, LruFacts[Any]] = {
            SUBJECT: self.subjects,
            RESOURCE: self.resources,
            CUSTOM_ROLE: self.custom_roles,
            RELATION: self.relations,
            CREDENTIAL: self.credentials,
            DATABASE: self.databases,
        }

    def apply(self, cache_key: CacheKey, changes: Sequence[Change] | None) -> None:
        """With no `changes`, all that is known is that the fact has changed."""
        kind, name = cache_key
        facts = self.by_kind.get(kind)
        if facts is None or not facts.holds(name):
            return
        if changes is None:
            facts.drop(name)
        else:
            facts.apply(name, changes)

    def lacking(self, cache_keys: Iterable[CacheKey], link_depth: int) -> set[CacheKey]:
        """What is not in memory among `cache_keys` and all that they lead to, following links `link_depth` deep."""
        lacking: set[CacheKey] = set()
        seen: set[CacheKey] = set()
        level = list(cache_keys)
        for _ in range(link_depth + 1):
            linked: list[CacheKey] = []
            for cache_key in level:
                if cache_key in seen:
                    continue
                seen.add(cache_key)
                facts, name = self.by_kind[cache_key[0]], cache_key[1]
                fact = facts.peek(name)
                if isinstance(fact, SubjectFacts):
                    level += ((SUBJECT, group) for group in fact.groups)
                elif isinstance(fact, ResourceFacts):
                    level += [(RESOURCE, fact.parent)] if fact.parent else []
                    targets = (target for targets in fact.links.values() for target in targets)
                    linked += ((RESOURCE, target) for target in targets if not target.startswith(POSTGRES_PREFIXES))
                elif isinstance(fact, Credential):
                    level.append((SUBJECT, USER + fact.user_id))
                else:
                    if not facts.holds(name):
                        lacking.add(cache_key)
                    if self.policy.unregistered_users and facts is self.subjects and name.startswith(USER):
                        level.append((SUBJECT, DELETED + id_of(name)))
            level = linked
        if any(kind == CUSTOM_ROLE for kind, _ in lacking):
            lacking.update((CUSTOM_ROLE, role) for role in self._granted(seen) if not self.custom_roles.holds(role))
        return lacking

    def _granted(self, cache_keys: set[CacheKey]) -> Iterator[str]:
        """The custom roles that these subjects have at these resources. A decision would miss them one at a time."""
        resources = {name for kind, name in cache_keys if kind == RESOURCE}
        for subject in filter(None, (self.subjects.peek(name) for kind, name in cache_keys if kind == SUBJECT)):
            for resource in subject.grants if len(subject.grants) < len(resources) else resources:
                yield from (role for role, _ in subject.grants.get(resource, ()) if is_custom(role))
