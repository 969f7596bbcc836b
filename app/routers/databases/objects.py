"""The schemas of a governed database, what they hold, and their owners."""

from fastapi import APIRouter
from pydantic import ConfigDict, Field

from app.pg.manage.creation import ColumnDefinition, ColumnType
from app.pg.manage.objects import TABLES
from app.pg.manage.ownership import Ownership
from app.policy.document.models import Strict
from app.routers.databases.parameters import (
    DATABASE,
    SCHEMA,
    TABLE,
    DatabaseName,
    DryRun,
    PgName,
    SchemaName,
    TableName,
    Targeted,
)
from app.routers.dependencies import Service, SignedIn
from app.routers.problems import documented
from app.routers.schemas import DEFAULT_LIMIT, Cursor, IfNoneMatch, Paged, PageLimit
from app.services.databases import objects
from app.services.databases.objects import ListedObject
from app.services.databases.outcome import Outcome

router = APIRouter(tags=["PostgreSQL objects"], responses=documented(404, 409))


class NewSchema(Strict):
    model_config = ConfigDict(json_schema_extra={"examples": [{"owner": "analysts"}]})
    owner: PgName | None = Field(None, description="One of the caller's groups. Default: the caller's login role.")


class NewColumn(Strict):
    name: PgName
    type: ColumnType = Field(description="`identity` is a bigint that numbers itself.")
    primary_key: bool = False
    nullable: bool = True


class NewTable(NewSchema):
    model_config = ConfigDict(json_schema_extra={"examples": [{"columns": [{"name": "clerk", "type": "text"}]}]})
    columns: list[NewColumn] = Field([NewColumn(name="id", type="identity", primary_key=True)], max_length=1600)


class NewOwner(Strict):
    owner: PgName = Field(examples=["analysts"])
    contents: bool = Field(False, description="With a schema, also what the caller's roles own in it.")


@router.get(DATABASE + "/schemas")
async def list_schemas(
    name: DatabaseName, caller: SignedIn, runtime: Service, limit: PageLimit = DEFAULT_LIMIT, cursor: Cursor = None
) -> Paged[ListedObject]:
    """List the schemas, with their owners."""
    return Paged(**(await objects.list_objects(runtime, caller, name, None, ["schema"], limit, cursor))._asdict())


@router.put(SCHEMA, responses=documented(412))
async def create_schema(
    name: DatabaseName,
    schema: SchemaName,
    body: NewSchema,
    caller: SignedIn,
    runtime: Service,
    dry_run: DryRun = False,
    if_none_match: IfNoneMatch = None,
) -> Outcome:
    """Create a schema, owned by the caller's login role or one of its groups."""
    return await objects.create_schema(runtime, caller, name, schema, body.owner, dry_run, if_none_match)


@router.get(SCHEMA + "/tables")
async def list_tables(
    name: DatabaseName,
    schema: SchemaName,
    caller: SignedIn,
    runtime: Service,
    limit: PageLimit = DEFAULT_LIMIT,
    cursor: Cursor = None,
) -> Paged[ListedObject]:
    """List a schema's tables and views, with their owners."""
    return Paged(**(await objects.list_objects(runtime, caller, name, schema, TABLES, limit, cursor))._asdict())


@router.get(SCHEMA + "/sequences")
async def list_sequences(
    name: DatabaseName,
    schema: SchemaName,
    caller: SignedIn,
    runtime: Service,
    limit: PageLimit = DEFAULT_LIMIT,
    cursor: Cursor = None,
) -> Paged[ListedObject]:
    """List a schema's sequences, with their owners."""
    return Paged(**(await objects.list_objects(runtime, caller, name, schema, ["sequence"], limit, cursor))._asdict())


@router.get(SCHEMA + "/functions")
async def list_functions(
    name: DatabaseName,
    schema: SchemaName,
    caller: SignedIn,
    runtime: Service,
    limit: PageLimit = DEFAULT_LIMIT,
    cursor: Cursor = None,
) -> Paged[ListedObject]:
    """List a schema's functions and procedures, with their argument types and their owners."""
    return Paged(**(await objects.list_objects(runtime, caller, name, schema, ["function"], limit, cursor))._asdict())


@router.put(TABLE, responses=documented(412))
async def create_table(
    name: DatabaseName,
    schema: SchemaName,
    table: TableName,
    body: NewTable,
    caller: SignedIn,
    runtime: Service,
    dry_run: DryRun = False,
    if_none_match: IfNoneMatch = None,
) -> Outcome:
    """Create a table, owned by the caller's login role or one of its groups."""
    columns = [ColumnDefinition(**column.model_dump()) for column in body.columns]
    return await objects.create_table(runtime, caller, name, schema, table, body.owner, columns, dry_run, if_none_match)


@router.get(DATABASE + "/owner")
async def get_owner(name: DatabaseName, target: Targeted, caller: SignedIn, runtime: Service) -> Ownership:
    """Show who owns the database, a schema or an object; for a schema, also what the caller's roles own in it."""
    return await objects.get_owner(runtime, caller, name, target)


@router.put(DATABASE + "/owner")
async def transfer_ownership(
    name: DatabaseName, target: Targeted, body: NewOwner, caller: SignedIn, runtime: Service, dry_run: DryRun = False
) -> Outcome:
    """Transfer the database, a schema or an object. What a schema holds moves with it only if `contents` is set."""
    return await objects.transfer(runtime, caller, name, target, body.owner, body.contents, dry_run)
