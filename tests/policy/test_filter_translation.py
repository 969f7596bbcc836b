"""A condition's SQL is true, false or neither in just the rows in which the CEL runtime says so."""

import contextvars
import json
import random

import asyncpg
import pytest

from app.policy import budget
from app.policy.conditions.condition import Condition
from app.policy.filters import sql
from app.policy.filters.columns import is_one_of
from app.policy.filters.operands import ColumnValue, Untranslatable, Unwritable
from app.policy.filters.translation import translate
from tests.policy import filter_conditions as generated
from tests.servers import BUNDLED_MAJORS, SYSTEM_MAJOR, available_majors, postgres_server
from tests.service import Store
from tests.worlds import seeds

ID_COLUMNS = {"site": "title", "folder": "owner", "team": "caseless", "org": "token"}
IDS = ["resource.id", *(f"path.{scope}" for scope in ID_COLUMNS)]


def column(name):
    return ColumnValue(sql.name(name), generated.COLUMNS[name])


ROW = {
    **{("resource", name): column(name) for name in generated.COLUMNS},
    **{("path", scope): column(name) for scope, name in ID_COLUMNS.items()},
    ("resource", "id"): ColumnValue(sql.name("id"), "integer"),
    ("member", ""): ColumnValue(sql.template("{} > 1", sql.name("rank")), "boolean"),
}


def known(subject="42"):
    return {"subject": {"id": subject}, "resource": {}, "path": {}, "context": generated.CONTEXT, "now": generated.NOW}


def variables_of(row, subject):
    path = {scope: row[name] for scope, name in ID_COLUMNS.items()}
    return known(subject) | {
        "resource": generated.as_json(row) | {"id": str(row["id"])},
        "path": {scope: str(value) for scope, value in path.items() if value is not None},
        "member": (row["rank"] or 0) > 1,
    }


@pytest.fixture(scope="module", params=[SYSTEM_MAJOR, BUNDLED_MAJORS[-1]])
def server(request):
    if request.param not in available_majors():
        pytest.skip("the system's PostgreSQL, which has citext and ICU, is not installed")
    with postgres_server(request.param) as running:
        yield running


@pytest.fixture(scope="module")
async def table(server):
    async with Store(server.url("postgres")).connect() as connection:
        await connection.execute(f"{generated.CREATE_TYPES} CREATE TABLE docs (id integer, {generated.DEFINITIONS})")
        await connection.execute("SET jit = off; SET TIME ZONE 'Asia/Kathmandu'")
        rows = [{"id": number} | row for number, row in enumerate(generated.rows(random.Random(0), 80))]
        places = ", ".join(f"${number + 1}" for number in range(len(rows[0])))
        await connection.executemany(f"INSERT INTO docs VALUES ({places})", [[*row.values()] for row in rows])
        yield connection, rows


async def assert_agrees(table, text, subject="42"):
    connection, rows = table
    condition = Condition(text)
    outcomes = translate(condition, known(subject), ROW)
    both = sql.template(
        "SELECT ({}) IS TRUE, ({}) IS TRUE, {} FROM docs ORDER BY id", outcomes.true, outcomes.false, outcomes.value
    )
    query, parameters = both.render()
    try:
        answers = await connection.fetch(query, *json.loads(json.dumps(parameters, allow_nan=False)))
    except asyncpg.PostgresError as error:
        pytest.fail(f"{text}: {error}")
    for row, answer in zip(rows, answers, strict=True):
        result = condition.evaluate(variables_of(row, subject))
        expected = (result is True, result is False, None if isinstance(result, str) else result)
        read = {name: value for name, value in row.items() if name in text or "path" in text}
        assert tuple(answer) == expected, f"{text} is {result} for {subject} on {read}"


@pytest.mark.parametrize("seed", seeds(2))
async def test_generated_conditions_agree_with_the_runtime(table, seed):
    rng = random.Random(seed)
    for _ in range(60):
        subject = rng.choice(["42", "7", "a", "007", str(2**53 + 1), str(2**70), generated.UUIDS[0]])
        await assert_agrees(table, generated.condition(rng, rng.randint(0, 3), IDS), subject)


@pytest.mark.parametrize(
    "text",
    [
        "path.team == resource.amount || path.folder == resource.score",
        "resource.owner in [subject.id, 9007199254740992.0]",
        "resource.amount in {subject.id: 1, 9007199254740993: 2}",
        "resource.padded == 'a' || resource.padded == 'ab '",
        "now - timestamp(resource.created) < duration('1h')",
        "timestamp(resource.created) + duration('59m59.999999999s') > now",
        "resource.tags.exists(tag, resource.labels.all(label, tag != label))",
        "context.yes || resource.title.matches('a')",
        "resource[context.text == 'a' ? 'title' : 'code'] == 'a'",
        "resource.created != 'never'",
    ],
)
async def test_edges_agree_with_the_runtime(table, text):
    await assert_agrees(table, text)


@pytest.mark.parametrize(
    "around",
    [
        "({} ? resource.public : resource.rank > 1)",
        "({} == resource.locked)",
        "(({} ? resource.rank : resource.title) == resource.owner)",
        "({} in [resource.locked, resource.public])",
    ],
)
async def test_nesting_adds_to_the_size_and_does_not_multiply_it(table, around):
    text, sizes = "resource.public", []
    for _ in range(12):
        text = around.format(text)
        sizes.append(translate(Condition(text), known(), ROW).true.size)
    assert sizes[11] < 4 * sizes[5]
    await assert_agrees(table, text)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("resource.owner == subject.id", ('"owner" = $1::bigint', [42])),
        ("resource.id in ['007', '3', 8.0]", ('"id" = ANY ($1::bigint[])', [[3, 8]])),
        ("resource.public && context.text.matches('^a')", ('"public"', [])),
        ("context.yes ? resource.owner == 'a' : resource.title.matches('a')", ("FALSE", [])),
    ],
)
def test_plain_conditions_give_plain_sql(text, expected):
    assert translate(Condition(text), known(), ROW).true.render() == expected


@pytest.mark.parametrize(
    ("text", "why"),
    [
        ("resource.title.matches('a')", "matches has no exact form"),
        ("resource.public && resource.owner + 1 > 2", "only a timestamp column"),
        ("resource.created < '2026'", r"through timestamp\(\)"),
        ("timestamp(resource.title) < now", "needs a column of the type timestamp"),
        ("size(resource) > 1", "all of resource"),
        ("resource.tags.exists_one(tag, tag == 'a')", "a macro other than"),
        ("resource.elsewhere == 1", "not mapped"),
    ],
)
def test_what_has_no_exact_sql_is_refused(text, why):
    with pytest.raises(Untranslatable, match=why):
        translate(Condition(text), known(), ROW | {("resource", "elsewhere"): Unwritable("not mapped")})


async def test_values_outside_the_declared_type_pass_no_test_of_order_or_content(table):
    connection, _ = table
    odd = """SELECT 'NaN'::float8 AS amount, 'infinity'::timestamptz AS created, '-infinity'::timestamptz AS due,
        '{{a},{b}}'::text[] AS tags, 1 AS id"""
    for text in [
        "resource.amount > 1",
        "resource.id == resource.amount",
        "null in resource.tags",
        "'a' in resource.tags",
        "timestamp(resource.created) > now",
        "timestamp(resource.created) > timestamp(resource.due)",
    ]:
        outcomes = translate(Condition(text), known(), ROW)
        query, parameters = sql.or_(outcomes.true, outcomes.false).render()
        assert not await connection.fetchval(f"SELECT {query} FROM ({odd}) AS odd", *parameters), text


async def test_a_name_is_never_sql_and_never_looks_like_a_parameter(table):
    connection, _ = table
    name = "a\"$1 %s :b ? '\\ {}"
    row = {("resource", "x"): ColumnValue(sql.name(name, "t"), "integer")}
    query, parameters = translate(Condition("resource.x == 3"), known(), row).true.render(2)
    assert query.count("$") == 1
    assert not {*query} & {*"%'?"}
    quoted = name.replace('"', '""')
    assert await connection.fetchval(f'SELECT {query} FROM (SELECT $1::int AS "{quoted}") AS t', 3, *parameters)


def test_translating_draws_on_the_budget():
    condition = Condition("context.many.exists(each, resource.title.startsWith(each))")

    def within_a_small_budget(count):
        budget.start(20_000_000)
        return translate(condition, known() | {"context": {"many": ["a"] * count}}, ROW)

    assert contextvars.copy_context().run(within_a_small_budget, 3).true is not sql.FALSE
    with pytest.raises(budget.OverBudget):
        contextvars.copy_context().run(within_a_small_budget, 1000)


@pytest.mark.parametrize("real_type", ["smallint", "integer", "bigint"])
@pytest.mark.parametrize("largest", [100, 2**15, 2**31, 2**63])
async def test_a_long_list_of_ids_uses_the_index_of_any_integer_column(table, real_type, largest):
    connection, _ = table
    test, parameters = is_one_of(sql.name("n"), "integer", map(str, [*range(50), largest])).render()
    async with connection.transaction():
        await connection.execute(f"""
            CREATE TEMPORARY TABLE numbers (n {real_type} PRIMARY KEY) ON COMMIT DROP;
            INSERT INTO numbers SELECT generate_series(40, 60); SET LOCAL enable_seqscan = off""")
        query = f"SELECT count(*) FROM numbers WHERE {test}"
        assert await connection.fetchval(query, *parameters) == 10
        assert "Index Cond" in await connection.fetchval(f"EXPLAIN (FORMAT JSON) {query}", *parameters)
