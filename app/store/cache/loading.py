"""Reads the revision and the facts into the forms that decisions use."""

from bisect import insort
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple
from uuid import UUID

from app import json_slices
from app.errors import StoreUnavailable
from app.long_work import runner_for
from app.policy.engine import by_resource
from app.policy.engine.facts import NEVER, CustomRoleFacts, GrantTerms, RelationFacts, ResourceFacts, SubjectFacts
from app.policy.names import GROUP, scope_of
from app.policy.relations import grants as relation_grants
from app.sql_files import read_sql
from app.store.cache.view import (
    CREDENTIAL,
    CUSTOM_ROLE,
    DATABASE,
    RELATION,
    RESOURCE,
    SUBJECT,
    CacheKey,
    Credential,
    Database,
)
from app.store.cache.weights import BASE_WEIGHT, NO_GRANT_WEIGHT, weight_of
from app.store.connections import Connection
from app.store.tables import OF_USERSET, OF_USERSET_OR_WILDCARD, metadata

_INCOMPLETE = "Grantline's store is incomplete, as during a restore; try again shortly"

# A restore builds each table's primary key after loading its rows, so while a key is missing the store is not whole,
# and a forbid rule may be among what is missing. Naming the keys makes a statement fail until then, at no cost after.
_KEYS = "ARRAY[{}]::regclass[]".format(", ".join(f"'{name}_pkey'" for name in metadata.tables))
_FACTS = f"SELECT * FROM ({read_sql(__package__, 'facts')}) AS facts WHERE {_KEYS} IS NOT NULL"
_FACTS_AND_RELATIONS = f"{_FACTS} UNION ALL\n" + read_sql(__package__, "relations").format(
    few=relation_grants.FEW, userset=OF_USERSET, many=OF_USERSET_OR_WILDCARD
)
# A transaction's snapshot may be older than the catalog in which names are looked up, so it must see the keys too.
_HEAD = f"""
SELECT revision, stamp, policy_stamp FROM grantline.head
WHERE (SELECT count(*) FROM pg_catalog.pg_class WHERE oid = ANY ({_KEYS})) = {len(metadata.tables)}"""


class Head(NamedTuple):
    revision: int
    stamp: UUID
    policy_stamp: UUID


class Loaded(NamedTuple):
    revision: int
    stamp: UUID
    facts: dict[CacheKey, tuple[Any, int]]
    """Each with its weight."""


async def read_head(connection: Connection, *, lock: bool = False) -> Head:
    row = await connection.fetchrow(_HEAD + " FOR UPDATE" * lock)
    if row is None:
        raise StoreUnavailable(_INCOMPLETE)
    return Head(*row)


def _subject(name: str, own: list[Any] | None, groups: Any, grants: Any, memberships: Any) -> SubjectFacts | None:
    if own is None:
        return None
    granted: dict[str, list[tuple[str, float]]] = {}
    for resource, role, expires in grants or ():
        insort(granted.setdefault(resource, []), (role, NEVER if expires is None else expires))
    subject = SubjectFacts(
        name, sorted(groups or ()), by_resource.frozen(granted), by_resource.frozen(memberships or {})
    )
    if own:
        subject.sso = bool(own[0])
    if len(own) > 1:
        subject.active, subject.admin, subject.user_type = own[1:4]
        subject.attributes, subject.logins, subject.has_password = own[4] or {}, own[5] or {}, bool(own[6])
    return subject


def _resource(name: str, parent: str | None, scheme: str | None, attributes: Any, links: Any) -> ResourceFacts:
    return ResourceFacts(name, scope_of(name), parent, scheme, attributes or {}, links or {})


def _terms(expires: float | None, when: str | None, values: Any) -> GrantTerms:
    if expires is None and when is None:
        return relation_grants.ALWAYS
    return GrantTerms(NEVER if expires is None else expires, when, values)


def _relation(name: str, *grants: list[Any]) -> RelationFacts | None:
    return relation_grants.changed(name, None, ((subject, _terms(*terms)) for subject, *terms in grants))


def _credential(_: str, user_id: str, kind: str, digest: str, expires: float | None) -> Credential:
    return Credential(user_id, kind, digest, NEVER if expires is None else expires)


def _database(_: str, *fields: Any) -> Database:
    return Database(*fields)


_BUILDERS: dict[str, Any] = {
    SUBJECT: _subject,
    RESOURCE: _resource,
    CREDENTIAL: _credential,
    DATABASE: _database,
    CUSTOM_ROLE: CustomRoleFacts,
    RELATION: _relation,
}


def is_heavy_group(fact: object) -> bool:
    """It holds so much that loading another of its members must not read it again."""
    return (
        isinstance(fact, SubjectFacts) and len(fact.grants) + len(fact.memberships) > 50 and fact.name.startswith(GROUP)
    )


async def load_facts(connection: Connection, cache_keys: Iterable[CacheKey], held_groups: Sequence[str] = ()) -> Loaded:
    """One round trip for the facts named and those that they lead to, except `held_groups`."""
    facts: dict[CacheKey, tuple[Any, int]] = dict.fromkeys(cache_keys, (None, BASE_WEIGHT))
    names: dict[str, list[str]] = {kind: [] for kind in _BUILDERS}
    for kind, name in facts:
        names[kind].append(name)
    skipped = [group for group in held_groups if (SUBJECT, group) not in facts]
    if relations := names.pop(RELATION):
        parts = zip(*map(relation_grants.parts_of, relations), strict=True)
        rows = await connection.fetch(_FACTS_AND_RELATIONS, *names.values(), skipped, relations, *parts)
    else:
        rows = await connection.fetch(_FACTS, *names.values(), skipped)
    run = runner_for(items=len(rows), characters=sum(len(row[2] or "") for row in rows))
    return await run(_decoded, rows, facts)


def _decoded(rows: Iterable[Any], facts: dict[CacheKey, tuple[Any, int]]) -> Loaded:
    head = None
    for kind, name, text in rows:
        if kind == "head":
            head = (int(text), UUID(name))
        elif text is None:
            facts[kind, name] = (None, NO_GRANT_WEIGHT if kind == RELATION else BASE_WEIGHT)
        else:
            weight = weight_of(text)
            facts[kind, name] = (_BUILDERS[kind](name, *json_slices.loads(text)), weight)
    if head is None:
        raise StoreUnavailable(_INCOMPLETE)
    return Loaded(*head, facts)
