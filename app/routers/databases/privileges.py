"""Privileges on a governed database. Only an object's owner changes them."""

from typing import Annotated, Literal, Self

from fastapi import APIRouter
from pydantic import ConfigDict, Field, model_validator

from app.pg.manage.effective import Holder
from app.pg.manage.objects import Target
from app.pg.manage.own_rows import OwnRows
from app.pg.manage.tier_privileges import Tier
from app.policy.document.models import Strict
from app.routers.databases.parameters import (
    DATABASE,
    TABLE,
    Cascade,
    DatabaseName,
    DryRun,
    InSchema,
    PgName,
    SchemaName,
    TableName,
    Targeted,
)
from app.routers.dependencies import Service, SignedIn
from app.routers.problems import documented
from app.routers.schemas import DEFAULT_LIMIT, Cursor, IfNoneMatch, Paged, PageLimit
from app.services.databases import privileges
from app.services.databases.outcome import Outcome

router = APIRouter(tags=["PostgreSQL privileges"], responses=documented(404, 409))

TablePrivilege = Literal["SELECT", "INSERT", "UPDATE", "DELETE", "TRUNCATE", "REFERENCES", "TRIGGER", "MAINTAIN"]


class NewLevel(Strict):
    """A database has `connect` and `create`; a schema `use` and `create`; a table `view`, `edit` and `custom`.

    A sequence has `view`, `use` and `edit`, and a function `execute`. Each has `none`.
    """

    model_config = ConfigDict(json_schema_extra={"examples": [{"role": "clerk", "level": "view"}]})
    role: PgName | None = None
    public: bool = Field(False, description="In place of `role`: everyone.")
    level: Literal["connect", "create", "use", "view", "edit", "execute", "custom", "none"]
    privileges: list[TablePrivilege] | None = Field(None, description="With `custom`.")
    columns: list[PgName] | None = Field(
        None,
        min_length=1,
        max_length=1600,
        description="Of a table or view. The level is given on these alone; `none` takes these and leaves the others.",
    )

    @model_validator(mode="after")
    def _names_one_holder(self) -> Self:
        if self.public == (self.role is not None):
            raise ValueError("give either `role` or `public: true`")
        return self


class NewTier(Strict):
    model_config = ConfigDict(json_schema_extra={"examples": [{"role": "clerk", "tier": "viewer"}]})
    role: PgName
    tier: Tier
    excepted: list[Annotated[str, Field(max_length=2000)]] = Field(
        [],
        alias="except",
        max_length=10_000,
        description="What the role gets no access to, spelt as in SQL: `sales.cards`, `sales.total(int)`, a schema.",
    )


class OwnRowsColumn(Strict):
    column: PgName = Field(description="A text column that holds a role's name.", examples=["clerk"])


@router.get(DATABASE + "/privileges")
async def list_privileges(
    name: DatabaseName,
    target: Targeted,
    caller: SignedIn,
    runtime: Service,
    limit: PageLimit = DEFAULT_LIMIT,
    cursor: Cursor = None,
) -> Paged[Holder]:
    """List each role's direct and effective privileges on the database, a schema or an object in one."""
    return Paged(**(await privileges.list_privileges(runtime, caller, name, target, limit, cursor))._asdict())


@router.put(DATABASE + "/privileges")
async def set_privilege_level(
    name: DatabaseName,
    target: Targeted,
    body: NewLevel,
    caller: SignedIn,
    runtime: Service,
    cascade: Cascade = False,
    dry_run: DryRun = False,
) -> Outcome:
    """Replace a role's direct privileges on the database, a schema or an object in one by those of a level."""
    return await privileges.set_level(
        runtime, caller, name, target, body.role, body.level, body.privileges, cascade, dry_run, columns=body.columns
    )


@router.put(DATABASE + "/tier")
async def set_tier(
    name: DatabaseName,
    body: NewTier,
    caller: SignedIn,
    runtime: Service,
    schema: InSchema = None,
    cascade: Cascade = False,
    dry_run: DryRun = False,
) -> Outcome:
    """Make a role Viewer, Editor or Manager of a whole schema or of the database, future tables included."""
    return await privileges.set_tier(
        runtime, caller, name, schema, body.role, body.tier, body.excepted, cascade, dry_run
    )


@router.get(TABLE + "/own-rows")
async def get_own_rows(
    name: DatabaseName, schema: SchemaName, table: TableName, caller: SignedIn, runtime: Service
) -> OwnRows:
    """Show whether a table has the "own rows only" policy, and by which column."""
    return await privileges.get_own_rows(runtime, caller, name, Target(schema, table))


@router.put(TABLE + "/own-rows", responses=documented(412))
async def impose_own_rows(
    name: DatabaseName,
    schema: SchemaName,
    table: TableName,
    body: OwnRowsColumn,
    caller: SignedIn,
    runtime: Service,
    dry_run: DryRun = False,
    if_none_match: IfNoneMatch = None,
) -> Outcome:
    """Let each role read and write only the rows in which the column holds its name."""
    return await privileges.impose_own_rows(
        runtime, caller, name, Target(schema, table), body.column, dry_run, if_none_match
    )


@router.delete(TABLE + "/own-rows")
async def lift_own_rows(
    name: DatabaseName,
    schema: SchemaName,
    table: TableName,
    caller: SignedIn,
    runtime: Service,
    dry_run: DryRun = False,
) -> Outcome:
    """Remove the "own rows only" policy."""
    return await privileges.lift_own_rows(runtime, caller, name, Target(schema, table), dry_run)
