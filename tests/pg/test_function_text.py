"""Reading a function's text. test_side_effects.py holds the results against PostgreSQL."""

import random

import pytest

from app.pg.catalog.function_text import read_body


def tables(source, language="sql"):
    body = read_body(language, source)
    assert body.complete
    return {f"{use.command} {'.'.join(use.name)}" for uses, _ in body.statements for use in uses.tables}


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        ('SELECT 1 FROM A, "B" x LEFT JOIN s . c ON left(x.n, 1) IS DISTINCT FROM d', "a B s.c"),
        ("SELECT (SELECT 1 FROM a), extract(day FROM t) FROM (b JOIN c USING (n)), LATERAL (TABLE d) e", "a b c d"),
        ("(SELECT 1 FROM a) UNION SELECT 1 FROM ONLY b WHERE n = ANY (ARRAY[(SELECT 1 FROM c)])", "a b c"),
        ("WITH a AS (TABLE a), b AS (TABLE a) TABLE b", "a"),
        ("WITH RECURSIVE a (n) AS (SELECT 1 FROM b UNION TABLE a) TABLE a", "b"),
        ("SELECT (WITH a AS (SELECT 1) TABLE a) FROM a", "a"),
        ("SELECT $x$ FROM a $x$, E'\\' FROM b' /* /* FROM c */ FROM d */ FROM e -- , f", "e"),
        ("SELECT CASE WHEN true THEN 1 END FROM unnest(ARRAY(SELECT 1 FROM a)) u (n) JOIN b ON true", "a b"),
    ],
)
def test_the_tables_that_a_query_reads(source, expected):
    assert tables(source) == {f"SELECT {name}" for name in expected.split()}


def test_writes():
    moved = "WITH g AS (DELETE FROM a USING b RETURNING a.*) INSERT INTO c TABLE g ON CONFLICT (n) DO UPDATE SET n = 1"
    assert tables(moved) == {"DELETE a", "SELECT b", "INSERT c", "UPDATE c"}
    assert tables("UPDATE a x SET (n, m) = (SELECT 1, 2 FROM b) FROM c") == {"UPDATE a", "SELECT b", "SELECT c"}


@pytest.mark.parametrize(
    "statement",
    [
        "EXECUTE 'TABLE a'",
        "RETURN QUERY EXECUTE q",
        "FOR r IN EXECUTE q LOOP END LOOP",
        "OPEN c FOR EXECUTE q",
        "WITH a AS (SELECT 1) MERGE INTO b USING a ON true WHEN MATCHED THEN DELETE",
        "TRUNCATE a",
        "SET ROLE a",
        "PERFORM set_config('role', 'a', true)",
        "PERFORM nextval(name)",
        'PERFORM FROM U&"\\0061"',
        "PERFORM " + "(" * 5000 + ")" * 5000,
        "BEGIN " * 5000,
    ],
    ids=lambda statement: statement[:30],
)
def test_what_cannot_be_read_is_not_passed_over(statement):
    assert not read_body("plpgsql", f"BEGIN {statement}; END").complete


def test_any_text_is_read_or_given_up_on():
    """With check_function_bodies off, PostgreSQL stores any text."""
    words = """DECLARE c CURSOR FOR TABLE a ; x s.t % TYPE := 1 ; BEGIN << l >> IF TG_OP IN ( 'INSERT' ) THEN
        WITH RECURSIVE w AS ( DELETE FROM a USING b RETURNING * ) INSERT INTO c AS d ( n , m ) VALUES ( DEFAULT , 1 )
        ON CONFLICT ( n ) DO UPDATE SET ( n ) = ( 1 ) , m [ 1 ] = nextval ( 's' :: regclass ) RETURNING n INTO NEW . n ;
        ELSE CASE x WHEN 1 THEN FOR r IN SELECT * FROM a JOIN ( b ) ON f ( 1 ) LOOP EXIT ; END LOOP ; END CASE ;
        END IF ; RETURN NEW ; EXCEPTION WHEN others THEN RAISE ; END""".split()  # noqa: SIM905
    assert read_body("plpgsql", " ".join(words)).complete
    draw, outcomes = random.Random(1), set()
    for _ in range(600):
        changed = list(words)
        for _ in range(draw.randint(1, 3)):
            start = draw.randrange(len(changed))
            changed[start : start + draw.randrange(3)] = draw.sample(words, draw.randrange(2))
        outcomes.add(read_body("plpgsql", " ".join(changed), "INSERT").complete)
    assert outcomes == {True, False}
