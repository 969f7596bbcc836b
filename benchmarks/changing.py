"""Decisions while the facts or the policy change."""

import itertools
import statistics
import time
from collections.abc import Iterator, Sequence
from urllib.parse import urlencode

from app.store.embedded import EmbeddedServer
from benchmarks import documents
from benchmarks.documents import CHECKS, DOCUMENTS, FOLDERS, QUESTIONS, USERS
from benchmarks.grantline import Grantline, documents_store, grantline, new_database
from benchmarks.pacing import Write, writing
from benchmarks.rig import OTHER_CORE, Load, Rig, Row, compared, require_right, timed

_ROLES = 10_000
_EDITS_A_ROUND = 3


def _share_with_staff(number: int) -> Write:
    """From the last document down, where no question of the load asks about a member's right to read."""
    return Write("POST", "/grants", documents.grant("group:staff", "reader", DOCUMENTS - 1 - 2 * number))


def _register(number: int) -> Write:
    return Write("PUT", f"/resources/document:new{number}", {"parent": f"folder:f{number % FOLDERS}"})


def _mixed(number: int) -> list[Write]:
    """A user makes a document and shares it. Then a grant is revoked, or somebody joins `guests` and leaves again."""
    author, document = f"user:u{number % USERS}", f"document:new{number}"
    own = {"subject": author, "role": "editor", "resource": document}
    shared = {"subject": "group:staff", "role": "reader", "resource": document}
    step = [_register(number), Write("POST", "/grants", own), Write("POST", "/grants", shared)]
    if number % 2:
        return [*step, Write("DELETE", f"/grants?{urlencode(shared)}")]
    member = f"/groups/guests/members/user:u{(number + 1) % USERS}"
    return [*step, Write("PUT", member), Write("DELETE", member)]


def _kept(
    rig: Rig, server: EmbeddedServer, measure: str, rate: int, steps: Iterator[list[Write]], opened: tuple[str, str]
) -> Iterator[Row]:
    """`opened` is an action that `user:u0` may take on a resource once the first step is done, and not before."""
    probe = [{"subject": "user:u0", "action": opened[0], "resource": opened[1]}]
    with documents_store(server) as (url, asked), grantline(url, core=OTHER_CORE) as other:
        asked.verify(QUESTIONS)
        before = asked.allowed(probe)

        def while_writing(through: Grantline) -> Load:
            with writing(through.writer, steps, rate):
                load = rig.load(asked.client, "/authorize", CHECKS)
            asked.verify(QUESTIONS)
            return load

        quiet, elsewhere, here = rig.median_loads(
            {
                "quiet": lambda: rig.load(asked.client, "/authorize", CHECKS),
                "another process writes": lambda: while_writing(other),
                "the same process writes": lambda: while_writing(asked),
            }
        ).values()
        require_right("Grantline", before + asked.allowed(probe), [False, True])
    yield compared(f"{measure}, through another process", elsewhere.rate, quiet.rate, "no writes")
    yield compared("Their p99, ms", elsewhere.p99_ms, quiet.p99_ms, "no writes", 1)
    yield compared("The same, through the process that is asked", here.rate, quiet.rate, "no writes")


def growing_group(rig: Rig, server: EmbeddedServer) -> Iterator[Row]:
    measure = "Decisions a second, as a group with 25,000 grants gets 20 more a second"
    steps = ([_share_with_staff(number)] for number in itertools.count())
    return _kept(rig, server, measure, 20, steps, ("read", f"document:d{DOCUMENTS - 1}"))


def new_resources(rig: Rig, server: EmbeddedServer) -> Iterator[Row]:
    measure = "Decisions a second, with 20 new resources a second"
    shared = Write("POST", "/grants", {"subject": "user:u0", "role": "reader", "resource": "document:new0"})
    steps = itertools.chain([[_register(0), shared]], ([_register(number)] for number in itertools.count(1)))
    return _kept(rig, server, measure, 20, steps, ("read", "document:new0"))


def mixed_writes(rig: Rig, server: EmbeddedServer) -> Iterator[Row]:
    measure = "Decisions a second, with 200 mixed writes a second"
    return _kept(rig, server, measure, 200, map(_mixed, itertools.count()), ("edit", "document:new0"))


def _first_decision_ms(service: Grantline, allowed: bool) -> float:
    began = time.perf_counter()
    answer = service.client.post("/authorize", json={"subject": "user:u0", "action": "edit", "resource": "document:d"})
    if answer.raise_for_status().json()["allowed"] != allowed:
        raise RuntimeError("a decision did not follow the edit of its role")
    return 1000 * (time.perf_counter() - began)


def _edit_role(editing: Grantline, other: Grantline, allowed: bool) -> Sequence[float]:
    """The milliseconds of the edit, and of each process's first decision after it."""
    body = {"permissions": ["edit" if allowed else "read"]}
    seconds = timed(lambda: editing.admin.put("/roles/role0", json=body).raise_for_status())
    return 1000 * seconds, _first_decision_ms(editing, allowed), _first_decision_ms(other, allowed)


def role_edit(rig: Rig, server: EmbeddedServer) -> Iterator[Row]:
    url = new_database(server)
    with grantline(url) as editing, grantline(url) as other:
        editing.apply(documents.POLICY)
        editing.apply(
            {
                "roles": {f"role{number}": {"permissions": ["read"]} for number in range(_ROLES)},
                "users": {"u0": {}},
                "resources": {"folder:f": {}, "document:d": {"parent": "folder:f"}},
                "grants": [{"subject": "user:u0", "role": "role0", "resource": "folder:f"}],
            }
        )
        for service in (editing, other):
            _first_decision_ms(service, False)
        edits = [_edit_role(editing, other, number % 2 == 0) for number in range(_EDITS_A_ROUND * rig.rounds)]
    measures = "Editing one role among 10,000", "The first decision after it", "The first in another process"
    for measure, times in zip(measures, zip(*edits, strict=True), strict=True):
        yield Row(f"{measure}, median and most, ms", f"{statistics.median(times):.1f} and {max(times):.1f}")
