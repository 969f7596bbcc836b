"""The file of accepted findings."""

import pytest

from app.errors import InvalidDocument
from app.pg.audit.accepted import read_acceptances, split_accepted
from app.pg.audit.findings import Hole, fold

FILE = "accepted:\n  - {code: public_write, object: app.café, reason: A guest book}\n"


def report(*objects, code="public_write"):
    return fold(Hole(code, "high", name, f"About {name}.", [f"FIX {name}"]) for name in objects)


def accepting(*objects, code="public_write"):
    entries = "".join(f"  - {{code: {code}, object: '{name}', reason: Known}}\n" for name in objects)
    return read_acceptances(f"accepted:\n{entries}".encode(), "a.yaml")


@pytest.mark.parametrize(
    "data",
    [
        FILE.encode("utf-8-sig"),
        FILE.encode("utf-16"),
        FILE.replace("\n", "\r\n").encode(),
        f"---\n{FILE}---\n".encode(),
        b'{"accepted": [{"code": "public_write ", "object": " app.caf\\u00e9", "reason": "A guest book"}]}',
    ],
)
def test_it_is_read_however_it_was_saved(data):
    [read] = read_acceptances(data, "a.yaml")
    assert read.model_dump() == {"code": "public_write", "object": "app.café", "reason": "A guest book"}


@pytest.mark.parametrize("text", ["", "# None yet\n", "accepted:\n", "accepted: []"])
def test_an_empty_file_accepts_nothing(text):
    assert read_acceptances(text.encode(), "a.yaml") == []


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (FILE.replace(", reason: A guest book", ""), "a.yaml:2: accepted[0].reason: is required"),
        (FILE.replace("A guest book", "' '"), "a.yaml:2: accepted[0].reason: must not be empty"),
        (FILE.replace("public_write", "public_writes"), "did you mean 'public_write'?"),
        (FILE.replace("reason", "reasons"), "unknown key; did you mean 'reason'?"),
        (FILE.replace("accepted", "acepted"), "a.yaml:1: acepted: unknown key; did you mean 'accepted'?"),
        (FILE + FILE, "a.yaml:3"),
        ("accepted: {code: public_write}", "accepted: must be a list"),
        ("accepted: [app.t]", "accepted[0]: must be a mapping"),
        ("- app.t", "this file is a mapping"),
        ("accepted: [", "a.yaml:"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(text, message):
    with pytest.raises(InvalidDocument) as refusal:
        read_acceptances(text.encode(), "a.yaml")
    assert message in refusal.value.message


@pytest.mark.parametrize(
    ("found", "written", "matches"),
    [
        ("app.t", 'App."t"', True),
        ("app.f(integer, character varying)", "app.f(int,varchar)", True),
        ("app.t", "app.*", True),
        ('"a.b".t', '"a.b".*', True),
        ('app."T"', "app.T", False),
        ("app.f(integer)", "app.f(text)", False),
        ("app.t", "app", False),
        ("app", "app.*", False),
        ("app.t", 'app."*"', False),
        ("app.t", "*", False),
    ],
)
def test_names_are_compared_as_postgresql_reads_them(found, written, matches):
    split = split_accepted(report(found), accepting(written))
    assert (bool(split.accepted), not split.findings, not split.unmatched) == (matches,) * 3


def test_an_acceptance_is_for_one_code():
    assert split_accepted(report("app.t"), accepting("app.t", code="row_security_off")).findings


def test_a_folded_finding_keeps_what_is_not_accepted():
    [left] = split_accepted(report(*"abcde"), accepting("a")).findings
    assert (left.object, left.fix) == ("b", "FIX b;\nFIX c;\nFIX d;\nFIX e;")
    assert [each.object for each in split_accepted(report(*"abcde"), accepting(*"abc")).findings] == ["d", "e"]
