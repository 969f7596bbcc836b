"""What an answer is made of, whichever source gave it."""

from typing import Literal, NamedTuple

from pydantic import BaseModel, ConfigDict, Field

Reason = Literal[
    # From either source
    "unknown_subject",
    "inactive",
    "unknown_resource",
    "unknown_action",
    "read_only",
    # From the policy
    "admin",
    "forbidden",
    "condition_error",
    "role",
    "rule",
    "relation",
    "no_grant",
    # From PostgreSQL
    "postgres",
    "partial",
    "not_collaborator",
    "no_login",
    "no_connect",
    "no_schema_usage",
    "no_privilege",
    "not_owner",
    "row_security",
    "unavailable",
]

Limit = Literal["rows", "columns", "no_where", "no_defaults", "needs_set_role"]


class Step(BaseModel):
    """One link in the path to a decision. The optional fields repeat, for programs, the names that `text` uses."""

    model_config = ConfigDict(frozen=True)

    kind: str = Field(description="What the step is about, such as `group`, `grant`, `scheme`, `rule` or `privilege`.")
    text: str
    subject: str | None = None
    resource: str | None = None
    role: str | None = None
    slot: str | None = None
    scheme: str | None = None
    rule: str | None = None
    permission: str | None = None


class Explanation(BaseModel):
    """Why a decision came out as it did."""

    model_config = ConfigDict(frozen=True)

    summary: str = Field(description="One plain sentence.")
    steps: list[Step] = []
    fix: str | None = Field(None, description="For a denial, what would allow it. For a `pg:` resource this is SQL.")


class Decision(NamedTuple):
    allowed: bool
    reason: Reason
    limits: tuple[Limit, ...] = ()
    explanation: Explanation | None = None
    unchecked: tuple[str, ...] = ()  # the PostgreSQL functions that an allow rests on, and whose bodies were not judged
