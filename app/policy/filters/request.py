"""The question that `/authorize/filter` answers, and how it describes the caller's table."""

from typing import Annotated, Self

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, model_validator

from app.policy import limits
from app.policy.check import AskedGroups, AskedRequirement, Check
from app.policy.filters.columns import ID_TYPES, SqlName, TableColumn
from app.policy.names import RESERVED_SCOPES, SYSTEM, AskedSubject, Attributes, PlainName, within_name_limit


def _holds_ids(column: TableColumn) -> TableColumn:
    if column.type not in ID_TYPES:
        raise ValueError(f"a column of ids has one of the types {', '.join(ID_TYPES)}")
    return column


IdColumn = Annotated[TableColumn, AfterValidator(_holds_ids)]
_MOST_COLUMNS = 1600  # of a PostgreSQL table


class TableMapping(BaseModel):
    """Which columns hold what a check would be told about a row."""

    model_config = ConfigDict(extra="forbid")

    id: IdColumn
    parent: dict[PlainName, IdColumn] = Field(
        {}, max_length=_MOST_COLUMNS, description="By scope. The first that is not NULL counts, in the scope's order."
    )
    ancestors: dict[PlainName, IdColumn] = Field(
        {}, max_length=_MOST_COLUMNS, description="By scope: the column that holds the nearest container of that scope."
    )
    attributes: dict[PlainName, TableColumn] = Field({}, max_length=_MOST_COLUMNS, description="By attribute.")
    alias: SqlName | None = Field(None, description="The table's name in the query, put before each column.")
    first_parameter: int = Field(1, ge=1, le=limits.FILTER_PARAMETERS, description="The number of the first `$n`.")


class FilterRequest(BaseModel):
    """On which rows of this table may this subject do this?"""

    model_config = ConfigDict(extra="forbid")

    subject: Annotated[AskedSubject, AfterValidator(within_name_limit)]
    groups: AskedGroups = None
    action: PlainName | None = Field(None, description="An action, a permission's full name, or `grant:ROLE`.")
    requires: AskedRequirement | None = Field(None, description="In place of `action`, as in a check.")
    scope: PlainName = Field(description="The scope of which each row is a resource.")
    table: TableMapping
    subject_attributes: Attributes | None = Field(None, description="Laid over the subject's stored attributes.")
    action_attributes: Attributes | None = Field(None, description="Read by conditions as `action`.")
    context: Attributes | None = Field(None, description="Read by conditions as `context`.")

    @model_validator(mode="after")
    def _is_one_question(self) -> Self:
        if (self.action is None) == (self.requires is None):
            raise ValueError("give either `action` or `requires`")
        if self.scope == SYSTEM or self.scope in RESERVED_SCOPES:
            raise ValueError(f"scope: no table has rows of {self.scope}; name a scope that the policy declares")
        return self

    def check(self) -> Check:
        """What the checks of all the rows have in common."""
        return Check.model_construct(**{name: value for name, value in self if name in Check.model_fields})
