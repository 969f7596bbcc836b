"""A lookup among 50,000 documents, with the rule "the owner may read" and without, and what indexes cost a write."""

import itertools
import statistics
from collections.abc import Iterator
from functools import partial
from typing import Any

from app.store.embedded import EmbeddedServer
from benchmarks.documents import DOCUMENTS, FOLDERS
from benchmarks.grantline import Grantline, execute, grantline, new_database
from benchmarks.rig import Rig, Row, compared, timed

_OWNERS, _REPEATS = 500, 40
_SHARED = range(1, DOCUMENTS, _OWNERS)
_OWNER, _NOBODY = 42, _OWNERS
_POLICY = {
    "scopes": {
        "folder": {"reads": ["open"]},
        "document": {"parent": "folder", "reads": ["with_rule", "without_rule", "if_final"]},
    },
    "roles": {"reader": {"permissions": ["with_rule", "without_rule"]}},
    "rules": {
        "owner": {"allow": ["with_rule"], "requires": [], "when": "resource.owner_id == subject.id"},
        "final": {"allow": ["if_final"], "requires": [], "when": "resource.status == 'final'"},
    },
}


def _document(number: int) -> dict[str, Any]:
    attributes = {"owner_id": number % _OWNERS, "status": "draft" if number % 3 else "final", "title": f"No. {number}"}
    return {"parent": f"folder:f{number % FOLDERS}", "attributes": attributes}


def _facts() -> dict[str, Any]:
    resources: dict[str, Any] = {f"folder:f{number}": {} for number in range(FOLDERS)}
    return {
        "users": {str(user): {} for user in (_OWNER, _NOBODY)},
        "resources": resources | {f"document:{number}": _document(number) for number in range(DOCUMENTS)},
        "grants": [{"subject": f"user:{_OWNER}", "role": "reader", "resource": f"document:{n}"} for n in _SHARED],
    }


def _page(service: Grantline, user: int, action: str, cursor: str | None, limit: int = 20) -> Any:
    lookup = {"subject": f"user:{user}", "action": action, "scope": "document", "limit": limit, "cursor": cursor}
    return service.client.post("/authorize/resources", json=lookup).raise_for_status().json()


def _verified_last_cursor(service: Grantline, user: int, action: str) -> str | None:
    expected = {*_SHARED} if user == _OWNER else set()
    if action == "with_rule":
        expected |= {number for number in range(DOCUMENTS) if number % _OWNERS == user}
    elif action == "if_final":
        expected = set(range(0, DOCUMENTS, 3))
    items, cursor = [], None
    while True:
        page = _page(service, user, action, cursor, max(20, len(expected) // 50))
        items += page["items"]
        if page["next_cursor"] is None:
            break
        cursor = page["next_cursor"]
    if items != sorted(f"document:{number}" for number in expected):
        raise RuntimeError("a lookup gave a wrong list, so it is not timed")
    return cursor


def _page_ms(service: Grantline, user: int, action: str, cursor: str | None) -> float:
    return 1000 * statistics.median(timed(partial(_page, service, user, action, cursor)) for _ in range(_REPEATS))


def _put_ms(service: Grantline, numbers: Iterator[int]) -> float:
    def put(number: int) -> None:
        service.writer.put(f"/resources/document:{number}", json=_document(number)).raise_for_status()

    return 1000 * statistics.median(timed(partial(put, next(numbers))) for _ in range(5 * _REPEATS))


def owner_lookup(rig: Rig, server: EmbeddedServer) -> list[Row]:
    url, bare_url, rows = new_database(server), new_database(server), []
    with grantline(url) as service, grantline(bare_url) as bare:
        execute(
            bare_url, *(f"DROP INDEX grantline.resources_attribute_{part}_idx" for part in ("values", "keys", "names"))
        )
        loaded, loaded_bare = (timed(partial(each.apply, _POLICY | _facts())) for each in (service, bare))
        for each in (url, bare_url):
            execute(each, "VACUUM ANALYZE", "CHECKPOINT")
        for what, user, last in (("empty", _NOBODY, False), ("first", _OWNER, False), ("last", _OWNER, True)):
            cursors = {action: _verified_last_cursor(service, user, action) for action in ("with_rule", "without_rule")}
            ms = rig.medians({a: partial(_page_ms, service, user, a, c if last else None) for a, c in cursors.items()})
            measure = f"A lookup with an owner rule, {what} page, ms"
            rows.append(compared(measure, ms["with_rule"], ms["without_rule"], "without the rule", 1))
        late = _verified_last_cursor(service, _NOBODY, "if_final")
        timing = partial(_page_ms, service, _NOBODY, "if_final")
        ms = rig.medians({"late": partial(timing, late), "first": partial(timing, None)})
        rows.append(compared("A rule that allows a third, a late page, ms", ms["late"], ms["first"], "the first", 1))
        numbers = itertools.count(DOCUMENTS)
        ms = rig.medians({"indexed": partial(_put_ms, service, numbers), "bare": partial(_put_ms, bare, numbers)})
    return [
        *rows,
        compared("Registering a resource with three attributes, ms", ms["indexed"], ms["bare"], "no index", 2),
        compared("Applying 50,000 of them, s", loaded, loaded_bare, "no index", 1),
    ]
