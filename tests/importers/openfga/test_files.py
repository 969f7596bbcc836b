"""What `grantline import openfga` makes of each kind of file, and how it refuses a wrong one."""

import json
from pathlib import Path

import pytest

from app.errors import InvalidDocument
from app.importers.openfga import convert, renaming, spool
from app.policy import limits
from app.policy.document import loader
from tests.importers.openfga.importing import failures, imported

STORE = Path(__file__).with_name("store.fga.yaml")
HEAD = "model\n  schema 1.1\ntype user\ntype doc\n  relations\n"
MODEL = HEAD + "    define viewer: [user, doc#viewer, user with small]\ncondition small(x: int) { x < 5 }\n"
TUPLES = [
    {"user": "doc:2#viewer", "relation": "viewer", "object": "doc:1"},
    {"user": "user:zoë", "relation": "viewer", "object": "doc:2", "condition": {"name": "small", "context": {"x": 1}}},
]
GRANTS = [
    {"subject": "doc:2#viewer", "role": "viewer", "resource": "doc:1"},
    {"subject": "user:zoë", "role": "viewer", "resource": "doc:2", "when": "small", "with": {"x": 1}},
]
HEADER = "user_type,user_id,user_relation,relation,object_type,object_id,condition_name,condition_context\n"
CSV = HEADER + 'doc,2,viewer,viewer,doc,1,,\nuser,zoë,,viewer,doc,2,small,"{""x"": 1}"\n'
YAML = """
- &first {user: "doc:2#viewer", relation: viewer, object: "doc:1"}
- <<: *first
  user: user:zoë
  object: doc:2
  condition: {name: small, context: {x: 1}}
"""
LINES = "".join(json.dumps(each) + "\n\n" for each in TUPLES)


@pytest.fixture
def importing(tmp_path, monkeypatch):
    """The first file is the command's, and those whose names begin with `tuples` go to --tuples."""
    monkeypatch.chdir(tmp_path)

    def run(files, saved_as="utf-8", **options):
        for name, text in files.items():
            Path(name).parent.mkdir(exist_ok=True)
            Path(name).write_bytes(text.encode(saved_as))
        return imported(next(iter(files)), ".", *(Path(name) for name in files if name.startswith("tuples")), **options)

    return run


def grants_of(source):
    return [grant.model_dump(exclude_none=True) for grant in source.document.grants]


@pytest.mark.parametrize("name", ["imported.yaml", "imported.json"])
def test_a_store_passes_its_own_assertions(tmp_path, capsys, name):
    source = imported(STORE, tmp_path, name=name)
    assert (len(source.document.grants), len(source.document.tests), failures(source)) == (9, 13, [])
    assert source.document.scopes["book"].relations["read"] == "(author or granted_ or reader from shelf) but not not_"
    report = capsys.readouterr().out
    for note in ("group is now group_", "not is now not_", "user:admin is now user:openfga/admin"):
        assert note in report


def test_a_user_prefix_reaches_tuples_and_tests_alike(tmp_path):
    source = imported(STORE, tmp_path, user_prefix="app-")
    assert {"user:app-zoë", "user:app-admin", "authenticated"} <= {grant.subject for grant in source.document.grants}
    assert failures(source) == []


@pytest.mark.parametrize(
    ("name", "text", "saved_as"),
    [
        ("tuples.yaml", YAML, "utf-8"),
        ("tuples.yaml", YAML.replace("\n", "\r\n"), "utf-16"),
        ("tuples.json", json.dumps(TUPLES, indent="\t"), "utf-8-sig"),
        ("tuples.json", json.dumps({"tuples": [{"key": each, "timestamp": ""} for each in TUPLES]}), "utf-8"),
        ("tuples.jsonl", LINES, "utf-16-le"),
        ("tuples.json", LINES, "utf-8"),
        ("tuples.csv", CSV, "utf-8-sig"),
        ("tuples.csv", "sep=;\n" + CSV.replace(",", ";").replace("\n", "\r\n") + ";;;;;;;\r\n", "utf-8"),
        ("tuples.txt", CSV.replace(",", "\t"), "utf-16"),
    ],
)
def test_every_form_of_tuples_gives_the_same_grants(importing, name, text, saved_as):
    assert grants_of(importing({"model.fga": MODEL.replace("\n", "\r\n"), name: text}, saved_as)) == GRANTS


def test_a_code_page_is_named_and_never_guessed(importing):
    files = {"model.fga": MODEL, "tuples.csv": CSV}
    with pytest.raises(InvalidDocument, match=r"tuples\.csv:3: .*--encoding"):
        importing(files, "cp1252")
    assert grants_of(importing(files, "cp1252", encoding="cp1252")) == GRANTS


def test_odd_ids_survive(importing):
    users = ["user:😀", "user:a\u200bb", 'user:"\\', "user:007", "user:openfga/admin", "user:admin"]
    written = json.dumps([{"user": user, "relation": "viewer", "object": "doc:1"} for user in users])
    subjects = {grant.subject for grant in importing({"m.fga": MODEL, "tuples.json": written}).document.grants}
    assert subjects == {*users[:5], "user:openfga/openfga/admin"}


def test_a_model_in_json_is_the_same_model(importing):
    listed = [{"type": "user"}, {"type": "doc", "relation": "viewer"}, {"type": "user", "condition": "small"}]
    doc = {"type": "doc", "relations": {"viewer": {"this": {}}}}
    doc["metadata"] = {"relations": {"viewer": {"directly_related_user_types": listed}}}
    small = {"name": "small", "expression": "x < 5", "parameters": {"x": {"type_name": "TYPE_NAME_INT"}}}
    model = {"schema_version": "1.1", "type_definitions": [{"type": "user", "metadata": None}, doc]}
    text = json.dumps({"authorization_model": model | {"conditions": {"small": small}}})
    assert importing({"model.json": text}).document == importing({"model.fga": MODEL}).document


def test_a_module_extends_a_type_of_a_later_one(importing):
    files = {
        "fga.mod": "schema: '1.2'\ncontents: [more/wiki.fga, core.fga]",
        "more/wiki.fga": "module wiki\nextend type doc\n  relations\n    define type: viewer",
        "core.fga": MODEL.replace("model\n  schema 1.1", "module core"),
    }
    assert importing(files).document.scopes["doc"].relations["type"] == "viewer"
    with pytest.raises(InvalidDocument, match=r"core\.fga:5: doc#viewer is already defined at more/wiki\.fga:4"):
        importing(files | {"more/wiki.fga": files["more/wiki.fga"].replace("define type", "define viewer")})


def test_no_two_names_become_one(importing):
    long = "t" * 70
    types = ["group", "group_", "a.b", "a/b", "a_b", f"{long}1", f"{long}2", "pg", "authenticated", "deleted"]
    scopes = importing({"m.fga": "model\n schema 1.1\n" + "".join(f"type {name}\n" for name in types)}).document.scopes
    assert len(scopes) == len(types)
    assert {"group_", "group_2", "a_b", "pg_", "authenticated_", "deleted_"} < scopes.keys()


@pytest.mark.parametrize(("friends", "subject"), [("[user]", "user:b"), ("[user, user#friend]", "user_:b")])
def test_users_can_have_relations(importing, capsys, friends, subject):
    model = f"model\n schema 1.1\ntype user\n relations\n  define boss: [user]\n  define friend: {friends}\n"
    store = {
        "model": model + "  define guest: friend from boss",
        "tuples": [
            {"user": "user:a", "relation": "boss", "object": "user:c"},
            {"user": "user:b", "relation": "friend", "object": "user:a"},
        ],
        "tests": [{"check": [{"user": "user:b", "object": "user:c", "assertions": {"guest": True, "boss": False}}]}],
    }
    source = importing({"store.fga.yaml": json.dumps(store)})
    assert (source.document.tests[0].subject, failures(source)) == (subject, [])
    assert (renaming.RENAMED_TYPES in capsys.readouterr().out) == (subject == "user_:b")


def test_tuples_of_an_earlier_model_are_left_out_and_reported(importing, capsys):
    rows = [
        "user,a,,owner,doc,1,,",
        "user,*,,viewer,doc,1,,",
        "user,a,,viewer,doc,1,gone,",
        "doc,2,viewer,viewer,doc,1,,",
    ]
    rows += ['user,a,,viewer,doc,1,small,"{""y"": 1}"', 'user,a,,viewer,doc,1,small,"{""x"": ""many""}"']
    assert grants_of(importing({"m.fga": MODEL, "tuples.csv": CSV + "\n".join(rows)})) == GRANTS
    report = capsys.readouterr().out
    assert f"{convert.LEFT_OUT} (5):\n  tuples.csv:4: the model has no doc#owner\n" in report
    assert f"{spool.REPEATED} (1):\n  tuples.csv:7\n" in report


@pytest.mark.parametrize(
    ("listed", "user", "condition", "counted"),
    [
        ("user, user:* with small", "user:ann", "small", True),
        ("user with small, user:*", "user:*", "small", True),
        ("user, user:* with small", "user:*", "", True),
        ("doc, doc#viewer with small", "doc:2#viewer", "", True),
        ("user with small, user:*", "user:ann", "", False),
        ("user, doc with small", "user:ann", "small", False),
        ("user with small", "user:*", "small", False),
    ],
)
def test_a_tuple_that_an_older_openfga_counts_is_never_dropped_from_a_but_not(
    importing, capsys, listed, user, condition, counted
):
    def grants(viewer):
        model = f"{HEAD}    define other: [{listed}]\n    define viewer: {viewer}\ncondition small(x: int) {{ x < 5 }}"
        rows = f"user,relation,object,condition_name\n{user},other,doc:1,{condition}\n"
        return grants_of(importing({"m.fga": model, "tuples.csv": rows}))

    assert grants("[user] or other") == []
    assert (convert.LEFT_OUT_BUT_COUNTED if counted else convert.LEFT_OUT) in capsys.readouterr().out
    if counted:
        with pytest.raises(InvalidDocument, match=r"tuples\.csv:2: doc#other does not list .* can take access away"):
            grants("[user] but not other")
    else:
        assert grants("[user] but not other") == []


def test_a_condition_beside_a_tuples_key_is_not_dropped(importing):
    wrapped = {"key": {"user": "user:ann", "relation": "viewer", "object": "doc:1"}, "condition": {"name": "small"}}
    with pytest.raises(InvalidDocument, match="only a `timestamp` beside it, and not 'condition'"):
        importing({"m.fga": MODEL, "tuples.json": json.dumps([wrapped])})


def test_a_large_import_is_split_with_the_denials_first(importing, monkeypatch):
    model = HEAD + "    define a: [user] but not z\n    define z: [user]"
    rows = "".join(f"user:{number},{name},doc:{number}\n" for number in range(30) for name in "az")
    monkeypatch.setattr(limits, "DOCUMENT_BYTES", 2500)
    first = importing({"m.fga": model, "tuples.csv": "user,relation,object\n" + rows})
    second = loader.load_one(Path("imported.2.yaml").read_bytes())
    assert [grant["role"] for grant in grants_of(first) + grants_of(second)] == ["z"] * 30 + ["a"] * 30


@pytest.mark.parametrize(
    ("definitions", "fault"),
    [
        ("a [user]", "6: found '[user]', but expected one of: `:`"),
        ("a: [usr]", "6: doc#a: there is no type 'usr'; did you mean 'user'?"),
        ("a: [doc#b]", "6: doc#a: the type 'doc' has no relation 'b'"),
        ("a: [user with c]", "6: doc#a: there is no condition 'c'"),
        ("a: [user]; a: [doc]", "7: doc#a is already defined at m.fga:6"),
        ("a: [user] or b; b: a", "6: a relation is defined by itself: doc#a -> doc#b -> doc#a"),
        ("p: [doc]; a: [user] and a from p", "7: doc#a has no entry point"),
        ("p: [doc, doc:*]; a: [user] or a from p", "7: doc#a: 'p' follows `from`, so it must be only a list"),
        ("p: [user]; a: [user] or a from p", "7: doc#a: none of the types that 'p' lists has a relation 'a'"),
        ("a: [user]; b: a or a and a", "7: mixed operators need brackets"),
        ("a: [user]; b: a or [user]", "7: the list of types in [ ] must come first"),
        ("self: [user]", "6: doc#self: a relation cannot be named `self` or `this`"),
        ("or: [user]", "6: 'or' is a keyword"),
        ("a: [user]; b: " + "(a or " * 2000 + "a" + ")" * 2000, "7: brackets nest at most 32 deep"),
        ("a: [user]\ncondition c(x: number) { x > 1 }", "7: the parameter 'x' has the unknown type 'number'"),
        ("a: [user]\ncondition c(x: int) { y > 1 }", "7: conditions.c.when: "),
        ("a: [user]\ncondition c(x: int) { x + 1 }", "7: conditions.c.when: "),
        ("a: [user]\nextend type doc", "7: only a module can extend a type"),
    ],
    ids=lambda text: text[:30],
)
def test_a_model_that_openfga_refuses_is_refused(importing, definitions, fault):
    with pytest.raises(InvalidDocument) as refusal:
        importing({"m.fga": HEAD + "".join(f"    define {each}\n" for each in definitions.split("; "))})
    assert refusal.value.message.startswith(f"m.fga:{fault}")


@pytest.mark.parametrize(
    ("name", "text", "fault"),
    [
        ("tuples.csv", CSV + "user,a,,viewer,doc,1", "4: this row has 6 cells"),
        ("tuples.csv", CSV.replace("condition_name", "conditon_name"), "1: there is no column 'conditon_name'; did"),
        ("tuples.csv", CSV + "user,zoë,,viewer,doc,2,,", "4: this tuple is also at tuples.csv:3, with another"),
        ("tuples.csv", CSV + "user,a,,viewer,doc,*,,", "4: an object is TYPE:ID"),
        ("tuples.csv", CSV + f"user,{'é' * 300},,viewer,doc,1,,", "4: subject: an id or a name is at most 512 bytes"),
        ("tuples.yaml", YAML.replace("condition:", "conditions:"), "3: a tuple has no key 'conditions'; did you"),
        ("tuples.yaml", YAML.replace("  object: doc:2", "\tobject: doc:2"), "5: not valid YAML or JSON"),
        ("tuples.jsonl", "\n", " this file is empty"),
        ("tuples.jsonl", LINES + '{"user": ', "5: this line is not valid JSON"),
        ("tuples.json", '{"tuples": [], "continuation_token": "abc"}', "1: this is only one page"),
        ("s.fga.yaml", "name: x\nmodel: |\n  model\n    schema 1.0\n", "4: the schema version must be 1.1 or 1.2"),
        ("s.fga.yaml", "model_file: m.fga\ntuple_file: gone.csv", "2: gone.csv: No such file"),
        ("s.fga.yaml", "model_file: m.fga\ntests:\n- name: x\n  checks: []", "4: tests[0].checks: unknown key; did"),
        (
            "s.fga.yaml",
            "model_file: m.fga\ntests:\n- check:\n  - {user: 'user:a', object: 'doc:1', assertions: {view: true}}",
            "4: the type 'doc' has no relation 'view'; did you mean 'viewer'?",
        ),
    ],
    ids=lambda text: text[-20:],
)
def test_a_fault_names_its_file_and_line_and_nothing_is_written(importing, name, text, fault):
    files = {"m.fga": MODEL, name: text} if name.startswith("tuples") else {name: text, "m.fga": MODEL}
    with pytest.raises(InvalidDocument) as refusal:
        importing(files)
    assert refusal.value.message.startswith(f"{name}:{fault}")
    assert not Path("imported.yaml").exists()
