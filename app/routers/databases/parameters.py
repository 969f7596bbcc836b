"""What the routes of the governed databases share. Names in PostgreSQL are literal: nothing is folded or unquoted."""

from typing import Annotated

from fastapi import Depends, Path, Query
from pydantic import AfterValidator

from app.errors import InvalidRequest
from app.pg.manage.objects import RELATIONS, Target
from app.pg.names import checked_name
from app.policy.names import PlainName

DATABASE = "/databases/{name:segment}"
SCHEMA = DATABASE + "/schemas/{schema:segment}"
TABLE = SCHEMA + "/tables/{table:segment}"


PgName = Annotated[str, AfterValidator(checked_name)]

DatabaseName = Annotated[PlainName, Path(description="What `pg:` resources call it.", examples=["shop"])]
SchemaName = Annotated[PgName, Path(examples=["sales"])]
TableName = Annotated[PgName, Path(examples=["orders"])]
InSchema = Annotated[PgName | None, Query(description="Without it, the database is meant.", examples=["sales"])]
DryRun = Annotated[bool, Query(description="Try it, roll it back, and return the SQL.")]
Cascade = Annotated[bool, Query(description="Also revoke what the role has granted onward.")]


async def _target(
    schema: InSchema = None,
    table: Annotated[
        PgName | None, Query(description="A table, view or sequence of `schema`.", examples=["orders"])
    ] = None,
    sequence: Annotated[PgName | None, Query(description="A sequence of `schema`.")] = None,
    function: Annotated[
        str | None, Query(description="A function or procedure of `schema`, such as `total(int)`.", max_length=2000)
    ] = None,
) -> Target:
    if sum(name is not None for name in (table, sequence, function)) > 1:
        raise InvalidRequest("give only one of `table`, `sequence` and `function`")
    if function is not None:
        return Target.of_function(schema, function)
    return Target(schema, table, RELATIONS) if sequence is None else Target(schema, sequence, ("sequence",))


Targeted = Annotated[Target, Depends(_target)]
