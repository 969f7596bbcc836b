"""Reads the lists of registered resources that a filter asks for."""

from app import json_slices
from app.long_work import runner_for
from app.policy.filters.listings import (
    MOST_LISTED,
    Descendants,
    Entries,
    StoredListing,
    Unplaced,
    WithAttribute,
    WithGrant,
    WithLink,
)
from app.sql_files import read_sql
from app.store.connections import Connection
from app.store.tables import ATTRIBUTE_NAMES

_OF_SCOPE = "SELECT name, parent FROM grantline.resources WHERE name > $1 || ':' AND name < $1 || ';'"
_WITH_ANY_ATTRIBUTE = f"{_OF_SCOPE} AND attributes IS NOT NULL LIMIT $2"
_WITH_ATTRIBUTE = f"""{_OF_SCOPE} AND attributes IS NOT NULL AND {ATTRIBUTE_NAMES} ? $2::text
AND (attributes -> $2::text)::text <> $3 LIMIT $4"""
_WITH_LINK = f"{_OF_SCOPE} AND links IS NOT NULL AND links -> $2::text IS NOT NULL LIMIT $3"


def _query(listing: StoredListing) -> tuple[str, *tuple[object, ...]]:
    match listing:
        case Descendants(tops, steps):
            parents, children = zip(*steps, strict=True)
            return read_sql(__package__, "filter_descendants"), [*tops], parents, children
        case WithAttribute(scope, None):
            return _WITH_ANY_ATTRIBUTE, scope
        case WithAttribute(scope, key, usual):
            return _WITH_ATTRIBUTE, scope, key, usual or ""
        case WithLink(scope, link):
            return _WITH_LINK, scope, link
        case WithGrant(scope, relations, subjects, edges):
            return read_sql(__package__, "filter_with_grant"), scope, [*relations], [*subjects], [*edges]
        case Unplaced(scope, edges, links):
            return read_sql(__package__, "filter_unplaced"), scope, [*edges], [*links]


async def read_listing(connection: Connection, listing: StoredListing) -> Entries:
    """One more than `MOST_LISTED` shows that there are too many."""
    statement, *arguments = _query(listing)
    as_json = f"SELECT coalesce(json_agg(ARRAY[name, parent]), '[]')::text FROM ({statement}) AS listed"
    text = await connection.fetchval(as_json, *arguments, MOST_LISTED + 1)
    entries: Entries = await runner_for(characters=len(text))(json_slices.loads, text)
    return entries
