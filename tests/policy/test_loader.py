"""Documents as people write and save them: read as meant, or refused with every fault and its place."""

import codecs
import json
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from app.errors import InvalidDocument, InvalidRequest, TooLarge
from app.policy import limits
from app.policy.document import loader, syntax
from app.policy.document.models import ENTRY_MODELS, Document
from app.policy.document.yaml_writer import write_yaml
from app.policy.standalone import build_world
from tests.standalone import run_standalone

CLEAN = """\
scopes:
  café: {reads: [goûter]}
roles:
  invité: {permissions: [goûter]}
users:
  zoë: {full_name: Zoë Ñandú 😀}
grants:
  - {subject: "user:zoë", role: invité}
tests:
  - {subject: "user:zoë", action: goûter, resource: "café:crème", expect: allow}
"""

# The same faults on the same lines.
FAULTY = {
    "yaml": """\
scopes: {note: {reads: [read]}}
roles:
  editor: {permisions: [read]}
  reader: {permissions: [raed]}
  egg: {inherits: [hen]}
  hen: {inherits: [egg]}
rules:
  mine: {allow: [read], requires: [], when: resorce.owner == subject.id}
users:
  ann: {}
  ann: {}
grants:
  - {subject: ann, role: editor}
  - {subject: "user:ann", role: editr}
""",
    "json": """\
{"scopes": {"note": {"reads": ["read"]}},
"roles": {
\t"editor": {"permisions": ["read"]},
\t"reader": {"permissions": ["raed"]},
\t"egg": {"inherits": ["hen"]},
\t"hen": {"inherits": ["egg"]}},
"rules": {
\t"mine": {"allow": ["read"], "requires": [], "when": "resorce.owner == subject.id"}},
"users": {
\t"ann": {"full_name": "\\ud83d\\ude00"},
\t"ann": {}},
"grants": [
\t{"subject": "ann", "role": "editor"},
\t{"subject": "user:ann", "role": "editr"}]}
""",
}


def accept(written):
    data = json.dumps(written) if isinstance(written, dict) else written
    source = loader.load_one(data.encode() if isinstance(data, str) else data, "policy")
    build_world(source)
    return source.document


def refusal(written):
    with pytest.raises((InvalidDocument, TooLarge)) as caught:
        accept(written)
    return caught.value


@pytest.mark.parametrize("form", FAULTY)
def test_every_fault_is_listed_at_once_with_its_file_and_line(form):
    expected = [
        (3, "unknown key; did you mean 'permissions'?"),
        (4, "did you mean 'read'?"),
        (5, "cycle"),
        (8, "did you mean 'resource'?"),
        (11, "duplicate key"),
        (13, "must be user:ID"),
        (14, "did you mean 'editor'?"),
    ]
    lines = refusal(FAULTY[form]).message.splitlines()
    for text, (line, cause) in zip(lines, expected, strict=True):
        assert text.startswith(f"policy:{line}: ")
        assert cause in text


def test_a_fault_in_a_later_document_has_its_line_in_the_file():
    _, second = loader.load(b"users: {ann: }\n---\n---\nusers: {}\nrolse: {}\n", "policy")
    assert second.refusal().message == "policy:5: rolse: unknown key; did you mean 'roles'?"


@pytest.mark.parametrize("name", ["007", "no", "1.10", "null", "true", "1e3", "0x1F", "2031-01-01"])
def test_a_name_stays_as_typed(name):
    document = accept(
        f"roles:\n  {name}:\n  heir:\n    inherits: [{name}]\n    scope: system\n"
        f"users:\n  {name}:\ngrants:\n  - subject: user:{name}\n    role: {name}\n"
    )
    assert list(document.users) == document.roles["heir"].inherits == [document.grants[0].role] == [name]


def test_null_still_clears_a_field_that_may_be_empty():
    user = accept("users: {ann: {user_type: null, email: ~, full_name: }}").users["ann"]
    assert user.model_dump(exclude_unset=True) == {"user_type": None, "email": None, "full_name": None}


def test_attributes_mean_what_they_would_in_json():
    user = accept('users: {ann: {attributes: {a: 007, b: no, c: 1.10, d: null, e: true, f: "1", g: [7, null]}}}')
    expected = {"a": "007", "b": "no", "c": 1.1, "d": None, "e": True, "f": "1", "g": [7, None]}
    assert user.users["ann"].attributes == expected


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("mark", ["", "\ufeff"], ids=["bare", "marked"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_a_file_reads_the_same_however_it_was_saved(encoding, mark, newline):
    for text in (CLEAN, json.dumps(syntax.read(CLEAN)[0].value, indent="\t", ensure_ascii=False)):
        source = loader.load_one((mark + text.replace("\n", newline)).encode(encoding))
        assert source.document == accept(CLEAN)
        assert [outcome.decision.reason for outcome in run_standalone(source, 0)] == ["role"]


def test_a_code_page_is_never_guessed():
    data = "users:\n  zoë: {}\n".encode("cp1252")
    assert refusal(data).message.startswith("policy:2: byte 0xeb is not valid UTF-8")
    assert list(loader.load_one(data, encoding="cp1252").document.users) == ["zoë"]


@pytest.mark.parametrize("encoding", ["klingon", "hex", "idna", "punycode", "unicode_escape", "undefined", "\0"])
def test_an_encoding_that_is_no_character_set_is_refused(encoding):
    with pytest.raises(InvalidDocument, match="unknown encoding"):
        loader.load("users: {zoë\\q: }".encode(), encoding=encoding)


def chain(section, length):
    names = [f"n{number}" for number in range(length)]
    pairs = list(zip(names, [None, *names], strict=False))
    return {
        "roles": {"roles": {name: {"inherits": [last] if last else []} for name, last in pairs}},
        "groups": {"groups": {name: {"members": [f"group:{last}"] if last else []} for name, last in pairs}},
        "resources": {
            "scopes": {"dir": {"parent": ["dir", "system"]}},
            "resources": {f"dir:{name}": {"parent": last and f"dir:{last}"} for name, last in pairs},
        },
    }[section]


def with_attributes(text):
    return '{"users": {"ann": {"attributes": {"a": ' + text + "}}}}"


def with_condition(text):
    return {"scopes": {"note": {"reads": ["read"]}}, "rules": {"rule": {"forbid": ["read"], "when": text}}}


LIMITS = {
    "id": (lambda size: {"users": {"é" * 250 + "x" * (size - 500): {}}}, 512, "512 bytes"),
    "resource id": (lambda n: {"scopes": {"a": {}}, "resources": {"a:" + "x" * n: {}}}, 512, "512 bytes"),
    "role name": (lambda size: {"roles": {"r" * size: {}}}, 64, "1 to 64"),
    "attributes": (lambda size: with_attributes(f'"{"x" * (size - 8)}"'), 16384, "16 KiB"),
    "attribute depth": (lambda depth: with_attributes("[" * (depth - 1) + "]" * (depth - 1)), 32, "32 deep"),
    "condition": (lambda size: with_condition("true".ljust(size)), 4096, "4 KiB"),
    "roles": (lambda length: chain("roles", length), 32, "32"),
    "groups": (lambda length: chain("groups", length), 32, "32"),
    "resources": (lambda length: chain("resources", length), 32, "32"),
}


@pytest.mark.parametrize("name", LIMITS)
def test_a_limit_may_be_reached_and_not_passed(name):
    build, limit, cause = LIMITS[name]
    accept(build(limit))
    assert cause in refusal(build(limit + 1)).message


BOMB = "a0: &a0 [x]\n" + "".join(f"a{n}: &a{n} [{f'*a{n - 1}, ' * 9}]\n" for n in range(1, 30))
REFUSED = {
    "alias bomb": (BOMB, "64 MiB with its aliases expanded"),
    "alias of itself": ("users: &a {ann: *a}", "no anchor &a"),
    "deep aliases": ("a0: &a0 []\n" + "".join(f"a{n}: &a{n} [*a{n - 1}]\n" for n in range(1, 99)), "nests more"),
    "deep YAML": ("users: " + "[" * 100_000, "nests more"),
    "deep JSON": (with_attributes("[" * 100_000 + "]" * 100_000), "nests more"),
    "deep condition": (with_condition("(" * 2000 + "true" + ")" * 2000), "rules.rule.when"),
    "tag": ("users: !!python/object:os.system {}", "tag"),
    "tab": ("users:\n\tann: {}", "spaces, not tabs"),
    "code fence": ("```yaml\nusers: {}\n```", "remove the ``` lines"),
    "comment": ('// staff\n{\n"users": {}\n}', "only # starts a comment"),
    "no-break space": ("version:\xa01\nusers: {}", "no-break spaces"),
    "accent stored apart": ("roles: {é: , a: {inherits: [e\u0301]}}", "They look alike"),
    "pydantic's mark as a key": ({"[key]": {}}, "[key]: unknown key"),
    "cut short": ('{"users": {\n"ann": {', "not valid YAML or JSON"),
    "list": ("- users", "a document is a mapping"),
    "blank": ("# nothing\n", "empty"),
    "two": ("users: {}\n---\nusers: {}", "2 documents"),
    "version": ("version: 2", "not version 2"),
    "raw NUL": ("users:\n  a\0b: {}", "policy:2: not YAML or JSON text"),
    "NUL in an id": ({"users": {"a\0b": {}}}, "control characters"),
    "NUL in text": ({"users": {"ann": {"email": "\0"}}}, "NUL"),
    "NUL in attributes": (with_attributes('"\\u0000"'), "NUL"),
    "surrogate in an id": ({"users": {"\ud800": {}}}, "Unicode"),
    "surrogate in a key": ({"users": {"ann": {"\ud800": 1}}}, "Unicode"),
    "surrogate in a section": ({"\ud800": 1}, "Unicode"),
    "surrogate in a role": ({"roles": {"\ud800": {}}}, "roles"),
    "surrogate in attributes": (with_attributes('"\\ud800"'), "Unicode"),
    "surrogate in a condition": (with_condition("'\ud800' == ''"), "Unicode"),
    "surrogate in YAML": ('users: {"\\ud800": {}}', "Unicode"),
    "half of UTF-16": (codecs.BOM_UTF16_LE + b"a\0\0\xd8a\0", "not valid UTF-16"),
    "NaN": (with_attributes("NaN"), "finite"),
    "infinity": (with_attributes("1e999"), "finite"),
    "65 bits": (with_attributes(str(2**64)), "64 bits"),
    "5,000 digits": (with_attributes("9" * 5000), "64 bits"),
    "5,000 digits in YAML": (f"users: {{ann: {{attributes: {{a: {'9' * 5000}}}}}}}", "64 bits"),
    "no zone": ("grants: [{subject: anonymous, role: r, expires_at: 2031-01-01}]", "with its zone"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_a_bad_document_is_refused_with_its_file_and_cause(name):
    written, cause = REFUSED[name]
    message = refusal(written).message
    assert message.startswith("policy:")
    assert cause in message


def test_a_file_past_64_mib_is_refused():
    assert "64 MiB" in refusal(b" " * (limits.DOCUMENT_BYTES + 1)).message


def test_a_list_of_faults_that_is_cut_short_says_so():
    error = refusal({"users": {f"u{number}": {"active": 7} for number in range(1500)}})
    assert "only the first 1,000 faults" in error.message


TEXT = st.text() | st.sampled_from(["007", "no", "1.10", "null", "~", "", "<<", "=", "1e3", "1\n", "---", "\ufeffa"])


def values(leaves, keys):
    return st.recursive(leaves, lambda inner: st.lists(inner) | st.dictionaries(keys, inner), max_leaves=8)


SCALARS = (
    st.none() | st.booleans() | st.integers(-(2**63), 2**64 - 1) | st.floats(allow_nan=False, allow_infinity=False)
)


@given(TEXT, TEXT, st.lists(TEXT, max_size=3), values(SCALARS | TEXT, TEXT))
def test_what_is_written_as_yaml_reads_back_the_same(name, text, names, value):
    document = {"users": {name: {"email": text, "attributes": {"a": value}}}, "groups": {"g": {"members": names}}}
    source = write_yaml(document).encode()
    (tree,) = syntax.read(loader.decode(source))
    assert json.dumps(tree.value) == json.dumps(document)


def is_read_or_refused(data):
    with suppress(InvalidRequest, TooLarge):
        for source in loader.load(data, "policy"):
            list(run_standalone(source, 0))


FIELDS = st.sampled_from(sorted({field for model in ENTRY_MODELS.values() for field in model.model_fields}))
WORDS = st.sampled_from(["a", "system", "user:a", "a:a", "*", "", "\0", "\ud800", "[key]", "link", "allow"])
ANYTHING = values(SCALARS | WORDS, FIELDS | WORDS)
ENTRY = st.dictionaries(FIELDS | WORDS, ANYTHING, max_size=3)
SECTION = st.dictionaries(WORDS, ENTRY, max_size=2) | st.lists(ENTRY, max_size=2) | ENTRY | ANYTHING


@settings(max_examples=100)
@given(st.dictionaries(st.sampled_from(sorted(Document.model_fields)) | WORDS, SECTION, max_size=3))
def test_no_shape_crashes_the_loader(document):
    is_read_or_refused(json.dumps(document).encode())


PIECES = st.binary(max_size=3) | st.sampled_from([b"&a ", b"*a ", b"<<: ", b"? ", b"\n---\n", b"[", b"{", b'"', b"!"])


@settings(max_examples=100)
@given(st.sampled_from([CLEAN, *FAULTY.values()]), st.lists(st.tuples(st.integers(0, 400), PIECES), max_size=4))
def test_no_damage_crashes_the_loader(text, edits):
    data = bytearray(text.encode())
    for position, piece in edits:
        data[position : position + 1] = piece
    is_read_or_refused(bytes(data))
