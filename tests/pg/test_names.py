import pytest
from hypothesis import given
from hypothesis import strategies as st

from app.errors import InvalidRequest
from app.pg.names import PgObject, TypeName, parse_object, parse_role, quote

names = st.text(st.characters(codec="utf-8", exclude_characters="\0"), min_size=1, max_size=15) | st.sampled_from(
    ["int", "char", "A-b", "a-b", "1A", '"', "a.b", "f(x)", "[]"]
)


@pytest.mark.parametrize(
    ("resource", "expected"),
    [
        ("pg:Library", PgObject("database", "library")),
        ("pg:my-db.App-Data", PgObject("schema", "my-db", "App-Data")),
        ('pg:db.ÉTÉ."A.b""c"', PgObject("relation", "db", "ÉtÉ", 'A.b"c')),
        ('pg_role:DB."Ann"', PgObject("role", "db", name="Ann")),
        ("pg:db.s.f()", PgObject("function", "db", "s", "f")),
        (
            'pg:db.s.F(Double  Precision [], numeric(9, 2), S."a,b")',
            PgObject(
                "function",
                "db",
                "s",
                "f",
                (TypeName(None, "float8", True), TypeName(None, "numeric"), TypeName("s", "a,b")),
            ),
        ),
    ],
)
def test_resources_follow_the_rules_of_sql(resource, expected):
    assert parse_object(resource) == expected


@pytest.mark.parametrize(
    ("resource", "cause"),
    [
        ("pg:", "empty"),
        ("pg:db..t", "empty"),
        ('pg:db.""', "empty"),
        ("pg:db.s.x.y", "more parts"),
        ('pg:db."s', "not closed"),
        ('pg:db."s""', "not closed"),
        ('pg:db."s"x', "out of place"),
        ("pg:db.s.t; DROP TABLE t", "out of place"),
        ("pg:db.s." + "x" * 64, "64 bytes"),
        ("pg:db." + "é" * 32, "64 bytes"),
        ('pg:db."\0"', "NUL"),
        ("pg:db.\ud800", "Unicode"),
        ("pg:db.f(int)", "a function is"),
        ("pg:db.s.f(int", "a function is"),
        ("pg:db.s.f(int,)", "not the name of a type"),
        ("pg:db.s.f(a int)", "not the name of a type"),
        ("pg:db.s.f(int))", "out of place"),
        ("pg:db.s.f(float(9))", "real or double precision"),
        ("pg_role:ann", "pg_role:DATABASE.NAME"),
        ("team:acme", "must start with"),
    ],
    ids=ascii,
)
def test_a_malformed_resource_is_refused_with_its_cause(resource, cause):
    with pytest.raises(InvalidRequest, match=cause):
        parse_object(resource)


@pytest.mark.parametrize(
    ("text", "role"),
    [("Ann", "ann"), ('"Ann"', "Ann"), ("App-Reader", "App-Reader"), ("a@b.org", "a@b.org"), ('a";--', 'a";--')],
)
def test_subjects(text, role):
    assert parse_role(f"pg_role:{text}") == role


@pytest.mark.parametrize("subject", ["pg_role:", 'pg_role:"ann', 'pg_role:"a"b', "pg_role:" + "x" * 64, "user:ann"])
def test_a_malformed_subject_is_refused(subject):
    with pytest.raises(InvalidRequest, match="names no PostgreSQL role"):
        parse_role(subject)


@pytest.mark.parametrize("name", ["", "x" * 64, "a\0b"], ids=ascii)
def test_quote_refuses_what_postgresql_would_misread(name):
    with pytest.raises(InvalidRequest):
        quote(name)


@given(names, names, names, st.lists(st.builds(TypeName, st.none() | names, names, st.booleans()), max_size=3))
def test_the_canonical_text_reads_back_as_the_same_object(database, schema, name, arguments):
    for target in (
        PgObject("relation", database, schema, name),
        PgObject("role", database, name=name),
        PgObject("function", database, schema, name, tuple(arguments)),
    ):
        assert parse_object(str(target)) == target
    assert parse_role(f"pg_role:{quote(name)}") == name
