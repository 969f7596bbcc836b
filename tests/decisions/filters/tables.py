"""An application's table in PostgreSQL, and the law: a filter passes just the rows that `/authorize` allows."""

import uuid
from datetime import datetime

from tests.naive import listed, scope_of

SQL_TYPES = {
    "text": "text COLLATE caseless",
    "integer": "bigint",
    "number": "float8",
    "boolean": "boolean",
    "uuid": "uuid",
    "timestamp": "timestamptz",
    "text[]": "text[] COLLATE caseless",
}


def quoted(name):
    return '"' + name.replace('"', '""') + '"'


def id_in(name, column):
    """The value that stands for a resource in a column. ValueError if none does."""
    text = name.partition(":")[2]
    value = {"text": str, "integer": int, "uuid": uuid.UUID}[column["type"]](text)
    if str(value) != text:
        raise ValueError(text)
    return value


class Table:
    """Each row is given as the fields of its check: `resource`, `parent` and `attributes`."""

    def __init__(self, connection, document, scope, mapping):
        self.connection, self.scope, self.mapping = connection, scope, mapping
        self.resources = document.get("resources", {})
        self.parent_scopes = listed(document["scopes"][scope].get("parent", "system"))
        self.rows = []

    async def create(self, rows, later_parent=lambda scope: None):
        """`later_parent` fills the parent columns that do not count."""
        groups = (self.mapping.get(part, {}).values() for part in ("parent", "ancestors", "attributes"))
        columns = [self.mapping["id"], *(column for group in groups for column in group)]
        declared = ", ".join(f"{quoted(column['column'])} {SQL_TYPES[column['type']]}" for column in columns)
        await self.connection.execute(f"DROP TABLE IF EXISTS rows; CREATE TEMP TABLE rows (n int, {declared})")
        await self.connection.reload_schema_state()  # Statements that were prepared for the table before.
        self.rows = rows
        records = [(n, *self._values(row, later_parent)) for n, row in enumerate(rows)]
        await self.connection.copy_records_to_table("rows", records=records)
        return self

    def _values(self, row, later_parent):
        mapping, above = self.mapping, [row["parent"]]
        while above[-1] != "system":
            above.append(self.resources.get(above[-1], {}).get("parent", "system"))
        yield id_in(row["resource"], mapping["id"])
        counting = scope_of(row["parent"])
        for scope, column in mapping.get("parent", {}).items():
            later = counting in mapping["parent"] and self.parent_scopes.index(scope) > self.parent_scopes.index(
                counting
            )
            name = row["parent"] if scope == counting else later_parent(scope) if later else None
            yield name and id_in(name, column)
        for scope, column in mapping.get("ancestors", {}).items():
            yield next((id_in(name, column) for name in above if scope_of(name) == scope), None)
        for key, column in mapping.get("attributes", {}).items():
            value = row["attributes"][key]
            yield datetime.fromisoformat(value) if value and column["type"] == "timestamp" else value

    async def filter(self, client, **question):
        return await client.post("/authorize/filter", json={"scope": self.scope, "table": self.mapping} | question)

    async def passing(self, answer):
        assert answer["kind"] == {"TRUE": "always", "FALSE": "never"}.get(answer["sql"], "conditional")
        own = range(self.mapping.get("first_parameter", 1) - 1)
        before = "".join(f"${number + 1}::int >= 0 AND " for number in own)
        query = (
            f"SELECT n FROM rows {quoted(self.mapping.get('alias', 'rows'))} WHERE {before}{answer['sql']} ORDER BY n"
        )
        return [self.rows[n] for (n,) in await self.connection.fetch(query, *own, *answer["parameters"])]

    async def obeys_the_law(self, client, answer, **question):
        """Returns the rows that pass."""
        decided = await client.ok("POST", "/authorize/batch", json={"checks": [question | row for row in self.rows]})
        allowed = [row for row, result in zip(self.rows, decided["results"], strict=True) if result["allowed"]]
        assert await self.passing(answer) == allowed, (question, self.mapping, answer)
        assert answer["revision"] == decided["revision"]
        return allowed
